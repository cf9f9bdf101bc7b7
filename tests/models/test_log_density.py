"""A log density is a sum of terms, whichever of them are compiled in."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from epifit.models.density.likelihood import Likelihood
from epifit.models.density.log_density import LogDensity
from epifit.models.density.loss import Loss
from epifit.models.density.problem_density import ProblemDensity
from epifit.models.density.space import Quantity, Space
from epifit.models.density.term import Term
from epifit.models.inference.calibration import calibrate
from epifit.models.inference.intervals.curvature import measure_curvature
from epifit.models.inference.optimizers.de import DifferentialEvolution
from epifit.models.inference.optimizers.ga import GeneticAlgorithm
from epifit.models.observation.noise import NOISE_FAMILIES
from tests.support.requests import problem_of, seird_outbreak

OUTBREAK = seird_outbreak(["new_cases", "new_deaths"], seed=3)
PRIORS = {"1/gamma_i": {"low": 4, "high": 5}, "mu": {"distribution": "normal", "mean": 0.03, "sd": 0.001}}


class Formula(Term):
    def __init__(self, space, loss):
        self._space, self._loss = space, loss

    def losses(self, points):
        return self._loss(self._space.free_values(points).T)


def minimum(density, optimizer=None):
    strategy = (optimizer or DifferentialEvolution()).strategy_on(density.space)
    found = calibrate(density, strategy, np.random.default_rng(1), lambda *_: None)
    return found.optima.points[0], found.optima.losses[0]


def somewhere(space):
    return np.random.default_rng(0).uniform(0.6, 0.7, (70, space.dimensions))


@pytest.mark.parametrize("optimizer", [DifferentialEvolution(), GeneticAlgorithm()], ids=["de", "ga"])
def test_optimizers_need_no_model_and_no_data(optimizer):
    space = Space([Quantity("parameters", name, -2, 3) for name in "xyz"])
    best, _ = minimum(LogDensity(space, [Formula(space, lambda values: 1000 * optimize.rosen(values))]), optimizer)
    assert space.free_values(best[None])[0] == pytest.approx([1, 1, 1], abs=1e-3)


def test_two_datasets_add_up_to_the_fit_of_both():
    problem = problem_of(OUTBREAK)
    loss, grid = problem.loss, problem.search_grid()
    each = [Loss([series], [noise], [1.0]) for series, noise in zip(loss.series, loss.noises, strict=True)]
    apart = LogDensity(problem.space, [Likelihood(problem.model, own, problem.space, grid) for own in each])
    together, points = ProblemDensity.on(problem, grid), somewhere(problem.space)
    np.testing.assert_allclose(apart.losses(points), together.losses(points), rtol=1e-12)
    assert minimum(apart)[1] == pytest.approx(minimum(together)[1], abs=1e-3)


def test_each_series_is_scored_by_its_own_family():
    problem = problem_of(OUTBREAK)
    mixed = Loss(problem.loss.series, [NOISE_FAMILIES["negbin"], NOISE_FAMILIES["poisson"]], [1.0, 2.0])
    likelihood, points = (
        Likelihood(problem.model, mixed, problem.space, problem.search_grid()),
        somewhere(problem.space),
    )
    (cases, deaths), k = mixed.by_series(likelihood.means(points)), problem.space.candidates(points)[:, [-2]]
    expected = -stats.nbinom.logpmf(mixed.series[0].values, k, k / (k + np.maximum(cases, 1e-9))).sum(axis=1)
    expected -= 2 * stats.poisson.logpmf(mixed.series[1].values, np.maximum(deaths, 1e-9)).sum(axis=1)
    np.testing.assert_allclose(likelihood.losses(points), expected, rtol=1e-8)


def test_priors_are_scipys_densities_whether_compiled_in_or_called_back():
    problem = problem_of(OUTBREAK | {"priors": PRIORS})
    space, priors, points = problem.space, problem.priors, somewhere(problem.space)
    values = dict(zip(space.model_names, space.free_values(points).T, strict=False))
    scores = [
        (np.log(1 / values["gamma_i"]) - np.log(20) / 2) / (np.log(5 / 4) / 2 / stats.norm.ppf(0.975)),
        (values["mu"] - 0.03) / 0.001,
    ]
    expected = (stats.norm.logpdf(0) - stats.norm.logpdf(scores)).sum(axis=0)
    np.testing.assert_allclose(LogDensity(space, [priors]).losses(points), expected, rtol=1e-6)
    np.testing.assert_allclose(LogDensity(space, [priors, priors]).losses(points), 2 * expected, rtol=1e-6)


def test_a_penalty_moves_and_narrows_a_fit_as_the_same_prior_does():
    plain, with_priors = problem_of(OUTBREAK), problem_of(OUTBREAK | {"priors": {"mu": PRIORS["mu"]}})
    mu = plain.space.model_names.index("mu")
    penalized = replace(plain, penalties=(Formula(plain.space, lambda v: ((v[mu] - 0.03) / 0.001) ** 2 / 2),))
    found = []
    for problem in (penalized, with_priors, plain):
        best, _ = minimum(density := ProblemDensity.on(problem, problem.search_grid(), prior_weight=1))
        found.append((best[mu], measure_curvature(density, best).reaches()[mu]))
    (place, reach), (prior_place, prior_reach), (plain_place, plain_reach) = found
    assert abs(place - prior_place) < abs(plain_place - prior_place) / 100
    assert (reach, reach < 0.8 * plain_reach) == (pytest.approx(prior_reach, rel=0.25), True)


def test_a_terms_error_comes_out_through_the_compiled_pass():
    space = Space([Quantity("parameters", "x", 0, 1)])
    with pytest.raises(ZeroDivisionError):
        LogDensity(space, [Formula(space, lambda _: 1 / 0)]).losses(np.zeros((1, 1)))
