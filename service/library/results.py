"""Results in the Python API: the HTTP API's own types, with tables, a picture and a display."""

import copy
import datetime as dt
import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
from pydantic import PrivateAttr
from pydantic_core import to_json

from epifit.models.analyses.backtest.schemas import BacktestResult
from epifit.models.analyses.batch import BatchEntry, BatchResult
from epifit.models.analyses.comparison.schemas import ComparisonResult, RankedModel
from epifit.models.analyses.fit.joint_request import FITS
from epifit.models.analyses.fit.posterior_result import draws_of, draws_table
from epifit.models.analyses.fit.result import Estimate, FitResult, RegionFit
from epifit.models.analyses.forecast.result import EnsembleFit, ForecastResult, RegionForecast
from epifit.models.analyses.nowcast import NowcastResult
from epifit.models.analyses.policy import PolicyResult
from epifit.models.analyses.profile import ProfileResult
from epifit.models.analyses.registry import ANALYSES
from epifit.models.analyses.rows import Interval
from epifit.models.analyses.rt import RtResult
from epifit.models.analyses.simulation.result import SimulationResult
from epifit.models.analyses.tables import TidyTable
from epifit.models.errors import suggestion
from epifit.models.schema import Output
from epifit.service.briefing.ended import Ended
from epifit.service.briefing.findings import findings_of
from epifit.service.briefing.report import report_of
from epifit.service.exports.hubs import HubName
from epifit.service.exports.hubverse import HubverseQuery, Step, hubverse_rows, region_of
from epifit.service.library.display import FilePath, FrameLibrary, Tabular, frame_of, saved
from epifit.service.library.errors import in_python_words, refused
from epifit.service.library.exchange import saved_text
from epifit.service.library.faults import checked_query, refusals
from epifit.service.library.jobs import Job
from epifit.service.library.parts import Estimates, Quantiles, Rt, Warnings, Weekly
from epifit.service.petab.export import sbml_of_a_fit
from epifit.service.plots import Choices, View, figure
from epifit.service.reading.advice import is_routine
from epifit.service.summaries import SUMMARIES, Block, warning_lines

if TYPE_CHECKING:
    from epifit.service.library.session import Session
    from epifit.service.plots.sheet import Picture


