"""Files as their publishers gave them reach a forecast by clicks alone."""

import pytest
from playwright.sync_api import expect

from tests.support.browser import CHROMIUM, DESKTOP, PHONE, check_accessible, findings, watched_page
from tests.support.cases import SHARED

FOLDER = SHARED / "data" / "as-published"
# What a user who knows the file would answer, in the order of the questions.
ANSWERS = {
    "canada_phac.csv": ["Ontario"],
    "cdc_ilinet.csv": ["Sunday to Saturday (MMWR weeks, as in the Americas)", "ILITOTAL", "New cases"],
    "ecdc_daily.csv": ["France"],
    "italy_dpc_national.csv": [],
    "jhu_confirmed_global.csv": ["Cases, as a running total", "Canada", "All 16, added up"],
    "jhu_deaths_global.csv": ["Deaths, as a running total", "Italy"],
    "jhu_recovered_global.csv": ["Recoveries, as a running total", "Germany"],
    "kazakhstan_hourly_scrape.csv": ["Алматы"],
    "owid_covid.csv": ["Austria"],
    "russia_datalens_semicolon.csv": ["Москва"],
    "russia_regions_as_columns.csv": ["Самарская область", "Cases, as a running total", "total"],
    "sweden_fohm.xlsx": ["Antal per dag region"],
    "us_hpai_wild_birds_line_list.csv": ["None: each row is one case"],
}

pytestmark = pytest.mark.skipif(not (CHROMIUM and FOLDER.exists()), reason="It needs Chromium and ../shared")


@pytest.mark.parametrize("name", ANSWERS)
def test_a_published_file_reaches_a_forecast_by_clicks(api, name):
    with watched_page() as page:
        for label, size in (("desktop", DESKTOP), ("phone", PHONE)):
            page.set_viewport_size(size)
            page.goto(str(api.base_url))
            page.get_by_label("Drop a CSV").set_input_files(FOLDER / name)
            for place, answer in enumerate(ANSWERS[name]):
                page.locator(".question select").nth(place).select_option(label=answer)
            expect(page.get_by_role("img", name="A chart of").first).to_be_visible()
            page.get_by_label("Disease").select_option("influenza" if "ili" in name or "hpai" in name else "covid19")
            check_accessible(page, f"{name}-{label}-data")
            page.get_by_role("button", name="Forecast", exact=True).click()
            assert "prediction interval" in findings(page)
            check_accessible(page, f"{name}-{label}-forecast")
