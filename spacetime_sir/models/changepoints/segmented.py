"""Where the changes probably are, from a robust segmented regression of the log counts that takes milliseconds.

After the rate l moves by a step, log n(t) jumps by step / l and then climbs by step a day. Spread over the reporting
delay, that response is the regressor of a change. The result only centres priors and starts chains.
"""

from dataclasses import dataclass

import numpy as np

LEAST_GAP = 6
_MARGIN = 4
_TYPICAL_RATE = 0.18
_STEP_SD = 0.15
_LEAST_VARIANCE = 1e-3


@dataclass(frozen=True)
class Trend:
    """``growth`` is the daily rate of growth before each change and after the last. ``cost`` is like a deviance."""

    cost: float
    growth: np.ndarray
    weekdays: np.ndarray


class Regression:
    """Days count from the first of ``counts``, and ``weekdays`` from its day of the week."""

    def __init__(self, counts: np.ndarray, lag: float) -> None:
        self.days = np.flatnonzero(~np.isnan(counts))
        seen = counts[self.days]
        self._logs = np.log(seen + 0.5)
        nearby = np.convolve(np.pad(seen, 3, mode="edge"), np.ones(7) / 7, mode="valid")
        self._weights = 1 / (1 / (nearby + 0.5) + 0.02)
        self._fixed = np.column_stack([self.days[:, None] % 7 == np.arange(7), self.days])
        self._lags = lag * np.exp(0.3 * np.array([-1.47, -0.79, -0.37, 0.0, 0.37, 0.79, 1.47]))
        self.candidates = np.arange(_MARGIN - round(lag), len(counts) - round(lag) - _MARGIN)

    @property
    def room(self) -> int:
        """How many changes always fit, wherever the first ones fall."""
        return -(-len(self.candidates) // (2 * LEAST_GAP - 1))

    def _responses(self, changes: np.ndarray) -> np.ndarray:
        since = self.days[:, None, None] - changes[:, None] - self._lags
        return (np.maximum(since, 0) + np.clip(since / 4 + 0.5, 0, 1) / _TYPICAL_RATE).mean(axis=2)

    def fit(self, changes: np.ndarray) -> Trend:
        """Student-t errors, so that one backlog does not pass for a change."""
        design = np.column_stack([self._fixed, self._responses(np.asarray(changes, dtype=float))])
        ridge = np.diag([1e-6] * 8 + [_STEP_SD**-2] * len(changes))
        trust, variance = np.ones(len(self.days)), 1.0
        for _ in range(6):
            weighted = design.T * (trust * self._weights / variance)
            slopes = np.linalg.solve(weighted @ design + ridge, weighted @ self._logs)
            squares = self._weights * (self._logs - design @ slopes) ** 2
            variance = max(float((trust * squares).mean()), _LEAST_VARIANCE)
            trust = 5 / (4 + squares / variance)
        cost = len(squares) * np.log(variance) + 5 * np.log1p(squares / variance / 4).sum() + slopes @ ridge @ slopes
        return Trend(float(cost), np.cumsum(slopes[7:]), slopes[:7])

    def place(self, count: int | None) -> np.ndarray:
        """Add changes one at a time, moving the others after each. None stops where BIC is least."""
        chosen: list[int] = []
        best, least = np.empty(0), self.fit(np.empty(0)).cost
        for size in range(1, (self.room if count is None else count) + 1):
            chosen.append(self._best_beside(chosen))
            for _ in range(2 * size if size > 1 else 0):
                chosen = [*chosen[1:], self._best_beside(chosen[1:])]
            # A change has a size and a day, and the search for its day costs about as much again as a parameter.
            score = self.fit(np.array(chosen)).cost + 3 * size * np.log(len(self.days))
            if count is not None or score < least:
                best, least = np.sort(chosen).astype(float), score
            elif size > len(best) + 1:
                break
        return best

    def _best_beside(self, others: list[int]) -> int:
        free = [int(day) for day in self.candidates if all(abs(day - other) >= LEAST_GAP for other in others)]

        def cost(day: int) -> float:
            return self.fit(np.array([*others, day])).cost

        rough = min(free[:: max(1, len(free) // 30)], key=cost)
        return min((day for day in free if abs(day - rough) <= len(free) // 30), key=cost)
