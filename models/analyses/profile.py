"""The profile job. With several values, each is profiled by a child."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import Field

from epifit.models.analyses.analysis import Analysis, Context, Part, Split, check_stored_size, results_of
from epifit.models.analyses.examples import SCHOOL_FIT
from epifit.models.analyses.fit.joint_request import AnyFit
from epifit.models.analyses.fit.request import FitChoice, FitRequest
from epifit.models.analyses.fit.result import SearchResult
from epifit.models.analyses.fit.searching import restored, search
from epifit.models.analyses.rows import Interval
from epifit.models.analyses.tables import TidyTable
from epifit.models.analyses.upstream import completed_fit, upstream_fit
from epifit.models.density.problem import Problem
from epifit.models.density.space import Space
from epifit.models.errors import InputError, quoted, suggestion
from epifit.models.inference.intervals.curvature import measure_curvature
from epifit.models.inference.intervals.profiles import Profile, walk_profiles
from epifit.models.notices import Notice
from epifit.models.schema import Output, Titled, Whole


class ProfileRequest(Titled):
    """Profile likelihoods: the best fit with each value held at a range of others."""

    fit: FitChoice = Field(description="A fit's job ID, finished or not, or a whole fit request.")
    parameters: list[str] | None = Field(
        None, min_length=1, max_length=256, description="Fitted parameters and initial states; by default all."
    )
    steps: Whole = Field(10, ge=2, le=100, description="About how many on each side of the best value.")
    search: SearchResult | None = Field(None, description="Filled in by the service: what the fit's search found.")


class ProfileCurve(Interval):
    """One value's profile. `low` and `high` are where it crosses the threshold, or else the bounds."""

    identifiable: bool = Field(description="Whether it crosses the threshold on both sides, within the bounds.")
    threshold: float = Field(description="The loss at the ends of the 95% interval.")
    values: list[float] = Field(description="The values at which it was held, ascending.")
    losses: list[float | None] = Field(description="The least loss at each; null where none is finite.")
    others: dict[str, list[float]] = Field(description="What each other fitted value was then: the ridge.")


class ProfileResult(Output):
    """Profile likelihoods."""

    loss: float = Field(description="The fit's loss, with any priors.")
    profiles: dict[str, ProfileCurve] = Field(description="By the name of the value.")
    warnings: list[Notice] = Field(description="What the profiles showed.")


_ROUNDS = 30


class ProfileAnalysis(Analysis[ProfileRequest, ProfileResult]):
    """Profile likelihoods of a fit's values, each as a child job."""

    name, route = "profile", "profiles"
    example = "Both rates of the school's fit", {"fit": SCHOOL_FIT}
    request_type, result_type = ProfileRequest, ProfileResult

    def upstream_id(self, request: ProfileRequest) -> str | None:
        return request.fit if isinstance(request.fit, str) else None

    def complete(self, request: ProfileRequest, fits: Mapping[str, AnyFit]) -> ProfileRequest:
        upstream, problem = completed_fit(request.fit, fits)
        if not isinstance(problem, Problem):
            detail = "Only a named model has values to profile. Give the fit a `model`."
            raise InputError(("fit",), "not_applicable", detail)
        if upstream.stochastic:
            detail = "A particle filter's loss is too noisy to profile. Add `posterior` to the fit instead."
            raise InputError(("fit",), "not_applicable", detail)
        fitted = problem.space.model_names
        if not upstream.optimizer.minimizes_loss or not fitted:
            detail = (
                "This fit minimizes no loss, so it has no profile. Leave a value free, and do not use `regression`."
            )
            raise InputError(("fit",), "not_applicable", detail)
        for index, name in enumerate(request.parameters or []):
            if name not in fitted:
                detail = f"No value {quoted(name)} is fitted. {suggestion(name, fitted)}"
                raise InputError(("parameters", index), "unknown_name", detail)
        names = list(dict.fromkeys(request.parameters or fitted))
        check_stored_size(len(names) * len(upstream.stored()), "parameters")
        fit = request.fit if isinstance(request.fit, str) else upstream
        return request.model_copy(update={"fit": fit, "parameters": names, "search": None})

    def part_count(self, request: ProfileRequest) -> int:
        return len(request.parameters or [])

    def split(self, request: ProfileRequest, context: Context) -> Split | None:
        if self.part_count(request) == 1:
            return None
        fit, found = _searched(request, context)
        each = [{"fit": fit, "parameters": [name], "search": found} for name in request.parameters or []]
        return Split([(self.name, request.model_copy(update=update)) for update in each])

    def compute(self, request: ProfileRequest, context: Context) -> ProfileResult:
        fitted, (name,) = restored(*_searched(request, context)), request.parameters or []
        density, best = fitted.density, fitted.best
        axes, curvature = np.array([density.space.model_names.index(name)]), measure_curvature(density, best)
        (profile,) = walk_profiles(density, curvature, axes, request.steps, _ROUNDS, context.checkpoint)
        curve = _curve(density.space, profile, float(best[profile.axis]))
        return ProfileResult(
            loss=profile.lowest, profiles={name: curve}, warnings=list(_findings(name, profile, curve))
        )

    def combine(self, request: ProfileRequest, parts: Iterator[Part], memo: None, context: Context) -> ProfileResult:
        results = list(results_of(parts, ProfileResult, "One profile has"))
        profiles = {name: curve for result in results for name, curve in result.profiles.items()}
        return ProfileResult(loss=results[0].loss, profiles=profiles, warnings=[w for r in results for w in r.warnings])

    def table(self, result: Any) -> TidyTable:
        yield "name", "value", "loss", "threshold"
        for name, curve in result["profiles"].items():
            yield from (
                (name, *point, curve["threshold"]) for point in zip(curve["values"], curve["losses"], strict=True)
            )


def _searched(request: ProfileRequest, context: Context) -> tuple[FitRequest, SearchResult]:
    fit = upstream_fit(request.fit, context)
    assert isinstance(fit.request, FitRequest)
    found = request.search or (fit.result.search if fit.result else None)
    rng = np.random.default_rng(fit.request.seed)
    return fit.request, found or search(fit.request, fit.request.problem(), rng, context)[1]


def _curve(space: Space, profile: Profile, best: float) -> ProfileCurve:
    low, high = profile.limits()
    marks = np.tile([[best], [low], [high]], space.dimensions)
    value, *ends = space.values(marks)[:, space.free_columns[profile.axis]].tolist()
    columns = dict(zip(space.model_names, space.free_values(profile.points).T.tolist(), strict=False))
    return ProfileCurve(
        value=value,
        low=ends[0],
        high=ends[1],
        identifiable=low > 0 and high < 1,
        threshold=profile.lowest + profile.threshold,
        values=columns.pop(space.free[profile.axis].name),
        losses=[loss if math.isfinite(loss) else None for loss in profile.losses.tolist()],
        others=columns,
    )


def _findings(name: str, profile: Profile, curve: ProfileCurve) -> Iterator[Notice]:
    if not curve.identifiable:
        message = f"The profile of {name} stays under its threshold up to a bound. Fix it, or give it a prior."
        yield Notice(code="not_identifiable", subject=name, message=message)
    if profile.losses.min() < profile.lowest - profile.threshold / 10:
        message = (
            f"With {name} at {curve.values[profile.losses.argmin()]:.4g} the loss is lower than the fit's. "
            "Fit again with bounds around that, or with a larger budget."
        )
        yield Notice(code="better_fit_found", subject=name, message=message)
