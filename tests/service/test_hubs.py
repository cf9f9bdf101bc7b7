"""Regions over HTTP, and the way from a hub's target file to its submission."""

import csv
import datetime as dt
import io
import json
from collections import defaultdict

import numpy as np
import pytest

from tests.support.cases import shared_text
from tests.support.processes import run
from tests.support.requests import forecasted
from tests.support.seasons import made_up, regions_of, vintage_rows, weekly_data

DATES, COUNTS = made_up(regions=4)
REGIONS = regions_of(DATES, COUNTS)


def target_file(weeks=200, short=1.0):
    """Its last week has only the share `short` of its admissions."""
    rows = [
        f"{date},{name},{round(count * (short if date == DATES[weeks - 1] else 1))}"
        for name, own in zip(REGIONS, COUNTS, strict=True)
        for date, count in zip(DATES[:weeks], own, strict=False)
    ]
    return "\n".join(["date,location,new_admissions", *rows])


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def faults(text, hub):
    """By the hub's own tasks.json, and its rule for a horizon's last day."""
    (round_,) = json.loads(shared_text(f"data/seasons/{hub}_tasks.json"))["rounds"]
    rows, forecasts = rows_of(text), defaultdict(list)
    tasks = [task for task in round_["model_tasks"] if rows[0]["target"] == task["target_metadata"][0]["target_id"]]
    if not tasks or set(rows[0]) != {*tasks[0]["task_ids"], "output_type", "output_type_id", "value"}:
        yield "columns or target"
        return
    ids, kind = tasks[0]["task_ids"], tasks[0]["output_type"]["quantile"]
    allowed = {k: {str(each) for each in (v["required"] or []) + (v["optional"] or [])} for k, v in ids.items()}
    for row in rows:
        yield from (name for name, values in allowed.items() if row[name] not in values)
        end, day = (dt.date.fromisoformat(row[name]) for name in ("target_end_date", round_["round_id"]))
        if (end - day).days != 7 * int(row["horizon"]) - {"flusight": 0, "respicast": 10}[hub]:
            yield "horizon"
        forecasts[tuple(row[name] for name in ids)].append((float(row["output_type_id"]), float(row["value"])))
    for quantiles in forecasts.values():
        levels, values = zip(*quantiles, strict=True)
        if list(levels) != kind["output_type_id"]["required"] or list(values) != sorted(values) or values[0] < 0:
            yield "quantiles"


@pytest.fixture(scope="module")
def stored(api):
    dataset = api.post("/v1/datasets", params={"by": "location"}, content=target_file()).json()["id"]
    return api.finish("/v1/forecasts", {"fit": {"data": {"dataset": dataset, "region": "*"}, "seed": 1}})


def test_every_region_of_a_dataset_is_forecast_as_python_does(api, stored):
    here, path = forecasted({"fit": {"regions": REGIONS, "seed": 1}}), f"/v1/jobs/{stored['id']}"
    assert api.get(f"{path}/result").json() == here
    assert {row["region"] for row in rows_of(api.get(f"{path}/result.csv").text)} == {"", *REGIONS}
    assert "all together" in api.get(f"{path}/plot.svg").text
    assert "03, forecast" in api.get(f"{path}/plot.svg", params={"region": "03"}).text
    assert api.get(f"{path}/plot.svg", params={"region": "3"}).status_code == 422


def test_the_forms_of_model_output(api, stored):
    def rows(**query):
        return rows_of(api.get(f"/v1/jobs/{stored['id']}/hubverse.csv", params=query).text)

    own = rows(target="beds", reference_date="2024-10-30", date_column="forecast_date", first_horizon=-1, location="02")
    assert list(own[0].items())[:5] == [
        ("forecast_date", "2024-10-30"),
        ("target", "beds"),
        ("horizon", "-1"),
        ("location", "02"),
        ("target_end_date", "2024-11-02"),
    ]
    assert {row["location"] for row in [*own, *rows(hub="flusight", location="2")]} == {"02"}
    assert {row["location"] for row in rows(hub="flusight", location="US")} == {*REGIONS, "US"}
    assert {row["horizon"] for row in rows(hub="flusight", reference_date="2024-11-16")} == {"-1", "0", "1"}


