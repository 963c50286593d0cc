"""A Gaussian kernel density estimate with bandwidth matrix h^2 V, where V is the covariance and h is Terrell's."""

from collections.abc import Callable
from itertools import product
from math import lgamma, log, pi

import numpy as np
from scipy import ndimage

from spacetime_sir.core.errors import InputError

# By dimension: the cells in one bandwidth, and the most bandwidths that the grid reaches from the median.
_GRIDS = {1: (8, 4000), 2: (4, 120), 3: (2, 35)}
_MARGIN = 5
_MOST_CENTRES = 4000
_BLOCK = 500


def terrell_bandwidth(count: int, dimensions: int) -> float:
    """The maximal smoothing rule of Terrell (1990), in standard deviations."""
    d = dimensions
    log_constant = (d + 6) / 2 * log(d + 8) - d * log(2) - log(16 * (d + 2)) - lgamma((d + 8) / 2)
    return float(np.exp((log_constant - log(count)) / (d + 4)))


class KernelDensity:
    """The density of ``points``, of shape (count, dimension).

    A column that is positive and strongly skewed is smoothed on the log scale. The estimate never falls below a tenth
    of what a lone point gives, since it ends up in a denominator.
    """

    def __init__(self, points: np.ndarray) -> None:
        self._logged = np.array([_is_better_logged(column) for column in points.T])
        scaled = self._rescaled(points)
        count, dimensions = scaled.shape
        centres = count if dimensions in _GRIDS else min(count, _MOST_CENTRES)
        self._median = np.median(scaled, axis=0)
        factor = terrell_bandwidth(centres, dimensions) * _covariance_factor(scaled - self._median)
        self._whitener = np.linalg.inv(factor).T
        self._log_lone_point = -log(centres) - dimensions / 2 * log(2 * pi) - np.log(np.diag(factor)).sum()
        white = (scaled[:centres] - self._median) @ self._whitener
        self._kernel_sum = _binned(white) if dimensions in _GRIDS else _direct(white)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        log_jacobian = np.log(np.maximum(points[:, self._logged], np.finfo(float).tiny)).sum(axis=1)
        return self.log_smoothed(points) - log_jacobian

    def log_smoothed(self, points: np.ndarray) -> np.ndarray:
        """The log density on the scale of the smoothing: of the logarithm, for a logged column."""
        return np.log(np.maximum(self.points_near(points), 0.1)) + self._log_lone_point

    def points_near(self, points: np.ndarray) -> np.ndarray:
        """The sum of the kernels, each 1 at its centre: about how many points the estimate rests on here."""
        white = (self._rescaled(points) - self._median) @ self._whitener
        return self._kernel_sum(np.clip(white, -1e9, 1e9))

    def _rescaled(self, points: np.ndarray) -> np.ndarray:
        return np.where(self._logged, np.log(np.maximum(points, np.finfo(float).tiny)), points)


def _is_better_logged(values: np.ndarray) -> bool:
    def skew(x: np.ndarray) -> float:
        centred = x / np.abs(x).max()
        centred -= centred.mean()
        squares = centred * centred
        return float((squares * centred).mean() / squares.mean() ** 1.5)

    return bool(0 < values.min() < values.max()) and skew(values) > max(1.0, abs(skew(np.log(values))))


def _covariance_factor(centred: np.ndarray) -> np.ndarray:
    # One wild value would otherwise set the bandwidth. Nothing short of a very heavy tail reaches this far.
    reach = 10 * np.ptp(np.quantile(centred, [0.25, 0.75], axis=0), axis=0)
    reach[reach == 0] = np.inf
    covariance = np.atleast_2d(np.cov(np.clip(centred, -reach, reach).T))
    sd = np.sqrt(np.diag(covariance))
    if not (sd > 0).all() or np.linalg.eigvalsh(covariance / np.outer(sd, sd))[0] < 1e-10:
        raise InputError(
            "The outputs that have priors have no joint density: one is constant, or follows from the others. "
            "Put priors on fewer outputs."
        )
    return np.linalg.cholesky(covariance)


def _binned(white: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Linear binning, one convolution along each axis, and linear interpolation."""
    dimensions = white.shape[1]
    cells, reach = _GRIDS[dimensions]
    white = white[(np.abs(white) < reach).all(axis=1)]
    origin = white.min(axis=0) - _MARGIN
    shape = tuple(((white.max(axis=0) + _MARGIN - origin) * cells).astype(int) + 2)
    fraction, below = np.modf((white - origin) * cells)
    counts = np.zeros(np.prod(shape))
    for corner in product((0, 1), repeat=dimensions):
        index = np.ravel_multi_index(tuple((below.astype(int) + corner).T), shape)
        counts += np.bincount(index, np.where(corner, fraction, 1 - fraction).prod(axis=1), len(counts))
    # Binning and interpolation each add a sixth of a cell's square to the kernel's variance.
    grid = ndimage.gaussian_filter(counts.reshape(shape), np.sqrt(cells**2 - 1 / 3), mode="constant", truncate=_MARGIN)
    grid *= (cells * np.sqrt(2 * pi)) ** dimensions
    return lambda points: ndimage.map_coordinates(grid, ((points - origin) * cells).T, order=1)


def _direct(centres: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    half_squares = 0.5 * (centres**2).sum(axis=1)

    def some(points: np.ndarray) -> np.ndarray:
        return np.exp(points @ centres.T - half_squares - 0.5 * (points**2).sum(axis=1, keepdims=True)).sum(axis=1)

    return lambda points: np.concatenate([some(block) for block in np.array_split(points, len(points) // _BLOCK + 1)])
