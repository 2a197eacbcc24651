"use strict";
(() => {
  const PAPER_WIDTH = 940;
  const stored = JSON.parse(document.getElementById("plots").textContent);
  const arrays = stored.arrays.map(([kind, text]) => {
    const bytes = Uint8Array.from(atob(text), (each) => each.charCodeAt(0));
    return new (kind === "f4" ? Float32Array : Float64Array)(bytes.buffer);
  });
  const unpacked = (node) => {
    if (node === null || typeof node !== "object") return node;
    if ("$array" in node) return arrays[node.$array];
    if (Array.isArray(node)) return node.map(unpacked);
    return Object.fromEntries(Object.entries(node).map(([key, value]) => [key, unpacked(value)]));
  };
  const config = {
    displaylogo: false,
    typesetMath: false,
    doubleClick: "reset",
    modeBarButtons: [["toImage", "zoom2d", "pan2d", "autoScale2d", "resetScale2d"]],
  };

  const plots = [...document.querySelectorAll(".plot")];
  const folded = (plot) => plot.closest("details:not([open])") !== null;
  const screenWidth = () => Math.max(document.querySelector("header").clientWidth, 620);
  let width = screenWidth();

  function draw(plot) {
    if (plot.layout) return plot.layout.width === width ? undefined : Plotly.relayout(plot, { width });
    const { data, layout } = unpacked(stored.figures[plot.dataset.figure]);
    return Plotly.newPlot(plot, data, { ...layout, width }, config);
  }

  // One at a time and the visible ones first, so that the page can be read and scrolled meanwhile.
  async function drawAll() {
    for (const plot of [...plots].sort((a, b) => folded(a) - folded(b))) {
      await new Promise((resume) => setTimeout(resume));
      await draw(plot);
    }
    document.body.classList.add("drawn");
  }

  const drawOpen = () => plots.filter((plot) => !folded(plot)).forEach(draw);
  let printing = false;
  let pending;
  function fit() {
    width = printing ? PAPER_WIDTH : screenWidth();
    drawOpen();
  }
  addEventListener("beforeprint", () => { printing = true; fit(); });
  addEventListener("afterprint", () => { printing = false; fit(); });
  addEventListener("resize", () => { clearTimeout(pending); pending = setTimeout(fit, 200); });
  for (const details of document.querySelectorAll("details:not([open])")) {
    details.addEventListener("toggle", () => details.querySelectorAll(".plot").forEach(draw));
  }
  document.getElementById("open-all")?.addEventListener("click", () => {
    for (const details of document.querySelectorAll("details")) details.open = true;
  });
  drawAll();
})();