@pytest.mark.parametrize(
    ("query", "pointer"),
    [
        ({"hub": "respicast"}, "?location"),
        ({"hub": "flusight", "location": "Ohio"}, "?location"),
        ({"hub": "flusight", "reference_date": "2024-11-01"}, "?reference_date"),
        ({"hub": "flusight", "reference_date": "2025-11-01"}, "?reference_date"),
        ({"hub": "flusight", "step": "day"}, "?step"),
        ({"hub": "flusight", "reference_date": "2024-10-19"}, "?reference_date"),
        ({"hub": "flusight", "first_horizon": 1}, "?first_horizon"),
        ({"hub": "flusight", "target": "wk inc flu prop ed visits"}, "?target"),
        ({"hub": "flusight", "target": "WK inc flu"}, "?target"),
        ({"series": "new_cases"}, "?series"),
        ({"date_column": "value"}, "?date_column"),
    ],
)
def test_what_a_hub_would_refuse_is_refused(api, stored, query, pointer):
    reply = api.get(f"/v1/jobs/{stored['id']}/hubverse.csv", params=query)
    assert (reply.status_code, reply.json()["errors"][0]["pointer"]) == (422, pointer)


def test_one_regions_forecast_is_accepted_only_in_the_hubs_form(api):
    dates, counts = made_up(regions=1, weeks=210)
    job = api.finish("/v1/forecasts", {"fit": {"data": weekly_data(dates, new_admissions=counts[0])}})["id"]
    plain, own = (
        api.get(f"/v1/jobs/{job}/hubverse.csv", params={"location": 6, **q}) for q in ({}, {"hub": "flusight"})
    )
    assert (list(faults(plain.text, "flusight")), list(faults(own.text, "flusight"))) == (["columns or target"], [])


@pytest.mark.parametrize(
    ("hub", "name", "target", "has_versions", "round_"),
    [
        ("flusight", "flusight_2024-25", "wk inc flu hosp", False, "2025-01-18"),
        ("flusight", "flusight_2024-25", "wk inc flu hosp", True, "2025-01-18"),
        ("respicast", "respicast-ili_2024-25", "ILI incidence", False, "2025-01-15"),
        ("respicast", "respicast-ari_2024-25", "ARI incidence", True, "2025-01-15"),
    ],
)
def test_one_command_makes_a_submission(api, tmp_path, hub, name, target, has_versions, round_):
    first = "2024-12-15" if has_versions else "2025-01-15"
    rows = [[target, *row[not has_versions :]] for row in vintage_rows(name) if first <= row[0] <= "2025-01-15"]
    header = ["target", *["as_of"] * has_versions, "location", "date", "value"]
    (file := tmp_path / "target.csv").write_text("\n".join(",".join(row) for row in [header, *rows]))
    done = run("submission", file, "--hub", hub, "--output", output := tmp_path / "out.csv", "--url", api.base_url)
    assert done.returncode == 0, done.stderr
    assert list(faults(output.read_text(), hub)) == []
    written = rows_of(output.read_text())
    assert {tuple(row.values())[:2] for row in written} == {(round_, target)}
    assert len(written) == 4 * 23 * len({row["location"] for row in written}) > 4 * 23 * 14


def test_a_file_of_another_target_makes_no_submission(api, tmp_path):
    header, *rows = target_file().splitlines()
    (file := tmp_path / "target.csv").write_text(
        "\n".join([f"target,{header}", *(f"wk inc rsv hosp,{r}" for r in rows)])
    )
    done = run("submission", file, "--hub", "flusight", "--url", api.base_url)
    assert (done.returncode != 0, "Give --target" in " ".join(done.stderr.split())) == (True, True)


def test_a_collections_versions_give_first_reports_and_vintages(api):
    for weeks in range(190, 201):
        query = {"by": "location", "as_of": str(np.datetime64(DATES[weeks - 1]) + 4)}
        reply = api.put("/v1/collections/admissions/sources/hub", params=query, content=target_file(weeks, 0.75))
        assert reply.is_success, reply.text
    data = {"collection": "admissions", "region": "*"}
    job = api.finish("/v1/forecasts", {"fit": {"data": data}})
    assert job["result"]["fit"]["fitted"]["series"]["new_admissions"][-1] == pytest.approx(COUNTS[:, -1].sum(), rel=0.1)
    first = api.get(f"/v1/jobs/{job['id']}/request").json()["fit"]["regions"]["01"]["data"]["first_reported"]
    assert first["new_admissions"][-12:] == [None, *np.round(0.75 * COUNTS[0, -11:])]
    result = api.compute("/v1/backtests", {"fit": {"data": data}, "vintages": "all", "horizon": 14})
    assert ([origin["date"] for origin in result["origins"]], list(result["regions"])) == (
        DATES[189:199],
        list(REGIONS),
    )
