"""Joint paths. The first step is the regression's own; after each step every region's level moves on:

    towards the count just drawn, towards its neighbours' and its state's rate per head, and along a damped trend.

The trend has a part for the state and a part for the region, which neighbours share. Both are uncertain. A brake
in proportion to the cases per head above the usual stands for the immunity and caution that end a wave.
"""

import numpy as np
from scipy.special import expit, softmax

from spacetime_sir.models.forecaster.recent import constants as c
from spacetime_sir.models.forecaster.recent.likelihood import draw_reports
from spacetime_sir.models.forecaster.recent.regression import LINEAR_PARTS, Coefficients, Window, heavy_tailed


class Projection:
    """Simulates from coefficients of shape (draw, state, term). Its other arrays have shape (draw, region)."""

    def __init__(
        self, window: Window, coefficients: Coefficients, dynamics: c.Dynamics, rng: np.random.Generator
    ) -> None:
        self.window, self.tracker, self.coefficients = window, window.tracker, coefficients
        self.dynamics, self.rng = dynamics, rng
        self.draws, self.states = coefficients["weight"].shape[:2]
        self.members = [np.flatnonzero(self.tracker.state == state) for state in range(self.states)]
        self.shape = (self.draws, len(self.tracker.state))

    def paths(self, steps: int) -> np.ndarray:
        """Counts of shape (draw, region, step)."""
        tracker, dynamics, rng = self.tracker, self.dynamics, self.rng
        level = self._combine(softmax(self.coefficients["weight"], axis=-1), tracker.rates)
        trend = self._trend_noise() + (
            dynamics.by_growth * tracker.growth
            + dynamics.by_short_growth * tracker.short_growth
            + dynamics.by_nearby_growth * tracker.nearby_growth
        )
        overdue, silent = tracker.overdue, tracker.silent
        together, backlog = self._silent_together(), self._by_state(self.coefficients["backlog"][..., 0])
        paths = np.empty((steps, *self.shape))
        for ahead in range(steps):
            weekday = tracker.weekday(ahead).factor
            linear = self._linear(ahead, tracker.after_silence(overdue, silent, weekday) if ahead else {})
            factor = tracker.exposure(overdue, weekday) * np.exp(linear["mean"])
            shock = np.minimum(np.exp(linear["shock"]) * self._state_noise(), c.MOST_SHOCK)
            counts = draw_reports(level * factor * np.exp(shock), linear["size"], backlog, rng)
            as_one, common = (self._by_state(rng.random((self.draws, self.states))) for _ in range(2))
            silent = np.where(as_one < together, common, rng.random(self.shape)) < expit(linear["silence"])
            paths[ahead] = np.where(silent, 0.0, counts)
            if ahead + 1 < steps:
                overdue = tracker.still_overdue(overdue, weekday, silent)
                level = self._next_level(level, np.where(silent, level, counts / factor), trend)
                trend = dynamics.damping * trend + dynamics.trend_change * self._trend_noise()
        return paths.transpose(1, 2, 0)

    def _linear(self, ahead: int, drawn: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Each part's linear predictor. The terms in ``drawn`` differ from path to path."""
        known, linear = self.tracker.terms(ahead), {}
        for part in (*LINEAR_PARTS, "shock"):
            names, coefficients = self.tracker.constants.priors[part], self.coefficients[part]
            linear[part] = self._combine(coefficients, np.stack([known[name] for name in names]))
            for position, name in enumerate(names):
                if name in drawn:
                    linear[part] += self._by_state(coefficients[..., position]) * drawn[name]
        return linear

    def _next_level(self, level: np.ndarray, reported: np.ndarray, trend: np.ndarray) -> np.ndarray:
        tracker, dynamics = self.tracker, self.dynamics
        level = level + dynamics.feedback * (np.minimum(reported, c.MOST_FEEDBACK * (level + 1)) - level)
        nearby = tracker.size * tracker.nearby(level) / tracker.nearby(tracker.size)
        state = tracker.share * tracker.in_state(level)
        level += dynamics.to_neighbours * (nearby - level) + dynamics.to_state * (state - level)
        excess = np.clip((level - self.window.usual) * self.window.daily_per_thousand, 0, c.MOST_EXCESS)
        return level * np.exp(trend - dynamics.brake * excess)

    def _combine(self, weights: np.ndarray, terms: np.ndarray) -> np.ndarray:
        result = np.empty(self.shape)
        for state, regions in enumerate(self.members):
            result[:, regions] = weights[:, state] @ terms[:, regions]
        return result

    def _by_state(self, values: np.ndarray) -> np.ndarray:
        return values[:, self.tracker.state] if self.states > 1 else values

    def _state_noise(self) -> np.ndarray:
        return self._by_state(heavy_tailed(self.rng.standard_normal((self.draws, self.states))))

    def _trend_noise(self) -> np.ndarray:
        nearby = self.tracker.nearby
        own = nearby(self.rng.standard_normal(self.shape)) / np.sqrt(nearby(np.ones(self.shape[1])))
        return self.dynamics.state_trend_sd * self._state_noise() + self.dynamics.region_trend_sd * own

    def _silent_together(self) -> np.ndarray:
        """The chance that a state's regions fall silent as one: how much of it was silent when a region was."""
        shares = self.tracker.in_state(self.tracker.share * self.window.silent.T)
        total = (shares**2).sum(axis=0) + c.TOGETHER_STRENGTH * c.TOGETHER_PRIOR
        return total / (shares.sum(axis=0) + c.TOGETHER_STRENGTH)
