"""The terms that predict the growth of the common level: its momentum, its height, depletion and the time of year.

The season has a smooth part, in harmonics that also scale with the level and the momentum, and a narrow bump for each
week or month of the calendar. All have priors centred on zero, so no month is special until the counts say so.
Arrays end in an axis of columns, which are dates in a fit and paths in a forecast.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from spacetime_sir.core.period import Period
from spacetime_sir.models.forecaster.seasonal import constants as c
from spacetime_sir.models.forecaster.seasonal.shares import Terms

CALENDAR = "calendar"
_LAGS = 5


class Past(NamedTuple):
    """All that is kept of the common level so far."""

    log_levels: np.ndarray  # The last few, each plus one case, with the latest first.
    recent_mean: np.ndarray


def years_of(dates: pd.DatetimeIndex) -> np.ndarray:
    """Time in years, whose fraction is the time of year."""
    return (dates - pd.Timestamp("2000-01-01")).days.to_numpy() / Period.DAY.per_year


def bridged(levels: np.ndarray) -> np.ndarray:
    """With steady growth across each run of NaN."""
    seen = np.flatnonzero(~np.isnan(levels))
    return np.expm1(np.interp(np.arange(len(levels)), seen, np.log1p(levels[seen])))


class Course:
    """For counts of one period, whose common level is ``usual`` on average."""

    def __init__(self, period: Period, usual: float, constants: c.Constants) -> None:
        self.period, self.usual, self.constants = period, usual + 1, constants
        self.memory = np.exp(-1 / (constants.depletion_years * period.per_year))
        self.harmonics = range(1, min(c.HARMONICS, int(period.per_year) // 2) + 1)
        self.bumps = int(period.per_year)

    def through(self, levels: np.ndarray) -> Past:
        """What was known after each of these levels."""
        means, mean = np.empty(len(levels)), levels[: self.bumps].mean()
        for step, level in enumerate(levels):
            means[step] = mean = self.memory * mean + (1 - self.memory) * level
        lagged = np.maximum(np.arange(len(levels)) - np.arange(_LAGS)[:, None], 0)
        return Past(np.log1p(levels)[lagged], means)

    def after(self, past: Past, level: np.ndarray) -> Past:
        """Take in the next level of each path."""
        earlier = np.broadcast_to(past.log_levels[:-1], (_LAGS - 1, len(level)))
        return Past(np.vstack([np.log1p(level), earlier]), self.memory * past.recent_mean + (1 - self.memory) * level)

    def _log_level(self, past: Past) -> np.ndarray:
        return np.minimum(past.log_levels[0] - np.log(self.usual), c.MOST_LOG_LEVEL)

    def _bounded_level(self, past: Past) -> np.ndarray:
        return 2 * np.tanh(self._log_level(past) / 2)

    def _few(self, past: Past) -> np.ndarray:
        return self.constants.few_cases / (self.constants.few_cases + np.exp(past.log_levels[0]))

    def shock_terms(self, past: Past) -> np.ndarray:
        """Those of the log of the shocks' sd, in the order of their priors."""
        return np.stack([np.ones_like(past.recent_mean), self._bounded_level(past), self._few(past)])

    def terms(self, past: Past, years: np.ndarray) -> Terms:
        """For the next step, which ends at the time ``years``."""
        changes = np.clip(past.log_levels[:-1] - past.log_levels[1:], -c.MOST_GROWTH, c.MOST_GROWTH)
        growth, level, bounded = changes[0], self._log_level(past), self._bounded_level(past)
        few = self._few(past)
        terms = {
            "intercept": np.ones_like(level),
            "level": level,
            "peak": 2 * np.expm1(level / 2),
            "depletion": 2 * (np.sqrt((past.recent_mean + 1) / self.usual) - 1),
            "growth": growth,
            "earlier_growth": changes[1],
            "earliest_growth": changes[2:].mean(axis=0),
            "growth:level": growth * bounded,
            "few": few,
            "growth:few": growth * few,
            "earlier_growth:few": changes[1] * few,
        }
        for name, wave in self._waves(years).items():
            terms |= {f"{name}:level": wave * bounded, f"{name}:growth": wave * growth}
        return terms | self.season(years)

    def _waves(self, years: np.ndarray) -> Terms:
        return {f"{f.__name__}{k}": f(2 * np.pi * k * years) for k in self.harmonics for f in (np.sin, np.cos)}

    def season(self, years: np.ndarray) -> Terms:
        """The terms of the time of year alone."""
        distances = ((years - (np.arange(self.bumps)[:, None] + 1) / self.bumps + 0.5) % 1 - 0.5) * self.bumps
        bumps = np.exp(-((distances / c.CALENDAR_WIDTH) ** 2) / 2)
        return self._waves(years) | {f"{CALENDAR}{k}": bump for k, bump in enumerate(bumps, 1)}

    def priors(self) -> c.Priors:
        """The calendar's bumps come last."""
        scale, tuned = c.growth_scale(self.period), self.constants
        priors = {
            name: (mean * scale, sd * scale) if name in c.PER_STEP else (mean, sd)
            for name, (mean, sd) in c.COURSE_PRIORS.items()
        }
        for k in self.harmonics:
            for name in (f"sin{k}", f"cos{k}"):
                priors[name] = 0.0, scale * tuned.harmonic_sd / k**2
                priors[f"{name}:level"] = 0.0, scale * tuned.by_level_sd / k
                if k <= c.HARMONICS_BY_GROWTH:
                    priors[f"{name}:growth"] = 0.0, tuned.by_growth_sd
        # A holiday is no longer in a month than in a week, so these do not widen with the period.
        return priors | {f"{CALENDAR}{k + 1}": (0.0, tuned.calendar_sd) for k in range(self.bumps)}

    def shock_priors(self) -> c.Priors:
        mean, sd = c.SHOCK_PRIORS["intercept"]
        return c.SHOCK_PRIORS | {"intercept": (mean + np.log(c.growth_scale(self.period)), sd)}
