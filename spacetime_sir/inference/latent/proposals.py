"""What both samplers propose and tune: values of theta, and the lengths and steps of Hamiltonian paths."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spacetime_sir.numerics.compiled import internal
from spacetime_sir.numerics.elementary import dot, is_finite

_DEGREES_OF_FREEDOM = 4.0
_LEAST_STEP, _LARGEST_STEP = 0.02, 1.5
_WINDOWS, _SMALL_GRID = (15, 25, 40, 40), 30_000


def warm_up_windows(cells: int) -> list[int]:
    """The draws between one tuning and the next. A small grid has cheap draws and a less Gaussian posterior."""
    return [count * (3 if cells < _SMALL_GRID else 1) for count in _WINDOWS]


class Proposal(NamedTuple):
    """For theta: mostly an autoregressive jump that leaves a Student-t invariant, and else a random-walk step."""

    centre: np.ndarray
    spread: np.ndarray  # The lower Cholesky factor of the covariance.
    # Below zero a jump overshoots, which offsets the refusals. Any further would sharpen means at the tails' cost.
    autocorrelation: float = -0.15
    jump_share: float = 0.92

    def fitted_to(self, thetas: np.ndarray, trust: float = 0.85) -> Proposal:
        """``trust`` is the weight of the draws' covariance against the present one."""
        centre = thetas.mean(axis=0)
        scatter = (thetas - centre).T @ (thetas - centre) / len(thetas)
        covariance = trust * scatter + (1 - trust) * self.spread @ self.spread.T
        return self._replace(centre=centre, spread=np.linalg.cholesky(covariance))

    def widened_draw(self, rng: np.random.Generator) -> np.ndarray:
        """A chain's start, wide enough for R-hat to expose a chain that fails to forget it."""
        return self.centre + np.clip(1.5 * self.spread @ rng.normal(size=len(self.centre)), -1, 1)


@internal
def propose(proposal: Proposal, theta: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """A new theta, and the log of the Hastings correction."""
    centre, spread, autocorrelation, jump_share = proposal
    size, jump = len(theta), rng.random() < jump_share
    proposed, old, new = centre.copy(), np.zeros(size), np.zeros(size)
    for h in range(size):
        old[h] = (theta[h] - centre[h] - dot(spread[h], old)) / spread[h, h]
    # The t is a normal of random variance: draw that given theta, and then step within the normal.
    variance = (_DEGREES_OF_FREEDOM + dot(old, old)) / rng.chisquare(_DEGREES_OF_FREEDOM + size)
    kept, width = (autocorrelation, np.sqrt(variance * (1 - autocorrelation**2))) if jump else (1.0, 2.0 * rng.random())
    for h in range(size):
        new[h] = kept * old[h] + width * rng.standard_normal()
        proposed[h] += dot(spread[h], new)
    ratio = (_DEGREES_OF_FREEDOM + dot(new, new)) / (_DEGREES_OF_FREEDOM + dot(old, old))
    return proposed, 0.5 * (_DEGREES_OF_FREEDOM + size) * np.log(ratio) if jump else 0.0


@internal
def plan_path(step: float, reach: float, rng: np.random.Generator) -> tuple[int, float]:
    """How many steps, and how long each.

    A quarter turn would give an independent draw, and this goes a little further. ``reach`` multiplies that on average,
    for the sake of directions that turn slowly, and the spread of lengths keeps the others from coming full circle.
    """
    share = rng.random()
    path = 0.5 * np.pi * (1.05 + 0.3 * share) * (1 + 2 * (reach - 1) * share)
    # Rare short steps free a chain from a corner that is much steeper than the rest.
    steps = int(np.ceil(path / (step * (0.25 if rng.random() < 0.03 else 0.7 + 0.6 * rng.random()))))
    return steps, path / steps


@internal
def acceptance_chance(gain: float) -> float:
    return np.exp(min(gain, 0.0)) if is_finite(gain) else 0.0


@internal
def adapted_step(step: float, excess_acceptance: float, draw: int) -> float:
    """One step of Robbins and Monro's search for the step size that gives the acceptance rate aimed at."""
    return min(max(step * np.exp(excess_acceptance * 2.0 / (draw + 4) ** 0.7), _LEAST_STEP), _LARGEST_STEP)
