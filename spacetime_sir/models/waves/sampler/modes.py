"""The modes of one region's density p, found by BFGS from many starts (Nocedal and Wright, 2006, algorithm 6.1).

The Laplace approximation at a mode m, where -log p has the Hessian H, is N(m, H^-1) with the mass p(m) / sqrt(det H).
"""

from typing import NamedTuple

import numpy as np

from spacetime_sir.inference.mixtures import Mixture
from spacetime_sir.models.waves.coordinates import MEAN, PEAK, SD, bounded_coordinates, is_bounded, parameters_at
from spacetime_sir.models.waves.curves import PER_WAVE
from spacetime_sir.models.waves.likelihood import log_likelihood, spatial_residuals
from spacetime_sir.models.waves.problem import Problem
from spacetime_sir.models.waves.sampler.block import CURVE, Block, block_of, log_density
from spacetime_sir.models.waves.sampler.state import State, Trace, state_at
from spacetime_sir.models.waves.spatial_errors import Network, factorise, solve
from spacetime_sir.numerics.compiled import internal, kernel
from spacetime_sir.numerics.elementary import add_multiple, dot

_MOST_MODES = 8
_NEGLIGIBLE = 12.0  # In log mass, below the best mode.
_LEAST_CURVATURE = 0.4


class _Maxima(NamedTuple):
    """Distinct points, the highest first."""

    points: np.ndarray
    log_densities: np.ndarray

    @classmethod
    def among(cls, points: np.ndarray, log_densities: np.ndarray) -> "_Maxima":
        order = np.argsort(-log_densities)
        points, log_densities = points[order], log_densities[order]
        alike = np.abs(points[:, None] - points).max(axis=2) < 0.05
        kept = ~np.tril(alike, k=-1).any(axis=1) & (log_densities >= log_densities[0] - 1e3)
        return cls(points[kept], log_densities[kept])


def find_modes(block: Block, features: np.ndarray, known: np.ndarray, starts: int, rng: np.random.Generator) -> Mixture:
    """Search from ``known`` points and random ones, then from the best modes with one wave put somewhere else.

    ``features`` is the region's table of default priors, which says where waves are plausible.
    """
    found = _maxima_from(block, np.concatenate([known, _random_starts(block, features, starts, rng)]))
    waves = len(block.waves)
    for _ in range(waves if waves > 1 else 0):
        parents = found.points[np.minimum(rng.geometric(0.4, starts) - 1, len(found.points) - 1)]
        moved = np.arange(PER_WAVE * waves) // PER_WAVE == rng.integers(waves, size=(starts, 1))
        more = _maxima_from(block, np.where(moved, _random_starts(block, features, starts, rng), parents))
        found = _Maxima.among(*map(np.concatenate, zip(found, more, strict=True)))
    return _laplace_mixture(block, *(x[: 3 * _MOST_MODES] for x in found))


def _laplace_mixture(block: Block, points: np.ndarray, log_densities: np.ndarray) -> Mixture:
    """Of the heaviest modes that lie more than one standard deviation apart."""
    curvatures, axes = np.linalg.eigh(np.nan_to_num([_hessian(block, point) for point in points]))
    curvatures = curvatures.clip(_LEAST_CURVATURE, 1e10)
    masses = log_densities - 0.5 * np.log(curvatures).sum(axis=1)
    kept: list[int] = []
    for mode in np.argsort(-masses):
        distances = [np.square((points[mode] - points[other]) @ axes[other]) @ curvatures[other] for other in kept]
        if masses[mode] > masses.max() - _NEGLIGIBLE and min(distances, default=np.inf) > 1 and len(kept) < _MOST_MODES:
            kept.append(int(mode))
    weights = np.exp(masses[kept] - masses.max())
    covariances = (axes[kept] / curvatures[kept, None, :]) @ axes[kept].transpose(0, 2, 1)
    return Mixture(weights / weights.sum(), points[kept], covariances)


def _hessian(block: Block, z: np.ndarray) -> np.ndarray:
    """Of -log p, by central differences of the gradient."""
    gradients = np.zeros((2, len(z), len(z)))
    for side, shift in enumerate((-1e-4, 1e-4)):
        for point, gradient in zip(z + shift * np.eye(len(z)), gradients[side], strict=True):
            evaluate(block, point, gradient)
    hessian = (gradients[0] - gradients[1]) / 2e-4
    return (hessian + hessian.T) / 2


