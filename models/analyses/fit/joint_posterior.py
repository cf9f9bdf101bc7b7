"""The posterior of regions that share values."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from epifit.models.analyses.fit.posterior_result import Posterior, summarized
from epifit.models.analyses.fit.result import FitResult, PooledParameter
from epifit.models.analyses.rows import Interval
from epifit.models.arrays import Floats, Ints
from epifit.models.data.series import in_group
from epifit.models.density.joint import JointDensity
from epifit.models.density.likelihood import Likelihood
from epifit.models.density.posterior_density import PosteriorDensity, RegionPosterior
from epifit.models.inference.posterior.modes import mode_of, with_precision
from epifit.models.inference.posterior.sampling import Sample, sampled
from epifit.models.inference.posterior.settings import PosteriorSettings


def joint_sample(
    settings: PosteriorSettings,
    joint: JointDensity,
    best: Floats,
    rng: np.random.Generator,
    progress: Callable[[float, int], None],
) -> tuple[Sample, list[tuple[Likelihood, Sample]]]:
    """That of all values, in which the sigmas come last, and each region's own."""
    assert settings.draws is not None
    regions, size, every = joint.regions, joint.space.dimensions, list[Ints]()
    for part, axes in zip(regions.parts, regions.axes, strict=True):
        every.append(np.append(axes, np.arange(size, size := size + len(part.problem.unknowns.sigmas))))
    # A prior counts once, however many regions share or pool its value.
    users = np.bincount(np.concatenate(every), minlength=size)
    point, precision = np.append(best, np.zeros(size - len(best))), np.zeros((size, size))
    for pool in regions.pools:
        users[pool.axes] = len(pool.axes)
        differences = np.eye(size)[pool.axes] - np.eye(size)[pool.centre]
        precision += pool.precision / regions.parts[0].priors.weight * differences.T @ differences
    for part, axes, own in zip(regions.parts, regions.axes, every, strict=True):
        point[own], added = with_precision(part, best[axes])
        precision[np.ix_(own, own)] += added
    parts = [
        RegionPosterior(p.problem, p.likelihood, 1 / users[own]) for p, own in zip(regions.parts, every, strict=True)
    ]
    density = PosteriorDensity(parts, every, regions.pools)
    sample, density = sampled(
        density, [mode_of(point, precision)], settings.draws, settings.budget(density.work), rng, progress
    )
    pairs = zip(density.parts, every, strict=True)
    return sample, [(part.likelihood, replace(sample, points=sample.points[:, :, own])) for part, own in pairs]


def pooled_from(
    joint: JointDensity, sample: Sample, rng: np.random.Generator
) -> Iterator[tuple[PooledParameter, Floats]]:
    """With the draws of its centre."""
    points = sample.flat[:, : joint.space.dimensions]
    for pool in joint.regions.pools:
        squares = np.sum((points[:, pool.axes] - points[:, [pool.centre]]) ** 2, axis=1)
        others = points[:, pool.centre] + np.sqrt(squares / len(pool.axes)) * rng.standard_t(
            len(pool.axes), len(points)
        )
        places = [*np.quantile(points[:, pool.centre], [0.5, 0.025, 0.975]), *np.quantile(others, [0.025, 0.975])]
        yield pooled_at(joint, pool.centre, places), joint.space.free_values(points)[:, pool.centre]


def pooled_at(joint: JointDensity, axis: int, places: Sequence[float]) -> PooledParameter:
    """From places on that axis: the centre, the ends of its interval, and those of the regions' range."""
    points = np.tile(np.clip(places, 0, 1)[:, None], joint.space.dimensions)
    *centre, low, high = joint.space.free_values(points)[:, axis]
    return PooledParameter(centre=Interval.of(np.array(centre)), low=low, high=high)


def of_all_regions(
    results: Mapping[str, FitResult], shared: Mapping[str, tuple[str, str]], centres: Mapping[str, Floats]
) -> Posterior | None:
    """Its summary has every value, and its draws only the shared. `shared` says where a label is a region's name."""
    every = {region: own.posterior for region, own in results.items() if own.posterior}
    if not every:
        return None
    draws = {label: every[region].draws[name] for label, (region, name) in shared.items()}
    summary = {label: every[region].summary[name] for label, (region, name) in shared.items()}
    priors = {label: every[region].priors[name] for label, (region, name) in shared.items()}
    first, *others = every.values()
    if centres:
        found = summarized({f"{name}.centre": values for name, values in centres.items()}, first.chains)
        draws, summary = draws | found["draws"], summary | found["summary"]
        priors |= dict.fromkeys(found["draws"], "the centre of the regions' values")
    for name in (name for name in first.draws if others and name not in draws):
        if all(own.draws.get(name) == first.draws[name] for own in others):
            draws[name], summary[name] = first.draws[name], first.summary[name]
    for region, own in every.items():
        summary |= {in_group(name, region): each for name, each in own.summary.items() if name not in draws}
        priors |= {in_group(name, region): each for name, each in own.priors.items() if name not in draws}
    return Posterior(
        summary=summary,
        priors=priors,
        checks={},
        loo=None,
        method=first.method,
        chains=min(own.chains for own in every.values()),
        evaluations=max(own.evaluations for own in every.values()),
        draws=draws,
    )
