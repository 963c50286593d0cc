"""The two Markov moves, in the coordinates (theta, y) of ``whitening``. Both are exact.

Hamiltonian (split HMC: Shahbaba, Lan, Johnson and Neal 2014): the standard normal part of the motion of y is a
rotation, solved exactly, so only the remainder needs small steps.

Joint (after Knorr-Held and Rue 2002): a block of theta takes a Metropolis step and y stays put, so that every effect
moves with it. One block is the terms' hyperparameters, which leave the modes' factors as they are. The other is the
interaction's, with the family's scale.
"""

from typing import NamedTuple

import numpy as np

from spacetime_sir.inference.latent.constraints import fill_out, project
from spacetime_sir.inference.latent.general.density import Density, given_theta
from spacetime_sir.inference.latent.general.lanes import LaneFactors, Lanes
from spacetime_sir.inference.latent.general.whitening import (
    Frame,
    Point,
    Surrogate,
    frame_at,
    frame_with,
    point_at,
    pull_back,
)
from spacetime_sir.inference.latent.proposals import Proposal, acceptance_chance, adapted_step, plan_path, propose
from spacetime_sir.numerics.compiled import internal, kernel
from spacetime_sir.numerics.elementary import dot, is_finite

_ACCEPTANCE = 0.8


class Block(NamedTuple):
    """Consecutive entries of theta. ``proposal`` is for what is left of them after a regression on the others."""

    first: int
    regression: np.ndarray
    proposal: Proposal
    steps: int
    changes_modes: bool


class Tuning(NamedTuple):
    step: float
    reach: float
    blocks: tuple[Block, Block]
    adapt: bool
    leniency: float  # Added to each path's gain. It is zero except at the start of a window of warm-up.


class Run(NamedTuple):
    zs: np.ndarray
    thetas: np.ndarray
    effects: np.ndarray  # By draw and cell, in single precision; no cells unless they were asked for.
    y: np.ndarray
    step: float
    accepted: np.ndarray  # The share of each block's steps.


@kernel
def run_chain(
    density: Density,
    surrogate: Surrogate,
    tuning: Tuning,
    y: np.ndarray,
    theta: np.ndarray,
    count: int,
    cells: int,
    rng: np.random.Generator,
) -> Run:
    """``count`` draws from y and theta on, with the effects in the first so many ``cells``."""
    zs, thetas = np.empty((count, len(surrogate.anchor.z))), np.empty((count, len(theta)))
    effects, accepted, step = np.empty((count, cells), dtype=np.float32), np.zeros(2), tuning.step
    frame = frame_at(density, surrogate, theta)
    point = point_at(density, surrogate, frame, y)
    for draw in range(count):
        point, chance = _hamiltonian(density, surrogate, frame, point, step, tuning, rng)
        if tuning.adapt:
            step = adapted_step(step, chance - _ACCEPTANCE, draw)
        for b in range(2):
            for _ in range(tuning.blocks[b].steps):
                frame, point, chance = _joint(density, surrogate, tuning.blocks[b], frame, point, rng)
                accepted[b] += chance / (count * tuning.blocks[b].steps)
        for j in range(zs.shape[1]):
            zs[draw, j] = point.state.z[j]
        for h in range(len(theta)):
            thetas[draw, h] = frame.given.theta[h]
        flat = point.state.effects.reshape(-1)
        for cell in range(cells):
            effects[draw, cell] = flat[cell]
    return Run(zs, thetas, effects, point.y, step, accepted)


