"""Proper scores and calibration of forecasts. Lower scores are better, and a missing observation scores NaN.

The weighted interval score is that of Bracher, Ray, Gneiting and Reich (2021, PLoS Computational Biology 17, e1008618).
"""

from collections.abc import Sequence

import numpy as np

from spacetime_sir.core.forecast import DEFAULT_LEVELS


def weighted_interval_score(
    quantiles: np.ndarray, observed: np.ndarray, levels: Sequence[float] = DEFAULT_LEVELS
) -> np.ndarray:
    """Twice the mean pinball loss. The levels lie along the first axis of ``quantiles``."""
    excess = np.moveaxis(np.asarray(quantiles, dtype=float) - observed, 0, -1)
    return 2 * (((excess >= 0) - np.asarray(levels)) * excess).mean(axis=-1)


def crps(draws: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """E|X - y| - E|X - X'| / 2 for the draws' own distribution. Draws lie along the first axis."""
    count = len(draws)
    weights = (2 * np.arange(count) + 1 - count) / count**2
    return np.abs(draws - observed).mean(axis=0) - np.tensordot(weights, np.sort(draws, axis=0), axes=1)


def log_score(draws: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Minus the log of the probability of the count observed. Draws lie along the first axis.

    Few paths hit a large count exactly, so each is spread by a kernel, on the square-root scale, where the noise of
    counts is even. The kernel is Student's t with 2 degrees of freedom, whose tails give every count some probability.
    The count y takes all that lies between y - 1/2 and y + 1/2, and zero all below, so the probabilities sum to one.
    """
    roots, count = np.sqrt(np.maximum(draws, 0) + 0.5, dtype=float), np.round(observed)
    spread = np.minimum(roots.std(axis=0), np.subtract(*np.quantile(roots, [0.75, 0.25], axis=0)) / 1.349)
    # Half of Silverman's rule, as the kernel's tails are heavy. At the floor, paths that are all zero leave about
    # one path's worth of probability to the other counts.
    width = np.maximum(0.45 * spread * len(draws) ** -0.2, 0.4 / np.sqrt(len(draws)))
    lower, upper = ((np.sqrt(edge) - roots) / width for edge in (count, count + 1))
    below_upper, below_lower = (0.5 + 0.5 * z / np.sqrt(2 + z * z) for z in (upper, lower))
    probability = (below_upper - np.where(count == 0, 0.0, below_lower)).mean(axis=0)
    return -np.log(np.maximum(probability, np.finfo(float).eps))


def covered(lower: np.ndarray, upper: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """One if the interval holds the observation, ends included, and else zero. NaN if any of the three is missing."""
    # Interpolation can leave an end a rounding error short of a whole count.
    return np.where(np.isnan(observed + lower + upper), np.nan, (lower - 1e-9 <= observed) & (observed <= upper + 1e-9))


def randomised_pit(draws: np.ndarray, observed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The observation's place among the draws, with ties broken at random: uniform if the forecast is calibrated."""
    draws = np.where(observed == np.round(observed), np.round(draws), draws)
    below, ties = (draws < observed).sum(axis=0), (draws == observed).sum(axis=0)
    return np.where(np.isnan(observed), np.nan, (below + rng.random(below.shape) * (ties + 1)) / (len(draws) + 1))
