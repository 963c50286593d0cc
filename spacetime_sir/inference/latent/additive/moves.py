"""The Markov moves, in the coordinates (theta, y) of ``gaussian``. All are exact.

Hamiltonian (split HMC: Shahbaba, Lan, Johnson and Neal 2014): with H = |y|^2 / 2 + |momentum|^2 / 2 - remainder, the
Gaussian part of the motion is a rotation, solved exactly, so only the remainder needs small steps. A quarter turn gives
a nearly independent x.

Joint (after Knorr-Held and Rue 2002): theta moves under its approximate marginal, and y stays put, so that x moves with
theta. One Metropolis test on the remainder corrects that, as in delayed acceptance (Christen and Fox 2005). Neither
weak nor strong data slow it down, as they do Gibbs steps.

Centred: theta moves and x stays put. This takes over where runs of zeros make the approximation poor.

Where the counts pin x down, the centred move alone mixes as well as the joint one, and a large map can do with *one
factor*: the Gaussian stays that of a central theta, and the difference between the two priors joins the remainder.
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

# Among the thousands of effects that share one factor, the worst R-hat repays finer steps.
_ACCEPTANCE, _ACCEPTANCE_WITH_ONE_FACTOR = 0.85, 0.9
# Random-walk steps for each hyperparameter in a centred move: beside a joint move, and in place of one.
_CENTRED_STEPS, _CENTRED_STEPS_ALONE = 5, 20


class Tuning(NamedTuple):
    step: float
    proposal: Proposal
    theta_steps: int  # Under the approximate marginal, in one joint move.
    joint_every: int  # Draws between joint moves.
    centred: bool
    one_factor: bool = False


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
    gaussian = approximate(surrogate, tuning.proposal.centre if tuning.one_factor else theta)
    # The weights of theta's prior, less those of the Gaussian's.
    excess = _change_of_weights(surrogate, gaussian.theta, theta) if tuning.one_factor else np.empty(0)
    point = _point_at(likelihood, surrogate, gaussian, excess, to_white(surrogate, gaussian, x))
    refusals, aim = 0.0, _ACCEPTANCE_WITH_ONE_FACTOR if tuning.one_factor else _ACCEPTANCE
    for draw in range(count):
        point, chance = _hamiltonian(likelihood, surrogate, gaussian, excess, point, step, rng)
        if adapt:
            step = adapted_step(step, chance - aim, draw)
        if tuning.one_factor:
            before, theta = theta, _theta_given_x(surrogate, tuning, theta, point.x, rng)
            point = _with_prior_change(surrogate, _change_of_weights(surrogate, before, theta), point)
            excess = _change_of_weights(surrogate, gaussian.theta, theta)
        elif len(theta) and draw % tuning.joint_every == 0:
            gaussian, point, refused = _joint(likelihood, surrogate, tuning, gaussian, point, rng)
            refusals += refused
            if tuning.centred:
                gaussian, point = _centred(surrogate, tuning, gaussian, point, rng)
            theta = gaussian.theta
        for j in range(len(x)):
            xs[draw, j] = point.x[j]
        for h in range(len(theta)):
            thetas[draw, h] = theta[h]
    return Run(xs, thetas, step, refusals * tuning.joint_every / count)


@internal
def _point_at(
    likelihood: Likelihood, surrogate: Surrogate, gaussian: Gaussian, excess: np.ndarray, y: np.ndarray
) -> _Point:
    x = to_latent(surrogate, gaussian, y)
    value, gradient = remainder(likelihood, surrogate, x)
    point = _Point(y, x, value, gradient)
    return _with_prior_change(surrogate, excess, point) if len(excess) else point


@internal
def _change_of_weights(surrogate: Surrogate, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    change = weights_and_density(surrogate.hyperprior, after)[0]
    add_multiple(change, -1.0, weights_and_density(surrogate.hyperprior, before)[0])
    return change


@internal
def _with_prior_change(surrogate: Surrogate, change: np.ndarray, point: _Point) -> _Point:
    """The remainder takes in a change of the prior's weights. The old point's gradient is overwritten."""
    pulls, value, size = times(surrogate.prior_stack, point.x), point.remainder, len(point.x)
    for k in range(len(change)):
        value -= 0.5 * change[k] * dot(point.x, pulls[k * size :])
        add_multiple(point.gradient, -change[k], pulls[k * size :])
    return _Point(point.y, point.x, value, point.gradient)


@internal
def _hamiltonian(
    likelihood: Likelihood,
    surrogate: Surrogate,
    gaussian: Gaussian,
    excess: np.ndarray,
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
    cosine, sine, kick = np.cos(angle), np.sin(angle), np.tan(angle / 2)  # See ../../hmc/split.py.
    for leap in range(steps + 1):
        force = solve_lower(surrogate.pattern, gaussian.factor, point.gradient)
        add_multiple(momentum, 2 * kick if 0 < leap < steps else kick, force)
        project(gaussian.forbidden, momentum)
        if leap == steps:
            break
        y = np.empty(len(momentum))
        for j in range(len(y)):
            y[j], momentum[j] = cosine * point.y[j] + sine * momentum[j], cosine * momentum[j] - sine * point.y[j]
        point = _point_at(likelihood, surrogate, gaussian, excess, y)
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
    moved_along = _point_at(likelihood, surrogate, gaussian, np.empty(0), y)
    if np.log(rng.random()) < moved_along.remainder - point.remainder:
        return gaussian, moved_along, False
    return start, point, True


@internal
def _centred(
    surrogate: Surrogate, tuning: Tuning, start: Gaussian, point: _Point, rng: np.random.Generator
) -> tuple[Gaussian, _Point]:
    gaussian = approximate(surrogate, _theta_given_x(surrogate, tuning, start.theta, point.x, rng))
    if gaussian.marginal == -np.inf:
        return start, point
    return gaussian, _Point(to_white(surrogate, gaussian, point.x), point.x, point.remainder, point.gradient)


@internal
def _theta_given_x(
    surrogate: Surrogate, tuning: Tuning, start: np.ndarray, x: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    pulls, roughness = times(surrogate.prior_stack, x), np.empty(len(surrogate.prior_pulls))
    for k in range(len(roughness)):
        roughness[k] = dot(x, pulls[k * len(x) :])
    theta = start.copy()
    weights, density = weights_and_density(surrogate.hyperprior, theta)
    current = density - 0.5 * dot(weights, roughness)
    for _ in range((_CENTRED_STEPS_ALONE if tuning.one_factor else _CENTRED_STEPS) * len(theta)):
        h = int(rng.random() * len(theta))
        before = theta[h]
        theta[h] += 3.0 * rng.random() * tuning.proposal.spread[h, h] * rng.standard_normal()
        weights, density = weights_and_density(surrogate.hyperprior, theta)
        proposed = density - 0.5 * dot(weights, roughness)
        if np.log(rng.random()) < proposed - current:
            current = proposed
        else:
            theta[h] = before
    return theta
