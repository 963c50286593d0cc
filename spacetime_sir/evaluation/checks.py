"""Posterior predictive checks: could the fitted model have produced its own observations?

Each statistic is computed in the same way for the observations and for replicates drawn from the fit. The replicates
thus say what to expect, whatever the likelihood and however many counts are zero.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.evaluation.caveats import caveat
from spacetime_sir.spatial.moran import morans_i

# With 40k - 1 replicates, order statistics bound the 50% and 95% intervals exactly.
_REPLICATES, _REPLICATES_IF_LARGE, _LARGE_CELLS = 199, 79, 100_000
_DRAWN_AT_ONCE, _SORTED_AT_ONCE = 12_000_000, 2_000_000
_SIGNIFICANCE = 0.05
_MISS_RATIOS = {"coverage_50": 1.2, "coverage_95": 1.5}
_DISPERSION_LIMIT = 1.5
_MORAN_LIMIT = 0.1


class _Check(NamedTuple):
    value: float
    expected: float
    p_value: float
    flagged: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Predictive:
    """What a fit's replicates show. Arrays have shape (region, date), and NaN where the likelihood saw nothing.

    Attributes:
        observed: What the likelihood saw.
        lower, upper: The 95% predictive interval. A last row is for the sum over the regions.
        mean: The expected count.
        squared_error: (observed - mean)².
        predictive_error: The mean of (observed - replicate)².
        checks: The table of ``check``.
    """

    observed: np.ndarray
    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    squared_error: np.ndarray
    predictive_error: np.ndarray
    checks: pd.DataFrame


def check(fit: Fit, *, seed: int | None = None) -> pd.DataFrame:
    """Test a fit against replicates of its own observations.

    The rows are ``coverage_50`` and ``coverage_95``, the shares of observations inside their predictive intervals;
    ``dispersion``, Pearson's statistic relative to the replicates'; and, given neighbours, ``moran_i`` and
    ``moran_i_last_week``, for each region's standardised residual over all dates and over the last seven days. On
    monthly or longer counts the second is ``moran_i_last_period``, and with one date there is only the first.

    The columns are ``value``; ``expected`` if the model were true; a one-sided ``p_value``; and ``flagged``, for a
    departure that is significant at 5% and large enough to matter.

    Args:
        fit: Of a model that can replicate its observations.
        seed: For the replicates; by default the fit's own.
    """
    table = predictive(fit, seed=seed).checks
    note = caveat(converged=fit.converged, simulated=fit.panel.simulated)
    return table.assign(note=note) if note else table


def predictive(fit: Fit, *, seed: int | None = None) -> Predictive:
    """Draw the replicates once, for both the checks and the report's intervals."""
    seed = fit.seed if seed is None else seed
    observed = _observations(fit)
    # A fit may see only the last weeks of a long panel, and replicates of the rest would fill the memory.
    first = int(np.isfinite(observed).any(axis=0).argmax())
    pool = _with_replicates(fit, observed[:, first:], seed)
    seen = ~np.isnan(pool.sum(axis=0))
    if not seen.any():
        raise InputError("The fit has no observation to check.")
    np.copyto(pool, 0.0, where=~seen)
    observed, replicates = pool[0].astype(float), pool[1:]
    mean = replicates.mean(axis=0, dtype=float)
    variance = _mean_square(replicates, mean)

    blank = np.where(seen, 0.0, np.nan)
    # A spatial effect leaves residuals so small that the noise in the replicates' mean would drown them.
    expected = fitted_means(fit)[:, first:]
    expected = np.where(np.isnan(expected), mean, expected) + blank

    rows, (lower, upper) = _coverage(pool, seen)
    rows["dispersion"] = _dispersion(pool)
    for name, dates in _moran_windows(fit.panel).items():
        spread = np.sqrt(variance[:, dates].sum(axis=1) + 1 / len(replicates))
        residuals = np.where(
            seen[:, dates].any(axis=1), np.nansum((observed - expected)[:, dates], axis=1) / spread, np.nan
        )
        if test := morans_i(residuals, fit.panel.graph, seed=seed):
            flagged = test.p_value <= _SIGNIFICANCE and test.statistic > _MORAN_LIMIT
            rows[name] = _Check(test.statistic, test.expected, test.p_value, flagged)

    totals = np.where(seen.any(axis=0), _ends(np.sort(replicates.sum(axis=1, dtype=float), axis=0), 0.95), np.nan)
    arrays = {
        "observed": observed + blank,
        "mean": expected,
        "lower": np.vstack([lower + blank, totals[0]]),
        "upper": np.vstack([upper + blank, totals[1]]),
        "squared_error": (observed - expected) ** 2,
        "predictive_error": (observed - mean) ** 2 + variance + blank,
    }
    return Predictive(
        checks=pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="check")),
        **{name: np.pad(x, ((0, 0), (first, 0)), constant_values=np.nan) for name, x in arrays.items()},
    )


