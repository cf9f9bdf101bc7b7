"""A result's sentences, tables and report."""

import base64
import json
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import epifit
from epifit.models.analyses.examples import SCHOOL_FIT
from epifit.models.analyses.registry import ANALYSES
from epifit.service.briefing.cautions import caution_of
from epifit.service.briefing.ended import Ended
from epifit.service.briefing.outlook import chance_above_one, trend_words
from epifit.service.briefing.whole import briefing_of
from epifit.service.briefing.words import figure, people
from tests.support.requests import timeless

OUTBREAK = Path(__file__).parents[2] / "examples" / "outbreak.csv"
TRICKY = '</title><script>alert(1)</script><img src="x">'


def briefed(kind, result, region=None):
    return briefing_of(Ended(kind, result.request, result.to_dict()), region)


def weeks_of(growth, rows=70):
    counts = np.random.default_rng(0).poisson(3000 * np.exp(growth * (np.arange(rows) - rows))).tolist()
    return {"dates": [str(np.datetime64("2025-01-01") + day) for day in range(rows)], "series": {"new_cases": counts}}


def tags_and_addresses(html):
    found = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, pairs: found.append((tag, dict(pairs).get("src") or dict(pairs).get("href")))
    parser.feed(html)
    return found


@pytest.mark.parametrize("kind", [name for name, own in ANALYSES.items() if own.route])
def test_each_kinds_report_is_one_page_with_its_title_as_text_and_the_request_that_repeats_it(kind):
    result = epifit.run(kind, **ANALYSES[kind].example[1], title=TRICKY)
    found = tags_and_addresses(html := result.report())
    assert "&lt;script&gt;" in html
    assert "script" not in dict(found)
    assert "img" in dict(found)
    assert all(address.startswith("data:") for _, address in found if address)
    assert not re.search(r"&lt;[a-z_]+&gt;", html.replace("&lt;script&gt;", ""))
    assert json.loads(base64.b64decode(dict(found)["a"].partition(",")[2])) == result.request
    assert result.findings or kind == "profile"


def test_the_request_in_a_report_gives_the_same_numbers():
    fit = epifit.run("fit", **SCHOOL_FIT)
    request = json.loads(base64.b64decode(dict(tags_and_addresses(fit.report()))["a"].partition(",")[2]))
    assert timeless(epifit.run("fit", **request).to_dict()) == timeless(fit.to_dict())


@pytest.mark.parametrize(("growth", "words"), [(0.05, "ly rising"), (-0.08, "ly falling")])
def test_the_first_sentence_has_the_trend(growth, words):
    for call in (epifit.forecast, epifit.fit, epifit.rt):
        assert words in call(weeks_of(growth), disease="covid19").findings[0]


def test_a_forecasts_sentences_table_and_chart_have_its_numbers_and_mark_a_week_that_is_partly_in():
    ahead = epifit.forecast(OUTBREAK, disease="covid19", seed=1)
    briefing, weekly = briefed("forecast", ahead), ahead.weekly.series["new_cases"]
    assert f"about {people(weekly.median[1], 2)} new cases in the week ending 17 May 2025" in briefing.findings[1]
    assert [row[0].text for row in briefing.tables[0].rows[:2]] == ["10 May 2025 (2 of 7 days reported)", "17 May 2025"]
    assert [row[1].value for row in briefing.tables[0].rows] == list(weekly.median)
    forecast, fan = briefing.charts[0].lines[-1], ahead.series["new_cases"]
    np.testing.assert_allclose(forecast.values[-28:], fan.median, rtol=1e-6)
    np.testing.assert_allclose(forecast.bands["95% prediction interval"][1][-28:], fan.quantiles[0.975], rtol=1e-6)
    assert np.datetime64(int(briefing.charts[0].days[-28]), "D") == np.datetime64("2025-05-06")


def test_a_result_that_must_not_be_used_has_nothing_to_quote():
    data = weeks_of(0.02)
    totals = data | {"series": {"total_cases": data["series"]["new_cases"][::-1]}}
    (finding,) = epifit.fit(totals, "sir", population=1e6, seed=1).findings
    assert finding.startswith("Do not use this result.")


def test_regions_are_counted_by_their_trend_and_each_has_its_own_report():
    ahead = epifit.forecast(
        regions={"Up": weeks_of(0.05), TRICKY: weeks_of(-0.03)}, model="renewal", disease="covid19", seed=1
    )
    assert {"Of 2 regions, 1 probably have rising new cases, and 1 falling.", "A rise is surest in Up."} < {
        *ahead.findings
    }
    assert [chart.title for chart in briefed("forecast", ahead).small_charts] == ["Up", TRICKY]
    assert "ly falling" in briefed("forecast", ahead, TRICKY).findings[0]
    assert "script" not in dict(tags_and_addresses(ahead.report() + ahead.report(region=TRICKY)))
    with pytest.raises(epifit.RequestError, match="no such region"):
        ahead.report(region="Down")


