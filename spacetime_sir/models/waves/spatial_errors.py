"""Errors shared by neighbours. Each day's residuals are r = x + e, with x ~ N(0, Q^-1), Q = (D - lambda W) / tau^2,
and e independent with variances V. With M = Q + V^-1 and m = M^-1 V^-1 r, the mean of x,

    log det(Q^-1 + V) = log det M + log det V - log det Q,      (Q^-1 + V)^-1 r = Q m.

Nothing cancels in these when V is tiny. M = L diag(d) L' is as sparse as the map and has one pattern on all days, so
every step of the factorisation runs over the days at once. A residual that was not seen has V^-1 = 0.
Arrays have a row for each region and a column for each day.

The covariance is that of Safta, Ray and Bridgman (2024), arXiv 2406.12810. Rue and Held (2005), Gaussian Markov Random
Fields, section 2.4, give the sparse factorisation and the draws; Takahashi, Fagan and Chen (1973) the inverse.
"""

import math
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spacetime_sir.core.graph import Graph
from spacetime_sir.numerics.cholesky import Pattern
from spacetime_sir.numerics.compiled import internal, kernel
from spacetime_sir.numerics.elementary import log
from spacetime_sir.numerics.special import HALF_LOG_TWO_PI


class Network(NamedTuple):
    """A graph as the kernels need it. Column c of L belongs to the region ``order[c]`` and has its diagonal first."""

    neighbour_starts: np.ndarray
    neighbours: np.ndarray
    degrees: np.ndarray  # 1 for an island, which makes it independent.
    spectrum: np.ndarray  # Of D^-1 W.
    laplacian_spectrum: np.ndarray  # Of D - W, with 0 for an island; only if the waves are pooled.
    order: np.ndarray
    starts: np.ndarray
    regions: np.ndarray  # The region of each entry's row.
    borders: np.ndarray  # Whether each entry is one of W.
    update_starts: np.ndarray
    updates: np.ndarray  # For each two entries of a column: both, and the later entry that their product changes.

    @classmethod
    def of(cls, graph: Graph, pooled: bool) -> "Network":
        size, adjacency = len(graph), graph.adjacency
        pattern = Pattern.of(adjacency + sparse.eye_array(size))
        starts, rows = pattern.starts.astype(np.int64), pattern.rows.tolist()
        columns = np.repeat(np.arange(size), np.diff(starts)).tolist()
        position = {cell: entry for entry, cell in enumerate(zip(columns, rows, strict=True))}
        pairs = [list(combinations_with_replacement(range(starts[c] + 1, starts[c + 1]), 2)) for c in range(size)]
        updates = [(a, b, position[rows[a], rows[b]]) for column in pairs for a, b in column]
        degrees = np.maximum(graph.degrees, 1.0)
        return cls(
            adjacency.indptr.astype(np.int64),
            adjacency.indices.astype(np.int64),
            degrees,
            np.linalg.eigvalsh(adjacency.toarray() / np.sqrt(np.outer(degrees, degrees))),
            np.linalg.eigvalsh(np.diag(graph.degrees) - adjacency.toarray()).clip(min=0) if pooled else np.empty(0),
            pattern.order.astype(np.int64),
            starts,
            pattern.order[rows].astype(np.int64),
            np.bincount(pattern.locate(adjacency)[0], minlength=len(rows)).astype(float),
            np.cumsum([0] + [len(column) for column in pairs]),
            np.array(updates, dtype=np.int64).reshape(-1, 3),
        )


class Residuals(NamedTuple):
    """r, and all that its covariance needs."""

    values: np.ndarray
    precisions: np.ndarray  # V^-1.
    tau2: float
    lam: float


@kernel
def factorise(network: Network, residuals: Residuals) -> np.ndarray:
    """L's entries by day, with 1 / d in the place of its diagonal."""
    _, precisions, tau2, lam = residuals
    days, starts, updates = precisions.shape[1], network.starts, network.updates
    factor = np.empty((len(network.regions), days))
    for entry in range(len(factor)):
        value = -lam / tau2 * network.borders[entry]
        for day in range(days):
            factor[entry, day] = value
    for column, region in enumerate(network.order):
        pivot, value = starts[column], network.degrees[region] / tau2
        for day in range(days):
            factor[pivot, day] = value + precisions[region, day]
    for column in range(len(network.order)):
        pivot = starts[column]
        for day in range(days):
            factor[pivot, day] = 1.0 / factor[pivot, day]
        for update in range(network.update_starts[column], network.update_starts[column + 1]):
            first, second, target = updates[update, 0], updates[update, 1], updates[update, 2]
            for day in range(days):
                factor[target, day] -= factor[first, day] * factor[second, day] * factor[pivot, day]
        for entry in range(pivot + 1, starts[column + 1]):
            for day in range(days):
                factor[entry, day] *= factor[pivot, day]
    return factor


