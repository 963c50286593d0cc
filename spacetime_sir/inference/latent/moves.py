"""The three Markov moves of the fast sampler, in the coordinates (theta, y) of ``gaussian``. All are exact.

Hamiltonian: the Gaussian part of the motion is a rotation, solved exactly, so only the remainder needs small steps.
A quarter turn gives a nearly independent x.

Transport: theta moves under its approximate marginal, and y stays put, which carries x along with it. One Metropolis
test on the remainder corrects that. Neither weak nor strong data slow it down, as they do Gibbs steps.

Centred: theta moves and x stays put. This takes over where runs of zeros make the approximation poor.
"""

from typing import NamedTuple

import numpy as np

from spacetime_sir.inference.latent.gaussian import (
    Gaussian,
    Surrogate,
    approximate,
    project,
    remainder,
    to_latent,
    to_white,
)
from spacetime_sir.inference.latent.hyperparameters import weights_and_density
from spacetime_sir.inference.latent.model import Target
from spacetime_sir.numerics.cholesky import solve_lower
from spacetime_sir.numerics.compiled import kernel
from spacetime_sir.numerics.elementary import add_multiple, dot
from spacetime_sir.numerics.rows import times

_ACCEPTANCE = 0.85
_PROPOSAL_DF = 4.0
# Overshooting, here and in the path's length, makes successive draws err on opposite sides, which sharpens means.
_OVERSHOOT = 0.6
_LEAST_STEP, _LARGEST_STEP = 0.02, 1.5


class Tuning(NamedTuple):
    """Theta's proposals have this ``centre`` and the covariance ``spread @ spread.T``, which is lower triangular."""

    step: float
    centre: np.ndarray
    spread: np.ndarray
    theta_steps: int
    transport_every: int
    centred: bool


class _Point(NamedTuple):
    y: np.ndarray
    x: np.ndarray
    remainder: float
    gradient: np.ndarray


