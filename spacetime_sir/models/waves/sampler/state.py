"""Where one chain stands, and the draws that it leaves."""

from typing import NamedTuple

import numpy as np

from spacetime_sir.models.waves.coordinates import fill_waves
from spacetime_sir.models.waves.curves import MU, PER_WAVE, SIGMA, Convolution, fill_curve, new_workspace
from spacetime_sir.models.waves.problem import Problem
from spacetime_sir.numerics.compiled import internal


class State(NamedTuple):
    """``run_chain`` computes ``curves`` first, and every move keeps them true to ``z`` and ``incubation``."""

    z: np.ndarray  # By region and coordinate.
    errors: np.ndarray
    incubation: np.ndarray
    pooling: np.ndarray  # For each coordinate, the CAR prior's MEAN, SD and RHO; no rows without pooling.
    curves: np.ndarray  # By region and step, as is the next.
    spatial_error: np.ndarray


class Trace(NamedTuple):
    """Draws, on the first axis of each array; or on the second, after the chain."""

    z: np.ndarray
    errors: np.ndarray
    incubation: np.ndarray
    pooling: np.ndarray
    log_likelihood: np.ndarray

    @classmethod
    def empty(cls, like: State, *sizes: int) -> "Trace":
        shapes = like.z.shape, like.errors.shape, like.incubation.shape, like.pooling.shape, ()
        return cls(*(np.empty((*sizes, *shape)) for shape in shapes))


def state_at(problem: Problem, z: np.ndarray, errors: np.ndarray, incubation: np.ndarray, pooling: np.ndarray) -> State:
    """With copies of these, and no curves or spatial error yet."""
    cells = problem.observed.values.shape
    return State(z.copy(), errors.copy(), incubation.copy(), pooling.copy(), np.zeros(cells), np.zeros(cells))


@internal
def refresh_curves(problem: Problem, state: State) -> float:
    """Bring ``state.curves`` up to date. Returns the log prior of z if it is bounded."""
    mu, sigma, log_prior = state.incubation[MU], state.incubation[SIGMA], 0.0
    waves = np.empty((state.z.shape[1] // PER_WAVE, PER_WAVE))
    work = new_workspace(len(waves), state.curves.shape[1] * problem.step, problem.delays)
    for region in range(len(state.z)):
        log_prior += fill_waves(problem.tables[region], state.z[region], mu, sigma, waves)
        how = Convolution(mu, sigma, problem.delays, problem.first_day, problem.step, problem.units[region])
        fill_curve(waves, how, False, work, state.curves[region])
    return log_prior


@internal
def copy_into(source: np.ndarray, target: np.ndarray) -> None:
    """As ``target[...] = source``, which takes seconds to compile."""
    for i in range(target.size):
        target.flat[i] = source.flat[i]


@internal
def trial_of(state: State) -> State:
    """A copy to propose changes in. It shares the errors and the spatial error with the original."""
    z, incubation, pooling = state.z.copy(), state.incubation.copy(), state.pooling.copy()
    return State(z, state.errors, incubation, pooling, state.curves.copy(), state.spatial_error)


@internal
def accept(trial: State, state: State) -> None:
    copy_into(trial.z, state.z)
    copy_into(trial.incubation, state.incubation)
    copy_into(trial.pooling, state.pooling)
    copy_into(trial.curves, state.curves)