def _random_starts(block: Block, features: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Waves anywhere in the window, of plausible sizes and rather narrow."""
    waves, how, peak_priors = len(block.waves), block.convolution, features[PEAK::PER_WAVE]
    z = (rng.standard_normal((count, waves, PER_WAVE)) * [0, 0.5, 1.2, 0.7] - [0, 0, 0.5, 0]).reshape(count, -1)
    peaks = how.first_day + block.steps.shape[1] * how.step * rng.uniform(0, 1.1, (count, waves))
    z[:, PEAK::PER_WAVE] = (peaks - peak_priors[:, MEAN]) / peak_priors[:, SD]
    if not is_bounded(block.table):
        return z
    incubation = np.tile([how.mu, how.sigma], (count, 1))
    values = parameters_at(features[None], _in_order(features, z)[:, None].copy(), incubation).reshape(z.shape)
    return np.where(rng.random((count, 1)) < 0.6, bounded_coordinates(block.table, values), rng.normal(size=z.shape))


def _in_order(table: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Each row of z with its waves numbered by their peaks."""
    if is_bounded(table):
        return z
    values = (table[:, MEAN] + table[:, SD] * z).reshape(len(z), -1, PER_WAVE)
    values = np.take_along_axis(values, np.argsort(values[:, :, PEAK, None], axis=1), axis=1)
    return (values.reshape(z.shape) - table[:, MEAN]) / table[:, SD]


def _maxima_from(block: Block, starts: np.ndarray) -> _Maxima:
    """Waves can pass each other on the way up. They are then numbered afresh, and the search goes on."""
    points = np.ascontiguousarray(_in_order(block.table, starts))
    unsettled = np.arange(len(points))
    for _ in range(2):
        for row in unsettled:
            maximise(block, points[row])
        reached, points = points, np.ascontiguousarray(_in_order(block.table, points))
        unsettled = np.flatnonzero(~np.isclose(reached, points).all(axis=1))
    return _Maxima.among(points, np.array([evaluate(block, point, np.empty(0)) for point in points]))


def maximise(block: Block, z: np.ndarray) -> None:
    """Move z to a maximum nearby."""
    _ascend(block, z, np.empty(len(z)), 40 + 15 * len(z))


def evaluate(block: Block, z: np.ndarray, gradient: np.ndarray) -> float:
    """``log_density`` for Python. A kernel of its own would compile the whole density once more."""
    return _ascend(block, z, gradient, 0)


@kernel
def _ascend(block: Block, z: np.ndarray, gradient: np.ndarray, most_steps: int) -> float:
    """Steps of limited length, which backtrack until they meet Armijo's condition. Returns log p at the last z."""
    size = len(z)
    new_gradient, trial, step = np.empty(size), np.empty(size), np.empty(size)
    inverse, fall, log_p = np.zeros((size, size)), np.empty(size), log_density(block, z, gradient)
    for i in range(size):
        inverse[i, i] = 0.05
    for _ in range(most_steps if log_p > -np.inf else 0):
        for i in range(size):
            step[i] = dot(inverse[i], gradient)
        gain, length = dot(step, gradient), min(1.0, 0.7 / np.sqrt(dot(step, step)))
        if not gain > 1e-5:
            return log_p
        while True:
            for i in range(size):
                trial[i] = z[i] + length * step[i]
            new_log_p = log_density(block, trial, new_gradient)
            if new_log_p > log_p + 1e-4 * length * gain:
                break
            length *= 0.3
            if not length * gain > 1e-9:
                return log_p
        log_p = new_log_p
        for i in range(size):
            z[i], step[i] = trial[i], length * step[i]
            fall[i], gradient[i] = gradient[i] - new_gradient[i], new_gradient[i]
        _update_inverse_hessian(inverse, step, fall)
    return log_p


@internal
def _update_inverse_hessian(inverse: np.ndarray, s: np.ndarray, y: np.ndarray) -> None:
    """B becomes (I - s y' / s'y) B (I - y s' / s'y) + s s' / s'y, after a step s over which the gradient fell by y."""
    curvature, product = dot(s, y), np.empty(len(s))
    if curvature > 0.0:
        for i in range(len(s)):
            product[i] = dot(inverse[i], y) / curvature
        along = 1.0 / curvature + dot(y, product) / curvature
        for i in range(len(s)):
            add_multiple(inverse[i], along * s[i] - product[i], s)
            add_multiple(inverse[i], -s[i], product)


def highest_log_likelihood(problem: Problem, network: Network | None, trace: Trace) -> float:
    """The best draw's, or that of the mode above it: with many parameters, no draw comes near the top."""
    best = np.unravel_index(trace.log_likelihood.argmax(), trace.log_likelihood.shape)
    observed, highest = problem.observed, float(trace.log_likelihood[best])
    state = state_at(problem, trace.z[best], trace.errors[best], trace.incubation[best], trace.pooling[best])
    _fill_curves(problem, network, state)
    for _ in range(5 if observed.spatial else 1):
        if network is not None and observed.spatial:
            residuals = spatial_residuals(observed, state.curves, state.errors)
            state.spatial_error[:] = solve(network, residuals, factorise(network, residuals), np.empty((0, 0)))
        for region, point in enumerate(state.z):
            maximise(block_of(problem, network, state, region), point)
        _fill_curves(problem, network, state)
        highest = max(highest, log_likelihood(observed, network, state.curves, state.errors))
    return highest


def _fill_curves(problem: Problem, network: Network | None, state: State) -> None:
    for region, point in enumerate(state.z):
        block = block_of(problem, network, state, region)
        evaluate(block, point, np.empty(0))
        state.curves[region] = block.steps[CURVE]
