"""Hamiltonian Monte Carlo for a posterior of up to a few hundred parameters that is not far from normal.

This is split HMC (Shahbaba, Lan, Johnson and Neal, 2014). In coordinates z where the normal approximation at the mode
is standard, log p(z) = -z.z / 2 + r(z). The first part is followed exactly, as a rotation, and only r is integrated
numerically. With momentum v, a step through the angle a is

    v += tan(a / 2) r'(z);    (z, v) = (z cos a + v sin a, v cos a - z sin a);    v += tan(a / 2) r'(z)

The tangent, in place of the usual a / 2, leaves no error where r' is constant, as when the mean lies off the mode.
A quarter turn in a few steps then gives a nearly independent draw, and a Metropolis test keeps it exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize


class Evaluation(NamedTuple):
    """Log densities and their gradients, with a row for each point."""

    value: np.ndarray
    gradient: np.ndarray


class NormalApproximation(NamedTuple):
    """mode + z root has about the posterior's spread if z is standard normal."""

    mode: np.ndarray
    root: np.ndarray


# Takes positions of shape (point, parameter).
LogPosterior = Callable[[np.ndarray], Evaluation]
# A further move that leaves the posterior unchanged, from positions to new ones.
Jump = Callable[[np.ndarray, np.random.Generator], np.ndarray]

# Warm-up: rounds of moves, after each of which the steps in a turn are adjusted to keep the acceptance rate in range.
_ROUND, _ROUNDS, _LEAST_ACCEPTANCE, _MOST_ACCEPTANCE, _MOST_STEPS = 12, 8, 0.75, 0.88, 24
# About a quarter turn. It varies, so that no path keeps returning to where it began.
_TURN = (1.3, 1.9)
# An occasional finer path frees a chain from a corner where the usual one is always refused.
_CHANCE_OF_FINER, _FINER = 0.1, 3
# No direction is taken to have an sd above 2, however flat the density is at one point.
_LEAST_CURVATURE = 0.25


def normal_approximation(log_posterior: LogPosterior, start: np.ndarray) -> NormalApproximation:
    """At the mode that a search from ``start`` finds."""
    mode = find_mode(log_posterior, start)
    return NormalApproximation(mode, _inverse_root(log_posterior, mode))


def find_mode(log_posterior: LogPosterior, start: np.ndarray) -> np.ndarray:
    """By L-BFGS, in coordinates that the curvature at ``start`` makes round."""
    root = _inverse_root(log_posterior, start)

    def objective(white: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = log_posterior((start + white @ root)[None])
        return (-value[0], -root @ gradient[0]) if np.isfinite(value[0]) else (1e300, np.zeros_like(white))

    with np.errstate(all="ignore"):
        found = minimize(objective, np.zeros_like(start), jac=True, method="L-BFGS-B", options={"gtol": 0.01})
    return start + found.x @ root


def _inverse_root(log_posterior: LogPosterior, point: np.ndarray, nudge: float = 1e-5) -> np.ndarray:
    points = np.vstack([point, point + nudge * np.eye(len(point))])
    gradients = np.concatenate([log_posterior(points[i : i + 4]).gradient for i in range(0, len(points), 4)])
    curvature = (gradients[0] - gradients[1:]) / nudge
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    # The symmetric root does not depend on the signs that the eigenvectors happen to have.
    return (vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_CURVATURE))) @ vectors.T


def _corrected(root: np.ndarray, draws: np.ndarray, skewed: int) -> NormalApproximation:
    """Centred on the draws, and stretched to the sd of each skewed parameter. The others given it stay as they were."""
    for k, sd in enumerate(draws[:, :skewed].std(axis=0)):
        assumed = np.linalg.norm(root[:, k])
        if sd > assumed:
            direction = root[:, k] / assumed
            root = root + (sd / assumed - 1) * np.outer(direction, direction @ root)
    return NormalApproximation(draws.mean(axis=0), root)


