"""Takes the README's picture of a report: `python docs/picture.py cosim-demo/report.html docs/report.png`."""

import io
import shutil
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

WIDTH = 1160


def picture(page) -> Image.Image:
    """From the top down to the first figure, in few colours to keep the file small."""
    page.set_viewport_size({"width": WIDTH, "height": 1400})
    page.reload()
    page.wait_for_selector("body.drawn", timeout=300_000)
    page.evaluate("scrollTo(0, 0)")
    box = page.locator("#detection").bounding_box()
    shot = page.screenshot(clip={"x": 0, "y": 0, "width": WIDTH, "height": box["y"] + box["height"]})
    return Image.open(io.BytesIO(shot)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)


if __name__ == "__main__":
    report, target = map(Path, sys.argv[1:])
    with sync_playwright() as playwright:
        # Coloured edges on the letters suit only the screen that they were made for.
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-lcd-text"])
        page = browser.new_page()
        page.goto(report.resolve().as_uri())
        picture(page).save(target, optimize=True)
