"""Running estimates of each region's rate and reporting habits, from the days before each forecast alone.

A rate is the mean of a gamma posterior whose evidence fades: with counts y, exposures e and weights w,

    rate = (sum of memory^age w y + a prior) / (sum of memory^age w e + a)

There are three memories. The short rate has the medium one as its prior, the medium one the long one, and the long one
the state's rate per head. Exposure is the weekday's factor plus what silent days have left unreported, so a catch-up
does not look like growth. The weight is near zero on a silent day, and falls as a count looks more like a backlog.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from spacetime_sir.core.panel import Panel
from spacetime_sir.models.forecaster.recent import constants as c


def states_of(panel: Panel) -> tuple[np.ndarray, list[str]]:
    """Each region's state, as a position in the list of their ids. Without county codes, all regions share one."""
    if all(len(region) >= 5 and region[:5].isdecimal() for region in panel.regions):
        positions, ids = pd.factorize(np.array([region[:2] for region in panel.regions]), sort=True)
        if 1 < len(ids) <= len(panel.regions) / 2:
            return positions, list(ids)
    return np.zeros(len(panel.regions), dtype=int), [panel.total_id]


class Weekday(NamedTuple):
    """The state's factor for one weekday, and each region's on top of it."""

    state: np.ndarray
    own: np.ndarray

    @property
    def factor(self) -> np.ndarray:
        return self.state * self.own


class _FadingMean:
    """A weighted mean that forgets, and that falls back on ``prior`` when it has less than ``strength`` of weight."""

    def __init__(self, shape: tuple[int, ...], memory: float, prior: float, strength: float) -> None:
        self.total, self.weight = np.zeros(shape), np.zeros(shape)
        self.memory, self.prior, self.strength = memory, prior, strength

    def add(self, total: np.ndarray, weight: np.ndarray, row: int | slice = slice(None)) -> None:
        self.total[row] = np.maximum(self.memory * self.total[row] + total, 0.0)
        self.weight[row] = self.memory * self.weight[row] + weight

    @property
    def mean(self) -> np.ndarray:
        return (self.total + self.strength * self.prior) / (self.weight + self.strength)


