"""Where the sampler starts: the mode of the effects, and the mode and spread of theta under Laplace's approximation."""

from functools import partial

import numpy as np
from scipy.special import logit

from spacetime_sir.core.errors import InputError
from spacetime_sir.inference.latent.ascent import SINGULAR, climb, newton_step
from spacetime_sir.inference.latent.families import BINOMIAL, LOGNORMAL
from spacetime_sir.inference.latent.general.density import State, given_theta
from spacetime_sir.inference.latent.general.layout import Layout
from spacetime_sir.inference.latent.general.surrogate import build_surrogate
from spacetime_sir.inference.latent.general.whitening import Surrogate, frame_at, point_at, pull_back
from spacetime_sir.inference.latent.proposals import Proposal
from spacetime_sir.numerics.log_priors import FLAT

_FIRST_SIGMA = 0.3
_ROUNDS, _ASCENTS = 30, 4


def find_mode(layout: Layout) -> tuple[Surrogate, Proposal]:
    """Cautious Newton steps in the effects alone, and then full ones in the effects and theta by turns."""
    theta = np.where(layout.density.hyperprior.forms[:, 0] == FLAT, 0.0, np.log(_FIRST_SIGMA))
    state, cells = _flat_start(layout), layout.model.offset.size
    for _ in range(_ROUNDS):
        state, gain = _ascend(layout, _around(layout, state, theta, cautious=True), theta)
        if gain < 0.1 * cells:
            break
    for _ in range(_ROUNDS):
        surrogate = _around(layout, state, theta)
        theta, theta_gain, covariance = newton_step(partial(_laplace, layout, surrogate), theta)
        state, gain = _ascend(layout, surrogate, theta)
        if gain + theta_gain < 0.2 + 2e-4 * cells:  # On a large grid the approximation is further off than this.
            break
    return _around(layout, state, theta), Proposal(theta, np.linalg.cholesky(covariance))


def _flat_start(layout: Layout) -> State:
    """No effects, and the overall rate in the first coefficient if that is an intercept."""
    cells, offset, z = layout.model.cells, layout.density.offset, np.zeros(layout.size)
    seen, first = cells.seen > 0, next(iter(layout.model.coefficients.values()))
    if (first.covariate == 1).all():
        if cells.family == LOGNORMAL:
            z[0] = (cells.response - offset)[seen].mean()
        elif cells.family == BINOMIAL:
            z[0] = logit((cells.response.sum() + 0.5) / (cells.trials[seen].sum() + 1))
        else:
            z[0] = np.log((cells.response.sum() + 0.5) / np.exp(offset[seen]).sum())
    return layout.state(z, layout.cell_map @ z)


def _around(layout: Layout, state: State, theta: np.ndarray, *, cautious: bool = False) -> Surrogate:
    slopes = layout.slopes(state.effects, given_theta(layout.density, theta).log_scale)
    if cautious:  # No cell then asks for a step of more than 1.
        slopes = slopes._replace(curvature=np.maximum(slopes.curvature, np.abs(slopes.scores)))
    return build_surrogate(layout, state, theta, slopes)


def _laplace(layout: Layout, surrogate: Surrogate, theta: np.ndarray) -> float:
    return frame_at(layout.density, surrogate, theta).laplace


def _ascend(layout: Layout, surrogate: Surrogate, theta: np.ndarray) -> tuple[State, float]:
    """Steepest ascent in y from the anchor. Gives its end and the gain."""
    fixed = layout.density, surrogate, frame_at(layout.density, surrogate, theta)
    if not np.isfinite(fixed[-1].laplace):
        raise InputError(SINGULAR)
    y, total = -fixed[-1].shift, 0.0
    for _ in range(_ASCENTS):
        direction = pull_back(*fixed, point_at(*fixed, y).gradient)
        y, gain = climb(lambda y: point_at(*fixed, y).gradient.value, y, direction)
        total += gain
    state = point_at(*fixed, y).state
    return layout.state(state.z, state.effects), total
