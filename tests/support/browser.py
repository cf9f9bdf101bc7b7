"""Headless Chromium, and what is asked of every page."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
# For every wait: the default five seconds would make each check a test of the machine's speed.
_PATIENCE_MS = 120_000
DESKTOP, PHONE = {"width": 1280, "height": 900}, {"width": 360, "height": 700}
# The share of a chart's height, within its axes, in which something darker than the grid is drawn.
_INKED_SHARE = """async canvas => {
  await new Promise(requestAnimationFrame);
  const [left, height] = [60, canvas.height - 40];
  const { data, width } = canvas.getContext("2d").getImageData(left, 0, canvas.width - left, height);
  const rows = new Set();
  for (let at = 0; at < data.length; at += 4) {
    if (data[at + 3] > 20 && data[at] < 150) rows.add(Math.floor(at / 4 / width));
  }
  return rows.size / height;
}"""


@contextmanager
def watched_page():
    """It fails on any console error, dialog or request off the host."""
    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--no-proxy-server"])
        page = browser.new_page()
        page.set_default_timeout(_PATIENCE_MS)
        expect.set_options(timeout=_PATIENCE_MS)
        page.on("console", lambda line: line.type == "error" and "401" not in line.text and faults.append(line.text))
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        own = ("http://127.0.0.1:", "blob:http://127.0.0.1:", "data:")
        page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
        yield page
        browser.close()
    assert faults == []


def findings(page):
    """Once the result is there."""
    expect(page.get_by_role("heading", name="Take it with you").or_(page.get_by_role("alert"))).to_be_visible()
    assert page.get_by_role("alert").all_text_contents() == []
    return " ".join(page.get_by_role("region", name="Findings").get_by_role("listitem").all_text_contents())


def check_accessible(page, name):
    """With SCREENSHOTS set to a folder, its picture is saved there."""
    folder = os.environ.get("SCREENSHOTS")
    for frame in page.locator(".chart").all()[: None if folder else 1]:
        frame.scroll_into_view_if_needed()
        assert frame.locator("canvas").evaluate(_INKED_SHARE) > 0.05
    for picture in page.locator("figure .scroll").all():
        expect(picture.get_by_role("img")).to_be_visible()
    if folder:
        page.screenshot(path=Path(folder) / f"{name}.png", full_page=True)
    violations = Axe().run(page).response["violations"]
    assert [
        (own["id"], own["nodes"][0]["html"]) for own in violations if own["impact"] in ("serious", "critical")
    ] == []
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
