"""Priors for an effect by date, which are fields on a line."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spacetime_sir.core.errors import require_choice
from spacetime_sir.core.spec import Spec
from spacetime_sir.spatial.car import PENALISED_SIGMA, SIGMA, Independent, independent_field
from spacetime_sir.spatial.fields import Component, Field

_WEEKDAY_SD = 0.5


@dataclass(frozen=True)
class RandomWalk(Spec):
    """The differences of this order are N(0, sigma^2). The effect sums to zero.

    A second-order walk also has no linear part; a model that uses one gains the coefficient ``trend``.
    sigma is exponential, with P(sigma > 1) = 0.01.

    Args:
        order: 1, or 2 for a smoother course.
    """

    order: int = 1

    def __post_init__(self) -> None:
        require_choice("The order of a random walk", self.order, (1, 2))


def time_field(prior: Independent | RandomWalk, size: int) -> Field:
    if isinstance(prior, Independent):
        return independent_field(size)
    differences = sparse.eye_array(size, format="csr")
    for _ in range(prior.order):
        differences = differences[1:] - differences[:-1]
    polynomials = np.linalg.qr(np.vander(np.linspace(-1, 1, size), prior.order))[0].T
    return Field((Component(differences, SIGMA, polynomials, (0, size - 1)[: prior.order]),), {SIGMA: PENALISED_SIGMA})


def season_field(groups: int, length: int) -> Field:
    """For each group, a first-order walk around the year that sums to zero. They share one sigma."""
    identity, each = sparse.eye_array(length, format="csr"), sparse.eye_array(groups)
    differences = sparse.csr_array(sparse.kron(each, identity - identity[np.roll(np.arange(length), 1)]))
    sums = np.kron(np.eye(groups), np.full((1, length), length**-0.5))
    component = Component(differences, SIGMA, sums, tuple(range(0, groups * length, length)))
    return Field((component,), {SIGMA: PENALISED_SIGMA})


def weekday_field() -> Field:
    """Seven exchangeable effects that sum to zero."""
    centring = sparse.csr_array((np.eye(7) - 1 / 7) / _WEEKDAY_SD)
    return Field((Component(centring, None, np.full((1, 7), 7**-0.5), (0,)),), {})