@kernel
def run_chain(
    target: Target,
    surrogate: Surrogate,
    tuning: Tuning,
    x: np.ndarray,
    theta: np.ndarray,
    count: int,
    adapt: bool,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Draws of x and of theta, the step size (which moves under ``adapt``), and the share of transports refused."""
    xs, thetas, step = np.empty((count, len(x))), np.empty((count, len(theta))), tuning.step
    gaussian = approximate(surrogate, theta)
    point = _point_at(target, surrogate, gaussian, to_white(surrogate, gaussian, x))
    refusals = 0.0
    for draw in range(count):
        point, chance = _hamiltonian(target, surrogate, gaussian, point, step, rng)
        if adapt:
            step = min(max(step * np.exp((chance - _ACCEPTANCE) * 2.0 / (draw + 4) ** 0.7), _LEAST_STEP), _LARGEST_STEP)
        if len(theta) and draw % tuning.transport_every == 0:
            gaussian, point, refused = _transport(target, surrogate, tuning, gaussian, point, rng)
            refusals += refused
            if tuning.centred:
                gaussian, point = _centred(surrogate, tuning, gaussian, point, rng)
        for j in range(len(x)):
            xs[draw, j] = point.x[j]
        for h in range(len(theta)):
            thetas[draw, h] = gaussian.theta[h]
    return xs, thetas, step, refusals * tuning.transport_every / count


@kernel
def _point_at(target: Target, surrogate: Surrogate, gaussian: Gaussian, y: np.ndarray) -> _Point:
    x = to_latent(surrogate, gaussian, y)
    value, gradient = remainder(target, surrogate, x)
    return _Point(y, x, value, gradient)


@kernel
def _hamiltonian(
    target: Target, surrogate: Surrogate, gaussian: Gaussian, start: _Point, step: float, rng: np.random.Generator
) -> tuple[_Point, float]:
    momentum = np.empty(len(start.y))
    for j in range(len(momentum)):
        momentum[j] = rng.standard_normal()
    project(gaussian.forbidden, momentum)
    energy = 0.5 * (dot(momentum, momentum) + dot(start.y, start.y)) - start.remainder
    path = 0.5 * np.pi * (1.05 + 0.3 * rng.random())
    # Rare short steps free a chain from a corner that is much steeper than the rest.
    steps = int(np.ceil(path / (step * (0.25 if rng.random() < 0.03 else 0.7 + 0.6 * rng.random()))))
    angle, point = path / steps, start
    cosine, sine = np.cos(angle), np.sin(angle)
    for leap in range(steps + 1):
        force = solve_lower(surrogate.pattern, gaussian.factor, point.gradient)
        add_multiple(momentum, angle if 0 < leap < steps else angle / 2, force)
        project(gaussian.forbidden, momentum)
        if leap == steps:
            break
        y = np.empty(len(momentum))
        for j in range(len(y)):
            y[j], momentum[j] = cosine * point.y[j] + sine * momentum[j], cosine * momentum[j] - sine * point.y[j]
        point = _point_at(target, surrogate, gaussian, y)
    gain = energy - 0.5 * (dot(momentum, momentum) + dot(point.y, point.y)) + point.remainder
    chance = np.exp(min(gain, 0.0)) if np.isfinite(gain) else 0.0
    return (point if rng.random() < chance else start), chance


@kernel
def _transport(
    target: Target, surrogate: Surrogate, tuning: Tuning, start: Gaussian, point: _Point, rng: np.random.Generator
) -> tuple[Gaussian, _Point, bool]:
    gaussian, moved = start, False
    for _ in range(tuning.theta_steps):
        theta, correction = _propose(tuning, gaussian.theta, rng)
        candidate = approximate(surrogate, theta)
        if np.log(rng.random()) < candidate.marginal - gaussian.marginal + correction:
            gaussian, moved = candidate, True
    if not moved:
        return start, point, False
    # The allowed subspace turns with theta. Filling y out to the whole space first makes the move reversible.
    y = point.y.copy()
    for c in range(len(start.forbidden)):
        add_multiple(y, rng.standard_normal(), start.forbidden[c])
    project(gaussian.forbidden, y)
    carried = _point_at(target, surrogate, gaussian, y)
    if np.log(rng.random()) < carried.remainder - point.remainder:
        return gaussian, carried, False
    return start, point, True


@kernel
def _centred(
    surrogate: Surrogate, tuning: Tuning, start: Gaussian, point: _Point, rng: np.random.Generator
) -> tuple[Gaussian, _Point]:
    pulls, roughness = times(surrogate.prior_stack, point.x), np.empty(len(surrogate.prior_pulls))
    for k in range(len(roughness)):
        roughness[k] = dot(point.x, pulls[k * len(point.x) :])
    theta = start.theta.copy()
    weights, density = weights_and_density(surrogate.hyperprior, theta)
    current = density - 0.5 * dot(weights, roughness)
    for _ in range(5 * len(theta)):
        h = int(rng.random() * len(theta))
        before = theta[h]
        theta[h] += 3.0 * rng.random() * tuning.spread[h, h] * rng.standard_normal()
        weights, density = weights_and_density(surrogate.hyperprior, theta)
        proposed = density - 0.5 * dot(weights, roughness)
        if np.log(rng.random()) < proposed - current:
            current = proposed
        else:
            theta[h] = before
    gaussian = approximate(surrogate, theta)
    if gaussian.marginal == -np.inf:
        return start, point
    return gaussian, _Point(to_white(surrogate, gaussian, point.x), point.x, point.remainder, point.gradient)


@kernel
def _propose(tuning: Tuning, theta: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Mostly a jump that leaves a Student-t invariant, else a random-walk step; with the proposal's log ratio."""
    size, jump = len(theta), rng.random() < 0.92
    proposed, old, new = tuning.centre.copy(), np.zeros(size), np.zeros(size)
    for h in range(size):
        old[h] = (theta[h] - tuning.centre[h] - dot(tuning.spread[h], old)) / tuning.spread[h, h]
    # The t is a normal of random variance: draw that given theta, and then step within the normal.
    variance = (_PROPOSAL_DF + dot(old, old)) / rng.chisquare(_PROPOSAL_DF + size)
    memory, width = (-_OVERSHOOT, np.sqrt(variance * (1 - _OVERSHOOT**2))) if jump else (1.0, 2.0 * rng.random())
    for h in range(size):
        new[h] = memory * old[h] + width * rng.standard_normal()
        proposed[h] += dot(tuning.spread[h], new)
    ratio = (_PROPOSAL_DF + dot(new, new)) / (_PROPOSAL_DF + dot(old, old))
    return proposed, 0.5 * (_PROPOSAL_DF + size) * np.log(ratio) if jump else 0.0
