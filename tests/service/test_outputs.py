"""Pictures, tables and events."""

import csv
import json
from xml.etree import ElementTree

import numpy as np
import pytest

from epifit.models.analyses import examples
from epifit.service.plots import sheet
from tests.support.processes import eventually
from tests.support.requests import SLOW_FIT, dated, seird_outbreak

TRICKY = "_<script>$x^</b>\x07"
FIT = dated(seird_outbreak(["total_cases", "new_deaths"], range(45), seed=1))
JOBS = {
    "fit": ("fits", FIT, "Rt", "fitted"),
    "fit of plain times": ("fits", seird_outbreak(["active"], range(0, 70, 7)), "time", "reported"),
    "forecast": (
        "forecasts",
        {"fit": FIT, "scenarios": {TRICKY: {"transmission": 0.5}}},
        "95% prediction interval",
        "<script>$x^</b>",
    ),
    "auto": (
        "forecasts",
        {"fit": {"data": FIT["data"]}, "horizon": 1, "quantiles": [0.5]},
        "new_cases",
        "forecast median",
    ),
    "simulation": ("simulations", examples.SCHOOL_SIMULATION, "S", "people a day"),
    "models": ("comparisons", examples.SCHOOL_COMPARISON, "seir", "AICc above the lowest"),
    "optimizers": ("comparisons", {"fit": examples.SCHOOL_FIT, "optimizers": ["de", "pso"], "seeds": 2}, "pso", "de"),
    "batch": ("batches", examples.SCHOOL_BATCH, "rt_now", "fit 1"),
    "profile": ("profiles", {"fit": examples.SCHOOL_FIT}, "gamma", "95% threshold"),
    "policy": ("policies", examples.SCHOOL_POLICY, "capacity", "the best policies"),
    "backtest": ("backtests", examples.SCHOOL_BACKTEST, "flat baseline", "days ahead"),
}


def labels(reply):
    assert reply.status_code == 200, reply.text
    picture = ElementTree.fromstring(reply.content)
    assert not [element for element in picture.iter() if "script" in element.tag]
    return {(element.text or "").strip() for element in picture.iter("{http://www.w3.org/2000/svg}text")}


def rows(reply):
    assert reply.headers["Content-Type"].startswith("text/csv")
    header, *body = csv.reader(reply.text.splitlines())
    return [dict(zip(header, row, strict=True)) for row in body]


@pytest.mark.parametrize("name", JOBS)
def test_every_kind_has_a_labelled_picture_and_a_table(api, name):
    route, request, *expected = JOBS[name]
    links = api.finish(f"/v1/{route}", request)["links"]
    assert set(expected) <= labels(api.get(links["plot"]))
    assert api.get(f"{links['self']}/plot.png", params={"log": True}).content.startswith(b"\x89PNG")
    assert len(rows(api.get(links["csv"]))) >= 2


def test_the_other_views_and_a_forecast_by_id(api):
    delay = {"model": "delay", "data": FIT["data"] | {"series": {"total_cases": FIT["data"]["series"]["total_cases"]}}}
    fit = api.finish("/v1/fits", delay)
    forecast = api.finish("/v1/forecasts", {"fit": fit["id"]})["links"]["plot"]
    api.delete(fit["links"]["self"])
    for view, label in (("curves", "reported"), ("convergence", "evaluations"), ("w_against_x", "X: total cases")):
        assert label in labels(api.get(forecast, params={"view": view}))
    bootstrap = api.finish("/v1/fits", examples.SCHOOL_FIT | {"bootstrap": 20})
    assert api.get(bootstrap["links"]["plot"], params={"view": "w_against_x"}).json()["errors"][0]["pointer"] == "?view"
    (refits,) = api.get("/v1/jobs", params={"parent": bootstrap["id"]}).json()["jobs"]
    assert ("beta" in labels(api.get(refits["links"]["plot"])), len(rows(api.get(refits["links"]["csv"])))) == (
        True,
        40,
    )


def test_a_forecasts_tables_hold_its_quantiles(api):
    job = api.finish("/v1/forecasts", {"fit": {"data": FIT["data"]}})
    expected = job["result"]["weekly"]["series"]["new_deaths"]["quantiles"]["0.975"][1]
    wanted = {"step": "week", "series": "new_deaths", "date": "2021-04-24", "quantile": "0.975"}
    assert [float(row["value"]) for row in rows(api.get(job["links"]["csv"])) if wanted.items() <= row.items()] == [
        expected
    ]
    hub = rows(api.get(f"{job['links']['self']}/hubverse.csv", params={"location": "DE"}))
    wanted = {"origin_date": "2021-04-14", "target": "inc death", "horizon": "2", "location": "DE"}
    wanted |= {"target_end_date": "2021-04-24", "output_type": "quantile", "output_type_id": "0.975"}
    assert (len(hub), [float(row["value"]) for row in hub if wanted.items() <= row.items()]) == (2 * 4 * 23, [expected])


def test_events_follow_a_job_to_its_end_and_a_client_that_leaves_is_let_go(api):
    job = api.submit("/v1/fits", SLOW_FIT)
    with api.stream("GET", f"/v1/jobs/{job}/events") as reply:
        assert next(reply.iter_lines()) == "event: progress"
    eventually(lambda: api.metrics()["epifit_held_connections",] == 0)
    seen = []
    with api.stream("GET", f"/v1/jobs/{job}/events") as reply:
        for line in filter(None, reply.iter_lines()):
            seen.append(line)
            if line.startswith("data") and json.loads(line[5:])["search"]:
                api.post(f"/v1/jobs/{job}/cancel")
    assert (seen[-2], json.loads(seen[-1][5:])["status"]) == ("event: ended", "cancelled")


def test_a_short_log_axis_has_plain_numbers():
    def draw():
        figure, (panel,) = sheet.panels("", [""])
        panel.loglog([0.1, 0.4], [2000, 4000])
        return figure

    picture = sheet.drawn(draw).rendered("svg").decode()
    assert (">0.2<" in picture, ">3,000<" in picture, "mathdefault" in picture) == (True, True, False)


def test_a_band_that_reaches_zero_stays_whole_on_a_log_scale():
    _, (panel,) = sheet.panels("", [""])
    band = panel.fill_between([1, 2, 3], [5, 0, 0], [50, 40, 30])
    sheet.numbers(panel, "", log=True)
    outline = panel.transData.transform_path(band.get_paths()[0])
    assert outline.contains_point(panel.transData.transform([2.5, 10]))
    assert np.isfinite(outline.vertices).all()
