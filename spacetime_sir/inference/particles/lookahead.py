"""Guiding a particle filter by a linear Gaussian approximation of its model (Guarniero, Johansen and Lee 2017).

In the approximation, a step takes standard normal noise e and features u of the state to the next features and a
signal z, linearly about a reference path, and the log density of the observation is quadratic in z. A backward pass
then gives psi_t(u), the likelihood of all that follows, and q_t(e | u), the law of the noise given all that follows.
Particles draw from q_t and take the extra weight

    N(e; 0, I) psi_{t+1}(u') / (q_t(e | u) psi_t(u)),

whose psi cancel along a path. So the likelihood's estimate is unbiased whatever the approximation, and a good one
makes it precise.
"""

from typing import NamedTuple

import numpy as np

from spacetime_sir.numerics.compiled import internal
from spacetime_sir.numerics.single_precision import clamp, single

# A wild approximation can make log psi so large that its rounding error, which never cancels, passes for a likelihood.
_MOST_LOG_PSI = 1e4


class Approximation(NamedTuple):
    """By step. Inputs are the noise and then the features; outputs are the next features and then the signal.

    The functions here take ``noises`` and ``features``, the lengths of e and u, as constants, which unroll their loops.

    Attributes:
        inputs: The reference path, which need not obey the model. It has a row for after the last step too.
        outputs, jacobian: What the model makes of those inputs, and its derivatives as (output, input).
        slope, curvature: The first and minus the second derivative of the observation's log density in the signal.
        quadratic, linear: From ``backward_pass``. Among the features they are log psi, as -u'Au / 2 + b'u about the
            reference. Their rows for the noise are [R M] and a, such that R e = a - M u + a standard normal vector.
    """

    inputs: np.ndarray
    outputs: np.ndarray
    jacobian: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray
    quadratic: np.ndarray
    linear: np.ndarray

    @classmethod
    def empty(cls, steps: int, noises: int, features: int) -> "Approximation":
        size = noises + features
        return cls(
            inputs=np.zeros((steps + 1, size)),
            outputs=np.zeros((steps, features + 1)),
            jacobian=np.zeros((steps, features + 1, size)),
            slope=np.zeros(steps),
            curvature=np.zeros(steps),
            quadratic=np.zeros((steps + 1, size, size)),
            linear=np.zeros((steps + 1, size)),
        )


@internal
def backward_pass(approximation: Approximation, noises: int, features: int) -> None:
    """Fill ``linear``, and the upper triangles of ``quadratic``."""
    inputs, outputs, jacobian, slope, curvature, quadratic, linear = approximation
    steps, size = len(slope), noises + features
    # In the outputs, the gradient of the log density of all that follows; and minus its Hessian times the Jacobian.
    gradient, product = np.empty(features + 1), np.empty((features + 1, size))
    for t in range(steps - 1, -1, -1):
        for a in range(features):
            gradient[a] = linear[t + 1, noises + a]
            for j in range(size):
                product[a, j] = 0.0
            for b in range(features):
                entry = quadratic[t + 1, noises + min(a, b), noises + max(a, b)]
                gradient[a] -= entry * (outputs[t, b] - inputs[t + 1, noises + b])
                for j in range(size):
                    product[a, j] += entry * jacobian[t, b, j]
        gradient[features] = slope[t]
        for j in range(size):
            product[features, j] = curvature[t] * jacobian[t, features, j]
        # Row by row, the precision of the inputs and then Cholesky's elimination of the noise from it.
        for i in range(size):
            total = -inputs[t, i] if i < noises else 0.0
            for a in range(features + 1):
                total += jacobian[t, a, i] * gradient[a]
            for k in range(min(i, noises)):
                total -= quadratic[t, k, i] * linear[t, k]
            scale = 1.0
            for j in range(i, size):
                entry = 0.0
                for a in range(features + 1):
                    entry += jacobian[t, a, i] * product[a, j]
                for k in range(min(i, noises)):
                    entry -= quadratic[t, k, i] * quadratic[t, k, j]
                if i == j and i < noises:
                    entry = 1.0 + max(entry, 0.0)
                    scale = 1 / np.sqrt(entry)
                quadratic[t, i, j] = entry * scale
            linear[t, i] = total * scale


@internal
def forward_pass(
    approximation: Approximation, noises: int, features: int, changes: np.ndarray, signals: np.ndarray
) -> None:
    """Fill in how the approximation's likeliest path differs from the reference, in its inputs and in its signals."""
    inputs, outputs, jacobian, _, _, quadratic, linear = approximation
    size = noises + features
    for t in range(len(signals)):
        for i in range(noises - 1, -1, -1):
            total = linear[t, i]
            for j in range(i + 1, size):
                total -= quadratic[t, i, j] * changes[t, j]
            changes[t, i] = total / quadratic[t, i, i]
        for a in range(features + 1):
            total = 0.0
            for j in range(size):
                total += jacobian[t, a, j] * changes[t, j]
            if a < features:
                changes[t + 1, noises + a] = total + outputs[t, a] - inputs[t + 1, noises + a]
            else:
                signals[t] = total


@internal
def propose_noise(
    approximation: Approximation, noises: int, step: int, inputs: np.ndarray, log_weights: np.ndarray
) -> None:
    """``inputs`` has rows of standard normal draws, then the features less the reference.

    The draws become q's, and ``log_weights`` become log N - log q.
    """
    quadratic, log_volume = approximation.quadratic, 0.0
    for i in range(noises):
        log_volume += np.log(quadratic[step, i, i])
    for k in range(len(log_weights)):
        log_weights[k] = -log_volume
    for i in range(noises - 1, -1, -1):
        row, shift = inputs[i], single(approximation.linear[step, i])
        for k in range(len(row)):
            log_weights[k] += single(0.5) * row[k] * row[k]
            row[k] += shift
        for j in range(i + 1, len(inputs)):
            factor = single(quadratic[step, i, j])
            for k in range(len(row)):
                row[k] -= factor * inputs[j, k]
        factor = single(1 / quadratic[step, i, i])
        for k in range(len(row)):
            row[k] *= factor
    for i in range(noises):
        row, shift = inputs[i], single(approximation.inputs[step, i])
        for k in range(len(row)):
            row[k] += shift
            log_weights[k] -= single(0.5) * row[k] * row[k]


@internal
def update_psi(
    approximation: Approximation,
    noises: int,
    step: int,
    inputs: np.ndarray,
    log_psi: np.ndarray,
    log_weights: np.ndarray,
) -> None:
    """Replace each particle's ``log_psi`` by that of the features in ``inputs``, and add the change to its weight."""
    # The noise has been used, so its first row is free.
    fresh = inputs[0]
    for k in range(len(fresh)):
        fresh[k] = 0
    for a in range(noises, len(inputs)):
        factor = single(approximation.linear[step, a])
        for k in range(len(fresh)):
            fresh[k] += factor * inputs[a, k]
        for b in range(a, len(inputs)):
            factor = single(approximation.quadratic[step, a, b] * (0.5 if a == b else 1.0))
            for k in range(len(fresh)):
                fresh[k] -= factor * inputs[a, k] * inputs[b, k]
    for k in range(len(fresh)):
        bounded = clamp(fresh[k], -_MOST_LOG_PSI, _MOST_LOG_PSI)
        log_weights[k] += bounded - log_psi[k]
        log_psi[k] = bounded
