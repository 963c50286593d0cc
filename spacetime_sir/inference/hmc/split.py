"""Hamiltonian Monte Carlo for a posterior of up to a few hundred parameters that is not far from normal.

The normal approximation at the mode is followed exactly, as a rotation, and only what is left of the gradient is
integrated numerically. A few gradients then give a nearly independent draw; a Metropolis test keeps it exact.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

# From positions of shape (point, parameter) to their log densities and gradients.
Target = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
# A further move that leaves the posterior unchanged, from positions to new ones.
Jump = Callable[[np.ndarray, np.random.Generator], np.ndarray]

_ROUND, _ROUNDS, _ACCEPTANCE, _MOST_STEPS = 12, 8, 0.75, 24


def normal_approximation(target: Target, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mode, and a matrix R such that mode + z R has about the posterior's spread if z is standard normal."""
    root = _inverse_root(target, start)

    def objective(white: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = target((start + white @ root)[None])
        return (-value[0], -root @ gradient[0]) if np.isfinite(value[0]) else (1e300, np.zeros_like(white))

    with np.errstate(all="ignore"):
        found = minimize(objective, np.zeros_like(start), jac=True, method="L-BFGS-B", options={"gtol": 0.01})
    mode = start + found.x @ root
    return mode, _inverse_root(target, mode)


def _inverse_root(target: Target, point: np.ndarray, nudge: float = 1e-5) -> np.ndarray:
    points = np.vstack([point, point + nudge * np.eye(len(point))])
    gradients = np.concatenate([target(points[i : i + 4])[1] for i in range(0, len(points), 4)])
    curvature = (gradients[0] - gradients[1:]) / nudge
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    # The symmetric root does not depend on the signs that the eigenvectors happen to have.
    return (vectors / np.sqrt(np.maximum(np.abs(values), 0.25))) @ vectors.T


class SplitHMC:
    """Chains that move in step, so that the target sees all their positions at once."""

    def __init__(
        self, target: Target, start: np.ndarray, chains: int, rng: np.random.Generator, jump: Jump | None = None
    ) -> None:
        self._target, self._rng, self.jump, self.steps = target, rng, jump, 3
        self._mode, self._root = normal_approximation(target, start)
        self._whitener = np.linalg.inv(self._root)
        self._draws = np.empty((chains, 0, len(start)))
        self._white = rng.standard_normal((chains, len(start)))
        self._value, self._force = self._evaluate(self._white)
        self._warm_up()

    def _warm_up(self) -> None:
        # A start in a steep tail needs small steps to get out of it.
        for _ in range(4):
            self._move(_MOST_STEPS // 2)
        for _ in range(_ROUNDS):
            acceptance = np.mean([self._move(self.steps) for _ in range(_ROUND)])
            if acceptance < _ACCEPTANCE:
                self.steps = min(_MOST_STEPS, self.steps + 1 + self.steps // 3)
            elif acceptance > 0.88 and self.steps > 2:
                self.steps -= 1

    def draws(self, length: int) -> np.ndarray:
        """The first ``length`` draws, with shape (chain, draw, parameter). Earlier ones are kept."""
        more = np.empty((len(self._white), max(length - self._draws.shape[1], 0), len(self._mode)))
        for i in range(more.shape[1]):
            # An occasional finer path frees a chain from a corner where the usual one is always refused.
            self._move(self.steps * (3 if self._rng.random() < 0.1 else 1))
            more[:, i] = self._mode + self._white @ self._root
        self._draws = np.concatenate([self._draws, more], axis=1)
        return self._draws[:, :length]

    def _evaluate(self, white: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log density, and the part of its gradient that the normal approximation lacks."""
        with np.errstate(all="ignore"):
            value, gradient = self._target(self._mode + white @ self._root)
            return value, gradient @ self._root.T + white

    def _move(self, steps: int) -> float:
        """About a quarter turn for every chain. Returns the mean chance of acceptance."""
        if self.jump is not None:
            self._white = (self.jump(self._mode + self._white @ self._root, self._rng) - self._mode) @ self._whitener
            self._value, self._force = self._evaluate(self._white)
        angle = self._rng.uniform(1.3, 1.9, (len(self._white), 1)) / steps
        cos, sin = np.cos(angle), np.sin(angle)
        white, force, momentum = self._white, self._force, self._rng.standard_normal(self._white.shape)
        before = self._value - (momentum**2).sum(axis=1) / 2
        with np.errstate(all="ignore"):
            for _ in range(steps):
                momentum = momentum + angle / 2 * force
                white, momentum = cos * white + sin * momentum, cos * momentum - sin * white
                value, force = self._evaluate(white)
                momentum = momentum + angle / 2 * force
            gain = value - (momentum**2).sum(axis=1) / 2 - before
            chance = np.where(np.isfinite(gain), np.exp(np.minimum(gain, 0.0)), 0.0)
        taken = self._rng.random(len(white)) < chance
        self._white[taken], self._value[taken], self._force[taken] = white[taken], value[taken], force[taken]
        return float(chance.mean())
