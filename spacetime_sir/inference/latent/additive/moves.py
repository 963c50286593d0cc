"""The three Markov moves, in the coordinates (theta, y) of ``gaussian``. All are exact.

Hamiltonian (split HMC: Shahbaba, Lan, Johnson and Neal 2014): with H = |y|^2 / 2 + |momentum|^2 / 2 - remainder, the
Gaussian part of the motion is a rotation, solved exactly, so only the remainder needs small steps. A quarter turn gives
a nearly independent x.

Joint (after Knorr-Held and Rue 2002): theta moves under its approximate marginal, and y stays put, so that x moves with
theta. One Metropolis test on the remainder corrects that, as in delayed acceptance (Christen and Fox 2005). Neither
weak nor strong data slow it down, as they do Gibbs steps.

Centred: theta moves and x stays put. This takes over where runs of zeros make the approximation poor.
"""

from typing import NamedTuple

import numpy as np

from spacetime_sir.inference.latent.additive.gaussian import (
    Gaussian,
    Surrogate,
    approximate,
    remainder,
    to_latent,
    to_white,
)
from spacetime_sir.inference.latent.additive.likelihood import Likelihood
from spacetime_sir.inference.latent.constraints import fill_out, project
from spacetime_sir.inference.latent.hyperparameters import weights_and_density
from spacetime_sir.inference.latent.proposals import Proposal, acceptance_chance, adapted_step, plan_path, propose
from spacetime_sir.numerics.cholesky import solve_lower
from spacetime_sir.numerics.compiled import internal, kernel
from spacetime_sir.numerics.elementary import add_multiple, dot
from spacetime_sir.numerics.rows import times

_ACCEPTANCE = 0.85


class Tuning(NamedTuple):
    step: float
    proposal: Proposal
    theta_steps: int  # Under the approximate marginal, in one joint move.
    joint_every: int  # Draws between joint moves.
    centred: bool


class Run(NamedTuple):
    xs: np.ndarray
    thetas: np.ndarray
    step: float
    refused: float  # The share of joint moves that the remainder's test refused.


class _Point(NamedTuple):
    y: np.ndarray
    x: np.ndarray
    remainder: float
    gradient: np.ndarray


@kernel
def run_chain(
    likelihood: Likelihood,
    surrogate: Surrogate,
    tuning: Tuning,
    x: np.ndarray,
    theta: np.ndarray,
    count: int,
    adapt: bool,
    rng: np.random.Generator,
) -> Run:
    """``count`` draws from x and theta on. The step size changes only under ``adapt``."""
    xs, thetas, step = np.empty((count, len(x))), np.empty((count, len(theta))), tuning.step
    gaussian = approximate(surrogate, theta)
    point = _point_at(likelihood, surrogate, gaussian, to_white(surrogate, gaussian, x))
    refusals = 0.0
    for draw in range(count):
        point, chance = _hamiltonian(likelihood, surrogate, gaussian, point, step, rng)
        if adapt:
            step = adapted_step(step, chance - _ACCEPTANCE, draw)
        if len(theta) and draw % tuning.joint_every == 0:
            gaussian, point, refused = _joint(likelihood, surrogate, tuning, gaussian, point, rng)
            refusals += refused
            if tuning.centred:
                gaussian, point = _centred(surrogate, tuning, gaussian, point, rng)
        for j in range(len(x)):
            xs[draw, j] = point.x[j]
        for h in range(len(theta)):
            thetas[draw, h] = gaussian.theta[h]
    return Run(xs, thetas, step, refusals * tuning.joint_every / count)


@internal
def _point_at(likelihood: Likelihood, surrogate: Surrogate, gaussian: Gaussian, y: np.ndarray) -> _Point:
    x = to_latent(surrogate, gaussian, y)
    value, gradient = remainder(likelihood, surrogate, x)
    return _Point(y, x, value, gradient)


@internal
def _hamiltonian(
    likelihood: Likelihood,
    surrogate: Surrogate,
    gaussian: Gaussian,
    start: _Point,
    step: float,
    rng: np.random.Generator,
) -> tuple[_Point, float]:
    momentum = np.empty(len(start.y))
    for j in range(len(momentum)):
        momentum[j] = rng.standard_normal()
    project(gaussian.forbidden, momentum)
    energy = 0.5 * (dot(momentum, momentum) + dot(start.y, start.y)) - start.remainder
    (steps, angle), point = plan_path(step, 1.0, rng), start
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
        point = _point_at(likelihood, surrogate, gaussian, y)
    gain = energy - 0.5 * (dot(momentum, momentum) + dot(point.y, point.y)) + point.remainder
    chance = acceptance_chance(gain)
    return (point if rng.random() < chance else start), chance


@internal
def _joint(
    likelihood: Likelihood,
    surrogate: Surrogate,
    tuning: Tuning,
    start: Gaussian,
    point: _Point,
    rng: np.random.Generator,
) -> tuple[Gaussian, _Point, bool]:
    gaussian, moved = start, False
    for _ in range(tuning.theta_steps):
        theta, correction = propose(tuning.proposal, gaussian.theta, rng)
        candidate = approximate(surrogate, theta)
        if np.log(rng.random()) < candidate.marginal - gaussian.marginal + correction:
            gaussian, moved = candidate, True
    if not moved:
        return start, point, False
    y = point.y.copy()
    fill_out(start.forbidden, y, rng)
    project(gaussian.forbidden, y)
    moved_along = _point_at(likelihood, surrogate, gaussian, y)
    if np.log(rng.random()) < moved_along.remainder - point.remainder:
        return gaussian, moved_along, False
    return start, point, True


@internal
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
        theta[h] += 3.0 * rng.random() * tuning.proposal.spread[h, h] * rng.standard_normal()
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
