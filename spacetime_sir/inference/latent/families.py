"""Observation models, as functions of the linear predictor eta and of t, the log of a dispersion scale.

Poisson             mean exp(eta)
negative binomial   mean exp(eta), variance mean + (exp(t) mean)^2, so its size is r = exp(-2 t)
lognormal           log(y + 1) ~ N(eta, exp(t)^2)
"""

import math

import numpy as np

from spacetime_sir.numerics.compiled import kernel
from spacetime_sir.numerics.elementary import exp, log1p
from spacetime_sir.numerics.special import stirling

POISSON, NEGATIVE_BINOMIAL, LOGNORMAL = range(3)


@kernel
def to_scores(family: int, eta: np.ndarray, response: np.ndarray, seen: np.ndarray, t: float) -> tuple[float, float]:
    """Overwrite eta with the slope of the log density in it. Return the log density's sum and its slope in t.

    Terms free of eta are left to ``count_terms``. For the lognormal, ``response`` is log(y + 1).
    """
    total, slope = 0.0, 0.0
    if family == POISSON:
        for i in range(len(eta)):
            mean = seen[i] * exp(eta[i])
            total += response[i] * eta[i] - mean
            eta[i] = response[i] - mean
    elif family == NEGATIVE_BINOMIAL:
        size = exp(-2.0 * t)
        for i in range(len(eta)):
            ratio = seen[i] * exp(eta[i] + 2.0 * t)
            log_term, pull = log1p(ratio), (response[i] + size) * ratio / (1.0 + ratio)
            total += response[i] * eta[i] - (response[i] + size) * log_term
            slope += 2.0 * (size * log_term - pull)
            eta[i] = response[i] - pull
    else:
        precision = exp(-2.0 * t)
        for i in range(len(eta)):
            error = seen[i] * (response[i] - eta[i])
            total -= 0.5 * precision * error * error + seen[i] * t
            slope += precision * error * error - seen[i]
            eta[i] = precision * error
    return total, slope


@kernel
def count_terms(levels: np.ndarray, frequencies: np.ndarray, t: float) -> tuple[float, float]:
    """The rest of the negative binomial's log density, over the distinct counts, and its slope in t."""
    size = exp(-2.0 * t)
    raised = size + (16.0 if size < 16.0 else 0.0)
    total, slope = 0.0, 0.0
    base, base_slope = stirling(raised)
    for i in range(len(levels)):
        y, top = levels[i], levels[i] + raised
        growth = log1p(y / raised)
        series, series_slope = stirling(top)
        total += frequencies[i] * ((top - 0.5) * growth - y + series - base)
        slope += frequencies[i] * (growth + 0.5 * y / (top * raised) + series_slope - base_slope)
        slope -= frequencies[i] * y / size
    # Stirling's series needs a large argument, so a small size was raised. The gamma function's recurrence undoes that.
    if raised > size:
        for i in range(len(levels)):
            total += frequencies[i] * levels[i] * log1p(16.0 / size)
        for step in range(16):
            for i in range(len(levels)):
                total -= frequencies[i] * log1p(levels[i] / (size + step))
                slope += frequencies[i] * levels[i] / ((size + step) * (size + step + levels[i]))
    return total, -2.0 * size * slope


@kernel
def add_curvatures(
    family: int, eta: np.ndarray, response: np.ndarray, seen: np.ndarray, t: float, total: np.ndarray
) -> None:
    """Add minus the second derivative of the log density in eta."""
    size = exp(-2.0 * t)
    for i in range(len(eta)):
        if family == POISSON:
            total[i] += seen[i] * exp(eta[i])
        elif family == NEGATIVE_BINOMIAL:
            ratio = exp(eta[i] + 2.0 * t)
            total[i] += seen[i] * (response[i] + size) * ratio / (1.0 + ratio) ** 2
        else:
            total[i] += seen[i] * size


@kernel
def to_log_densities(family: int, eta: np.ndarray, y: float, t: np.ndarray, constant: np.ndarray) -> None:
    """Overwrite one observation's draws of eta with its full log density, given ``fill_constants`` for its y."""
    if family == POISSON:
        for s in range(len(eta)):
            eta[s] = constant[s] + y * eta[s] - exp(eta[s])
    elif family == NEGATIVE_BINOMIAL:
        for s in range(len(eta)):
            eta[s] = constant[s] + y * eta[s] - (y + exp(-2.0 * t[s])) * log1p(exp(eta[s] + 2.0 * t[s]))
    else:
        for s in range(len(eta)):
            eta[s] = constant[s] - 0.5 * ((y - eta[s]) * exp(-t[s])) ** 2


@kernel
def fill_constants(family: int, y: float, t: np.ndarray, constant: np.ndarray) -> None:
    """The part of each draw's log density that is free of eta. The lognormal's holds the Jacobian, -log(y + 1)."""
    if family == LOGNORMAL:
        for s in range(len(t)):
            constant[s] = -t[s] - 0.5 * math.log(2 * math.pi) - y
        return
    constant[:] = -math.lgamma(y + 1.0)
    if family == NEGATIVE_BINOMIAL and y > 0:
        for s in range(len(t)):
            size = math.exp(min(-2.0 * t[s], 20.0))
            constant[s] += math.lgamma(y + size) - math.lgamma(size) - y * math.log(size)
