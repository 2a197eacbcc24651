"""Draws the top of a report as an SVG: `python docs/picture.py cosim-demo/report.html docs/report.svg`.

Chromium lays the page out, and its boxes, words and plots are copied from where they stand.
"""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

WIDTH = 1160
COPY = """() => {
  const parts = [], round = (value) => Math.round(value * 10) / 10;
  const escaped = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  const rect = (x, y, width, height, paint) =>
    parts.push(`<rect x="${round(x)}" y="${round(y)}" width="${round(width)}" height="${round(height)}" ${paint}/>`);
  const write = (text, box, style) => parts.push(
    `<text x="${round(box.left)}" y="${round(box.top + 0.8 * box.height)}" textLength="${round(box.width)}" ` +
    `font-size="${style.fontSize}" font-weight="${style.fontWeight}" fill="${style.color}">${escaped(text)}</text>`);

  function words(node) {
    const lines = new Map(), range = document.createRange();
    for (const word of node.data.matchAll(/\\S+/g)) {
      range.setStart(node, word.index);
      range.setEnd(node, word.index + word[0].length);
      const top = Math.round(range.getBoundingClientRect().top);
      lines.set(top, [lines.get(top)?.[0] ?? word.index, word.index + word[0].length]);
    }
    for (const [start, end] of lines.values()) {
      range.setStart(node, start);
      range.setEnd(node, end);
      write(range.toString(), range.getBoundingClientRect(), getComputedStyle(node.parentElement));
    }
  }

  function copy(node) {
    if (node.nodeType === Node.TEXT_NODE) return words(node);
    if (!node.checkVisibility() || node.matches("noscript")) return;
    const box = node.getBoundingClientRect(), style = getComputedStyle(node);
    if (node.matches(".plot")) {
      for (const layer of node.querySelectorAll("svg.main-svg")) {
        parts.push(`<g transform="translate(${round(box.x)} ${round(box.y)})">`);
        const drawn = layer.querySelectorAll(":scope > :is(defs, .cartesianlayer, .infolayer)");
        parts.push(...[...drawn].map((each) => new XMLSerializer().serializeToString(each)), "</g>");
      }
      return;
    }
    if (node.matches(".verdict, i")) {
      const edge = node.matches("i") ? "none" : style.borderTopColor;
      rect(box.x, box.y, box.width, box.height, `rx="3" fill="${style.backgroundColor}" stroke="${edge}"`);
      const sign = getComputedStyle(node, "::before").content.match(/"(.) "/), pad = parseFloat(style.paddingLeft);
      const size = parseFloat(style.fontSize), top = box.y + box.height / 2 - 0.6 * size;
      if (sign) write(sign[1], { left: box.x + pad, top, width: 0.8 * size, height: 1.2 * size }, style);
    } else {
      const [top, bottom, left] = ["Top", "Bottom", "Left"].map((side) =>
        parseFloat(style[`border${side}Width`]) && style[`border${side}Style`] !== "none"
          && `fill="${style[`border${side}Color`]}"`);
      if (top) rect(box.x, box.y, box.width, 1, top);
      if (bottom) rect(box.x, box.bottom - 0.5, box.width, 1, bottom);
      if (left) rect(box.x, box.y, 1, box.height, left);
    }
    if (node.matches(".rate")) {
      const full = box.width - 16, share = parseFloat(style.getPropertyValue("--share")) / 100;
      rect(box.x + 8, box.bottom - 7, full, 3, 'fill="#e6e9ed"');
      rect(box.x + 8, box.bottom - 7, full * share, 3, 'fill="#3f93c4"');
    }
    node.childNodes.forEach(copy);
  }

  const shown = [...document.querySelectorAll("header, #summary, #detection")];
  shown.forEach(copy);
  return [parts.join("\\n"), Math.ceil(shown.at(-1).getBoundingClientRect().bottom)];
}"""


def picture(page) -> str:
    page.set_viewport_size({"width": WIDTH, "height": 1200})
    page.reload()
    page.wait_for_selector("body.drawn", timeout=300_000)
    content, height = page.evaluate(COPY)
    font = "system-ui, 'Segoe UI', 'Liberation Sans', Arial, sans-serif"
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" font-family="{font}">\n'
        f'<rect width="{WIDTH}" height="{height}" fill="white" stroke="#d9dee4"/>\n{content}\n</svg>\n'
    )


if __name__ == "__main__":
    report, target = map(Path, sys.argv[1:])
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(report.resolve().as_uri())
        target.write_text(picture(page), "utf-8")
