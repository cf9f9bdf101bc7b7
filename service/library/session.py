"""A function for each kind of job. Those of the package `epifit` run in this process; a `Client` has the same."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Never, cast

from epifit.models.analyses.registry import ANALYSES
from epifit.models.errors import quoted, suggestion
from epifit.service.library.data import read
from epifit.service.library.display import FilePath
from epifit.service.library.errors import refused
from epifit.service.library.exchange import read_contacts, read_petab, saved_text
from epifit.service.library.faults import refusals
from epifit.service.library.jobs import Backend
from epifit.service.library.local import Local
from epifit.service.library.parts import Catalog, Diseases, KnownDisease, Model
from epifit.service.library.requests import RequestBuilder, around_a_fit
from epifit.service.library.results import (
    Backtest,
    Batch,
    Comparison,
    Fit,
    Forecast,
    Nowcast,
    Policy,
    Profile,
    Reproduction,
    Simulation,
    result_of,
)
from epifit.service.petab.export import SbmlRequest, sbml_of

# A part of a request, as the HTTP API takes it.
Json = Mapping[str, Any]
# A fixed value, or bounds to fit it within: (low, high) or {"min": low, "max": high}.
Setting = float | Sequence[float] | Mapping[str, float]


class Session:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    read, read_petab, read_contacts = staticmethod(read), staticmethod(read_petab), staticmethod(read_contacts)

    def fit(
        self,
        data: Any = None,
        model: str | Json | None = None,
        *,
        disease: str | Json | None = None,
        population: Setting | None = None,
        parameters: Mapping[str, Setting] | None = None,
        initial: Mapping[str, Setting | str] | None = None,
        observables: Mapping[str, str] | None = None,
        stages: Mapping[str, int] | None = None,
        strata: Json | None = None,
        regions: Any = None,
        by_region: Sequence[str] | None = None,
        pooled: Sequence[str] | None = None,
        not_summed: Sequence[str] | None = None,
        varying: Mapping[str, Json] | None = None,
        priors: Mapping[str, Json] | None = None,
        reporting: Mapping[str, Json] | None = None,
        preparation: str | Json | Sequence[str | Json] | None = None,
        cleaning: Mapping[str, bool] | None = None,
        loss: str | Json | None = None,
        optimizer: str | Json | None = None,
        bootstrap: int | None = None,
        posterior: bool | Json | None = None,
        stochastic: bool | Json | None = None,
        seed: int | None = None,
        title: str | None = None,
        **unknown: Never,
    ) -> Fit:
        """Calibrate a model to reported data. Without a `model` it chooses one, and its `choice` says which and why.

        Args:
            data: A pandas or polars DataFrame, a path, a dict of columns, what `read` returned, or the JSON form.
                Columns are known by such names as `date`, `cases` and `new_deaths`, or by those of the model's own
                series. For any others, use `read`. Data that were read `by` a column are fitted as regions, or with
                `strata` as groups. A PEtab problem's YAML file, folder or zip brings its own model.
            model: A name from `catalog()`, such as `"seir"`; a dict with a `name` and its choices; or a declaration.
            disease: A name from `diseases()`, such as `"covid19"`, or a dict such as `{"generation_time": {"mean": 5,
                "sd": 2}, "delay": {"mean": 7, "sd": 3}}`. With a named model, it gives priors to the durations.
            population: The number of people, unless the data have a column for it, or `(low, high)` to fit it.
            parameters: A number fixes one, and `(low, high)` bounds it. The others take the model's defaults.
            initial: The same, for the state on the first row. It may be a formula too, such as `{"E": "2 * I"}`.
            observables: Further series as formulas, such as `{"seroprevalence": "R / N"}`.
            stages: Compartments that are chains of stages, such as `{"E": 3}`.
            strata: `groups`, with each one's people, and `contacts`: rows of numbers, a DataFrame or a path.
            regions: In place of `data`: each region's name to its data, or to a dict with `data` and `population`.
            by_region: The parameters of which each region has its own. The others are shared.
            pooled: The same, but drawn towards a common value.
            not_summed: The regions that hold others, and so stay out of a forecast's sum.
            varying: The parameters that change with time, such as `{"beta": {"shape": "drift"}}`.
            priors: What is known of fitted values, such as `{"1/gamma": {"mean": 5, "sd": 1}}`.
            reporting: How a series is reported, such as `{"new_cases": {"fraction": 0.2, "weekdays": True}}`.
            preparation: What is done to the series first, such as `"moving_mean"`.
            cleaning: Which faults of reporting are corrected.
            loss: `"negbin"` (the default), `"poisson"`, `"normal"`, `"lognormal"`, `"binomial"`, `"sse"` or `"mse"`; or
                a dict with `kind`, and by series `kinds`, `sigmas` and `weights`.
            optimizer: `"de"` (the default), `"ga"`, `"pso"`, `"least_squares"` or `"regression"`, or a dict with a
                `name` and its settings.
            bootstrap: Refit to so many resampled data, and take the intervals from those.
            posterior: `True`, or a dict such as `{"draws": 4000}`, for the Bayesian posterior and credible intervals.
            stochastic: `True`, or a dict such as `{"step": 0.25, "particles": 5000}`, to fit a model of whole people
                and chance by a particle filter.
            seed: The same seed gives the same numbers. One is drawn if you give none.
            title: What to call it in its report, and in a service's list of jobs.

        Raises:
            RequestError: A `ValueError` that says which field cannot be right, and how to correct it.
            JobFailedError: If the model has no usable solution.

        Example:
            >>> school = {"day": range(14), "I": [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]}
            >>> fit = epifit.fit(school, model="sir", population=763, loss="sse", seed=1)
            >>> round(fit.derived["R0"].value, 1)
            3.8
            >>> epifit.fit("outbreak.csv", disease="covid19").model
            'renewal'
        """
        return cast(Fit, self.run("fit", **_arguments(locals())))

    def rt(
        self,
        data: Any = None,
        disease: str | Json | None = None,
        *,
        method: str | None = None,
        window: int | None = None,
        imported: str | Sequence[float] | None = None,
        population: float | None = None,
        cleaning: Mapping[str, bool] | None = None,
        title: str | None = None,
        **unknown: Never,
    ) -> Reproduction:
        """Estimate the reproduction number and the growth rate over time.

        Args:
            data: Daily or weekly counts, in any form that `fit` takes.
            disease: As in `fit`. Rt depends on its generation time, and its dates on the delay.
            method: `"drift"` (the default), or `"cori"` for EpiEstim's sliding windows.
            window: For `"cori"`, the days in a window; by default 7.
            imported: How many of each row's cases were infected elsewhere, such as `frame["imported"]`.
            population: The number of people, against which the counts are checked.
            cleaning: Which faults of reporting are corrected.
            title: What to call it in its report, and in a service's list of jobs.

        Example:
            >>> estimate = epifit.rt("outbreak.csv", disease="covid19")
            >>> max(estimate.rt.low) > 1, estimate.generation_time.mean
            (True, 4.7)
        """
        return cast(Reproduction, self.run("rt", **_arguments(locals())))

    def nowcast(
        self,
        triangle: Any = None,
        *,
        window: int | None = None,
        quantiles: Sequence[float] | None = None,
        seed: int | None = None,
        title: str | None = None,
        **unknown: Never,
    ) -> Nowcast:
        """Estimate what the last counts will be, once their late reports are in.

        Args:
            triangle: A line list or a table with dates of report, in any form that `read` takes; what `read` returned;
                or a dict of `dates` and `counts`, with a row of what arrived 0, 1, 2, ... periods after each date.
            window: Estimate sums over so many rows, such as 7 days; by default each row's own count.
            quantiles: The levels; by default the forecast hubs' 23.
            seed: The same seed gives the same numbers.
            title: What to call it in its report, and in a service's list of jobs.

        Example:
            >>> dates = ["2025-03-01", "2025-03-02", "2025-03-03", "2025-03-04"]
            >>> counts = [[500, 500], [500, 500], [500, 500], [600, None]]
            >>> now = epifit.nowcast({"dates": dates, "counts": counts}, seed=1)
            >>> now.reported["new_cases"][-1], bool(1100 < now.series["new_cases"].median[-1] < 1200)
            (600.0, True)
        """
        return cast(Nowcast, self.run("nowcast", **_arguments(locals())))

    def forecast(
        self,
        fit: Any = None,
        horizon: int | None = None,
        *,
        quantiles: Sequence[float] | None = None,
        week_ends: str | None = None,
        thresholds: Sequence[Json] | None = None,
        scenarios: Mapping[str, Json | Sequence[Json]] | None = None,
        seed: int | None = None,
        title: str | None = None,
        **fit_fields: Any,
    ) -> Forecast:
        """Forecast what will be reported. Data alone get the ensemble's forecast.

        Args:
            fit: Data, in any form that `fit` takes, or read `by` region; a `Fit`; or a fit's request as a dict.
            horizon: The days ahead; by default 28, or two months of monthly data.
            quantiles: The levels; by default the forecast hubs' 23.
            week_ends: The last day of each week; by default that of weekly data, or else `"saturday"`.
            thresholds: Levels whose crossing is reported, such as `[{"series": "active", "level": 5000}]`.
            scenarios: Changes to set against the baseline, such as `{"masks": {"transmission": 0.7}}`.
            seed: The same seed gives the same numbers.
            title: What to call it in its report, and in a service's list of jobs.
            **fit_fields: With data, any field of `fit`, such as `disease` and `population`. In place of data,
                `regions` maps each region's name to its data, or to a dict with its `data` and `population`.

        Example:
            >>> ahead = epifit.forecast("outbreak.csv", horizon=14, seed=1)
            >>> ahead.fit.model, len(ahead.series["new_cases"].median)
            ('auto', 14)
        """
        return cast(Forecast, self._on_a_fit("forecast", _arguments(locals())))

    def simulate(
        self,
        model: str | Json | None = None,
        *,
        horizon: int | None = None,
        population: float | None = None,
        parameters: Mapping[str, float] | None = None,
        initial: Mapping[str, float | str] | None = None,
        observables: Mapping[str, str] | None = None,
        stages: Mapping[str, int] | None = None,
        strata: Json | None = None,
        varying: Mapping[str, Json] | None = None,
        start: str | dt.date | None = None,
        covariates: Any = None,
        history: Any = None,
        stochastic: bool | Json | None = None,
        seed: int | None = None,
        title: str | None = None,
        **unknown: Never,
    ) -> Simulation:
        """Run a model with given values.

        Args:
            model: As in `fit`.
            horizon: The last day.
            population: The number of people.
            parameters: A value for each that the model does not fix.
            initial: The state on day 0. The first compartment takes the rest of the population.
            observables: As in `fit`.
            stages: As in `fit`.
            strata: As in `fit`.
            varying: The parameters that change with time, such as `{"beta": {"days": [30], "values": [0.5, 0.2]}}`.
            start: The date of day 0.
            covariates: Each one's daily values from day 0.
            history: For a renewal model, the daily `new_cases` that end on day 0.
            stochastic: `True`, or a dict such as `{"step": 0.25, "runs": 1000}`, for whole people and chance.
            seed: With `stochastic`, the same seed gives the same runs.
            title: What to call it in its report, and in a service's list of jobs.

        Example:
            >>> rates = {"beta": 1.7, "gamma": 0.45}
            >>> run = epifit.simulate("sir", population=763, parameters=rates, initial={"I": 3}, horizon=14)
            >>> round(max(run.series["I"]))
            288
        """
        return cast(Simulation, self.run("simulation", **_arguments(locals())))

    def compare(
        self,
        fit: Any = None,
        *,
        models: Sequence[str | Json] | None = None,
        holdout: float | None = None,
        rank_by: str | None = None,
        optimizers: Sequence[str | Json] | None = None,
        seeds: int | Sequence[int] | None = None,
        max_evaluations: int | None = None,
        title: str | None = None,
        **fit_fields: Any,
    ) -> Comparison:
        """Rank several models on the same data, or several optimizers on one problem.

        Args:
            fit: Data, or the request that the entries share. To compare optimizers, a `Fit` will do too.
            models: Names, or dicts with a `model`, a `label` and settings of their own.
            holdout: The last days, which each model must predict; by default 14. With 0, the ranking is by AICc.
            rank_by: `"holdout"`, `"aicc"`, or `"elpd"` for the leave-one-out scores of their posteriors.
            optimizers: Names or settings, in place of `models`.
            seeds: For optimizers, the seeds or how many; by default 5.
            max_evaluations: For optimizers, the budget of each fit.
            title: What to call it in its report, and in a service's list of jobs.
            **fit_fields: With data, any field of `fit`, such as `population` and `seed`.

        Example:
            >>> ranked = epifit.compare(school, population=763, models=["sir", "seir"], holdout=3, seed=1)
            >>> [entry.label for entry in ranked.ranking]
            ['seir', 'sir']
        """
        return cast(Comparison, self._on_a_fit("comparison", _arguments(locals())))

    def profile(
        self,
        fit: Any = None,
        *,
        parameters: Sequence[str] | None = None,
        steps: int | None = None,
        title: str | None = None,
        **fit_fields: Any,
    ) -> Profile:
        """Profile likelihoods: the best fit with each value held at a range of others.

        Args:
            fit: A `Fit`, a fit's request as a dict, or data.
            parameters: The names of the fitted values to profile; by default all.
            steps: About how many on each side of the estimate; by default 10.
            title: What to call it in its report, and in a service's list of jobs.
            **fit_fields: With data, any other field of `fit`.

        Example:
            >>> gamma = epifit.profile(fit, parameters=["gamma"]).profiles["gamma"]
            >>> gamma.low < 0.45 < gamma.high
            True
        """
        return cast(Profile, self._on_a_fit("profile", _arguments(locals())))

    def policy(
        self,
        fit: Any = None,
        *,
        capacity: float | None = None,
        series: str | None = None,
        probability: float | None = None,
        horizon: int | None = None,
        parameter: str | None = None,
        start: Setting | None = None,
        days: Setting | None = None,
        strength: Setting | None = None,
        seed: int | None = None,
        title: str | None = None,
        **fit_fields: Any,
    ) -> Policy:
        """Find the least restriction, as strength times days, that keeps a series under a capacity.

        Args:
            fit: A `Fit`, a fit's request as a dict, or data.
            capacity: The level that the series must not pass on any day.
            series: The series to keep down; by default `"active"`, the prevalence.
            probability: The chance with which it must stay under; by default 0.9.
            horizon: The days ahead that count; by default 180.
            parameter: The parameter that is cut; by default all transmission.
            start: The restriction's first day ahead, or bounds for it.
            days: Its length, or bounds for it.
            strength: The share that is cut, or bounds for it.
            seed: The same seed gives the same numbers.
            title: What to call it in its report, and in a service's list of jobs.
            **fit_fields: With data, any field of `fit`.

        Example:
            >>> early = epifit.fit(school[:4], "sir", population=763, parameters={"gamma": 0.45}, seed=1)
            >>> epifit.policy(early, capacity=200, horizon=30).best.peak <= 200
            True
        """
        return cast(Policy, self._on_a_fit("policy", _arguments(locals())))

    def backtest(
        self,
        fit: Any = None,
        *,
        horizon: int | None = None,
        period: int | None = None,
        origins: int | Sequence[str | dt.date | float] | None = None,
        vintages: Sequence[Any] | str | None = None,
        forecasts: Mapping[str, Any] | None = None,
        title: str | None = None,
        **fit_fields: Any,
    ) -> Backtest:
        """Forecast from earlier days, as if nothing after each were known, and score against what came.

        Args:
            fit: Data, for the ensemble; a `Fit`; or a fit's request as a dict.
            horizon: The days past each origin; by default 28.
            period: Counts are scored as sums over this many days; by default 7.
            origins: The last dates that the forecasts see, or at most how many; by default 8.
            vintages: In place of `origins`, the data as they stood on earlier days.
            forecasts: By name, others' forecasts to score too. Each is a hub's model output, as a DataFrame or the
                path of a CSV file, or a dict with that `table` and its `target`, `series` or `first_horizon`.
            title: What to call it in its report, and in a service's list of jobs.
            **fit_fields: With data, any field of `fit`, such as `model` and `seed`.

        Example:
            >>> scores = epifit.backtest("outbreak.csv", horizon=14, origins=3, seed=1).scores
            >>> scores[0].series, scores[0].targets
            ('new_cases', 6)
        """
        return cast(Backtest, self._on_a_fit("backtest", _arguments(locals())))

    def batch(
        self,
        *,
        fits: Sequence[Json] | None = None,
        forecasts: Sequence[Any] | None = None,
        accept_invalid: bool | None = None,
        title: str | None = None,
        **unknown: Never,
    ) -> Batch:
        """Run up to 1,000 fits and forecasts. One that fails does not fail the others.

        Args:
            fits: Dicts with the fields of `fit`.
            forecasts: Dicts with the keywords of `forecast`, or just data.
            accept_invalid: Let an entry whose model and data do not go together fail alone, and not refuse the batch.
            title: What to call it in its report, and in a service's list of jobs.

        Example:
            >>> requests = [{"data": school, "model": "sir", "population": people} for people in (763, 10)]
            >>> batch = epifit.batch(fits=requests, accept_invalid=True)
            >>> [entry.status for entry in batch.fits]
            ['succeeded', 'failed']
        """
        return cast(Batch, self.run("batch", **_arguments(locals())))

    def run(self, kind: str, /, **fields: Any) -> Any:
        """Run any kind of job from its request, as the HTTP API takes it. Frames and paths may stand for data.

        Args:
            kind: `"fit"`, `"forecast"`, `"simulation"`, `"comparison"`, `"profile"`, `"policy"`, `"backtest"`,
                `"batch"` or `"rt"`.
            **fields: The request's fields.

        Example:
            >>> epifit.run("fit", **fit.request).parameters == fit.parameters
            True
        """
        if kind not in (kinds := [name for name, analysis in ANALYSES.items() if analysis.route]):
            raise refused("", "unknown_kind", f"There is no kind {quoted(str(kind))}. {suggestion(str(kind), kinds)}")
        builder = RequestBuilder(self._backend)
        with refusals():
            request = builder.request(kind, fields)
        job = self._backend.run(kind, request, builder.fits)
        return result_of(replace(job, given=request, notes=tuple(builder.notes), entry_notes=builder.entry_notes), self)

    def to_sbml(self, model: str | Json, path: FilePath | None = None, **fields: Any) -> str:
        """A compartment model as SBML. What is fitted, or not given, has no value there.

        Args:
            model: As in `fit`.
            path: A file to save it to.
            **fields: `population`, `parameters`, `initial`, `observables`, `stages` and `varying`, as in `simulate`.

        Example:
            >>> '<parameter id="gamma" constant="true" value="0.5"' in epifit.to_sbml("sir", parameters={"gamma": 0.5})
            True
        """
        with refusals():
            request = RequestBuilder(self._backend).request("simulation", {"model": model, **fields})
            return saved_text(sbml_of(SbmlRequest.model_validate(request)), path)

    def catalog(self) -> Catalog:
        """The models that `model=` can name, each with its equations, parameters and series.

        Example:
            >>> list(epifit.catalog()["seir"].parameters)
            ['beta', 'sigma', 'gamma']
        """
        return Catalog({entry["name"]: Model.model_validate(entry) for entry in self._backend.catalog()})

    def diseases(self) -> Diseases:
        """The diseases that `disease=` can name, each with its generation time, delays, range of R0 and sources.

        Example:
            >>> epifit.diseases()["measles"].generation_time.mean
            11.7
        """
        return Diseases({entry["name"]: KnownDisease.model_validate(entry) for entry in self._backend.diseases()})

    def _on_a_fit(self, kind: str, fields: dict[str, Any]) -> Any:
        with refusals():
            request = around_a_fit(kind, fields)
        return self.run(kind, **request)


def _arguments(given: dict[str, Any]) -> dict[str, Any]:
    """A function's keywords, from its `locals()`. Unknown ones are kept, so that they are refused by name."""
    named = {name: value for name, value in given.items() if name not in ("self", "unknown", "fit_fields")}
    return {**named, **given.get("unknown", {}), **given.get("fit_fields", {})}


IN_PROCESS = Session(Local())
fit, forecast, simulate, compare = IN_PROCESS.fit, IN_PROCESS.forecast, IN_PROCESS.simulate, IN_PROCESS.compare
profile, policy, backtest, batch = IN_PROCESS.profile, IN_PROCESS.policy, IN_PROCESS.backtest, IN_PROCESS.batch
rt, nowcast, run = IN_PROCESS.rt, IN_PROCESS.nowcast, IN_PROCESS.run
catalog, diseases, to_sbml = IN_PROCESS.catalog, IN_PROCESS.diseases, IN_PROCESS.to_sbml
