"""Importance weights: their size, their tempering, and what can be estimated or resampled from them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Tempered(NamedTuple):
    """Weights that were raised to ``power``, and then scaled to sum to 1."""

    weights: np.ndarray
    power: float


def normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def log_mean_exp(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """Several times as fast as SciPy's ``logsumexp``, which would be much of a melding window's time."""
    top = np.max(values, axis=axis, keepdims=True)
    top[np.isinf(top)] = 0.0
    with np.errstate(divide="ignore"):
        return np.log(np.exp(values - top).mean(axis=axis)) + top.squeeze(axis)


def effective_size(weights: np.ndarray) -> float:
    """Kish's: (sum w)^2 / sum w^2."""
    return float(weights.sum() ** 2 / np.square(weights).sum())


def tempered(log_weights: np.ndarray, least_size: float) -> Tempered:
    """The weights at the highest power, up to 1, that leaves them an effective size of ``least_size``.

    A proposal that is fitted to them moves only as far towards the posterior as the sample can show the way.
    """
    if effective_size(weights := normalised(log_weights)) >= least_size:
        return Tempered(weights, 1.0)
    # Bisection finds the power's logarithm to within 0.04.
    low, high = -40.0, 0.0
    for _ in range(10):
        middle = (low + high) / 2
        passes = effective_size(normalised(np.exp(middle) * log_weights)) >= least_size
        low, high = (middle, high) if passes else (low, middle)
    return Tempered(normalised(np.exp(low) * log_weights), float(np.exp(low)))


def expected_distinct(weights: np.ndarray, draws: int) -> float:
    """How many different points a resample of this size is expected to hold."""
    with np.errstate(divide="ignore"):
        return float(-np.expm1(draws * np.log1p(-weights)).sum())


def resample(weights: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Positions by systematic resampling, in random order."""
    totals = np.cumsum(weights)
    return rng.permutation(np.searchsorted(totals, totals[-1] * (np.arange(draws) + 1 - rng.random()) / draws))


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """By the inverse of the weighted distribution function. Most weights are often too small to be worth sorting."""
    kept = np.flatnonzero(weights > 1e-12 * weights.max())
    order = kept[np.argsort(values[kept])]
    totals = np.cumsum(weights[order])
    return values[order[np.searchsorted(totals, np.multiply(levels, totals[-1]))]]
