"""The epidemic in the bootstrap particle filter, whose particles move without regard to the counts to come."""

import numpy as np

from spacetime_sir.inference.particles.filter import Batch, Runs, run_filters
from spacetime_sir.models.statespace.dynamics import COMPONENTS, Z, move_week, set_first_day
from spacetime_sir.models.statespace.parameters import Parameters
from spacetime_sir.models.statespace.reporting import Observations, weigh
from spacetime_sir.numerics.compiled import kernel, merged
from spacetime_sir.numerics.single_precision import fill_normal, single

# So many particles stay in the processor's nearest cache for a whole week.
_BLOCK = 512


def filter_bootstrap(seen: Observations, parameters: np.ndarray, particles: np.ndarray, seeds: np.ndarray) -> Runs:
    """``Batch.of`` describes the last three arguments."""
    batch = Batch.of(len(COMPONENTS), parameters, particles, seeds)
    _run(seen, batch)
    return batch.runs


@kernel
def _run(seen: Observations, batch: Batch) -> None:
    run_filters(_start, _advance, _weigh, seen, batch)


@merged
def _start(state: np.ndarray, parameters: Parameters, seen: Observations, stream: np.ndarray) -> None:
    set_first_day(state, parameters)


@merged
def _advance(state: np.ndarray, week: int, parameters: Parameters, seen: Observations, stream: np.ndarray) -> None:
    noise = np.empty(8 * min(_BLOCK, state.shape[1]), single)
    for first in range(0, state.shape[1], _BLOCK):
        count = min(_BLOCK, state.shape[1] - first)
        fill_normal(stream, noise[: 7 * count + count % 2])
        move_week(state, first, noise[: 7 * count].reshape(7, count), week, parameters)


@merged
def _weigh(state: np.ndarray, week: int, parameters: Parameters, seen: Observations, log_weights: np.ndarray) -> None:
    weigh(state[Z], week, parameters, seen, log_weights)