@kernel
def solve(network: Network, residuals: Residuals, factor: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """The mean of x, or a draw of x made from the standard ``normals`` unless that is empty."""
    values, days, starts = np.empty(residuals.values.shape), factor.shape[1], network.starts
    for region in range(len(values)):
        for day in range(days):
            values[region, day] = residuals.values[region, day] * residuals.precisions[region, day]
    for column, region in enumerate(network.order):
        for entry in range(starts[column] + 1, starts[column + 1]):
            other = network.regions[entry]
            for day in range(days):
                values[other, day] -= factor[entry, day] * values[region, day]
    for column in range(len(network.order) - 1, -1, -1):
        region, pivot = network.order[column], starts[column]
        for day in range(days):
            values[region, day] *= factor[pivot, day]
        for day in range(normals.shape[1]):
            values[region, day] += normals[region, day] * math.sqrt(factor[pivot, day])
        for entry in range(pivot + 1, starts[column + 1]):
            other = network.regions[entry]
            for day in range(days):
                values[region, day] -= factor[entry, day] * values[other, day]
    return values


@internal
def neighbour_sum(network: Network, values: np.ndarray, region: int, total: np.ndarray) -> None:
    for day in range(len(total)):
        total[day] = 0.0
    for position in range(network.neighbour_starts[region], network.neighbour_starts[region + 1]):
        other = network.neighbours[position]
        for day in range(len(total)):
            total[day] += values[other, day]


@internal
def _times_precision(network: Network, residuals: Residuals, factor: np.ndarray) -> np.ndarray:
    """(Q^-1 + V)^-1 r, as Q m."""
    means = solve(network, residuals, factor, np.empty((0, 0)))
    product, tau2, lam = np.empty(means.shape), residuals.tau2, residuals.lam
    for region in range(len(means)):
        neighbour_sum(network, means, region, product[region])
        degree = network.degrees[region]
        for day in range(means.shape[1]):
            product[region, day] = (degree * means[region, day] - lam * product[region, day]) / tau2
    return product


@internal
def joint_log_density(network: Network, residuals: Residuals) -> float:
    """Of all the residuals, less log(2 pi) / 2 for each."""
    values, precisions, tau2, lam = residuals
    factor = factorise(network, residuals)
    product, total = _times_precision(network, residuals, factor), 0.0
    for column, region in enumerate(network.order):
        pivot = network.starts[column]
        total += values.shape[1] * math.log(network.degrees[region] * (1 - lam * network.spectrum[column]) / tau2)
        for day in range(values.shape[1]):
            seen = precisions[region, day] > 0.0
            total += log(factor[pivot, day] * (precisions[region, day] if seen else 1.0))
            total -= values[region, day] * product[region, day] if seen else 0.0
    return 0.5 * total


@kernel
def conditional_log_densities(network: Network, residuals: Residuals) -> np.ndarray:
    """Each residual's log density given the others of its day. It needs the diagonal of Q M^-1 V^-1."""
    factor = factorise(network, residuals)
    densities = _times_precision(network, residuals, factor)
    diagonal = _diagonal_of_product(network, residuals.lam, factor)
    for region in range(len(densities)):
        for day in range(densities.shape[1]):
            precision = diagonal[region, day] * residuals.precisions[region, day] / residuals.tau2
            densities[region, day] = 0.5 * (log(precision) - densities[region, day] ** 2 / precision) - HALF_LOG_TWO_PI
    return densities


@internal
def _diagonal_of_product(network: Network, lam: float, factor: np.ndarray) -> np.ndarray:
    """Of (D - lambda W) M^-1, for which Takahashi's recursion gives M^-1 on L's pattern."""
    days, starts, updates = factor.shape[1], network.starts, network.updates
    inverse, diagonal = np.zeros(factor.shape), np.zeros((len(network.order), days))
    for column in range(len(network.order) - 1, -1, -1):
        region, pivot = network.order[column], starts[column]
        for update in range(network.update_starts[column], network.update_starts[column + 1]):
            first, second, target = updates[update, 0], updates[update, 1], updates[update, 2]
            for day in range(days):
                inverse[first, day] -= factor[second, day] * inverse[target, day]
            for day in range(days if first != second else 0):
                inverse[second, day] -= factor[first, day] * inverse[target, day]
        for entry in range(pivot + 1, starts[column + 1]):
            other, link = network.regions[entry], lam * network.borders[entry]
            for day in range(days):
                inverse[pivot, day] -= factor[entry, day] * inverse[entry, day]
                diagonal[region, day] -= link * inverse[entry, day]
                diagonal[other, day] -= link * inverse[entry, day]
        for day in range(days):
            inverse[pivot, day] += factor[pivot, day]
            diagonal[region, day] += network.degrees[region] * inverse[pivot, day]
    return diagonal