class Tracker:
    """What is known after the counts that ``observe`` has seen. Arrays have one entry for each region."""

    def __init__(self, panel: Panel, opening: int, constants: c.Constants, steps: int) -> None:
        """It will see the panel's last ``steps`` counts, of which the first ``opening`` set the starting rates."""
        regions, tuned = len(panel.regions), constants.tracking
        self.constants, self.tuned, self.cycle, self.time = constants, tuned, constants.cycle, 0
        self.state, self.adjacency = states_of(panel)[0], panel.graph.adjacency
        self._membership = np.eye(self.state.max() + 1)[self.state]
        self.size = np.nansum(panel.cases, axis=1) + 1 if panel.population is None else panel.population
        self.share = self.size / self.in_state(self.size)
        # Rates are those of the latest population. A smaller one is less exposure.
        self._people = np.ones((steps, 1))
        if panel.population_by_date is not None:
            self._people = np.maximum(panel.population_by_date[:, -steps:].T / self.size, c.LEAST_EXPOSURE)

        first = panel.cases[:, -steps:][:, :opening]
        self.memory = np.array([[tuned.short_memory], [tuned.medium_memory], [tuned.long_memory]])
        self.counts = np.tile(np.nan_to_num(first).mean(axis=1), (3, 1))
        self.exposures = np.tile((~np.isnan(first)).mean(axis=1) * self._people[0], (3, 1))
        by_day = (self.cycle, regions)
        self.state_weekday = _FadingMean(by_day, tuned.state_weekday_memory, 1.0, tuned.state_weekday_strength)
        self.own_weekday = _FadingMean(by_day, tuned.own_weekday_memory, 1.0, tuned.own_weekday_strength)
        self.overdispersion = _FadingMean(
            (regions,), tuned.overdispersion_memory, tuned.overdispersion_prior, tuned.overdispersion_strength
        )
        self.state_variance = np.full(regions, c.FIRST_STATE_VARIANCE)
        self.overdue, self.silent, self.often_silent, self.last_state_surprise = np.zeros((4, regions))
        self.weekday_silent, self.surprise, self.state_surprise = np.zeros((3, *by_day))
        self._update_rates()

    def in_state(self, values: np.ndarray) -> np.ndarray:
        """The sum over each region's state. Regions lie along the last axis."""
        if values.ndim == 1:
            return np.bincount(self.state, values)[self.state]
        return (values @ self._membership)[:, self.state]

    def nearby(self, values: np.ndarray) -> np.ndarray:
        """The sum over each region and its neighbours. Regions lie along the last axis."""
        return values + (self.adjacency @ values.T).T

    def _update_rates(self) -> None:
        *_, long_counts = self.counts
        *_, long_exposures = self.exposures
        rate = self.share * self.in_state(long_counts) / (self.in_state(long_exposures * self.share) + c.LEAST_EXPOSURE)
        rates, strength = [], self.tuned.rate_strength
        for counts, exposures in zip(self.counts[::-1], self.exposures[::-1], strict=True):
            rate = (counts + strength * rate + c.LEAST_CASES) / (exposures + strength)
            rates.append(rate)
        long, self.rate, short = rates
        state_long, state, state_short = (self.in_state(rate) for rate in rates)
        # Each is scaled to the state's medium rate, so that they differ only in how they share it out.
        short, long = short * state / state_short, long * state / state_long
        neighbours = self.size * self.nearby(self.rate) / self.nearby(self.size)
        self.rates = np.stack([short, self.rate, long, neighbours, self.share * state])
        self.growth, self.short_growth = _log_ratio(state, state_long), _log_ratio(state_short, state)
        self.nearby_growth = _log_ratio(self.nearby(self.rate), self.nearby(long))
        self.own_short_growth = _log_ratio(short, self.rate)
        self.level = self.rate * np.exp(self.tuned.growth_power * self.growth)
        log_level = np.log(self.level / self.constants.days + c.SMALL_COUNT) - c.TYPICAL_LOG_LEVEL
        self.log_level = np.minimum(log_level, c.MOST_LOG_LEVEL)

    def weekday(self, ahead: int = 0) -> Weekday:
        """For the step ``ahead`` of the next one."""
        day = (self.time + ahead) % self.cycle
        state, own = self.state_weekday.mean, self.own_weekday.mean
        return Weekday(state[day] / state.mean(axis=0), own[day] / own.mean(axis=0))

    def exposure(self, overdue: np.ndarray, weekday: np.ndarray) -> np.ndarray:
        """The steps' worth of cases that the next report should hold."""
        return weekday + self.tuned.catch_up * overdue

    def next_exposure(self) -> np.ndarray:
        """That of the count which ``observe`` will see next."""
        return self.exposure(self.overdue, self.weekday().factor) * self._people[self.time]

    def still_overdue(self, overdue: np.ndarray, weekday: np.ndarray, silent: np.ndarray) -> np.ndarray:
        """The exposure that is unreported after a step."""
        return self.tuned.overdue_memory * silent * (overdue + weekday)

    def terms(self, ahead: int = 0) -> dict[str, np.ndarray]:
        """The regression's terms for the step ``ahead`` of the next one; docs/forecasts.md describes them."""
        day, is_next, weekday = (self.time + ahead) % self.cycle, float(ahead == 0), self.weekday(ahead)
        noise = np.log(self.overdispersion.mean / c.TYPICAL_OVERDISPERSION + c.LEAST_NOISE)
        state_noise = np.log(self.state_variance / c.TYPICAL_STATE_VARIANCE + c.LEAST_STATE_NOISE)
        surprise = self.surprise[(self.time - 1) % self.cycle]
        after_silence = self.after_silence(self.overdue, self.silent, weekday.factor)
        return {name: is_next * values for name, values in after_silence.items()} | {
            "intercept": np.ones_like(noise),
            "level": self.log_level,
            "growth": self.growth,
            "short_growth": self.short_growth,
            "nearby_growth": self.nearby_growth,
            "weekday": np.log(weekday.state),
            "own_weekday": np.log(weekday.own),
            "surprise": is_next * surprise,
            "surprise_size": np.abs(surprise),
            "state_surprise": is_next * self.last_state_surprise,
            "week_old_surprise": self.surprise[day] * (ahead < self.cycle),
            "week_old_state_surprise": self.state_surprise[day] * (ahead < self.cycle),
            "noise": noise,
            "state_noise": state_noise,
            "often_silent": np.log1p(self.often_silent / c.RARELY_SILENT),
            "weekday_silent": self.weekday_silent[day].copy(),
            "own_weekday:noise": np.log(weekday.own) * noise,
            "surprise:noise": is_next * surprise * noise,
            "own_short_growth:noise": self.own_short_growth * noise,
            "short_growth:noise": self.short_growth * noise,
            "short_growth:state_noise": self.short_growth * state_noise,
        }

    def after_silence(self, overdue: np.ndarray, silent: np.ndarray, weekday: np.ndarray) -> dict[str, np.ndarray]:
        """The terms that follow from the last steps' silence, which in a forecast differ from path to path."""
        catch_up = np.log(self.exposure(overdue, weekday) / weekday)
        return {
            "after_silence": silent,
            "catch_up": catch_up,
            "catch_up:level": catch_up * self.log_level,
            "state_catch_up": self.in_state(self.share * catch_up),
        }

    def observe(self, cases: np.ndarray) -> None:
        """Take in the next step's counts. A missing count adds no evidence."""
        tuned, day, seen, cases = self.tuned, self.time % self.cycle, ~np.isnan(cases), np.nan_to_num(cases)
        weekday, exposure = self.weekday(), self.next_exposure()
        expected = self.level * exposure
        silent = self._chance_of_silence(cases, seen, expected)
        reported = seen * (1 - silent)

        # The state's surprise comes first, and each region is then judged against what that leaves.
        counted, foreseen = (self.in_state(reported * x) + c.STATE_SURPRISE_CASES for x in (cases, expected))
        shock = np.log(counted / foreseen)
        state_weight = self._learn_state_noise(shock)
        due = expected * np.exp(shock)
        weight = reported * state_weight * self._learn_region_noise(cases, due, reported)

        self.counts = self.memory * self.counts + weight * cases
        self.exposures = self.memory * self.exposures + weight * exposure
        scale = self.in_state(expected) + c.STATE_WEEKDAY_CASES
        self.state_weekday.add(
            weekday.state * self.in_state(weight * cases) / scale, self.in_state(weight * expected) / scale, day
        )
        evidence = reported * due / (due + tuned.own_weekday_cases)
        self.own_weekday.add(evidence * weekday.own * np.minimum(cases / due, c.MOST_WEEKDAY_RATIO), evidence, day)
        self.weekday_silent[day] += (1 - tuned.weekday_silence_memory) * seen * (silent - self.weekday_silent[day])
        self.often_silent += (1 - tuned.silence_memory) * seen * (silent - self.often_silent)
        self.overdue, self.silent = self.still_overdue(self.overdue, weekday.factor, silent), silent
        self.time += 1
        self._update_rates()

    def _learn_state_noise(self, shock: np.ndarray) -> np.ndarray:
        """Record the log error of the state's total, and return the weight that this step deserves."""
        usual = self.state_variance + self.tuned.least_state_variance
        weight = 1 / (1 + (shock**2 / usual / self.tuned.state_outlier**2) ** 2)
        square = np.minimum(shock**2, c.MOST_STATE_VARIANCES * usual)
        self.state_variance += (1 - self.tuned.state_variance_memory) * (square - self.state_variance)
        self.state_surprise[self.time % self.cycle] = np.clip(shock, -c.MOST_STATE_SURPRISE, c.MOST_STATE_SURPRISE)
        self.last_state_surprise = shock * weight
        return weight

    def _learn_region_noise(self, cases: np.ndarray, due: np.ndarray, reported: np.ndarray) -> np.ndarray:
        """Record each region's error, and return the weight that its count deserves."""
        residual = 2 * (np.sqrt(cases + c.ANSCOMBE) - np.sqrt(due + c.ANSCOMBE))
        variance = 1 + self.overdispersion.mean * due
        evidence = reported * (1 - 1 / variance) ** 2
        excess = np.minimum(residual**2, c.MOST_REGION_VARIANCES * variance) - 1
        self.overdispersion.add(evidence * excess / (due + c.SMALL_COUNT), evidence)
        surprise = _log_ratio(cases, due, c.REGION_SURPRISE_CASES, c.MOST_REGION_SURPRISE)
        self.surprise[self.time % self.cycle] = reported * surprise
        return 1 / (1 + np.maximum(residual, 0) ** 2 / variance / self.tuned.region_outlier**2)

    def _chance_of_silence(self, cases: np.ndarray, seen: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """By Bayes's rule, the chance that a zero is a report that never came. The state's other zeros are evidence."""
        zero, spread = seen & (cases == 0), np.minimum(self.overdispersion.mean, c.MOST_OVERDISPERSION_OF_ZEROS)
        by_chance = (1 + expected * spread) ** (-1 / spread)
        evidence = seen * self.share * (1 - by_chance) ** 2
        state_silent = self.in_state(evidence * zero) / (self.in_state(evidence) + c.LEAST_SILENCE_EVIDENCE)
        habit = self.tuned.silence_habit * (self.weekday_silent[self.time % self.cycle] + self.often_silent)
        prior = np.maximum(c.LEAST_CHANCE_OF_SILENCE + habit, state_silent**2)
        return zero * prior / (prior + (1 - prior) * by_chance)


def _log_ratio(
    first: np.ndarray, second: np.ndarray, cases: float = c.GROWTH_CASES, most: float = c.MOST_GROWTH
) -> np.ndarray:
    return np.clip(np.log((first + cases) / (second + cases)), -most, most)
