"""Newton's method by finite differences, with which both samplers find the mode of theta."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

Objective = Callable[[np.ndarray], float]
SINGULAR = "The model is numerically singular. Rescale any huge covariate, and drop any duplicate."
_WIDTH = 0.05
_LEAST_CURVATURE = 0.25


class NewtonStep(NamedTuple):
    end: np.ndarray
    gain: float
    covariance: np.ndarray  # The inverse of the curvature at the start.


def newton_step(function: Objective, start: np.ndarray) -> NewtonStep:
    """Towards the maximum, by at most 1 in each coordinate."""
    steps, here = _WIDTH * np.eye(len(start)), function(start)
    up, down = (np.array([function(start + sign * step) for step in steps]) for sign in (1, -1))
    curvature = np.diag(2 * here - up - down)
    for i, j in combinations(range(len(start)), 2):
        curvature[i, j] = curvature[j, i] = up[i] + up[j] - here - function(start + steps[i] + steps[j])
    values, vectors = np.linalg.eigh(np.nan_to_num(curvature / _WIDTH**2, posinf=0, neginf=0))
    covariance = (vectors / np.maximum(np.abs(values), _LEAST_CURVATURE)) @ vectors.T
    step = covariance @ np.nan_to_num(up - down, posinf=0, neginf=0) / (2 * _WIDTH)
    return NewtonStep(*climb(function, start, step / np.abs(step).max(initial=1.0)), covariance)


def climb(function: Objective, start: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, float]:
    """Halve the step until it gains. Gives its end and the gain."""
    before = function(start)
    for halvings in range(30):
        end = start + step / 2**halvings
        if (gain := function(end) - before) >= 0:
            return end, gain
    return start, 0.0
