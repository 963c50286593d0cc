"""The bootstrap particle filter (Gordon, Salmond and Smith 1993), with systematic resampling.

At step t, each of P_t particles moves by the model's own law and gets the weight w = p(y_t | x_t). The next step's
particles are resampled in proportion to w. However many there are, this estimate of the likelihood is unbiased:

    L = product over t of (sum of w) / P_t

A model is three compiled functions. Each works on all the particles at once, held as float32 (component, particle):

    start(state, parameters, data, stream)
    advance(state, step, parameters, data, stream)
    weigh(state, step, parameters, data, log_weights)
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from spacetime_sir.numerics.compiled import inlined, internal, merged
from spacetime_sir.numerics.single_precision import exp, from_bits, single, to_bits, uniform, variable

Data = TypeVar("Data")
Parameters = TypeVar("Parameters")


class Runs(NamedTuple):
    """Independent runs of the filter, along the first axis.

    Attributes:
        log_likelihood: Minus infinity where every particle died.
        path: One draw of the hidden states, (run, step, component).
        variance_inflation: Each step's particles over their effective number: 1 if all fit alike.
    """

    log_likelihood: np.ndarray
    path: np.ndarray
    variance_inflation: np.ndarray


class Batch(NamedTuple):
    """What some runs are given, the room that they work in, and their results. NumPy makes it, to spare compiling."""

    parameters: np.ndarray
    particles: np.ndarray
    streams: np.ndarray
    history: np.ndarray  # One run's states, step after step.
    parents: np.ndarray  # For each particle in the history, its parent's position in the step before.
    weights: np.ndarray
    runs: Runs

    @classmethod
    def of(cls, components: int, parameters: np.ndarray, particles: np.ndarray, seeds: np.ndarray) -> "Batch":
        """A run for each row of ``parameters``, with ``particles[run, step]`` particles and a random uint64 seed."""
        # After the last step one more particle is resampled, whose ancestors are the path.
        room = particles.sum(axis=1).max() + 1
        return cls(
            parameters,
            particles,
            streams=seeds[:, None].copy(),
            history=np.empty(room * components, single),
            parents=np.empty(room + 1, np.uint32),
            weights=np.empty(particles.max(), single),
            runs=Runs(np.zeros(len(seeds)), np.zeros((*particles.shape, components), single), np.ones(particles.shape)),
        )


@merged
def run_filters(
    start: Callable[[np.ndarray, Parameters, Data, np.ndarray], None],
    advance: Callable[[np.ndarray, int, Parameters, Data, np.ndarray], None],
    weigh: Callable[[np.ndarray, int, Parameters, Data, np.ndarray], None],
    data: Data,
    batch: Batch,
) -> None:
    """Fill in ``batch.runs``. Call it from a kernel that names the model's functions, to compile and cache them all."""
    runs = batch.runs
    count, steps, components = runs.path.shape
    for run in range(count):
        parameters, particles, stream = batch.parameters[run], batch.particles[run], batch.streams[run]
        first = variable(0)
        state = _states(batch.history, first, particles[0], components)
        start(state, parameters, data, stream)
        for step in range(steps):
            weights = batch.weights[: particles[step]]
            advance(state, step, parameters, data, stream)
            weigh(state, step, parameters, data, weights)
            log_mean, runs.variance_inflation[run, step] = _exponentiate(weights)
            runs.log_likelihood[run] += log_mean
            if log_mean == -np.inf:
                break
            first += particles[step]
            offspring = particles[step + 1] if step + 1 < steps else 1
            parents = batch.parents[first : first + offspring + 1]
            resample(weights, uniform(stream), parents)
            previous, state = state, _states(batch.history, first, offspring, components)
            _inherit(previous, parents, state)
        else:
            _trace(batch.history, batch.parents, particles, first, runs.path[run])


@inlined
def _states(history: np.ndarray, first: int, count: int, components: int) -> np.ndarray:
    return history[first * components : (first + count) * components].reshape(components, count)


@internal
def _exponentiate(weights: np.ndarray) -> tuple[float, float]:
    """Turn log weights into weights with a largest of 1. Gives their true mean's log, and the variance inflation."""
    # Read as integers, floats of one sign sort by size; unlike a float maximum, an integer one is vectorised.
    key = np.int32(-(2**31))
    for i in range(len(weights)):
        weights[i] = weights[i] if abs(weights[i]) < single(np.inf) else single(-np.inf)
    for i in range(len(weights)):
        bits: np.int32 = to_bits(weights[i])
        key = max(key, np.int32(bits ^ ((bits >> 31) & 0x7FFFFFFF)))
    top: single = from_bits(np.int32(key ^ ((key >> 31) & 0x7FFFFFFF)))
    if top == -np.inf:
        return -np.inf, float(len(weights))
    total, squares = single(0), single(0)
    for i in range(len(weights)):
        gap = weights[i] - top
        weight = exp(gap) if gap > single(-40) else single(0)
        weights[i] = weight
        total += weight
        squares += weight * weight
    return top + np.log(total / len(weights)), float(len(weights) * squares / (total * total))


@internal
def resample(weights: np.ndarray, offset: float, parents: np.ndarray) -> None:
    """Systematic resampling into all of ``parents`` but its last place, which is scratch. ``offset`` is in [0, 1).

    Each particle marks where its offspring begin and a running maximum fills the gaps, so there is no branch to miss.
    """
    count, total = len(parents) - 1, 0.0
    for i in range(len(weights)):
        total += weights[i]
    for i in range(count):
        parents[i] = 0
    scale, position = count / total, offset
    for i in range(len(weights)):
        parents[np.uint64(min(int(position), count))] = i
        position += weights[i] * scale
    latest = parents[0]
    for i in range(count):
        latest = max(latest, parents[i])
        parents[i] = latest


@internal
def _inherit(previous: np.ndarray, parents: np.ndarray, state: np.ndarray) -> None:
    for component in range(len(state)):
        old, new = previous[component], state[component]
        for i in range(len(new)):
            new[i] = old[parents[i]]


@internal
def _trace(history: np.ndarray, parents: np.ndarray, particles: np.ndarray, first: int, path: np.ndarray) -> None:
    """Fill ``path`` with the ancestors of the particle at ``first``, which follows the last step."""
    steps, components = path.shape
    ancestor = 0
    for step in range(steps - 1, -1, -1):
        ancestor = parents[first + ancestor]
        first -= particles[step]
        for component in range(components):
            path[step, component] = history[first * components + component * particles[step] + ancestor]
