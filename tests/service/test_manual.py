"""The manual's code runs, gives the output that it shows, and its links lead somewhere.

With PICTURES set to a folder, the pictures that the manual shows are saved there, and its numbers must be exact."""

import io
import os
import re
import shutil
import subprocess
from contextlib import redirect_stdout
from pathlib import Path

import pytest
from PIL import Image

import epifit
from tests.support.browser import CHROMIUM, check_accessible, findings, watched_page
from tests.support.manual import PAGES, ROOT, examples_of, unseen
from tests.support.processes import EPIFIT, environment

PICTURES = os.environ.get("PICTURES")
# Searches and chains take other paths on another processor.
TOLERANCE = 0 if PICTURES else 0.15


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [page for page in PAGES if examples_of(page)], ids=name_of)
def test_its_code_runs_and_prints_what_it_shows(page, api, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "run").symlink_to(EPIFIT)
    monkeypatch.chdir(tmp_path)
    names, settings = {}, environment(url=api.base_url) | {"no_proxy": "*"}
    for language, written, shown in examples_of(page):
        code = written.replace("http://127.0.0.1:8000", str(api.base_url))
        if language == "python":
            with redirect_stdout(io.StringIO()) as printed:
                exec(code, names)
            output = printed.getvalue()
        elif language == "sh":
            # The demo has a test of its own, and this is the other.
            script = re.sub(r"(?m)^\./run (demo|test)\b.*", "", code)
            output = subprocess.check_output(["sh", "-ec", script], env=settings, text=True)
        elif shutil.which("Rscript"):
            output = subprocess.check_output(["Rscript", "-"], input=code, env=settings, text=True)
        else:
            pytest.skip("R is not installed")
        assert unseen(shown, output, TOLERANCE) == [], output
    for name in re.findall(r"pictures/([\w-]+\.png)", page.read_text()):
        if PICTURES and Path(name).exists():
            keep(name)


def keep(picture):
    """A few colours suffice, and take a third of the space."""
    plain = Image.open(picture).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    plain.save(ROOT / PICTURES / Path(picture).name, optimize=True)


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_the_page_shows_what_the_readmes_picture_does(api, tmp_path):
    with epifit.Client(str(api.base_url)) as client:
        admissions = epifit.read(ROOT / "examples" / "admissions.csv", where={"location": "East"})
        cut = {"masks and staying home": {"transmission": 0.85}}
        ahead = client.forecast(admissions, disease="influenza", scenarios=cut, title="Influenza in the East", seed=1)
    with watched_page() as page:
        page.set_viewport_size({"width": 1000, "height": 850})
        page.goto(f"{api.base_url}#/jobs/{ahead.id}")
        assert "masks and staying home\u201d averts about" in findings(page)
        check_accessible(page, "readme")
        if PICTURES:
            page.screenshot(path=tmp_path / "page.png")
            keep(tmp_path / "page.png")


def test_output_that_differs_is_noticed():
    output = "Rt is 1.35 (1.05 to 1.73).\nExpect   about 2,200."
    assert unseen("Rt is 1.34 (1.05 to\n1.73).\n\nExpect about 2,250.", output, 0.15) == []
    assert len(unseen("Rt is 0.95 (1.05 to 1.73).\n\nExpect under 2,200.", output, 0.15)) == 2


def headings_of(page):
    titles = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


def test_every_link_leads_to_a_file_and_a_heading_and_every_page_and_picture_is_linked():
    broken, reached = [], set()
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", re.sub(r"(?s)```.*?```", "", page.read_text())):
            path, _, heading = link.partition("#")
            reached.add(target := (page.parent / path).resolve() if path else page)
            if not target.exists() or (heading and heading not in headings_of(target)):
                broken.append((name_of(page), link))
    assert broken == []
    assert {*PAGES, *(ROOT / "docs" / "pictures").iterdir()} <= reached