class Result(Tabular, Output):
    """What every result offers. Its other attributes are the fields of the HTTP result, with their types."""

    _job: Job = PrivateAttr()
    _session: "Session" = PrivateAttr()

    @property
    def request(self) -> dict[str, Any]:
        """The request with every default and the seed filled in. As keywords, it gives the same numbers again."""
        return copy.deepcopy(self._job.request)

    @property
    def id(self) -> str | None:
        """Its job's ID on the service; None if it was computed in this process."""
        return self._job.id

    @property
    def notes(self) -> list[str]:
        """All that was inferred or skipped in reading its data."""
        return list(self._job.notes)

    def to_dict(self) -> dict[str, Any]:
        """The result as the HTTP API gives it.

        Example:
            >>> round(fit.to_dict()["parameters"]["gamma"]["value"], 2)
            0.45
        """
        return dict(json.loads(self._job.result))

    def plot(
        self, path: FilePath | None = None, *, log: bool = False, view: View = "curves", region: str | None = None
    ) -> "Picture":
        """A Matplotlib figure of the result. A notebook shows it; in a script, give a `path`.

        Args:
            path: A file to save it to, such as `fit.png`, `.svg` or `.pdf`.
            log: Draw counts on a log scale.
            view: For a fit or a forecast, `"convergence"` or `"w_against_x"` draws that instead of the curves. A
                posterior also has `"pairs"`, `"traces"` and `"predictive"`, and a stochastic fit has `"filter"`.
            region: For a fit or a forecast of regions, the one to draw alone.

        Example:
            >>> [panel.get_title("left") for panel in fit.plot("fit.png").axes]
            ['I', 'Rt']
        """
        if view not in get_args(View):
            raise refused("?view", "unknown_choice", f"There is no such view. {suggestion(str(view), get_args(View))}")
        ended = self._ended()
        with refusals():
            return saved(figure(ended.kind, ended.request, ended.result, Choices(log, view, region)), path)

    @property
    def findings(self) -> list[str]:
        """What it says, in a few plain sentences. Their wording may change in any release."""
        return findings_of(self._ended())

    def report(self, path: FilePath | None = None, *, region: str | None = None) -> str:
        """One HTML page with its findings, charts, assumptions and methods, and the request that repeats it.

        Args:
            path: A file to save it to, such as `report.html`.
            region: For a fit or a forecast of regions, the one to report alone.

        Example:
            >>> "<h2>Methods</h2>" in fit.report("report.html")
            True
        """
        with refusals():
            return saved_text(report_of(self._ended(), region), path)

    def _ended(self) -> Ended:
        if isinstance(self._job.request.get("fit"), str) and self._job.kind == "forecast":
            raise refused("/fit", "unknown_fit", "Its fit has been deleted. The service's plot.svg still draws it.")
        return Ended(self._job.kind, self._job.request, self.to_dict())

    def _attach(self, job: Job, session: "Session") -> None:
        self._job, self._session = job, session
        if "warnings" in vars(self):
            vars(self)["warnings"] = Warnings(vars(self)["warnings"])

    def _part(self, job_id: str, notes: tuple[str, ...]) -> Any:
        return result_of(replace(self._job.part(job_id), notes=notes), self._session)

    def _table(self) -> TidyTable:
        return ANALYSES[self._job.kind].table(self.to_dict())

    def _blocks(self) -> Iterator[Block]:
        kind, result = self._job.kind, self.to_dict()
        yield from findings_of(Ended(kind, self._job.request, result))
        yield from SUMMARIES[kind](result) if kind in SUMMARIES else [self._listing(kind)]
        yield from map(in_python_words, warning_lines(result.get("warnings", ())))
        yield from (f"Note: {note}" for note in self._job.notes if not is_routine(note))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and self._job.result == other._job.result

    def __dir__(self) -> list[str]:
        """Without pydantic's own methods, which would bury ours in a notebook's completions."""
        return [name for name in super().__dir__() if name.startswith("_") or name not in _PYDANTIC_NAMES]

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._job.without_parts(),)

    def __deepcopy__(self, memo: Any = None) -> Any:
        return result_of(self._job, self._session)


_PYDANTIC_NAMES = frozenset(dir(Output))


