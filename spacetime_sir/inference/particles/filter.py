"""The bootstrap particle filter (Gordon, Salmond and Smith 1993), with systematic resampling.

At each step every particle moves by the model's own law and is weighted by the density of the observation. The product
of the mean weights is an unbiased estimate of the likelihood, however many particles each step has.

A model is three compiled functions. Each works on all the particles at once, held as float32 (component, particle):

    start(state, parameters, data, stream)
    advance(state, step, parameters, data, stream)
    weigh(state, step, parameters, data, log_weights)
"""

from typing import Any, NamedTuple

import numpy as np

from spacetime_sir.numerics.compiled import inlined, kernel
from spacetime_sir.numerics.single_precision import exp, single, uniform


class Runs(NamedTuple):
    """Independent runs of the filter, along the first axis.

    Attributes:
        log_likelihood: Minus infinity where every particle died.
        path: One draw of the hidden states, (run, step, component).
        unevenness: Each step's mean squared weight over its squared mean weight: 1 if all particles fit alike.
    """

    log_likelihood: np.ndarray
    path: np.ndarray
    unevenness: np.ndarray


@inlined
def run_filters(
    start: Any,
    advance: Any,
    weigh: Any,
    components: int,
    data: Any,
    parameters: np.ndarray,
    particles: np.ndarray,
    seeds: np.ndarray,
) -> Runs:
    """Filter once for each row of ``parameters``, with ``particles[run, step]`` particles and a random uint64 seed.

    Call it from a kernel that names the model's functions, so that the whole is compiled and cached as one.
    """
    runs, steps = particles.shape
    result = Runs(np.zeros(runs), np.zeros((runs, steps, components), single), np.ones((runs, steps)))
    most, room = 0, 0
    for run in range(runs):
        total = 0
        for count in particles[run]:
            most, total = max(most, count), total + count
        room = max(room, total)
    history, ancestors = np.empty(room * components, single), np.empty(room + 1, np.uint32)
    all_weights = np.empty(most, single)
    for run in range(runs):
        counts, stream, first = particles[run], seeds[run : run + 1].copy(), 0
        state = _states(history, first, counts[0], components)
        start(state, parameters[run], data, stream)
        for step in range(steps):
            weights = all_weights[: counts[step]]
            advance(state, step, parameters[run], data, stream)
            weigh(state, step, parameters[run], data, weights)
            log_mean, result.unevenness[run, step] = _exponentiate(weights)
            result.log_likelihood[run] += log_mean
            if log_mean == -np.inf:
                break
            if step == steps - 1:
                chosen = np.empty(2, np.uint32)
                resample(weights, uniform(stream), chosen)
                _trace(history, ancestors, counts, first, np.int64(chosen[0]), result.path[run])
            else:
                first += counts[step]
                parents = ancestors[first : first + counts[step + 1] + 1]
                resample(weights, uniform(stream), parents)
                previous, state = state, _states(history, first, counts[step + 1], components)
                _inherit(previous, parents, state)
    return result


@inlined
def _states(history: np.ndarray, first: int, count: int, components: int) -> np.ndarray:
    return history[first * components : (first + count) * components].reshape(components, count)


@kernel
def _exponentiate(weights: np.ndarray) -> tuple[Any, Any]:
    """Turn log weights into weights with a largest of 1. Gives the log of their true mean, and their unevenness."""
    # Read as integers, floats of one sign sort by size; unlike a float maximum, an integer one is vectorised.
    bits, key = weights.view(np.int32), np.int32(-(2**31))
    for i in range(len(weights)):
        weights[i] = weights[i] if abs(weights[i]) < single(np.inf) else single(-np.inf)
    for i in range(len(bits)):
        key = max(key, np.int32(bits[i] ^ ((bits[i] >> 31) & 0x7FFFFFFF)))
    top = np.int32(key ^ ((key >> 31) & 0x7FFFFFFF)).view(np.float32)
    if top == -np.inf:
        return -np.inf, float(len(weights))
    total, squares = single(0), single(0)
    for i in range(len(weights)):
        gap = weights[i] - top
        weight = exp(gap) if gap > single(-40) else single(0)
        weights[i] = weight
        total += weight
        squares += weight * weight
    return top + np.log(total / len(weights)), len(weights) * squares / total**2


@kernel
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
        place: Any = min(np.int64(position), count)
        parents[np.uint64(place)] = i
        position += weights[i] * scale
    latest = parents[0]
    for i in range(count):
        latest = max(latest, parents[i])
        parents[i] = latest


@kernel
def _inherit(previous: np.ndarray, parents: np.ndarray, state: np.ndarray) -> None:
    for component in range(len(state)):
        source, target = previous[component], state[component]
        for i in range(len(target)):
            target[i] = source[parents[i]]


@kernel
def _trace(
    history: np.ndarray, ancestors: np.ndarray, counts: np.ndarray, first: int, particle: Any, path: np.ndarray
) -> None:
    steps, components = path.shape
    for step in range(steps - 1, -1, -1):
        for component in range(components):
            path[step, component] = history[first * components + component * counts[step] + particle]
        if step:
            particle = np.int64(ancestors[first + particle])
            first -= counts[step - 1]