class SplitHMC:
    """Chains that move in step, so that the log posterior sees all their positions at once.

    The first ``skewed`` parameters may spread wider than the curvature at the mode suggests, as a hierarchy's
    variances do. If there are any, a second stage of warm-up uses an approximation corrected by the first's draws.
    """

    def __init__(
        self,
        log_posterior: LogPosterior,
        start: np.ndarray,
        chains: int,
        rng: np.random.Generator,
        jump: Jump | None = None,
        skewed: int = 0,
    ) -> None:
        self._log_posterior, self._rng, self.jump, self.steps = log_posterior, rng, jump, 3
        self.made = np.empty((chains, 0, len(start)))  # The draws so far.
        self._use(normal_approximation(log_posterior, start), rng.standard_normal((chains, len(start))))
        # A start in a steep tail needs small steps to get out of it.
        for _ in range(4):
            self._move(_MOST_STEPS // 2)
        visited = self._tune(_ROUNDS)
        if skewed:
            corrected = _corrected(self._root, visited[_ROUND:].reshape(-1, len(start)), skewed)
            self._use(corrected, np.linalg.solve(corrected.root.T, (visited[-1] - corrected.mode).T).T)
            self._tune(_ROUNDS // 2)

    def _use(self, approximation: NormalApproximation, white: np.ndarray) -> None:
        (self._mode, self._root), self._white = approximation, white
        self._whitener = np.linalg.inv(self._root)
        with np.errstate(all="ignore"):
            self._value, self._force = self._evaluate(self._white)

    def _tune(self, rounds: int) -> np.ndarray:
        """Adjust the number of steps. Returns the positions visited, by (move, chain, parameter)."""
        visited = []
        for _ in range(rounds):
            chances = []
            for _ in range(_ROUND):
                chances.append(self._move(self.steps))
                visited.append(self._positions())
            if np.mean(chances) < _LEAST_ACCEPTANCE:
                self.steps = min(_MOST_STEPS, self.steps + 1 + self.steps // 3)
            elif np.mean(chances) > _MOST_ACCEPTANCE and self.steps > 2:
                self.steps -= 1
        return np.array(visited)

    def draws(self, length: int, progress: Callable[[int, int], None] = lambda *_: None) -> np.ndarray:
        """The first ``length`` draws, with shape (chain, draw, parameter). Earlier ones are kept.

        ``progress`` is told the draws made and the draws planned, over all the chains.
        """
        chains, made = self.made.shape[:2]
        more = np.empty((chains, max(length - made, 0), len(self._mode)))
        for i in range(more.shape[1]):
            self._move(self.steps * (_FINER if self._rng.random() < _CHANCE_OF_FINER else 1))
            more[:, i] = self._white
            progress(chains * (made + i + 1), chains * length)
        self.made = np.concatenate([self.made, self._mode + more @ self._root], axis=1)
        return self.made[:, :length]

    def _positions(self) -> np.ndarray:
        return self._mode + self._white @ self._root

    def _evaluate(self, white: np.ndarray) -> Evaluation:
        """The log density, and the part of its gradient that the normal approximation lacks."""
        value, gradient = self._log_posterior(self._mode + white @ self._root)
        return Evaluation(value, gradient @ self._root.T + white)

    @np.errstate(all="ignore")  # A path may stray to where the density overflows. It is then refused.
    def _move(self, steps: int) -> np.ndarray:
        """About a quarter turn for every chain. Returns their chances of acceptance."""
        if self.jump is not None:
            self._white = (self.jump(self._positions(), self._rng) - self._mode) @ self._whitener
            self._value, self._force = self._evaluate(self._white)
        angle = self._rng.uniform(_TURN[0] / steps, _TURN[1] / steps, (len(self._white), 1))
        cosine, sine, kick = np.cos(angle), np.sin(angle), np.tan(angle / 2)
        white, momentum = self._white, self._rng.standard_normal(self._white.shape)
        before = self._value - np.einsum("cp,cp->c", momentum, momentum) / 2
        momentum += kick * self._force
        for step in range(1, steps + 1):
            white, momentum = cosine * white + sine * momentum, cosine * momentum - sine * white
            value, force = self._evaluate(white)
            momentum += (2 * kick if step < steps else kick) * force
        gain = value - np.einsum("cp,cp->c", momentum, momentum) / 2 - before
        chance = np.where(np.isfinite(gain), np.exp(np.minimum(gain, 0.0)), 0.0)
        refused = self._rng.random(len(white)) >= chance
        for chain in refused.nonzero()[0]:
            white[chain], value[chain], force[chain] = self._white[chain], self._value[chain], self._force[chain]
        self._white, self._value, self._force = white, value, force
        return chance
