"""The forecast job."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

from epifit.models.analyses.analysis import Context, Split
from epifit.models.analyses.examples import SCHOOL_FORECAST
from epifit.models.analyses.fit.joint import completed_joint, completed_region, unusable_regions
from epifit.models.analyses.fit.joint_request import AnyFit, JointFitRequest
from epifit.models.analyses.fit.request import FitRequest, seeded
from epifit.models.analyses.fit.result import FitResult, RegionFit
from epifit.models.analyses.forecast.auto import auto_data, auto_forecaster, forecast_series
from epifit.models.analyses.forecast.forecasters import Forecaster, forecaster_of
from epifit.models.analyses.forecast.horizon import days_ahead, rows_ahead, usual_horizon, within_a_period
from epifit.models.analyses.forecast.joint import RunningSum, Summed, Total, to_be_summed
from epifit.models.analyses.forecast.outcome import interval_of, outcome_of
from epifit.models.analyses.forecast.overlaps import Overlaps, overlaps_among
from epifit.models.analyses.forecast.regions import read_regions, regional_forecasters
from epifit.models.analyses.forecast.request import AutoRequest, ForecastRequest, RegionalRequest
from epifit.models.analyses.forecast.result import FailedRegion, ForecastResult, RegionForecast, ScenarioOutcome
from epifit.models.analyses.forecast.total import AsTheSum, TotalForecaster, regional_notices
from epifit.models.analyses.tables import TidyTable, moments
from epifit.models.analyses.upstream import AfterFit, completed_fit
from epifit.models.data.series import per_period_name
from epifit.models.data.table import Data
from epifit.models.density.problem import Problem
from epifit.models.dynamics.base import Dynamics
from epifit.models.dynamics.interventions import intervenable
from epifit.models.errors import InputError, quoted, suggestion, within
from epifit.models.forecasting.renewal_paths import renewal_series
from epifit.models.forecasting.scenarios import Change
from epifit.models.forecasting.sums import own_week_end
from epifit.models.limits import LIMITS
from epifit.models.notices import arranged, of_a_fit

_MOST_QUANTILES = 1_200_000
# The sample paths take memory however few quantiles are read from them.
_FEWEST_COUNTED = 5


class ForecastAnalysis(AfterFit[ForecastRequest, ForecastResult]):
    """Forecast with the ensemble, from an earlier fit, or from a request to be fitted first."""

    name, route = "forecast", "forecasts"
    example = "Five days on from the ninth", SCHOOL_FORECAST
    request_type, result_type = ForecastRequest, ForecastResult

    def complete(self, request: ForecastRequest, fits: Mapping[str, AnyFit]) -> ForecastRequest:
        fit: AnyFit | AutoRequest | RegionalRequest
        dynamics, places, given = None, 1, fits[request.fit] if isinstance(request.fit, str) else request.fit
        if isinstance(given, JointFitRequest):
            return self._completed_joint(request, given)
        if isinstance(given, RegionalRequest):
            with within("fit"):
                fit, regions = seeded(given), read_regions(given)
            data, places = regions.lead, len(regions.tables) + 1
            series = list(dict.fromkeys(name for own, _ in regions.tables.values() for name in forecast_series(own)))
            _check_scenarios_for_regions(request.scenarios)
        elif isinstance(given, AutoRequest):
            with within("fit", "data"):
                fit, data = seeded(given), auto_data(given)[0]
                series = forecast_series(data)
        else:
            fit, problem = completed_fit(request.fit if isinstance(request.fit, str) else given, fits)
            data, dynamics = problem.data, problem.dynamics if isinstance(problem, Problem) else None
            series = list(problem.model.observables) if isinstance(problem, Problem) else renewal_series(problem)
        request = request if isinstance(request.fit, str) else request.model_copy(update={"fit": fit})
        request = _in_own_periods(request, data)
        if (days := days_ahead(data, request.horizon)) > LIMITS.horizon:
            detail = (
                f"In the unit of `times` this is {days:,} days, and the limit is {LIMITS.named('horizon')}. Lower it."
            )
            raise InputError(("horizon",), "out_of_range", detail)
        for name, changes in request.scenarios.items():
            with within("scenarios", name):
                _check_scenario(changes, dynamics, places > 1 or dict(fit)["population"] is not None, data, days)
        for index, threshold in enumerate(request.thresholds):
            if threshold.series not in series:
                detail = (
                    f"The forecast has no series {quoted(threshold.series)}. {suggestion(threshold.series, series)}"
                )
                raise InputError(("thresholds", index, "series"), "unknown_series", detail)
        _check_size(request, places * len(series) * (1 + len(request.scenarios)))
        seed = fit.seed if request.seed is None else request.seed
        return request.model_copy(update={"seed": seed, "quantiles": sorted(set(request.quantiles))})

    def _completed_joint(self, request: ForecastRequest, fit: JointFitRequest) -> ForecastRequest:
        """Each region's forecast must be valid alone."""
        with within("fit"):
            fit = fit if isinstance(request.fit, str) else completed_joint(fit)
        _check_scenarios_for_regions(request.scenarios)
        faults = unusable_regions(fit)
        usable = [fit.of(name) for name in fit.regions if name not in faults]
        every = [self.complete(request.model_copy(update={"fit": own}), {}) for own in usable]
        request = every[0].model_copy(update={"fit": request.fit if isinstance(request.fit, str) else fit})
        problem = completed_fit(usable[0], {})[1]
        series = problem.model.observables if isinstance(problem, Problem) else renewal_series(problem)
        _check_size(request, (len(every) + 1) * len(series) * (1 + len(request.scenarios)))
        return request

    def split(self, request: ForecastRequest, context: Context) -> Split | None:
        return None if isinstance(request.fit, AutoRequest | RegionalRequest) else super().split(request, context)

    def compute(self, request: ForecastRequest, context: Context) -> ForecastResult:
        if isinstance(request.fit, AutoRequest):
            days = days_ahead(request.fit.data.table().in_days(), request.horizon)
            return ForecastResult(
                **_forecast(request, auto_forecaster(request.fit, days, request.seed, context), context)
            )
        if isinstance(request.fit, RegionalRequest):
            return _of_regions(request, request.fit, context)
        return super().compute(request, context)

    def after(self, request: ForecastRequest, fit: AnyFit, result: FitResult, context: Context) -> ForecastResult:
        if isinstance(fit, JointFitRequest):
            return _of_a_joint_fit(request, fit, result, context)
        forecaster = forecaster_of(fit, result, _days(request, fit, result), request.seed, context)
        return ForecastResult(**_forecast(request, forecaster, context))

    def table(self, result: Any) -> TidyTable:
        header = "scenario", "step", "series", "date", "time", "quantile", "value"
        if not result.get("regions"):
            yield from chain([header], self._rows(result))
            return
        yield "region", *header
        # The sum has no name.
        for region, own in [(None, result), *result["regions"].items()]:
            yield from ((region, *row) for row in (() if "error" in own else self._rows(own)))

    def _rows(self, result: Any) -> TidyTable:
        for scenario, outcome in [("baseline", result), *_apart_from_baseline(result["scenarios"])]:
            weekly = outcome["weekly"] or {"dates": [], "series": {}}
            weeks = [(date, None) for date in weekly["dates"]]
            steps: list[tuple[str, Any, Any]] = [
                ("day", moments(result), outcome["series"]),
                ("week", weeks, weekly["series"]),
            ]
            if periods := outcome.get("periods"):
                steps.append(("period", moments(periods), periods["series"]))
            for step, rows, fans in steps:
                for name, fan in fans.items():
                    for level, values in fan["quantiles"].items():
                        yield from (
                            (scenario, step, name, *at, float(level), v) for at, v in zip(rows, values, strict=True)
                        )