class Fit(Result, FitResult):
    """A fitted model.

    Attributes:
        parameters: Each parameter's `value`, the `low` and `high` ends of its 95% confidence interval, and whether it
            is `identifiable`.
        initial: The same for the state on the first row.
        derived: The same for R0, the growth rate, the doubling time and the like.
        rt: The reproduction number on each row, where the model has one.
        choice: Without a named model, the `reasons` for what was chosen.
        fitted: The fitted curves.
        goodness: Errors by series, and AICc.
        posterior: If asked for: its `summary`, `draws`, `checks` and `loo`. The intervals above are then credible.
        stochastic: If asked for: the particle filter's `monte_carlo_error`, and any rows where it `collapsed`.
        regions: With regions, each one's own result. Above them, their own values are named like `beta:Ohio`.
        warnings: What to know before using this fit.
    """

    if TYPE_CHECKING:
        parameters: Estimates[Estimate]
        initial: Estimates[Estimate]
        derived: Estimates[Interval]
        rt: Rt | None
        warnings: Warnings

    def forecast(self, **fields: Any) -> "Forecast":
        """Forecast with this model, without fitting it again.

        Args:
            **fields: Those of `epifit.forecast`, such as `horizon` and `scenarios`.

        Example:
            >>> fit.forecast(horizon=3).dates[-1]
            datetime.date(1978, 2, 7)
        """
        return self._session.forecast(self, **fields)

    def profile(self, **fields: Any) -> "Profile":
        """Profile likelihoods of this fit's values.

        Args:
            **fields: Those of `epifit.profile`, such as `parameters`.

        Example:
            >>> fit.profile(parameters=["beta"]).profiles["beta"].identifiable
            True
        """
        return self._session.profile(self, **fields)

    def policy(self, **fields: Any) -> "Policy":
        """Find the least restriction that keeps a series under a capacity.

        Args:
            **fields: Those of `epifit.policy`, such as `capacity`.

        Example:
            >>> fit.policy(capacity=100, horizon=10).best.days
            0
        """
        return self._session.policy(self, **fields)

    def backtest(self, **fields: Any) -> "Backtest":
        """Score this model's forecasts from earlier days, each fitted to no more than was known then.

        Args:
            **fields: Those of `epifit.backtest`, such as `horizon` and `origins`.

        Example:
            >>> len(fit.backtest(horizon=3, period=1, origins=2).origins)
            2
        """
        return self._session.backtest(self, **fields)

    def draws_frame(self, library: FrameLibrary | None = None) -> Any:
        """The posterior's draws in a DataFrame, with a row for each `chain` and `draw`.

        Args:
            library: As in `to_frame`.

        Example:
            >>> bayes = epifit.fit(school, model="sir", population=763, posterior={"draws": 400}, seed=1)
            >>> len(bayes.draws_frame())
            400
        """
        with refusals():
            return frame_of(draws_table(self.to_dict()), library)

    def to_arviz(self) -> Any:
        """The posterior's draws as ArviZ takes them. ArviZ must be installed.

        Example:
            >>> bayes = epifit.fit(school, model="sir", population=763, posterior={"draws": 400}, seed=1)
            >>> bayes.to_arviz().posterior["beta"].shape
            (4, 100)
        """
        with refusals():
            draws, chains = draws_of(self.to_dict())
        try:
            arviz = import_module("arviz")
        except ImportError:
            raise ImportError("This needs ArviZ. Install it with `pip install arviz`, or use draws_frame().") from None
        by_chain = {name: np.reshape(values, (chains, -1)) for name, values in draws.items()}
        # Its version 1 takes the groups in one dict.
        return arviz.from_dict(by_chain if arviz.__version__.startswith("0.") else {"posterior": by_chain})

    def to_sbml(self, path: FilePath | None = None) -> str:
        """Its compartment model as SBML, with the fitted values.

        Args:
            path: A file to save it to.

        Example:
            >>> fit.to_sbml("school.xml").count("<reaction ")
            2
        """
        with refusals():
            result = FitResult.model_validate_json(self._job.result)
            return saved_text(sbml_of_a_fit(FITS.validate_python(self._job.request), result), path)

    def _attach(self, job: Job, session: "Session") -> None:
        super()._attach(job, session)
        fits: list[RegionFit] = [self, *self.regions.values()]
        for own in fits:
            own.parameters = Estimates(own.parameters)
            own.initial = Estimates(own.initial)
            own.derived = Estimates(own.derived)
            own.rt = own.rt and Rt(**dict(own.rt), dates=own.fitted.dates, times=own.fitted.times)
            own.warnings = Warnings(own.warnings)


