"""Metropolis-Hastings moves of one region's coordinates z, whose density p is that of ``block``.

independence   z' is drawn from a Student-t mixture g that covers the modes. It is accepted with probability
               min(1, p(z') g(z) / p(z) g(z'))  (Tierney, 1994, Annals of Statistics 22).
Hamiltonian    A component c of g is drawn with its probability P(c | z), and its covariance is the inverse mass
               matrix of a leapfrog trajectory. That is accepted with min(1, exp(H - H') P(c | z') / P(c | z)),
               where H is the energy (Neal, 2011, Handbook of Markov Chain Monte Carlo, chapter 5).
relabelling    Two waves exchange all but their peaks, or one wave is drawn afresh.
"""

import math

import numpy as np

from spacetime_sir.inference.compiled_mixtures import Proposal, choose, proposal_log_density, propose
from spacetime_sir.models.waves.coordinates import LN_SIZE, MEAN, PEAK, SD, feature, is_bounded, is_ordered
from spacetime_sir.models.waves.curves import PER_WAVE
from spacetime_sir.models.waves.sampler.block import Block, log_density
from spacetime_sir.models.waves.sampler.state import copy_into
from spacetime_sir.numerics.compiled import internal
from spacetime_sir.numerics.elementary import dot

# A quarter of a turn takes a normal to an independent point.
_TRAJECTORY_LENGTH, _MOST_LEAPFROG_STEPS = 1.6, 12


@internal
def move_region(
    block: Block, proposal: Proposal, step_size: float, updates: int, z: np.ndarray, rng: np.random.Generator
) -> int:
    """Move z, leave its curve in ``block.steps``, and return how many trajectories kept their energy to within 1."""
    accurate = 0
    for _ in range(updates):
        current = log_density(block, z, np.empty(0))
        if len(z) > PER_WAVE and not is_bounded(block.table):
            current = _relabelling_moves(block, current, z, rng)
        _independence_moves(block, proposal, current, z, rng)
        accurate += _hamiltonian_move(block, proposal, step_size * math.exp(0.4 - 1.2 * rng.random()), z, rng)
    log_density(block, z, np.empty(0))
    return accurate


@internal
def _independence_moves(
    block: Block, proposal: Proposal, current: float, z: np.ndarray, rng: np.random.Generator
) -> None:
    trial, shares, no_gradient = np.empty(len(z)), np.empty(len(proposal.weights)), np.empty(0)
    log_weight = current - proposal_log_density(proposal, z, shares)
    for _ in range(2 + len(z) // 2):
        propose(proposal, trial, rng)
        if is_ordered(block.table, trial):
            new_log_weight = log_density(block, trial, no_gradient) - proposal_log_density(proposal, trial, shares)
            if math.log(rng.random()) < new_log_weight - log_weight:
                log_weight = new_log_weight
                copy_into(trial, z)


@internal
def _hamiltonian_move(
    block: Block, proposal: Proposal, step_size: float, z: np.ndarray, rng: np.random.Generator
) -> bool:
    size, shares = len(z), np.empty(len(proposal.weights))
    proposal_log_density(proposal, z, shares)
    component = choose(shares, rng)
    # With the root of its covariance as the axes, the momentum is standard normal.
    root, trial, gradient, momentum = proposal.roots[component], z.copy(), np.empty(size), np.empty(size)
    for i in range(size):
        momentum[i] = rng.standard_normal()
    log_p = log_density(block, z, gradient)
    energy, share = 0.5 * dot(momentum, momentum) - log_p, shares[component]
    for _ in range(min(int(_TRAJECTORY_LENGTH / step_size) + 1, _MOST_LEAPFROG_STEPS)):
        _add_to_momentum(0.5 * step_size, root, gradient, momentum)
        for i in range(size):
            trial[i] += step_size * dot(root[i], momentum)
        log_p = log_density(block, trial, gradient)
        if log_p == -np.inf:
            return False
        _add_to_momentum(0.5 * step_size, root, gradient, momentum)
    proposal_log_density(proposal, trial, shares)
    energy_error = 0.5 * dot(momentum, momentum) - log_p - energy
    if is_ordered(block.table, trial) and math.log(rng.random() * share / shares[component]) < -energy_error:
        copy_into(trial, z)
    return abs(energy_error) < 1.0


@internal
def _add_to_momentum(time: float, root: np.ndarray, gradient: np.ndarray, momentum: np.ndarray) -> None:
    for i in range(len(gradient)):
        for j in range(i + 1):
            momentum[j] += time * root[i, j] * gradient[i]


@internal
def _relabelling_moves(block: Block, current: float, z: np.ndarray, rng: np.random.Generator) -> float:
    """Takes and returns the log density."""
    trial = np.empty(len(z))
    for attempt in range(3):
        log_hastings = _redraw_wave(block.table, z, trial, rng) if attempt else _exchange_waves(z, trial, rng)
        proposed = log_density(block, trial, np.empty(0))
        if math.log(rng.random()) < proposed - current + log_hastings:
            current = proposed
            copy_into(trial, z)
    return current


@internal
def _exchange_waves(z: np.ndarray, trial: np.ndarray, rng: np.random.Generator) -> float:
    """Two waves with almost the same peak can pass each other only by exchanging all else. The move is symmetric."""
    copy_into(z, trial)
    first = PER_WAVE * int(rng.random() * (len(z) // PER_WAVE - 1))
    for i in range(first + LN_SIZE, first + PER_WAVE):
        trial[i], trial[i + PER_WAVE] = z[i + PER_WAVE], z[i]
    return 0.0


@internal
def _redraw_wave(table: np.ndarray, z: np.ndarray, trial: np.ndarray, rng: np.random.Generator) -> float:
    """Put a wave that the data do not need anywhere else, and renumber. Returns the log ratio of the proposals."""
    copy_into(z, trial)
    for i in range(PEAK, len(z), PER_WAVE):  # The peaks are in days until the waves are in order.
        trial[i] = feature(table, z, i)
    last, chosen = len(z) - PER_WAVE, PER_WAVE * int(rng.random() * (len(z) // PER_WAVE))
    earliest, latest = table[PEAK, MEAN] - 2.5 * table[PEAK, SD], table[last, MEAN] + 2.5 * table[last, SD]
    log_hastings = 0.0 if earliest < trial[chosen] < latest else -np.inf
    trial[chosen] = earliest + (latest - earliest) * rng.random()
    for i in range(chosen + LN_SIZE, chosen + PER_WAVE):
        trial[i] = rng.standard_normal()
        log_hastings += 0.5 * (trial[i] ** 2 - z[i] ** 2)
    for _ in range(len(z) // PER_WAVE):
        for i in range(PER_WAVE, len(z), PER_WAVE):
            if trial[i] < trial[i - PER_WAVE]:
                for j in range(i, i + PER_WAVE):
                    trial[j], trial[j - PER_WAVE] = trial[j - PER_WAVE], trial[j]
    for i in range(PEAK, len(z), PER_WAVE):
        trial[i] = (trial[i] - table[i, MEAN]) / table[i, SD]
    return log_hastings
