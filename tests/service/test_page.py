"""The page and /docs, in headless Chromium."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from epifit.models.analyses.examples import SCHOOL_FIT
from tests.support.browser import CHROMIUM, PHONE, check_accessible, findings, watched_page
from tests.support.processes import environment
from tests.support.servers import web_proxy

OUTBREAK = Path(__file__).parents[2] / "examples" / "outbreak.csv"
TRICKY = "<img src=x onerror=alert(1)>"

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")


@pytest.fixture
def page():
    with watched_page() as own:
        yield own


@pytest.fixture
def two_regions(tmp_path):
    header, *rows = OUTBREAK.read_text().splitlines()
    lines = [f"{row},{TRICKY}" for row in rows[:70]] + [f"{row},Other" for row in rows[:70]]
    (tmp_path / "two.csv").write_text("\n".join([f"{header},region", *lines]))
    return tmp_path / "two.csv"


def click(page, name):
    address = page.url
    page.get_by_role("button", name=name, exact=True).click()
    expect(page).not_to_have_url(address)
    return findings(page)


def with_the_example(api, page):
    page.goto(str(api.base_url))
    page.get_by_role("button", name="Take the example").click()
    page.get_by_label("Disease").select_option("measles")
    page.get_by_text("More choices").click()


def test_from_a_file_to_a_forecast_a_scenario_and_a_report(api, page, two_regions):
    page.goto(str(api.base_url))
    page.get_by_label("Drop a CSV").set_input_files(two_regions)
    page.get_by_label("Which rows do you want").select_option(label="Other")
    expect(page.get_by_role("cell", name="Other").first).to_be_visible()
    page.get_by_label("Which rows do you want").select_option(label=TRICKY)
    expect(page.get_by_role("cell", name=TRICKY).first).to_be_visible()
    page.get_by_text("More choices").click()
    page.get_by_label("Model", exact=True).select_option("seird")
    expect(page.get_by_role("img", name="Flows: S to E")).to_be_visible()
    page.get_by_label("Population", exact=True).fill("3000000")
    click(page, "Forecast")
    expect(page.get_by_role("heading", name=TRICKY)).to_be_visible()
    expect(page.get_by_role("cell", name="Basic reproduction number (R0)")).to_be_visible()

    click(page, "Run the scenario")
    expect(page.get_by_role("columnheader", name="30% less for 28 days").first).to_be_visible()
    check_accessible(page, "scenario")
    for label, words in (("Table (CSV)", "30% less for 28 days"), ("Report (HTML)", "&lt;img src=x")):
        with page.expect_download() as download:
            page.get_by_role("button", name=label).click()
        assert words in Path(download.value.path()).read_text()
    page.get_by_text("The same request as curl").click()
    expect(page.locator("details pre")).to_contain_text("curl")
    curl = page.locator("details pre").text_content()
    assert '"status":"succeeded"' in subprocess.check_output(
        ["sh", "-c", f"no_proxy='*' {curl}"], text=True, env=environment()
    )

    page.get_by_role("link", name="Jobs").click()
    page.get_by_label("Words in its title").fill("ONERROR forecast")
    page.get_by_role("button", name="Search").click()
    page.get_by_role("link", name=TRICKY).first.click()
    page.reload()
    assert findings(page)


def test_regions_have_small_charts_a_table_that_sorts_and_a_page_each(api, page, two_regions):
    page.goto(str(api.base_url))
    page.get_by_label("Drop a CSV").set_input_files(two_regions)
    page.get_by_label("Which rows do you want").select_option(label="All 2, each by itself")
    page.get_by_label("Region to look at").select_option("Other")
    expect(page.get_by_label("Region to look at")).to_be_focused()
    assert "Of 2 regions" in click(page, "Forecast")
    check_accessible(page, "regions")
    for first in (TRICKY, "Other"):
        page.get_by_role("button", name="Region").click()
        expect(page.locator(".tall td").first).to_have_text(first)
    page.locator(".multiples").get_by_role("link", name=TRICKY).click()
    expect(page.get_by_role("heading", name=TRICKY)).to_be_visible()


def test_the_example_by_keyboard_on_a_phone_with_a_key(keyed, page):
    def reach(target):
        expect(target).to_be_visible()
        for _ in range(60):
            if target.evaluate("node => node === document.activeElement"):
                return page.keyboard.press("Enter")
            page.keyboard.press("Tab")
        return pytest.fail(f"Tab never reaches {target}")

    page.set_viewport_size(PHONE)
    page.goto(str(keyed.base_url))
    page.get_by_label("API key").fill("secret")
    for name in ("Use this key", "Take the example", "Forecast"):
        reach(page.get_by_role("button", name=name, exact=True))
    # The page sets no seed, and this example's chance is about 90%, where the words change.
    assert findings(page).startswith(("New cases are very likely rising", "New cases are probably rising"))
    reach(chart := page.get_by_role("img", name="A chart of New cases"))
    expect(chart.locator("canvas")).to_be_visible()
    page.keyboard.press("Home")
    date, cases, _ = OUTBREAK.read_text().splitlines()[1].split(",")
    expect(page.locator(".readout").first).to_have_text(f"{int(date[8:])} January {date[:4]}: Reported {cases}")
    pictures = [chart.locator("canvas").screenshot()]
    for change in (lambda: page.keyboard.press("+"), page.get_by_label("Log scale").first.check):
        change()
        pictures.append(chart.locator("canvas").screenshot())
    assert len(set(pictures)) == 3
    page.get_by_text("The same request as curl").click()
    expect(page.locator("details pre")).to_contain_text("$EPIFIT_KEY")
    assert "secret" not in page.locator("details pre").text_content()


def test_the_default_fit_leads_to_a_scenario_and_a_policy(api, page):
    with_the_example(api, page)
    assert "each case infects" in click(page, "Fit a model")
    page.get_by_text("Assumptions and methods").click()
    expect(page.get_by_text("the generation time of measles, 11.7 days")).to_be_visible()
    check_accessible(page, "fit")
    assert "averts about" in click(page, "Run the scenario")
    page.get_by_label("Under").fill("100000")
    assert "keep new cases under 100,000 a day for 56 days" in click(page, "Find the least restriction")
    check_accessible(page, "policy")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("Estimate Rt", "each case infects"),
        ("Test past forecasts", "assuming no change"),
        ("Compare models", "The best model is"),
    ],
)
def test_other_questions_are_answered(api, page, name, words):
    with_the_example(api, page)
    assert words in click(page, name)
    check_accessible(page, name)


def test_a_posterior_has_its_pictures_and_a_patch_is_a_button(api, page):
    with_the_example(api, page)
    page.get_by_label("Model", exact=True).select_option("sir")
    page.get_by_label("Population", exact=True).fill("3000000")
    page.get_by_label("Sample the Bayesian posterior").check()
    page.get_by_text("Change how it is read").click()
    page.get_by_label("New deaths", exact=True).select_option("")
    expect(page.get_by_role("img", name="A chart of New deaths")).to_have_count(0)
    click(page, "Fit a model")
    expect(page.get_by_role("img", name="pair by pair")).to_be_visible()
    check_accessible(page, "posterior")
    assert "each case infects" in click(page, "Let epifit choose the model")
    expect(page.get_by_text("by a renewal equation").first).to_be_visible()


def test_a_line_list_with_dates_of_report_is_nowcast(api, page, tmp_path):
    rng, first = np.random.default_rng(0), np.datetime64("2025-01-01")
    pairs = zip(onsets := rng.integers(60, size=3000), onsets + rng.poisson(3, 3000), strict=True)
    lines = [f"{first + onset},{first + report}" for onset, report in pairs if report < 60]
    (tmp_path / "cases.csv").write_text("\n".join(["onset_date,report_date", *lines]))
    page.goto(str(api.base_url))
    page.get_by_label("Drop a CSV").set_input_files(tmp_path / "cases.csv")
    assert "Once the late reports are in" in click(page, "Nowcast the late reports")
    check_accessible(page, "nowcast")


def test_docs_runs_a_request(api, page):
    page.goto(f"{api.base_url}/docs#/Submit/create_simulation")
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table .response .response-col_status")).to_have_text("202")


@pytest.mark.parametrize("tells", [False, True])
def test_the_page_works_behind_a_proxy_and_so_do_the_docs_if_it_tells_its_prefix(api, page, tells):
    job = api.finish("/v1/fits", SCHOOL_FIT)["id"]
    with web_proxy(api.base_url.port, "/tools/epi", tells=tells) as url:
        page.goto(f"{url}{'' if tells else '/'}#/jobs/{job}")
        assert "each case infects" in findings(page)
        page.get_by_text("The same request as curl").click()
        expect(page.locator("main")).to_contain_text(f"{url}/v1/fits")
        page.get_by_role("link", name="New").click()
        page.get_by_label("Drop a CSV").set_input_files(Path(__file__).parents[2] / "examples" / "outbreak.csv")
        expect(page.get_by_role("img", name="A chart of New cases")).to_be_visible()
        if tells:
            page.get_by_role("link", name="API").click()
            page.get_by_role("button", name="/healthz").first.click()
            page.get_by_role("button", name="Execute").click()
            expect(page.locator(".live-responses-table")).to_contain_text('"ok"')


def test_a_column_that_is_guessed_to_be_cases_is_asked_about(api, page, tmp_path):
    rows = (line.rpartition(",")[0] for line in OUTBREAK.read_text().splitlines()[1:])
    (tmp_path / "plain.csv").write_text("\n".join(["date,value", *rows]))
    page.goto(str(api.base_url))
    page.get_by_label("Drop a CSV").set_input_files(tmp_path / "plain.csv")
    expect(page.get_by_role("img", name="A chart of New cases")).to_be_visible()
    page.get_by_label("It is taken for cases").select_option(label="New deaths")
    expect(page.get_by_role("img", name="A chart of New deaths")).to_be_visible()