def _apart_from_baseline(scenarios: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """In the table, `baseline` is always the forecast with no change."""
    renamed = "baseline"
    while renamed in scenarios:
        renamed += " (scenario)"
    return ((renamed if name == "baseline" else name, outcome) for name, outcome in scenarios.items())


def _in_own_periods(request: ForecastRequest, data: Data) -> ForecastRequest:
    usual = {"horizon": min(usual_horizon(data), LIMITS.horizon), "week_ends": own_week_end(data) or request.week_ends}
    return request.model_copy(
        update={name: value for name, value in usual.items() if name not in request.model_fields_set}
    )


def _forecast(request: ForecastRequest, forecaster: Forecaster, context: Context) -> dict[str, Any]:
    """The fields of its result."""
    data = forecaster.data
    scenarios = {}
    for name, changes in request.scenarios.items():
        paths, averted = forecaster.scenario(changes)
        outcome = outcome_of(paths, data, request, context.checkpoint)
        scenarios[name] = ScenarioOutcome(**dict(outcome), averted={k: interval_of(v) for k, v in averted.items()})
    warnings = [*forecaster.fit.warnings, *forecaster.notices(bool(scenarios))]
    warnings = of_a_fit(warnings, not isinstance(request.fit, str), _needs_its_model(request, data))
    days, times = rows_ahead(data, request.horizon)
    return dict(
        dates=data.clock.dates(data.times[-1] + days),
        times=times,
        **dict(outcome_of(forecaster.baseline(), data, request, context.checkpoint)),
        scenarios=scenarios,
        fit=forecaster.fit,
        warnings=arranged([*warnings, *within_a_period(data, request.horizon)]),
    )


def _of_regions(request: ForecastRequest, fit: RegionalRequest, context: Context) -> ForecastResult:
    regions = read_regions(fit, context.checkpoint)
    days = days_ahead(regions.lead, request.horizon)
    forecasters = regional_forecasters(fit, regions, days, request.seed, context)
    overlaps = overlaps_among({name: forecasters[name].ensemble.reports for name in regions.aligned}, fit.not_summed)
    total = TotalForecaster(fit, {name: forecasters[name] for name in overlaps.summed}, days)
    results: dict[str, RegionForecast | FailedRegion] = {}
    for name in fit.regions:
        if name in regions.errors:
            results[name] = FailedRegion(error=regions.errors[name])
            continue
        own = forecasters[name]
        results[name] = _of_a_region(request, AsTheSum(own, total) if name in overlaps.equal else own, context)
    return _of_all(request, total, results, overlaps, context)


def _days(request: ForecastRequest, fit: FitRequest, result: RegionFit) -> int:
    return days_ahead(fit.data.table().in_days(), request.horizon) if result.renewal else request.horizon


def _of_a_joint_fit(
    request: ForecastRequest, fit: JointFitRequest, result: FitResult, context: Context
) -> ForecastResult:
    requests = {name: completed_region(fit, name) for name in result.regions}
    tables = {
        n: own.data.table().in_days() if result.regions[n].renewal else own.data.table() for n, own in requests.items()
    }
    overlaps, results = to_be_summed(fit, tables), dict[str, RegionForecast | FailedRegion]()
    lead = max((tables[name] for name in overlaps.summed), key=lambda data: data.times[-1])
    sums = [RunningSum(lead) for _ in range(1 + len(request.scenarios))]
    for index, (name, own) in enumerate(requests.items()):
        fitted, seed = FitResult.model_construct(**dict(result.regions[name])), (request.seed or 0) + index
        forecaster: Forecaster = forecaster_of(own, fitted, _days(request, own, fitted), seed, context, in_order=True)
        if name in overlaps.summed:
            forecaster = Summed(forecaster, sums)
        results[name] = _of_a_region(request, forecaster, context)
    warnings = [notice for notice in result.warnings if notice.code not in ("region_error", "region_caution")]
    common = result.model_copy(update={"regions": {}, "warnings": warnings})
    total = Total(common, lead, sums)
    known = {series.name for series in total.baseline()}
    request = request.model_copy(update={"thresholds": [each for each in request.thresholds if each.series in known]})
    return _of_all(request, total, results, overlaps, context)


def _of_a_region(request: ForecastRequest, forecaster: Forecaster, context: Context) -> RegionForecast:
    fields = _forecast(request, forecaster, context)
    # A patch of one region's fit would not fit the request.
    return RegionForecast(**fields | {"warnings": [own.without_patch() for own in fields["warnings"]]})


def _of_all(
    request: ForecastRequest,
    total: Forecaster,
    results: dict[str, RegionForecast | FailedRegion],
    overlaps: Overlaps,
    context: Context,
) -> ForecastResult:
    fields = _forecast(request, total, context)
    fields["warnings"] = arranged([*fields["warnings"], *regional_notices(results, overlaps)])
    return ForecastResult(**fields, regions=results, summed=overlaps.summed)


def _check_scenarios_for_regions(scenarios: Mapping[str, Sequence[Change]]) -> None:
    for name, changes in scenarios.items():
        if any(change.vaccinate for change in changes):
            detail = "A number of doses is for one population. Forecast that region alone, or change `transmission`."
            raise InputError(("scenarios", name), "not_applicable", detail)


def _needs_its_model(request: ForecastRequest, data: Data) -> bool:
    changes = [change for scenario in request.scenarios.values() for change in scenario]
    reported = set(map(per_period_name, data.series))
    return any(change.parameters or change.covariates for change in changes) or any(
        per_period_name(threshold.series) not in reported for threshold in request.thresholds
    )


def _check_scenario(
    changes: Sequence[Change], dynamics: Dynamics | None, has_population: bool, data: Data, horizon: int
) -> None:
    days = []
    for index, change in enumerate(changes):
        with within(*([index] if len(changes) > 1 else [])):
            if dynamics:
                change.check(intervenable(dynamics))
            else:
                change.check_for_renewal(has_population)
            days.append(change.first_day(data))
    if min(days) > horizon:
        detail = f"It starts on day {min(days)}, past the horizon. Start it sooner, or look further ahead."
        raise InputError((), "out_of_range", detail)


def _check_size(request: ForecastRequest, series: int) -> None:
    if (numbers := series * max(len(request.quantiles), _FEWEST_COUNTED) * request.horizon) > _MOST_QUANTILES:
        detail = (
            f"Series times quantiles (at least {_FEWEST_COUNTED}) times days comes to {numbers:,}, and the limit is "
            f"{_MOST_QUANTILES:,}. Ask for fewer `quantiles`, `scenarios` or regions, or a shorter horizon."
        )
        raise InputError(("horizon",), "result_too_large", detail)