class Forecast(Result, ForecastResult):
    """What will be reported, with prediction intervals.

    Attributes:
        dates: The days ahead. Data with `times` have those instead.
        series: Each series' `median`, and its `quantiles` by level, such as `0.025`.
        weekly: The same for sums over whole weeks.
        periods: The same for the data's own periods, where those are months or the like.
        summary: Peaks, totals, and crossings of the thresholds; the chance of a rise; and the season's peak.
        regions: With regions, each one's forecast or its `error`. The other attributes are then of their sum.
        scenarios: The same for each scenario, with the cases and deaths `averted`.
        fit: The `Fit` behind it, or what the ensemble made of the data.
        warnings: What to know before using this forecast.
    """

    if TYPE_CHECKING:
        fit: Fit | EnsembleFit
        weekly: Weekly | None
        warnings: Warnings

    def to_hubverse(
        self,
        location: str = "",
        *,
        step: Step | None = None,
        hub: HubName | None = None,
        target: str | None = None,
        series: str | None = None,
        reference_date: str | dt.date | None = None,
        date_column: str | None = None,
        first_horizon: int | None = None,
        library: FrameLibrary | None = None,
    ) -> Any:
        """The forecast as a hub's model output, in a DataFrame.

        Args:
            location: The hub's code for the place. With regions, one of them, or the code under which to add their sum.
            step: What a horizon counts: `"week"`, `"day"`, or the data's own `"period"`. By default that, or weeks.
            hub: `"flusight"` or `"respicast"`, for its columns, target, horizons and date.
            target: The target's name, for one series.
            series: Only this series.
            reference_date: The round's date; by default the data's last row, or the hub's next round.
            date_column: The name of that date's column.
            first_horizon: The horizon of the first step after the data.
            library: As in `to_frame`.

        Example:
            >>> sorted(set(epifit.forecast("outbreak.csv").to_hubverse("XX").target))
            ['inc case', 'inc death']
        """
        given = {name: value for name, value in locals().items() if name in HubverseQuery.model_fields}
        if not self.dates:
            raise refused("", "not_applicable", "Only a forecast of data with dates has this form. Use to_frame.")
        query = checked_query(HubverseQuery, given)
        with refusals():
            return frame_of(hubverse_rows(self.to_dict(), query, region_of(self._job.request["fit"])), library)

    def _attach(self, job: Job, session: "Session") -> None:
        super()._attach(job, session)
        forecasts = (self, *(own for own in self.regions.values() if isinstance(own, RegionForecast)))
        for outcome in (each for own in forecasts for each in (own, *own.scenarios.values())):
            outcome.weekly = outcome.weekly and Weekly(**dict(outcome.weekly))
            for fan in (
                fan for part in (outcome, outcome.weekly, outcome.periods) if part for fan in part.series.values()
            ):
                fan.quantiles = Quantiles(fan.quantiles)
        if not isinstance(self.fit, EnsembleFit) and isinstance(request := job.request["fit"], dict):
            given = (job.given or {}).get("fit")
            regions = {name: own.fit for name, own in self.regions.items() if isinstance(own, RegionForecast)}
            whole = self.fit.model_copy(update={"regions": regions})
            fit = Job("fit", request, to_json(whole), given=given if isinstance(given, dict) else None)
            self.fit = result_of(replace(fit, notes=job.notes), session)


class Reproduction(Result, RtResult):
    """Rt and the growth rate over time.

    Attributes:
        rt: The `value` on each of `dates`, with the `low` and `high` ends of its 95% credible interval.
        growth_rate: The same for the growth of infections a day.
        generation_time: The `mean` and `sd` on which Rt rests.
        warnings: What to know before using this estimate.
    """

    if TYPE_CHECKING:
        rt: Rt
        growth_rate: Rt
        warnings: Warnings

    def _attach(self, job: Job, session: "Session") -> None:
        super()._attach(job, session)
        self.rt, self.growth_rate = (
            Rt(**dict(band), dates=self.dates, times=self.times) for band in (self.rt, self.growth_rate)
        )


class Nowcast(Result, NowcastResult):
    """What the last counts will be, once their late reports are in.

    Attributes:
        series: The `median` on each of `dates`, and the `quantiles` by level, such as `0.025`.
        reported: What is in so far.
        warnings: What to know before using this nowcast.
    """

    if TYPE_CHECKING:
        warnings: Warnings

    def _attach(self, job: Job, session: "Session") -> None:
        super()._attach(job, session)
        for fan in self.series.values():
            fan.quantiles = Quantiles(fan.quantiles)


