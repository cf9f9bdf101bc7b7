"""The policy job."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from epifit.models.analyses.analysis import Context
from epifit.models.analyses.examples import SCHOOL_POLICY
from epifit.models.analyses.fit.joint_request import AnyFit
from epifit.models.analyses.fit.request import FitChoice, FitRequest, Seed
from epifit.models.analyses.fit.result import FitResult
from epifit.models.analyses.forecast.forecasters import forecaster_of
from epifit.models.analyses.tables import TidyTable, records_table
from epifit.models.analyses.upstream import AfterFit, completed_fit
from epifit.models.arrays import Floats
from epifit.models.data.reported import Horizon
from epifit.models.data.series import ACTIVE, NEW_CASES, per_period_name
from epifit.models.data.table import Data
from epifit.models.density.problem import Problem
from epifit.models.dynamics.interventions import Intervention, intervenable
from epifit.models.errors import InputError, quoted, suggestion, within
from epifit.models.forecasting.policies import PolicySearch
from epifit.models.forecasting.renewal_paths import renewal_series
from epifit.models.forecasting.scenarios import check_changeable
from epifit.models.notices import Notice, arranged, of_a_fit
from epifit.models.parameters import bounds_of
from epifit.models.schema import Finite, Number, Output, Range, Setting, Titled


class PolicyRequest(Titled):
    """Find the least restriction, as strength times days, that keeps a series under a capacity."""

    fit: FitChoice = Field(description="A fit's job ID, finished or not, or a whole fit request.")
    series: str = Field("active", description="The series to keep down, as it is and not as it is reported.")
    capacity: Number = Field(description="The level that it must not pass on any day.")
    probability: Finite = Field(0.9, gt=0, lt=1, description="The chance with which it must not.")
    horizon: Horizon = Field(180, validate_default=True, description="The days ahead that count.")
    parameter: str | None = Field(None, description="The parameter that is cut; by default all transmission.")
    start: Setting | None = Field(
        None, description="Its first day ahead, or bounds; by default from 1 to half the horizon."
    )
    days: Setting | None = Field(None, description="Its length, or bounds; by default from 1 to the horizon.")
    strength: Setting | None = Field(None, description="The share that is cut, or bounds; by default from 0 to 0.9.")
    seed: Seed | None = Field(None, description="The seed of the draws and the search; by default the fit's.")


class Policy(Output):
    """An intervention. As a scenario it is `{"start", "days", "transmission": 1 - strength}`."""

    start: int = Field(description="Its first day ahead, from 1.")
    start_date: dt.date | None = Field(description="That day's date.")
    days: int = Field(description="Its length.")
    strength: float = Field(description="The share of transmission, or of the parameter, that is cut.")
    restriction: float = Field(description="Strength times days.")
    peak: float = Field(description="The level that the series stays under, with the request's probability.")
    chance: float = Field(description="The chance that the series stays under the capacity.")


class PolicyResult(Output):
    """The least restriction that suffices, and what each amount of restriction can buy."""

    best: Policy | None = Field(description="Null if nothing within the bounds suffices; no days if nothing is needed.")
    trade_off: list[Policy] = Field(description="From doing nothing on: each policy that no milder one equals.")
    warnings: list[Notice] = Field(description="The fit's warnings, and the search's own.")


class PolicyAnalysis(AfterFit[PolicyRequest, PolicyResult]):
    """Find the least restriction that keeps a series under a capacity."""

    name, route = "policy", "policies"
    example = "Keep under 150 boys in bed", SCHOOL_POLICY
    request_type, result_type = PolicyRequest, PolicyResult

    def complete(self, request: PolicyRequest, fits: Mapping[str, AnyFit]) -> PolicyRequest:
        fit, problem = completed_fit(request.fit, fits)
        horizon = request.horizon
        with within("fit"):
            dynamics = intervenable(problem.dynamics) if isinstance(problem, Problem) else None
        known = problem.dynamics.series if isinstance(problem, Problem) else renewal_series(problem)
        if request.series not in known:
            detail = f"The model has no series {quoted(request.series)}. {suggestion(request.series, known)}"
            raise InputError(("series",), "unknown_series", detail)
        with within("parameter"):
            if request.parameter is None:
                if dynamics and not dynamics.has_transmission:
                    raise InputError((), "missing", "This model has no infection to cut. Name the parameter to cut.")
            elif dynamics:
                check_changeable(dynamics, request.parameter)
            else:
                raise InputError((), "not_applicable", "Only a named model has parameters. Leave this out.")
        update: dict[str, object] = {"seed": fit.seed if request.seed is None else request.seed}
        for name, least, usual, most in (
            ("start", 1, max(horizon // 2, 1), horizon),
            ("days", 1, horizon, horizon),
            ("strength", 0, 0.9, 1),
        ):
            given = getattr(request, name)
            update[name] = setting = Range(min=least, max=usual) if given is None else given
            low, high = bounds_of(setting)
            if low < least or high > most or (least and (low % 1 or high % 1)):
                detail = f"Use {'whole ' * least}numbers from {least} to {most}{', the horizon' * least}."
                raise InputError((name,), "out_of_range", detail)
        return request.model_copy(update=update if isinstance(request.fit, str) else update | {"fit": fit})

    def after(self, request: PolicyRequest, fit: FitRequest, result: FitResult, context: Context) -> PolicyResult:
        forecaster = forecaster_of(fit, result, request.horizon, request.seed, context)
        curves, now = forecaster.curves(request.series, request.parameter), float(forecaster.data.times[-1])
        search = PolicySearch(curves, now, request.parameter, context.checkpoint)
        bounds = np.array([bounds_of(setting or 0) for setting in (request.start, request.days, request.strength)]).T
        trials = search.search(bounds, request.capacity, request.probability, np.random.default_rng(request.seed))
        peaks, front = trials.peaks_at(request.probability), trials.front(request.probability)
        chances = np.mean(trials.peaks <= request.capacity, axis=1)
        curve = [_policy(trials.policies[index], peaks[index], chances[index], forecaster.data) for index in front]
        best = next((place for place, policy in enumerate(curve) if policy.peak <= request.capacity), None)
        only_rises = bool(np.all(np.diff(curves(Intervention(now, now + request.horizon, 0.0)), axis=0) >= 0))
        reported = set(map(per_period_name, forecaster.data.series))
        reported |= {ACTIVE} if NEW_CASES in reported else set()
        needs_its_model = bool(request.parameter) or per_period_name(request.series) not in reported
        misses = (miss for miss in forecaster.misses(is_changed=True) if miss.severity == "error")
        warnings = of_a_fit([*result.warnings, *misses], not isinstance(request.fit, str), needs_its_model)
        if best is None:
            message = (
                f"Nothing within the bounds keeps {request.series} under {request.capacity:,.10g}: at best it reaches "
                f"{curve[-1].peak:,.0f}. Allow an earlier or stronger intervention, or raise the capacity."
            )
            warnings.append(Notice(code="nothing_suffices", subject=request.series, message=message))
        elif trials.still_rising[front[best]] > 0.5 and not only_rises:
            message = "Under this policy the series is rising again on the last day, and may pass the capacity later."
            warnings.append(
                Notice(code="rising_at_horizon", subject=request.series, message=f"{message} Look further ahead.")
            )
        return PolicyResult(best=None if best is None else curve[best], trade_off=curve, warnings=arranged(warnings))

    def table(self, result: Any) -> TidyTable:
        return records_table([policy | {"best": policy == result["best"]} for policy in result["trade_off"]])


def _policy(values: Floats, peak: float, chance: float, data: Data) -> Policy:
    start, days, strength = values.tolist()
    dates = data.clock.dates(data.times[-1:] + start)
    return Policy(
        start=start,
        start_date=dates[0] if dates else None,
        days=days,
        strength=strength,
        restriction=days * strength,
        peak=peak,
        chance=chance,
    )
