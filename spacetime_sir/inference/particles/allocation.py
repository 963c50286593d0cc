"""Sharing the particles out among the steps of a filter."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class ParticlePlan:
    """How many particles each step gets. They may depend on the parameters, and the estimate stays unbiased.

    With P_t particles, step t adds about v_t / P_t to the variance of the log-likelihood. The cheapest way to hold the
    sum fixed is P_t proportional to sqrt(v_t) sum_s sqrt(v_s). Here log v_t is linear in the scores.

    Attributes:
        typical: The mean of P_t over the steps, at the centre of the posterior.
        centre, levels, slopes: log v = levels + (scores - centre) slopes.
    """

    typical: float
    centre: np.ndarray
    levels: np.ndarray
    slopes: np.ndarray

    @classmethod
    def even(cls, typical: float, size: int, steps: int) -> ParticlePlan:
        return cls(typical, np.zeros(size), np.zeros(steps), np.zeros((size, steps)))

    def counts(self, scores: np.ndarray) -> np.ndarray:
        """By (run, step), in multiples of 16 so that they fill vector instructions."""
        roots = np.exp((self.levels + np.clip((scores - self.centre) @ self.slopes, -4, 4)) / 2)
        effort = np.clip((roots.mean(axis=1) / np.exp(self.levels / 2).mean()) ** 2, 1 / 3, 6)
        wanted = roots * (self.typical * effort / roots.mean(axis=1))[:, None]
        return 16 * np.ceil(wanted / 16).astype(np.int64)

    def refitted(self, scores: np.ndarray, inflation: np.ndarray, weights: np.ndarray) -> ParticlePlan:
        """By weighted regression on the variance inflation of the runs at these scores."""
        # A surprising observation needs variety among the particles of the step before it too.
        need = np.log(inflation + np.column_stack([inflation[:, 1:], np.ones(len(scores))]))
        shares = weights / weights.sum()
        centre, levels = shares @ scores, shares @ need
        weighted = (scores - centre).T * shares
        slopes = np.linalg.solve(weighted @ (scores - centre) + 1e-3 * np.eye(len(centre)), weighted @ (need - levels))
        return replace(self, centre=centre, levels=levels, slopes=slopes)
