"""A ``Mixture`` for kernels, which draw from it and evaluate it one point at a time."""

import math
from typing import NamedTuple

import numpy as np

from spacetime_sir.inference.mixtures import Mixture
from spacetime_sir.numerics.compiled import internal
from spacetime_sir.numerics.elementary import add_multiple

# A mixture's default degrees of freedom, as a constant that is compiled in.
_DEGREES = 10.0


class Proposal(NamedTuple):
    """A Student-t mixture as the kernels need it."""

    weights: np.ndarray
    means: np.ndarray
    roots: np.ndarray  # Lower Cholesky factors.
    heights: np.ndarray  # Each component's log density at its centre, up to one constant.
    whitening: np.ndarray  # (z, 1) times this is z standardised by each component, coordinate after coordinate.

    @classmethod
    def of(cls, mixture: Mixture) -> "Proposal":
        assert mixture.degrees == _DEGREES
        roots = mixture.roots
        inverses = np.linalg.inv(roots)
        whitening = np.concatenate([inverses, -inverses @ mixture.means[:, :, None]], axis=2).transpose(2, 1, 0)
        heights = np.log(mixture.weights) - np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        parts = mixture.weights, mixture.means, roots, heights, whitening.reshape(len(whitening), -1)
        return cls(*map(np.ascontiguousarray, parts))


@internal
def proposal_log_density(proposal: Proposal, z: np.ndarray, shares: np.ndarray) -> float:
    """Up to a constant. ``shares`` receives each component's part of it."""
    size, count = len(z), len(shares)
    white = proposal.whitening[size].copy()
    for i in range(size):
        add_multiple(white[i * count :], z[i], proposal.whitening[i, i * count :])
    highest, total = -np.inf, 0.0
    for component in range(count):
        square = 0.0
        for i in range(size):
            square += white[i * count + component] ** 2
        shares[component] = proposal.heights[component] - 0.5 * (_DEGREES + size) * math.log(1 + square / _DEGREES)
        highest = max(highest, shares[component])
    for component in range(count):
        shares[component] = math.exp(shares[component] - highest)
        total += shares[component]
    for component in range(count):
        shares[component] /= total
    return highest + math.log(total)


@internal
def choose(shares: np.ndarray, rng: np.random.Generator) -> int:
    """A position, drawn with these probabilities."""
    remaining = rng.random()
    for i in range(len(shares) - 1):
        remaining -= shares[i]
        if remaining < 0.0:
            return i
    return len(shares) - 1


@internal
def propose(proposal: Proposal, z: np.ndarray, rng: np.random.Generator) -> None:
    """Fill ``z`` with a draw."""
    component, square = choose(proposal.weights, rng), 0.0
    for _ in range(int(_DEGREES)):
        square += rng.standard_normal() ** 2
    stretch = math.sqrt(_DEGREES / square)
    for i in range(len(z)):
        z[i] = proposal.means[component, i]
    for j in range(len(z)):
        normal = stretch * rng.standard_normal()
        for i in range(j, len(z)):
            z[i] += proposal.roots[component, i, j] * normal
