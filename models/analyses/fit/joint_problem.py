"""The regions' problems, and which of their fitted values are one and the same."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epifit.models.analyses.fit.joint_request import JointFitRequest
from epifit.models.analyses.fit.request import seeded
from epifit.models.data.series import in_group, without_group
from epifit.models.density.joint import JointDensity, Pool, Regions
from epifit.models.density.prior import INVERSE
from epifit.models.density.problem import Problem
from epifit.models.density.problem_density import ProblemDensity
from epifit.models.density.space import Quantity, Space
from epifit.models.dynamics.reproduction import R0
from epifit.models.errors import InputError, quoted, suggestion
from epifit.models.formulas.tree import POPULATION
from epifit.models.observation.noise.normal import Normal
from epifit.models.schema import Range

# The most regions times the square of the values that one of them has to fit, which decides the memory.
_LARGEST = 2_000_000


@dataclass(frozen=True)
class JointProblem:
    request: JointFitRequest
    problems: dict[str, Problem]
    # For each region's fitted value: its name among all regions' values. Two with one name are one value.
    labels: dict[str, list[str]]

    @classmethod
    def of(cls, request: JointFitRequest, checkpoint: Callable[[], None] = lambda: None) -> "JointProblem":
        problems = {}
        for name in request.regions:
            checkpoint()
            with request.located(name):
                problems[name] = request.of(name).problem()
        starts = {problem.data.clock.start for problem in problems.values()}
        labels = {
            name: [_label(request, name, own, axis, len(starts) == 1) for axis in range(own.space.dimensions)]
            for name, own in problems.items()
        }
        return cls(request, problems, labels)

    @cached_property
    def shared(self) -> list[str]:
        counts = Counter(label for labels in self.labels.values() for label in labels)
        return [label for label, count in counts.items() if count > 1]

    @cached_property
    def homes(self) -> dict[str, tuple[str, str]]:
        """For each shared value: a region that has it, and its name there."""
        named = {
            label: (region, name)
            for region, problem in reversed(self.problems.items())
            for label, name in zip(self.labels[region], problem.unknowns.names, strict=False)
        }
        return {label: named[label] for label in self.shared}

    @cached_property
    def pools(self) -> dict[str, list[str]]:
        """Each pooled parameter's labels."""
        pools = defaultdict[str, list[str]](list)
        for region, problem in self.problems.items():
            for each, label in zip(problem.space.free, self.labels[region], strict=True):
                is_pooled = {each.name, without_group(each.name)} & set(self.request.pooled)
                if is_pooled and each.group == "parameters" and label == in_group(each.name, region):
                    pools[each.name].append(label)
        return {name: labels for name, labels in pools.items() if len(labels) > 1}

    @cached_property
    def joined(self) -> list[str]:
        """The regions that depend on another."""
        tied = {*self.shared, *(label for labels in self.pools.values() for label in labels)}
        return [region for region, labels in self.labels.items() if tied.intersection(labels)]

    @cached_property
    def quantities(self) -> dict[str, list[Quantity]]:
        """By label."""
        found = defaultdict[str, list[Quantity]](list)
        for region, problem in self.problems.items():
            for label, quantity in zip(self.labels[region], problem.space.free, strict=True):
                found[label].append(quantity)
        return found

    def density(self) -> JointDensity:
        """Of the joined regions. Each has its whole priors, and a pool's centre is named as its parameter."""
        every, pools, joined = self.quantities, self.pools, self.joined
        shared = {label: every[label][0] for label in self.shared}
        shared |= {f"{name}.centre": every[labels[0]][0] for name, labels in pools.items()}
        own = {label: every[label][0] for region in joined for label in self.labels[region] if label not in shared}
        ordered = shared | dict(sorted(own.items(), key=lambda pair: pair[1].group == "dispersion"))
        places = {label: axis for axis, label in enumerate(ordered)}
        problems = (self.problems[region] for region in joined)
        regions = Regions(
            tuple(ProblemDensity.on(own, own.search_grid(), self._resolution) for own in problems),
            tuple(np.array([places[label] for label in self.labels[region]]) for region in joined),
            len(shared),
            tuple(Pool(places[f"{name}.centre"], np.array([places[n] for n in own])) for name, own in pools.items()),
        )
        return JointDensity(Space([replace(each, name=label) for label, each in ordered.items()]), [regions])

    @cached_property
    def _resolution(self) -> float:
        return max(problem.loss.resolution for problem in self.problems.values())

    def completed(self) -> JointFitRequest:
        """Values that are shared or pooled get one pair of bounds, which holds each region's default."""
        self._check()
        request, every = seeded(self.request), self.quantities
        tied = [every[label] for label in self.shared]
        tied += [[every[label][0] for label in labels] for labels in self.pools.values()]
        parameters = dict(request.parameters)
        for quantities in tied:
            if len({(each.low, each.high) for each in quantities}) > 1:
                name = quantities[0].name
                if name in parameters or any(name in own.parameters for own in request.regions.values()):
                    detail = f"A pooled parameter has the same bounds in every region. Give those of {name} only once."
                    raise InputError(("pooled",), "not_applicable", detail)
                parameters[name] = Range(min=min(q.low for q in quantities), max=max(q.high for q in quantities))
        first, *others = (problem.parameters for problem in self.problems.values())
        usual = {name: each for name, each in first.items() if all(own.get(name) == each for own in others)}
        given = {name for own in request.regions.values() for name in own.parameters}
        parameters = {name: each for name, each in usual.items() if name not in given} | parameters
        unknowns = len(every) + len(self.pools) + sum(own.loss.sigmas for own in self.problems.values())
        posterior = request.posterior and request.posterior.completed(unknowns)
        return request.model_copy(
            update={"parameters": parameters, "cleaning": request.full_cleaning, "posterior": posterior}
        )

    def _check(self) -> None:
        request = self.request
        if request.bootstrap or not request.optimizer.minimizes_loss:
            detail = (
                "A joint fit has intervals of its own, and needs an optimizer that minimizes the loss. Remove this."
            )
            raise InputError(("bootstrap" if request.bootstrap else "optimizer",), "not_applicable", detail)
        for name in (name for name in request.priors if name.removeprefix(INVERSE) == R0 and self.joined):
            if R0 not in self.problems[self.joined[0]].space.model_names:
                detail = "Regions that share values can have no prior on R0. Put it on a parameter, such as `beta`."
                raise InputError(("priors", name), "not_applicable", detail)
        if request.pooled and not all(problem.loss.is_likelihood for problem in self.problems.values()):
            raise InputError(
                ("pooled",), "not_applicable", "Pooling needs a likelihood. Use `normal` in place of squares."
            )
        names = {name for own in self.problems.values() for name in (*own.space.model_names, *own.dynamics.varying)}
        names |= {
            noise.label for own in self.problems.values() for noise in own.loss.noises if isinstance(noise, Normal)
        }
        names |= set(map(without_group, names))
        for field in ("by_region", "pooled"):
            for index, name in enumerate(getattr(request, field)):
                if name not in names:
                    detail = f"No parameter {quoted(name)} is fitted. {suggestion(name, sorted(names))}"
                    raise InputError((field, index), "unknown_name", detail)
                if (
                    field == "pooled"
                    and len(request.regions) > 1
                    and not any(name in (n, without_group(n)) for n in self.pools)
                ):
                    detail = "Only a constant parameter that several regions fit can be pooled. List it in `by_region`."
                    raise InputError((field, index), "not_applicable", detail)
        widest = len(self.shared) + max(problem.space.dimensions for problem in self.problems.values())
        if (size := len(self.problems) * widest**2) > _LARGEST:
            detail = f"Regions times the square of one's fitted values is {size:,}, and the limit is {_LARGEST:,}."
            raise InputError(("regions",), "problem_too_large", f"{detail} Fit fewer together.")


def _label(request: JointFitRequest, region: str, problem: Problem, axis: int, start_together: bool) -> str:
    quantity = problem.space.free[axis]
    name, labels = quantity.name, request.labels_in(region)
    if quantity.group != "parameters":
        return in_group(name + ".dispersion" * (quantity.group == "dispersion"), region)
    if name in labels:
        return labels[name]
    is_day = any(name in each.knots for each in problem.dynamics.varying.values())
    is_own = request.is_own(region, name) or problem.knot_axes[axis] or (is_day and not start_together)
    return in_group(name, region) if is_own or (name == POPULATION and request.regions[region].population) else name