def _moran_windows(panel: Panel) -> dict[str, slice]:
    """The dates over which each test of clustering sums the residuals."""
    windows = {"moran_i": slice(None)}
    if len(panel.dates) > 1:
        name = "moran_i_last_week" if panel.period in (Period.DAY, Period.WEEK) else "moran_i_last_period"
        windows[name] = slice(-7 if panel.period is Period.DAY else -1, None)
    return windows


def fitted_means(fit: Fit, column: str = "mean") -> np.ndarray:
    """A column of the ``fitted`` series with shape (region, date); NaN where the model gives none."""
    values = np.full(fit.panel.cases.shape, np.nan)
    try:
        series = fit.series()
    except InputError:
        return values
    series = series[series["quantity"] == "fitted"]
    rows, columns = (
        pd.Index(fit.panel.regions).get_indexer(series["region"]),
        fit.panel.dates.get_indexer(series["date"]),
    )
    inside = (rows >= 0) & (columns >= 0)
    values[rows[inside], columns[inside]] = series[column].to_numpy()[inside]
    return values


def _observations(fit: Fit) -> np.ndarray:
    """What the likelihood saw, by the panel's regions and dates."""
    if "observed_data" not in fit.draws.children or "cases" not in fit.draws["observed_data"]:
        return fit.panel.cases
    observed = fit.draws["observed_data"].to_dataset()["cases"]
    if set(observed.indexes) == {"region", "date"}:
        observed = observed.reindex(region=list(fit.panel.regions), date=fit.panel.dates).transpose("region", "date")
    return observed.to_numpy()


def _with_replicates(fit: Fit, latest: np.ndarray, seed: int) -> np.ndarray:
    """The latest observations, then their replicates. Batches and single precision keep a nation's in bounds."""
    cells = fit.panel.cases.size
    count = _REPLICATES_IF_LARGE if cells > _LARGE_CELLS else _REPLICATES
    pool = np.empty((1 + count, *latest.shape), dtype=np.float32)
    pool[0] = latest
    batches = np.array_split(pool[1:], min(count, 1 + len(pool) * cells // _DRAWN_AT_ONCE))
    for batch, batch_seed in zip(batches, np.random.SeedSequence(seed).generate_state(len(batches)), strict=True):
        batch[:] = fit.replicate(len(batch), seed=int(batch_seed))[..., -latest.shape[1] :]
    return pool


def _ends(ordered: np.ndarray, level: float, inward: int = 0) -> np.ndarray:
    rank = round((len(ordered) + 1 - inward) * (1 - level) / 2) + inward
    return ordered[[rank - 1, -rank]]


def _coverage(pool: np.ndarray, seen: np.ndarray) -> tuple[dict[str, _Check], np.ndarray]:
    """Each member of the pool is judged against the interval of all the others."""
    outside = {name: np.zeros(len(pool)) for name in _MISS_RATIOS}
    interval = np.empty((2, *seen.shape))
    step = max(1, _SORTED_AT_ONCE // pool[:, 0].size)
    for part in (slice(first, first + step) for first in range(0, len(seen), step)):
        ordered = np.sort(pool[:, part], axis=0)
        for name, level in zip(outside, (0.5, 0.95), strict=True):
            low, high = _ends(ordered, level, inward=1)
            outside[name] += ((pool[:, part] < low) | (pool[:, part] > high)).sum(axis=(1, 2))
        interval[:, part] = _ends(np.sort(pool[1:, part], axis=0), 0.95)
    rows = {}
    for name, counts in outside.items():
        missed, p_value = counts / seen.sum(), _upper_tail(counts)
        flagged = p_value <= _SIGNIFICANCE and missed[0] > _MISS_RATIOS[name] * missed[1:].mean()
        rows[name] = _Check(1 - missed[0], 1 - missed[1:].mean(), p_value, bool(flagged))
    return rows, interval


def _dispersion(pool: np.ndarray) -> _Check:
    """Half the replicates give each count's mean and variance, so the rest stand exactly as the observations do."""
    judged, reference = np.split(pool, 2)
    mean = reference.mean(axis=0, dtype=float)
    # A count that was zero in every replicate still has some variance.
    weights = 1 / (_mean_square(reference, mean) + 1 / len(reference))
    pearson = np.array([(weights * (member - mean) ** 2).sum() for member in judged])
    usual = pearson[1:].mean()
    ratio = pearson[0] / usual if usual else np.inf if pearson[0] else 1.0
    p_value = _upper_tail(pearson)
    return _Check(ratio, 1.0, p_value, bool(p_value <= _SIGNIFICANCE and ratio > _DISPERSION_LIMIT))


def _mean_square(draws: np.ndarray, centre: np.ndarray) -> np.ndarray:
    return sum(((draw - centre) ** 2 for draw in draws), start=np.zeros_like(centre)) / len(draws)


def _upper_tail(statistics: np.ndarray) -> float:
    return float(np.mean(statistics >= statistics[0]))
