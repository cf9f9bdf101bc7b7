"""The page and /docs, in headless Chromium."""

import shutil
import subprocess
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from epifit.models.analyses.examples import SCHOOL_FIT
from tests.support.processes import environment
from tests.support.servers import web_proxy

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
TRICKY = "<img src=x onerror=alert(1)>"
PATIENT = {"timeout": 90_000}

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")


@pytest.fixture
def page():
    """It fails the test on any console error, dialog or request off the host."""
    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--no-proxy-server"])
        page = browser.new_page()
        page.on("console", lambda line: line.type == "error" and "401" not in line.text and faults.append(line.text))
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        own = ("http://127.0.0.1:", "blob:http://127.0.0.1:", "data:")
        page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
        yield page
        browser.close()
    assert faults == []


def shows_a_plot(page):
    plot = page.get_by_role("img", name="A plot of")
    expect(plot).to_be_visible(**PATIENT)
    expect(plot).to_have_js_property("complete", True)
    return plot.evaluate("image => image.naturalWidth") > 0


def test_from_a_file_to_a_forecast_and_a_scenario(api, page, tmp_path):
    header, *rows = (Path(__file__).parents[2] / "examples" / "outbreak.csv").read_text().splitlines()
    lines = [f"{header},region", *(f"{row},{region}" for region in (TRICKY, "Other") for row in rows[:70])]
    (tmp_path / "two.csv").write_text("\n".join(lines))
    page.goto(str(api.base_url))
    page.get_by_label("Drop a CSV").set_input_files(tmp_path / "two.csv")
    expect(page.get_by_role("alert")).to_contain_text(TRICKY, **PATIENT)
    page.get_by_label("Rows where region is").select_option(TRICKY)
    page.get_by_label("Model", exact=True).select_option("seird")
    expect(page.get_by_role("img", name="Flows: S to E")).to_be_visible()
    page.get_by_label("Population").fill("3000000")
    page.get_by_role("button", name="Forecast").click()
    assert shows_a_plot(page)
    expect(page.get_by_role("cell", name="R0", exact=True)).to_be_visible()

    page.get_by_role("button", name="Run the scenario").click()
    expect(page.get_by_role("heading", name="What each scenario averts")).to_be_visible(**PATIENT)
    with page.expect_download() as download:
        page.get_by_role("button", name="Table (CSV)").click()
    assert "30% less for 28 days" in Path(download.value.path()).read_text()
    curl = page.locator("details pre").text_content()
    assert '"status":"succeeded"' in subprocess.check_output(
        ["sh", "-c", f"no_proxy='*' {curl}"], text=True, env=environment()
    )

    page.get_by_role("link", name="Jobs").click()
    page.get_by_role("link", name="forecast ").first.click()
    page.reload()
    assert shows_a_plot(page)


def test_the_example_by_keyboard_on_a_phone_with_a_key(keyed, page):
    def press(name):
        target = page.get_by_role("button", name=name)
        expect(target).to_be_visible(**PATIENT)
        for _ in range(60):
            if target.evaluate("button => button === document.activeElement"):
                return page.keyboard.press("Enter")
            page.keyboard.press("Tab")
        return pytest.fail(f"Tab never reaches {name}")

    def fits_the_screen():
        return page.evaluate("document.documentElement.scrollWidth") <= 360

    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(str(keyed.base_url))
    page.get_by_label("API key").fill("secret")
    press("Use this key")
    press("Take the example")
    expect(page.get_by_role("status")).to_contain_text("Read new_cases, new_deaths", **PATIENT)
    assert fits_the_screen()
    press("Forecast")
    assert (shows_a_plot(page), fits_the_screen()) == (True, True)
    assert "secret" not in page.locator("details pre").text_content()


def test_docs_runs_a_request(api, page):
    page.goto(f"{api.base_url}/docs#/Submit/create_simulation")
    page.get_by_role("button", name="Execute").click(**PATIENT)
    expect(page.locator(".live-responses-table .response .response-col_status")).to_have_text("202", **PATIENT)


def test_the_example_gets_the_default_fit_for_a_disease_and_a_scenario(api, page):
    page.goto(str(api.base_url))
    page.get_by_role("button", name="Take the example").click()
    page.get_by_label("Disease").select_option("measles")
    page.get_by_role("button", name="Only fit").click()
    assert shows_a_plot(page)
    expect(page.get_by_text("the generation time of measles, 11.7 days")).to_be_visible()
    page.get_by_role("button", name="Run the scenario").click()
    expect(page.get_by_role("heading", name="What each scenario averts")).to_be_visible(**PATIENT)


@pytest.mark.parametrize("tells", [False, True])
def test_the_page_works_behind_a_proxy_and_so_do_the_docs_if_it_tells_its_prefix(api, page, tells):
    job = api.finish("/v1/fits", SCHOOL_FIT)["id"]
    with web_proxy(api.base_url.port, "/tools/epi", tells=tells) as url:
        page.goto(f"{url}{'' if tells else '/'}#/jobs/{job}")
        assert shows_a_plot(page)
        expect(page.locator("main")).to_contain_text(f"{url}/v1/fits")
        page.get_by_role("link", name="New").click()
        page.get_by_label("Drop a CSV").set_input_files(Path(__file__).parents[2] / "examples" / "outbreak.csv")
        expect(page.get_by_text("new_cases").first).to_be_visible(**PATIENT)
        if tells:
            page.get_by_role("link", name="API").click()
            page.get_by_role("button", name="/healthz").first.click()
            page.get_by_role("button", name="Execute").click()
            expect(page.locator(".live-responses-table")).to_contain_text('"ok"')
