"""The kernels of normal and lognormal reports. Those whose sigma is a formula have a pair of their own."""

import math

import numpy as np

from epifit.models.arrays import Floats, Ints
from epifit.models.kernels.arithmetic import greater, lesser, log, log_of_positive
from epifit.models.kernels.compiling import inlined, kernel
from epifit.models.kernels.lanes import padded
from epifit.models.observation.noise.family import SUM, log_chance_of_none, place_of

# A series' constants. After them, each report has 1 over its standard error, and its value or that one's logarithm.
IS_LOG, LOWEST, HIGHEST, ADDED, HEADER = range(5)
_LEAST_MEAN, _HALF_LOG_TAU = 1e-300, math.log(2 * math.pi) / 2
# A model that expects next to nothing is still told which way to go.
_LEAST_SHARE = 1e-12


@inlined
def _log_of(mean: float) -> float:
    """Zero times the mean carries a diverged candidate's NaN or infinity past the log."""
    return log_of_positive(greater(mean, _LEAST_MEAN)) + 0.0 * mean


@inlined
def _variance(squares: float, count: int, constants: Floats) -> float:
    return lesser(greater(squares / count, constants[LOWEST] ** 2), constants[HIGHEST] ** 2)


@inlined
def _linearized(mean: float, reported: float, constants: Floats, point: int) -> tuple[float, float]:
    """The error in standard errors, and how fast it rises with the mean."""
    weight, target = constants[HEADER + 2 * point], constants[HEADER + 2 * point + 1]
    if not constants[IS_LOG]:
        return weight * (mean - target), weight
    mean = greater(mean, _LEAST_SHARE * reported)
    return weight * (_log_of(mean) - target), weight / mean


@kernel
def score(
    rows: Ints, since: Ints, reported: Floats, constants: Floats, block: Floats, output: int, w: Floats, count: int
) -> None:
    lanes, own = padded(count), np.uint64(output)
    for j in range(lanes):
        w[SUM + j] = 0.0
    for point in range(len(reported)):
        weight, target = constants[HEADER + 2 * point], constants[HEADER + 2 * point + 1]
        row, earlier, is_rise = place_of(rows, since, point)
        if constants[IS_LOG]:
            for j in range(lanes):
                w[SUM + j] += (weight * (_log_of(block[row, own, j] - is_rise * block[earlier, own, j]) - target)) ** 2
        else:
            for j in range(lanes):
                w[SUM + j] += (weight * (block[row, own, j] - is_rise * block[earlier, own, j] - target)) ** 2
    for j in range(lanes):
        variance = _variance(w[SUM + j], len(reported), constants)
        w[SUM + j] = constants[ADDED] + (len(reported) * log_of_positive(variance) + w[SUM + j] / variance) / 2


@kernel
def derivatives(
    means: Floats,
    reported: Floats,
    constants: Floats,
    dispersion: float,
    factor: float,
    curvatures: Floats,
    residuals: Floats,
    in_dispersion: Floats,
) -> None:
    squares = 0.0
    for point in range(len(reported)):
        error, slope = _linearized(means[point], reported[point], constants, point)
        curvatures[point], residuals[point], squares = slope * slope, error / slope, squares + error * error
    scale = factor / _variance(squares, len(reported), constants)
    for point in range(len(reported)):
        curvatures[point] *= scale


@kernel
def score_with_sigmas(
    rows: Ints, since: Ints, reported: Floats, constants: Floats, block: Floats, output: int, w: Floats, count: int
) -> None:
    lanes, own, sigmas, is_log = padded(count), np.uint64(output), np.uint64(output + 1), constants[IS_LOG] > 0
    for j in range(lanes):
        w[SUM + j] = constants[ADDED]
    for point in range(len(reported) // 2):
        weight, target = constants[HEADER + 2 * point], constants[HEADER + 2 * point + 1]
        row, earlier, is_rise = place_of(rows, since, point)
        for j in range(lanes):
            mean, sigma = block[row, own, j] - is_rise * block[earlier, own, j], block[row, sigmas, j]
            w[SUM + j] += log(sigma) + (weight * ((_log_of(mean) if is_log else mean) - target) / sigma) ** 2 / 2


@kernel
def derivatives_with_sigmas(
    means: Floats,
    reported: Floats,
    constants: Floats,
    dispersion: float,
    factor: float,
    curvatures: Floats,
    residuals: Floats,
    in_dispersion: Floats,
) -> None:
    count = len(reported) // 2
    for point in range(count):
        (error, slope), sigma = _linearized(means[point], reported[point], constants, point), means[count + point]
        curvatures[point], residuals[point] = factor * (slope / sigma) ** 2, error / slope
        # In log(sigma) the expected second derivative is 2. Far below its value, that would overshoot.
        squared = (error / sigma) ** 2
        bend = 2 * greater(squared / 16, 1.0)
        curvatures[count + point], residuals[count + point] = factor * bend / sigma**2, sigma * (1 - squared) / bend


@kernel
def pointwise(reported: float, size: float, means: Floats, spreads: Floats, out: Floats) -> None:
    for j in range(len(out)):
        out[j] -= _HALF_LOG_TAU + log(size * spreads[j]) + ((means[j] - reported) / (size * spreads[j])) ** 2 / 2


@kernel
def pointwise_of_logs(reported: float, size: float, means: Floats, spreads: Floats, out: Floats) -> None:
    target = math.log(reported)
    for j in range(len(out)):
        usual = target + log(size * spreads[j]) + ((_log_of(means[j]) - target) / (size * spreads[j])) ** 2 / 2
        out[j] += log_chance_of_none(reported) if means[j] <= 0 else -_HALF_LOG_TAU - usual