@internal
def _hamiltonian(
    density: Density,
    surrogate: Surrogate,
    frame: Frame,
    start: Point,
    step: float,
    tuning: Tuning,
    rng: np.random.Generator,
) -> tuple[Point, float]:
    momentum, size = np.empty(len(start.y)), len(surrogate.anchor.z)
    for j in range(len(momentum)):
        momentum[j] = rng.standard_normal()
    project(frame.forbidden, momentum[:size])
    _project_modes(surrogate.modes.lanes, frame.modes.factors, momentum[size:])
    energy = 0.5 * (dot(momentum, momentum) + dot(start.y, start.y)) - start.remainder
    (steps, angle), point = plan_path(step, tuning.reach, rng), start
    cosine, sine = np.cos(angle), np.sin(angle)
    for leap in range(steps + 1):
        force, kick = pull_back(density, surrogate, frame, point.gradient), angle * _kick_weight(leap, steps)
        here, y = point.y, np.empty(len(momentum))
        for j in range(len(y)):
            speed = momentum[j] + kick * (force[j] + here[j])
            y[j], momentum[j] = (
                cosine * here[j] + sine * speed,
                speed if leap == steps else cosine * speed - sine * here[j],
            )
        if leap < steps:
            point = point_at(density, surrogate, frame, y)
    gain = energy - 0.5 * (dot(momentum, momentum) + dot(point.y, point.y)) + point.remainder
    chance = acceptance_chance(gain + tuning.leniency)
    return (point if rng.random() < chance else start), chance


@internal
def _kick_weight(leap: int, steps: int) -> float:
    """The trapezoid rule with Gregory's end correction, which cancels the leading error in energy at no cost.

    The weights read the same backwards, so the path is still reversible.
    """
    weight = 1.0
    for from_end in (leap, steps - leap):
        weight += -7 / 12 if from_end == 0 else 1 / 12 if from_end == 1 else 0.0
    return weight


@internal
def _joint(
    density: Density, surrogate: Surrogate, block: Block, start: Frame, point: Point, rng: np.random.Generator
) -> tuple[Frame, Point, float]:
    theta, left = start.given.theta.copy(), np.empty(len(block.regression))
    for h in range(len(left)):
        left[h] = theta[block.first + h] - dot(block.regression[h], theta)
    proposed, correction = propose(block.proposal, left, rng)
    for h in range(len(left)):
        theta[block.first + h] += proposed[h] - left[h]
    if block.changes_modes:
        frame = frame_at(density, surrogate, theta)
    else:
        frame = frame_with(density, surrogate, given_theta(density, theta), start.modes)
    if not is_finite(frame.laplace):
        return start, point, 0.0
    y, size = point.y.copy(), len(surrogate.anchor.z)
    fill_out(start.forbidden, y[:size], rng)
    project(frame.forbidden, y[:size])
    if block.changes_modes:
        _fill_out_modes(surrogate.modes.lanes, start.modes.factors, y[size:], rng)
        _project_modes(surrogate.modes.lanes, frame.modes.factors, y[size:])
    moved = point_at(density, surrogate, frame, y)
    chance = acceptance_chance(moved.remainder - point.remainder + correction)
    if rng.random() < chance:
        return frame, moved, chance
    return start, point, chance


@internal
def _project_modes(lanes: Lanes, factors: LaneFactors, y: np.ndarray) -> None:
    """As ``constraints.project``, for the coordinates of the modes."""
    along = np.zeros((lanes.groups, lanes.used))
    for j in range(len(factors.forbidden)):
        direction, source, target = factors.forbidden[j], y[j * lanes.used :], along[lanes.group[j]]
        for k in range(lanes.used):
            target[k] -= direction[k] * source[k]
    _add_forbidden(lanes, factors, along, y)


@internal
def _fill_out_modes(lanes: Lanes, factors: LaneFactors, y: np.ndarray, rng: np.random.Generator) -> None:
    """As ``constraints.fill_out``."""
    along = np.empty((lanes.groups, lanes.used))
    for group in range(lanes.groups):
        for k in range(lanes.used):
            along[group, k] = rng.standard_normal()
    _add_forbidden(lanes, factors, along, y)


@internal
def _add_forbidden(lanes: Lanes, factors: LaneFactors, along: np.ndarray, y: np.ndarray) -> None:
    for j in range(len(factors.forbidden)):
        direction, source, target = factors.forbidden[j], along[lanes.group[j]], y[j * lanes.used :]
        for k in range(lanes.used):
            target[k] += direction[k] * source[k]
