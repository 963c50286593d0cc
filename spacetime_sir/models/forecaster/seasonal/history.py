"""Earlier seasons of the same or a related signal, as a prior for the coefficients of the growth.

The history's common level is put on the scale of the counts, and its growth is regressed on the same terms. The
posterior, widened because the two signals differ, is the counts' prior. The variances in that regression are found by
MacKay's (1992) fixed-point updates, with one for each bump of the calendar, so that only the weeks that matter get one.
"""

from typing import NamedTuple

import numpy as np

from spacetime_sir.core.panel import Panel
from spacetime_sir.models.forecaster.seasonal import constants as c
from spacetime_sir.models.forecaster.seasonal.course import Course, Past, bridged, years_of

_UPDATES = 6


class Normal(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray


def common_level(history: Panel, weights: np.ndarray) -> np.ndarray:
    """The weighted mean of each region's value over its own mean; NaN on a date with none."""
    seen = ~np.isnan(history.cases)
    means = np.nansum(history.cases, axis=1) / np.maximum(seen.sum(axis=1), 1)
    weights = weights * (means > 0)
    present = weights @ seen
    total = (weights / np.where(means > 0, means, 1.0)) @ np.nan_to_num(history.cases)
    return total / np.where(present > 0, present, np.nan)


def on_scale_of(levels: np.ndarray, years: np.ndarray, earlier: np.ndarray, earlier_years: np.ndarray) -> np.ndarray:
    """The history's levels, ``earlier``, as if they were the counts'."""
    if np.ptp(years) < 1:
        # Part of a season says nothing of its height, so the two are matched at the same time of year.
        same = (earlier_years - years[0]) % 1 <= np.ptp(years)
        return earlier * (levels.mean() + 1) / (np.nanmean(earlier[same]) if np.nansum(earlier[same]) else 1.0)
    roots = earlier**c.MATCHED_ROOT
    low, high = np.quantile(levels**c.MATCHED_ROOT, c.MATCHED_QUANTILES)
    earlier_low, earlier_high = np.nanquantile(roots, c.MATCHED_QUANTILES)
    if high == low or earlier_high == earlier_low:
        return earlier * levels.mean() / np.nanmean(earlier)
    matched = low + (roots - earlier_low) * (high - low) / (earlier_high - earlier_low)
    return np.maximum(matched, low / 2) ** (1 / c.MATCHED_ROOT)


def prior_from(history: Panel, levels: np.ndarray, course: Course) -> Normal:
    """For the terms of ``course.priors``, from the history's ``levels`` on the scale of the counts."""
    priors, filled = course.priors(), bridged(levels)
    steps = np.flatnonzero(~np.isnan(levels[1:] + levels[:-1]))[c.LEAD_IN - 1 :]
    past = Past(*(x[..., steps] for x in course.through(filled)))
    named = course.terms(past, years_of(history.dates[steps + 1]))
    terms = np.column_stack([named[name] for name in priors])
    mean, sd = np.array(list(priors.values())).T
    errors = np.diff(np.log1p(filled))[steps] - terms @ mean
    shock_mean, shock_sd = np.array(list(course.shock_priors().values())).T
    counting, typical = 1 / (filled[steps + 1] + 1), np.exp(2 * shock_mean @ course.shock_terms(past))

    # The shocks' variance is a multiple of the typical one. Its prior, of 1, is worth ``strength`` dates.
    multiple, strength, variances, bumps = 1.0, 0.5 / shock_sd[0] ** 2, sd**2, slice(-course.bumps, None)
    for _ in range(_UPDATES):
        noise = counting + multiple * typical
        covariance = np.linalg.inv((terms.T / noise) @ terms + np.diag(1 / variances))
        shift = covariance @ (terms.T @ (errors / noise))
        squares = (errors - terms @ shift) ** 2 + ((terms @ covariance) * terms).sum(axis=1)
        shocked = 1 - counting / noise
        multiple = (multiple * shocked @ (squares / noise) + strength) / (shocked.sum() + strength)
        determined = 1 - np.diag(covariance) / variances
        variances[bumps] = ((c.CALENDAR_DEGREES * sd**2 + shift**2) / (c.CALENDAR_DEGREES + determined))[bumps]
    return Normal(mean + shift, covariance + course.constants.history_gap**2 * np.diag(variances))
