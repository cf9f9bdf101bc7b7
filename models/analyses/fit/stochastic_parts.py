"""The jobs among which a fit by a particle filter is divided: its searches, or its posterior's chains."""

import math
import time
from typing import Any

import numpy as np
from pydantic import Field

from epifit.models.analyses.analysis import Analysis, Context
from epifit.models.analyses.fit.request import FitRequest
from epifit.models.analyses.tables import TidyTable
from epifit.models.arrays import Floats
from epifit.models.density.prior_density import PriorDensity
from epifit.models.inference.particles.noisy_loss import NoisyLoss, of_the_mean
from epifit.models.inference.particles.search import MOST_GENERATIONS, generation_size, searched
from epifit.models.inference.posterior.moves import Chains, Energies, Moves
from epifit.models.inference.posterior.sampling import FEWEST_CHAINS
from epifit.models.schema import Input, Output

SEARCHES = 4
_JUMPS, _COMPONENTS, _WARM_UP, _USUAL_FILTERS = 2, 4, 20, 6000


class ParticlesRequest(Input):
    """One search, or one chain, of a fit by a particle filter. Only the service makes these."""

    fit: FitRequest = Field(description="The fit.")
    part: int = Field(description="Which of the fit's children this is.")
    points: list[list[float]] = Field(description="Where it starts, with each value as a share of its axis.")
    particles: int | None = Field(None, description="For a chain: those of each filter.")


class ParticlesResult(Output):
    """Where one search of a fit by a particle filter ended, or the states of one chain."""

    names: list[str] = Field(description="The fitted values.")
    points: list[list[float]] = Field(description="A row for each point, with each value as a share of its axis.")
    values: list[list[float]] = Field(description="The same, as they are.")
    loss: float = Field(description="At a search's centre, or at a chain's last state.")
    is_settled: bool = Field(description="Whether a search ended before its limit.")
    particles: int = Field(description="Of its last filters.")
    evaluations: int = Field(description="The filters that it ran.")
    seconds: float = Field(description="The time that it took.")


def noisy_loss(request: FitRequest, stream: int, context: Context) -> NoisyLoss:
    """Each stream has random numbers of its own."""
    assert request.stochastic is not None
    rng = np.random.default_rng([request.seed or 0, stream])
    return NoisyLoss(request.problem(), request.stochastic, rng, context.checkpoint, context.spare_cores)


def posterior_energies(loss: NoisyLoss) -> Energies:
    prior = PriorDensity(loss.problem)

    def energies(points: Floats) -> Floats:
        found = np.nan_to_num(prior.energies(points), nan=np.inf, posinf=np.inf)
        found[np.isfinite(found)] += loss.losses(points[np.isfinite(found)])
        return np.asarray(found)

    return energies


class ParticlesAnalysis(Analysis[ParticlesRequest, ParticlesResult]):
    name = "particles"
    request_type, result_type = ParticlesRequest, ParticlesResult

    def compute(self, request: ParticlesRequest, context: Context) -> ParticlesResult:
        started, loss = time.perf_counter(), noisy_loss(request.fit, request.part, context)
        unknowns = loss.problem.unknowns
        starts = np.reshape(request.points, (-1, unknowns.dimensions))
        points, last, is_settled = (_chain if request.particles else _search)(request, loss, starts, context)
        return ParticlesResult(
            names=unknowns.names,
            points=points.tolist(),
            values=unknowns.axes.values(points).tolist(),
            loss=min(last, 1e100),
            is_settled=is_settled,
            particles=loss.particles,
            evaluations=loss.evaluations,
            seconds=time.perf_counter() - started,
        )

    def table(self, result: Any) -> TidyTable:
        yield "point", "name", "value"
        for index, values in enumerate(result["values"]):
            yield from ((index, *pair) for pair in zip(result["names"], values, strict=True))


def _search(request: ParticlesRequest, loss: NoisyLoss, starts: Floats, context: Context) -> tuple[Floats, float, bool]:
    affordable = (request.fit.optimizer.max_evaluations or math.inf) / SEARCHES / generation_size(starts.shape[1])
    generations = int(np.clip(affordable, 2, MOST_GENERATIONS))
    points, is_settled = searched(
        loss, starts, generations, lambda done, best: context.progress(done, loss.evaluations, best)
    )
    # A bent ridge's centre may lie off it, so its own points are tried too.
    tried = np.vstack([points.mean(axis=0), points[:3]])
    levels = np.array([of_the_mean(loss.repeated(point, 6))[0] for point in tried]) + loss.of_priors(tried)
    return np.vstack([tried[levels.argmin()], points]), float(levels.min()), is_settled


def _chain(request: ParticlesRequest, loss: NoisyLoss, archive: Floats, context: Context) -> tuple[Floats, float, bool]:
    settings, loss.particles = request.fit.posterior, request.particles or 0
    assert settings is not None
    assert settings.draws is not None
    records = settings.draws // FEWEST_CHAINS
    sweeps = max((settings.max_evaluations or _USUAL_FILTERS) // (settings.draws * (_JUMPS + 1)), 1)
    posterior, moves = posterior_energies(loss), Moves(archive, _COMPONENTS, loss.rng)
    moves.jumps, moves.at_a_time = _JUMPS, 32

    def energies(points: Floats) -> Floats:
        context.progress(loss.evaluations / ((records + _WARM_UP) * sweeps * (_JUMPS + 1)), loss.evaluations, np.inf)
        return posterior(points)

    start = archive[[loss.rng.integers(len(archive))]]
    chain = Chains(start, energies(start))
    states = moves.run(energies, chain, _WARM_UP + records, sweeps, loss.rng)
    return states[_WARM_UP:, 0], float(chain.energies[0]), True
