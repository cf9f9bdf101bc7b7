"""What both comparisons do with their entries."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from epifit.models.analyses.comparison.schemas import Ranked, SharedFit
from epifit.models.analyses.fit.request import FitRequest
from epifit.models.density.problem import Problem
from epifit.models.errors import InputError, Location
from epifit.models.notices import Notice
from epifit.models.observation.noise.negative_binomial import NegativeBinomial
from epifit.models.observation.noise.poisson import Poisson

_Entry = TypeVar("_Entry", bound=Ranked)


def entry_fit(shared: SharedFit, own: Mapping[str, Any], label: str, locations: Mapping[str, Location]) -> FitRequest:
    """The completed fit of one entry. `locations` says where in the request its `own` fields stand."""
    try:
        return FitRequest.model_construct(**{**dict(shared), **own}).settled().completed()
    except InputError as error:
        field, *rest = error.location
        location = (*locations.get(str(field), ("fit", field)), *rest)
        raise InputError(location, error.code, f"For {label}: {error.detail}") from None


def scored_points(problem: Problem, any_counts: bool = False) -> bytes:
    """The same for two problems only if their losses measure the same thing."""
    loss = problem.loss
    # Chances of the same counts can be compared, whichever family gives them.
    kinds = (
        "counts" if isinstance(noise, Poisson | NegativeBinomial) and any_counts else noise.name
        for noise in loss.noises
    )
    names = repr([*kinds, *(series.name for series in loss.series)]).encode()
    return names + b"".join(part.tobytes() for part in (loss.factors, loss.rows, loss.since, loss.reported))


def distinct_labels(labels: Sequence[str]) -> list[str]:
    return [f"{label} ({index})" if labels.count(label) > 1 else label for index, label in enumerate(labels)]


def in_rank_order(entries: Iterable[tuple[tuple[float, ...] | None, _Entry]]) -> list[_Entry]:
    """Entries by their keys, lowest first. Those with none come last, with no rank."""
    ordered = sorted(entries, key=lambda pair: (pair[0] is None, pair[0] or ()))
    return [entry.model_copy(update={"rank": key and rank}) for rank, (key, entry) in enumerate(ordered, 1)]


def failures(labels: Iterable[str]) -> Iterator[Notice]:
    for label in labels:
        yield Notice(code="fit_failed", subject=label, message="A fit of this entry has no result. See its `error`.")
