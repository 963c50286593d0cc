"""Summaries and convergence diagnostics, after Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021).

The values are ArviZ's. They are computed here because a nation has thousands of effects to check, more than once.
"""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from spacetime_sir.core.fit import STATISTICS
from spacetime_sir.core.workers import map_threads
from spacetime_sir.numerics.compiled import internal, kernel
from spacetime_sir.numerics.elementary import dot

_VALUES_PER_TASK = 200_000


def summarise(posterior: xr.Dataset) -> xr.Dataset:
    """``Fit.statistics``: each variable's chain and draw dimensions give way to the dimension ``statistic``."""
    variables = {}
    for name, variable in posterior.data_vars.items():
        draws = variable.transpose("chain", "draw", ...)
        table = summarise_array(draws.to_numpy().reshape(*draws.shape[:2], -1))
        variables[name] = ((*draws.dims[2:], "statistic"), table.reshape(*draws.shape[2:], len(STATISTICS)))
    coords = {name: x for name, x in posterior.coords.items() if not {"chain", "draw"} & set(x.dims)}
    return xr.Dataset(variables, coords=coords | {"statistic": list(STATISTICS)})


def summarise_array(draws: np.ndarray) -> np.ndarray:
    """From shape (chain, draw, quantity) to (quantity, statistic). A constant quantity has no ESS and no R-hat."""
    chains, length, quantities = draws.shape
    half = length // 2
    count = 2 * half * chains
    # Tied draws share a rank, which may end in a half.
    scores = ndtri((np.arange(2, 2 * count + 1) / 2 - 0.375) / (count + 0.25))
    width = max(1, _VALUES_PER_TASK // count)

    def summarise_some(first: int) -> np.ndarray:
        whole = np.ascontiguousarray(draws[:, :, first : first + width].transpose(2, 0, 1), dtype=float)
        split = np.stack([whole[:, :, :half], whole[:, :, length - half :]], axis=2).reshape(len(whole), count)
        flat = whole.reshape(len(whole), -1)
        with np.errstate(invalid="ignore", over="ignore"):
            median, lower, upper, low, high = _quantiles(np.sort(flat), [0.5, 0.025, 0.975, 0.05, 0.95])
            folded = np.abs(split - median[:, None])
            bulk, rhat = _rank_diagnostics(split, np.argsort(split), scores, 2 * chains)
            rhat = np.fmax(rhat, _rank_diagnostics(folded, np.argsort(folded), scores, 2 * chains)[1])
            tails = [_sizes((split <= cut[:, None]).astype(float), 2 * chains) for cut in (low, high)]
            moments = flat.mean(axis=1), flat.std(axis=1, ddof=1)
            geweke = _geweke(whole)
        broken = ~np.isfinite(flat).all(axis=1)
        bulk[broken], rhat[broken] = 0.0, np.inf
        positive = (flat > 0).mean(axis=1)
        return np.column_stack([*moments, median, lower, upper, bulk, rhat, np.fmin(*tails), geweke, positive])

    return np.concatenate([np.empty((0, len(STATISTICS))), *map_threads(summarise_some, range(0, quantities, width))])


def _quantiles(ordered: np.ndarray, levels: list[float]) -> np.ndarray:
    position = np.array(levels) * (ordered.shape[1] - 1)
    below = position.astype(int)
    return (ordered[:, below] + (position - below) * (ordered[:, below + 1] - ordered[:, below])).T


def _geweke(draws: np.ndarray) -> np.ndarray:
    """The z score of the chains' first tenth against their last half."""
    quantities, chains, length = draws.shape
    if length < 40:
        return np.full(quantities, np.nan)
    early, late = (part.reshape(quantities, -1) for part in (draws[:, :, : length // 10], draws[:, :, length // 2 :]))
    variance = sum(part.var(axis=1) / _sizes(np.ascontiguousarray(part), chains) for part in (early, late))
    return (early.mean(axis=1) - late.mean(axis=1)) / np.sqrt(variance)


@kernel
def _rank_diagnostics(draws: np.ndarray, orders: np.ndarray, scores: np.ndarray, chains: int) -> np.ndarray:
    result, normal = np.empty((2, len(draws))), np.empty(draws.shape[1])
    for quantity in range(len(draws)):
        values, order, first = draws[quantity], orders[quantity], 0
        while first < len(order):
            last = first
            while last + 1 < len(order) and values[order[last + 1]] == values[order[first]]:
                last += 1
            for position in range(first, last + 1):
                normal[order[position]] = scores[first + last]
            first = last + 1
        result[0, quantity], result[1, quantity] = _size_and_rhat(normal, chains)
    return result


@kernel
def _sizes(draws: np.ndarray, chains: int) -> np.ndarray:
    result = np.empty(len(draws))
    for quantity in range(len(draws)):
        result[quantity] = _size_and_rhat(draws[quantity], chains)[0]
    return result


@internal
def _size_and_rhat(draws: np.ndarray, chains: int) -> tuple[float, float]:
    """The effective sample size, by Geyer's initial monotone sequence, and R-hat. The chains lie end to end."""
    length = len(draws) // chains
    centred, means, varies = np.empty((chains, length)), np.zeros(chains), False
    for chain in range(chains):
        values, total = draws[chain * length : (chain + 1) * length], 0.0
        for i in range(length):
            total += values[i]
            varies |= values[i] != draws[0]
        means[chain] = total / length
        for i in range(length):
            centred[chain, i] = values[i] - total / length
    if not varies:
        return np.nan, np.nan
    variance = _autocovariance(centred, 0)
    within = variance * length / (length - 1)
    pooled, middle = variance, 0.0
    for chain in range(chains):
        middle += means[chain] / chains
    for chain in range(chains):
        pooled += (means[chain] - middle) ** 2 / max(chains - 1, 1)
    even, odd = 1.0, 1.0 - (within - _autocovariance(centred, 1)) / pooled
    time, least, lag = -1.0, np.inf, 1
    while lag < length - 3 and even + odd > 0.0:
        least = min(least, even + odd)
        time += 2.0 * least
        even = 1.0 - (within - _autocovariance(centred, lag + 1)) / pooled
        odd = 1.0 - (within - _autocovariance(centred, lag + 2)) / pooled
        lag += 2
    time += even if even > 0.0 or even + odd >= 0.0 else 0.0
    return len(draws) / max(time, 1.0 / np.log10(len(draws))), np.sqrt(pooled / within)


@internal
def _autocovariance(centred: np.ndarray, lag: int) -> float:
    total = 0.0
    for chain in range(len(centred)):
        total += dot(centred[chain, lag:], centred[chain, : centred.shape[1] - lag])
    return total / centred.size