def test_a_batchs_table_and_picture_have_its_entries_numbers():
    entries = [{"data": weeks_of(growth), "disease": "covid19", "title": f"at {growth}"} for growth in (0.05, -0.03)]
    batch = epifit.batch(fits=entries, forecasts=entries[:1])
    frame, fits = batch.to_frame(), [epifit.fit(**entry) for entry in entries]
    assert list(frame["title"]) == ["at 0.05", "at -0.03", "at 0.05"]
    np.testing.assert_allclose(frame["rt_now low"][:2], [fit.derived["rt_now"].low for fit in fits])
    assert frame["new_cases 2025-03-22"][2] > 7 * 3000
    panel = batch.plot().axes[0]
    assert list(panel.lines[0].get_xdata()) == list(frame["rt_now"])
    assert [label.get_text() for label in panel.get_yticklabels()] == list(frame["title"])


def test_the_chance_of_a_rise_is_that_of_a_lognormal():
    for rt in (stats.lognorm(0.2, scale=1.1), stats.lognorm(0.5, scale=0.6)):
        interval = dict(zip(("value", "low", "high"), rt.ppf([0.5, 0.025, 0.975]), strict=True))
        assert chance_above_one(interval) == pytest.approx(rt.sf(1), abs=1e-4)


def test_a_warning_keeps_the_fields_of_the_request_apart():
    message = "The fitted new_cases is too low. Set `data.start`. Or wait."
    caution = caution_of({"code": "x", "message": message, "patch": {"fit": {"data": {"start": "2020-03-01"}}}})
    assert (caution.text, caution.advice) == (
        "The fitted \u201cnew cases\u201d is too low. Or wait.",
        "Set `data.start`.",
    )
    assert caution.action == "Start the data on 1 March 2020"


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0"), (12345.6, "12,300"), (999.7, "1,000"), (100, "100"), (-0.012345, "-0.0123"), (1e-9, "1e-09")],
)
def test_figures_have_three_digits(value, text):
    assert figure(value) == text


def test_a_model_that_misses_the_reports_says_so_first_and_claims_no_trend():
    cases = epifit.read(OUTBREAK, series={"new_cases": "new_cases"})
    fit = epifit.fit(cases, "sir", population=3e6, reporting={"new_cases": {"fraction": (0.0001, 1)}}, seed=1)
    assert fit.findings[0].startswith("The model does not suit these reports")
    assert not re.search("rising|falling", " ".join(fit.findings))


def test_counts_that_stay_at_none_are_not_said_to_fall():
    data = weeks_of(0)
    data["series"]["new_cases"] = [9, 7, 8, 4, 2, 1] + [0] * 64
    ahead = epifit.forecast(data, seed=1)
    rise = ahead.to_dict()["summary"]["rises"]["new_cases"]
    assert rise["falls"][0] == 0
    assert "not clearly rising or falling" in ahead.findings[0]
    assert "that it is the same" in ahead.findings[0]


def test_the_ensembles_rt_is_not_passed_off_as_todays():
    ahead = epifit.forecast(OUTBREAK, disease="covid19", seed=1)
    said = " ".join(ahead.findings)
    assert ("latest reports implies an Rt" in said, "each case infects" in said) == (True, False)
    assert re.search(r"mechanistic member renewal is a renewal equation", briefed("forecast", ahead).methods)


def test_an_outbreak_that_has_ended_is_not_forecast_to_reach_everybody():
    ill = SCHOOL_FIT["data"]["series"]["I"]
    data = {"dates": SCHOOL_FIT["data"]["dates"], "series": {"active": ill}}
    ahead = epifit.run("forecast", fit={"data": data, "disease": "influenza", "model": "renewal", "seed": 1})
    assert max(ahead.to_dict()["series"]["active"]["quantiles"]["0.975"]) < max(ill)


def test_a_region_that_holds_the_others_is_not_counted_among_them():
    parts = {name: weeks_of(growth) for name, growth in (("North", 0.05), ("South", 0.04), ("East", 0.03))}
    whole = np.sum([own["series"]["new_cases"] for own in parts.values()], axis=0).tolist()
    parts["Country"] = parts["North"] | {"series": {"new_cases": whole}}
    said = epifit.run("forecast", fit={"regions": {n: {"data": own} for n, own in parts.items()}, "seed": 1}).findings
    assert any(own.startswith("Of 3 regions") for own in said)
    assert [own for own in said if "Country" in own] == [
        "These regions hold others, and so are not counted among them: Country."
    ]


def test_a_trends_words_follow_its_chance_as_it_is_printed():
    assert [trend_words(own) for own in (0.894, 0.897)] == ["probably rising", "very likely rising"]
