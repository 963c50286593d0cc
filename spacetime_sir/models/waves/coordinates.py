"""The unbounded coordinates z in which one region's waves are sampled, and their prior.

By default z holds each wave's features, standardised by their normal priors: the peak (of infections, plus the mean
incubation), ln N, ln(width - 2) and ln(k - 2), where width = theta sqrt(k). The data speak of these almost separately,
whereas t0, k and theta lie along a curved ridge. ``table`` then has a mean and an sd in each row.

Priors on t0, N, k and theta themselves have bounds, and z is then the logit of each one's place between them.
``table`` then has the columns FAMILY to LOGGED.
"""

import math

import numpy as np

from spacetime_sir.models.waves.curves import MU, PER_WAVE, SCALE, SHAPE, SIGMA, SIZE, START
from spacetime_sir.numerics.compiled import inlined, internal, kernel
from spacetime_sir.numerics.log_priors import constrain, log_prior

PEAK, LN_SIZE, LN_WIDTH, LN_SHAPE = range(PER_WAVE)
MEAN, SD = range(2)
# A ``PriorForm``, its bounds, and whether z places the parameter's logarithm between theirs.
FAMILY, A, B, C, LOWER, UPPER, LOGGED = range(7)
LEAST_WIDTH, LEAST_SHAPE = 2.0, 2.0
LARGEST_Z = 30.0  # Beyond it the density is taken for zero, before anything overflows.


@kernel
def is_bounded(table: np.ndarray) -> bool:
    return table.shape[-1] > SD + 1


@internal
def mean_incubation(mu: float, sigma: float) -> float:
    return math.exp(mu + 0.5 * sigma * sigma)


@internal
def log_prior_at(table: np.ndarray, row: int, x: float) -> tuple[float, float]:
    """Up to a constant, and its derivative."""
    return log_prior(table[row, FAMILY], table[row, A], table[row, B], table[row, C], x)


@internal
def bounded_value(table: np.ndarray, row: int, z: float) -> tuple[float, float, float]:
    """The parameter, its Jacobian by z, and the derivative of the log Jacobian."""
    lower, upper = table[row, LOWER], table[row, UPPER]
    if not table[row, LOGGED]:
        return constrain(z, lower, upper)
    excess, jacobian, by_z = constrain(z, 0.0, math.log(upper / lower))
    value = lower * math.exp(excess)
    return value, value * jacobian, by_z + jacobian


@inlined
def feature(table: np.ndarray, z: np.ndarray, row: int) -> float:
    return table[row, MEAN] + table[row, SD] * z[row]


@internal
def fill_waves(table: np.ndarray, z: np.ndarray, mu: float, sigma: float, waves: np.ndarray) -> float:
    """The waves at z. Returns the log prior of z if it is bounded, and else 0."""
    if is_bounded(table):
        return _fill_bounded_waves(table, z, waves)
    delay = mean_incubation(mu, sigma)
    for wave in range(len(waves)):
        row = PER_WAVE * wave
        shape = LEAST_SHAPE + math.exp(feature(table, z, row + LN_SHAPE))
        scale = (LEAST_WIDTH + math.exp(feature(table, z, row + LN_WIDTH))) / math.sqrt(shape)
        waves[wave, START] = feature(table, z, row + PEAK) - delay - (shape - 1) * scale
        waves[wave, SIZE] = math.exp(feature(table, z, row + LN_SIZE))
        waves[wave, SHAPE], waves[wave, SCALE] = shape, scale
    return 0.0


@internal
def _fill_bounded_waves(table: np.ndarray, z: np.ndarray, waves: np.ndarray) -> float:
    total = 0.0
    for row in range(len(z)):
        value, jacobian, _ = bounded_value(table, row, z[row])
        waves[row // PER_WAVE, row % PER_WAVE] = value
        total += math.log(jacobian) + log_prior_at(table, row, value)[0]
    for wave in range(1, len(waves)):  # A later wave's prior is on dt, its start less the first's.
        waves[wave, START] += waves[0, START]
    return total


@internal
def fill_gradient(table: np.ndarray, z: np.ndarray, waves: np.ndarray, by_wave: np.ndarray, by_z: np.ndarray) -> None:
    """From a log likelihood's derivatives by the waves to those by z, plus those of what ``fill_waves`` returns."""
    if is_bounded(table):
        for wave in range(1, len(waves)):
            by_wave[0, START] += by_wave[wave, START]
        for row in range(len(z)):
            value, jacobian, of_jacobian = bounded_value(table, row, z[row])
            by_value = by_wave[row // PER_WAVE, row % PER_WAVE] + log_prior_at(table, row, value)[1]
            by_z[row] = by_value * jacobian + of_jacobian
        return
    for wave in range(len(waves)):
        row, shape, scale, by_start = PER_WAVE * wave, waves[wave, SHAPE], waves[wave, SCALE], by_wave[wave, START]
        by_scale = by_wave[wave, SCALE] - (shape - 1) * by_start
        by_shape = by_wave[wave, SHAPE] - scale * by_start - by_scale * scale / (2 * shape)
        by_z[row + PEAK] = table[row + PEAK, SD] * by_start
        by_z[row + LN_SIZE] = table[row + LN_SIZE, SD] * by_wave[wave, SIZE] * waves[wave, SIZE]
        by_z[row + LN_WIDTH] = table[row + LN_WIDTH, SD] * by_scale * (scale - LEAST_WIDTH / math.sqrt(shape))
        by_z[row + LN_SHAPE] = table[row + LN_SHAPE, SD] * by_shape * (shape - LEAST_SHAPE)


@kernel
def is_ordered(table: np.ndarray, z: np.ndarray) -> bool:
    """By default waves are numbered by their peaks. Bounded ones are numbered by their priors."""
    ordered = True
    for row in range(PEAK + PER_WAVE, len(z), PER_WAVE):
        ordered &= is_bounded(table) or not feature(table, z, row) < feature(table, z, row - PER_WAVE)
    return ordered


@kernel
def parameters_at(tables: np.ndarray, z: np.ndarray, incubation: np.ndarray) -> np.ndarray:
    """From z by draw and region to (t0 or dt, N, k, theta) by draw, region and wave."""
    values = np.empty((z.shape[0], z.shape[1], z.shape[2] // PER_WAVE, PER_WAVE))
    for draw in range(z.shape[0]):
        for region in range(z.shape[1]):
            waves = values[draw, region]
            fill_waves(tables[region], z[draw, region], incubation[draw, MU], incubation[draw, SIGMA], waves)
            for wave in range(1, len(waves)):
                waves[wave, START] -= waves[0, START]
    return values


def bounded_coordinates(table: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The z of parameters, moved a little inside their bounds if need be."""
    values = np.clip(values, table[:, LOWER], table[:, UPPER])
    with np.errstate(all="ignore"):
        x, lower, upper = (np.where(table[:, LOGGED], np.log(v), v) for v in (values, table[:, LOWER], table[:, UPPER]))
    share = np.clip((x - lower) / (upper - lower), 0.002, 0.998)
    return np.log(share / (1 - share))