class Simulation(Result, SimulationResult):
    """A model run with given values.

    Attributes:
        series: Every compartment and count, on each of `times` or `dates`.
        derived: R0 and the like. With `stochastic`, the chances of extinction and of a major outbreak.
        quantiles: With `stochastic`, each series' bands by level. `series` then has the medians, and `means` the means.
        final_size: With `stochastic`, the `chances` of each of the `sizes`.
    """

    def _attach(self, job: Job, session: "Session") -> None:
        super()._attach(job, session)
        self.quantiles = {name: Quantiles(own) for name, own in self.quantiles.items()}


class Comparison(Result, ComparisonResult):
    """Optimizers or models, ranked.

    Attributes:
        ranking: The entries, best first.
    """

    def fits(self) -> dict[str, Fit]:
        """Each entry's fit by its label, best first: a model's to all the data, and an optimizer's best.

        Example:
            >>> ranked = epifit.compare(school, population=763, models=["sir", "seir"], holdout=3, seed=1)
            >>> ranked.fits()["sir"].model
            'sir'
        """
        fits = {}
        for entry in self.ranking:
            runs = [entry] if isinstance(entry, RankedModel) else entry.runs
            if ended := [(run.loss, run.job) for run in runs if run.loss is not None]:
                fits[entry.label] = self._part(min(ended, key=lambda run: run[0])[1], self._job.notes)
        return fits


class Profile(Result, ProfileResult):
    """Profile likelihoods.

    Attributes:
        profiles: By name, each value's `low` and `high`, and the `losses` at its `values`.
    """


class Policy(Result, PolicyResult):
    """The outcome of a policy search.

    Attributes:
        best: The least restriction that suffices; None if nothing within the bounds does.
        trade_off: What each amount of restriction can buy.
    """


class Backtest(Result, BacktestResult):
    """Scores of past forecasts.

    Attributes:
        scores: By series and horizon, beside those of a flat baseline.
        regions: Each region's scores.
        forecasts: The scores beside each posted table.
        origins: Each forecast, and what came.
    """


class Batch(Result, BatchResult):
    """How each request of a batch ended.

    Attributes:
        fits: Each one's `status`, and its `error` if it failed.
        forecasts: The same.
    """

    def fit_results(self) -> list[Fit | None]:
        """In the order of the request, with None for one that failed.

        Example:
            >>> batch = epifit.batch(fits=[{"data": school, "model": "sir", "population": 763}])
            >>> batch.fit_results()[0].model
            'sir'
        """
        return self._results("fits", self.fits)

    def forecast_results(self) -> list[Forecast | None]:
        """In the order of the request, with None for one that failed.

        Example:
            >>> batch = epifit.batch(forecasts=[{"fit": fit, "horizon": 2}])
            >>> len(batch.forecast_results()[0].dates)
            2
        """
        return self._results("forecasts", self.forecasts)

    def _results(self, group: str, entries: Sequence[BatchEntry]) -> list[Any]:
        return [
            self._part(entry.job, self._job.entry_notes.get((group, index), ()))
            if entry.job and not entry.error
            else None
            for index, entry in enumerate(entries)
        ]


_TYPES: dict[type[Output], type[Result]] = {
    kind.__bases__[1]: kind
    for kind in (Fit, Forecast, Reproduction, Nowcast, Simulation, Comparison, Profile, Policy, Backtest, Batch)
}


def result_of(job: Job, session: "Session") -> Any:
    schema = ANALYSES[job.kind].result_type
    if schema not in _TYPES:
        _TYPES[schema] = type(job.kind.title(), (Result, schema), {"__module__": __name__})
    result = _TYPES[schema].model_validate_json(job.result)
    result._attach(job, session)
    return result


def _unpickled(job: Job) -> Any:
    from epifit.service.library.session import IN_PROCESS

    return result_of(job, IN_PROCESS)
