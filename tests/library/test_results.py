"""Tables, pictures and displays."""

import copy
import csv
import pickle
import sys
from xml.etree import ElementTree

import pytest

import epifit
from epifit.models.analyses.examples import SCHOOL_FIT
from epifit.models.analyses.registry import ANALYSES
from tests.support.requests import dated, seird_outbreak

TRICKY = "<script>$x$ [bold]\x1b]0;"
SHOWS = {
    "fit": "R0",
    "forecast": "1978-02-04",
    "simulation": "highest",
    "comparison": "seir",
    "batch": "2 succeeded",
    "profile": "gamma",
    "policy": "the least that suffices",
    "backtest": "WIS",
    "rt": "The generation time is 2.8 days",
    "nowcast": "2025-01-26",
}


@pytest.fixture(scope="module")
def fit():
    return epifit.fit(**SCHOOL_FIT)


def shown(result):
    return " ".join(ElementTree.fromstring(result._repr_html_()).itertext())


@pytest.mark.parametrize("kind", [kind for kind, analysis in ANALYSES.items() if analysis.route])
def test_every_kind_has_its_type_a_display_and_the_same_table_in_each_form(kind, tmp_path):
    result = epifit.run(kind, **ANALYSES[kind].example[1])
    assert isinstance(result, getattr(epifit, {"rt": "Reproduction"}.get(kind, kind.title())))
    assert (SHOWS[kind] in repr(result), SHOWS[kind] in shown(result)) == (True, True)
    result.to_csv(tmp_path / "table.csv")
    header, *rows = csv.reader((tmp_path / "table.csv").read_text().splitlines())
    for frame in (result.to_frame(), result.to_frame("polars")):
        assert (list(frame.columns), len(frame)) == (header, len(rows))
    assert pickle.loads(pickle.dumps(result)).to_dict() == copy.deepcopy(result).to_dict() == result.to_dict()


def test_a_fits_parts_are_typed_and_have_tables(fit):
    document, rt = fit.to_dict(), fit.rt.to_frame()
    assert fit.parameters["beta"].high == document["parameters"]["beta"]["high"] == fit.parameters.to_frame().high[0]
    assert (rt.date.dt.strftime("%F").tolist(), rt.low.tolist()) == (document["fitted"]["dates"], document["rt"]["low"])
    assert (fit.warnings, repr(fit.warnings), "doubling_time" in shown(fit.derived)) == ([], "No warnings.", True)
    assert pickle.loads(pickle.dumps(fit)).forecast().series["I"].median[0] == fit.forecast().series["I"].median[0]


def test_a_forecast_is_drawn_with_its_reports_and_holds_its_fit(fit, tmp_path):
    ahead = fit.forecast(horizon=3)
    lines = {line.get_label(): line.get_ydata() for line in ahead.plot(tmp_path / "ahead.pdf").axes[0].lines}
    assert list(lines["reported"]) == SCHOOL_FIT["data"]["series"]["I"]
    assert list(lines["forecast median"]) == list(ahead.series["I"].median)
    assert ((tmp_path / "ahead.pdf").read_bytes()[:4], ahead.fit == fit) == (b"%PDF", True)
    assert ahead.fit.plot(view="convergence")._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(epifit.RequestError, match="only `delay`"):
        ahead.plot(view="w_against_x")


def test_a_users_text_stays_text(fit):
    ahead = fit.forecast(horizon=2, scenarios={TRICKY: {"transmission": 0.5}})
    assert ("<script>" in ahead._repr_html_(), "<script>$x$ [bold]" in shown(ahead)) == (False, True)
    assert ("\x1b" in repr(ahead), "$x$ [bold]" in repr(ahead)) == (False, True)


def test_a_fits_backtest_knows_nothing_that_the_fit_took_from_later_rows():
    request = dated(seird_outbreak(["total_cases"], range(50), seed=1)) | {"model": "logistic"}
    request = {name: request[name] for name in ("model", "data", "seed")}
    fit = epifit.fit(**request)
    assert (fit.request["parameters"] != {}, fit.backtest(horizon=7, origins=1).request["fit"]["parameters"]) == (
        True,
        {},
    )


def test_only_a_frame_needs_pandas_or_polars(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert type(fit.to_frame()).__module__.startswith("polars")
    monkeypatch.setitem(sys.modules, "polars", None)
    with pytest.raises(ModuleNotFoundError, match="use to_csv"):
        fit.to_frame()
