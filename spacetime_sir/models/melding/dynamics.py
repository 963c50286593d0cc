"""The compartments, in Euler steps of one day. n is the living population.

S -> E   beta S I / n        without a latent period, straight to I
E -> I   sigma E
I -> R   gamma I
I -> D   death_rate I
R -> I   reinfection R I / n
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from spacetime_sir.models.melding.model import REPORTED

COMPARTMENTS = ("susceptible", "exposed", "active", "recovered", "dead")
S, E, I, R, D = range(5)  # noqa: E741
Rates = Mapping[str, np.ndarray]


class Start(NamedTuple):
    """All that fixes a window's trajectory: the first day's compartments, and the rates."""

    state: np.ndarray
    rates: dict[str, np.ndarray]


def step(state: np.ndarray, rates: Rates, out: np.ndarray | None = None) -> np.ndarray:
    """The next day. The compartments are on the first axis, and a rate that is absent has no flow."""
    contact = state[I] / state[:D].sum(axis=0)
    infected = state[S] * np.minimum(rates["beta"] * contact, 1.0)
    onsets = rates["sigma"] * state[E] if "sigma" in rates else infected
    recoveries = rates["gamma"] * state[I]
    if "reinfection" in rates:
        recoveries -= rates["reinfection"] * state[R] * contact
    deaths = rates.get("death_rate", 0.0) * state[I]
    following = np.empty(state.shape) if out is None else out
    for row, change in enumerate([-infected, infected - onsets, onsets - recoveries - deaths, recoveries, deaths]):
        np.add(state[row], change, out=following[row, ...])
    return following


def run(state: np.ndarray, rates: Rates, days: int) -> np.ndarray:
    """Shape (compartment, day, ...), where day 0 is ``state`` itself."""
    path = np.empty((len(state), days, *state.shape[1:]))
    path[:, 0] = state
    for day in range(1, days):
        step(path[:, day - 1], rates, out=path[:, day])
    return path


def as_reported(path: np.ndarray, structure: str) -> np.ndarray:
    """The compartments of ``REPORTED``. Counts cannot tell the exposed from the susceptible, so S holds both."""
    return np.array([path[S] + path[E], *path[I : 1 + len(REPORTED[structure])]])


def with_cases(reported: np.ndarray) -> np.ndarray:
    """The same with the running total of cases in the place of S."""
    return np.array([reported[1:].sum(axis=0), *reported[1:]])


def reproduction_numbers(state: np.ndarray, rates: Rates) -> dict[str, np.ndarray]:
    basic = rates["beta"] / (rates["gamma"] + rates.get("death_rate", 0.0))
    return {"R_0": basic, "R_t": basic * state[S] / state[:D].sum(axis=0)}
