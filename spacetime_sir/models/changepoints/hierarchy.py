"""The compiled log posterior: priors and pooling around the likelihood, up to a constant, with the gradient.

A position holds the shared parameters on their unbounded scales. Then each region has its scores for the pooled
parameters, its own parameters, and its starting state as ``likelihood`` describes.

A pooled parameter is x_i = x + tau e_i on its unbounded scale, where e is the standard normal scores z, or for a
spatial prior basis @ (sd z). The position holds the regions' mean, which the data fix, in place of x. That is another
shear, and changes no prior. And it holds z sqrt(1 + h tau^2), where h is a guess at the information that a region's
data have on x_i. That is non-centred while tau is small and centred once the data tell the regions apart, so there is
no funnel at either end. A poor guess costs time, not accuracy.
"""

import math
from typing import Any

import numpy as np
from numba import carray

from spacetime_sir.inference.hmc.callbacks import FINITE, NOT_FINITE
from spacetime_sir.models.changepoints.dynamics import EXPOSED, INFECTIOUS
from spacetime_sir.models.changepoints.likelihood import LOG_GROWTH, LOG_INFECTIOUS, LOG_LIKELIHOOD, evaluate
from spacetime_sir.numerics.compiled import internal, kernel
from spacetime_sir.numerics.elementary import add_multiple, dot
from spacetime_sir.numerics.packing import table_at, whole_numbers_at

# A parameter's row of the table: its bounds, its prior's family and three numbers, its column in a region's row; and
# the table rows of the rate that it is relative to, and of its tau. MAPPED marks spatial pooling. -1 is none.
LOWER, UPPER, FAMILY, A, B, C, COLUMN, BEFORE, SCATTER, MAPPED, INFORMATION = range(11)
NORMAL, STUDENT, LOGNORMAL, BETA, GAMMA, FLAT = range(6)
# Counts of the table's rows, which hold the pooled, other shared, own and starting parameters, then fixed
# hyperparameters. STATE counts a region's starting values, and RHO is a row.
POOLED, SHARED, OWN, STATE, DECORRELATED, RHO = range(6)


@kernel
def log_prior(entry: np.ndarray, x: float) -> tuple[float, float]:
    """Up to a constant, and its slope."""
    family, a, b, c = entry[FAMILY], entry[A], entry[B], entry[C]
    if family == NORMAL:
        return -0.5 * ((x - a) / b) ** 2, (a - x) / (b * b)
    if family == STUDENT:
        return -0.5 * (c + 1) * math.log1p((x - a) ** 2 / (c * b * b)), (c + 1) * (a - x) / (c * b * b + (x - a) ** 2)
    if family == LOGNORMAL:
        excess = math.log(x / a)
        return -0.5 * (excess / b) ** 2 - excess, -(excess / (b * b) + 1) / x
    if family == BETA:
        return (a - 1) * math.log(x) + (b - 1) * math.log1p(-x), (a - 1) / x - (b - 1) / (1 - x)
    if family == GAMMA:
        return (a - 1) * math.log(x) - b * x, (a - 1) / x - b
    return 0.0, 0.0


@internal
def _unlink(entry: np.ndarray, free: float) -> tuple[float, float, float]:
    """The value, its slope, and the slope of the log of that slope's size."""
    lower, upper = entry[LOWER], entry[UPPER]
    if lower == -np.inf and upper == np.inf:
        return free, 1.0, 0.0
    grown = math.exp(free)
    if upper == np.inf:
        return lower + grown, grown, 1.0
    if lower == -np.inf:
        return upper - grown, -grown, 1.0
    share = grown / (1 + grown)
    return lower + (upper - lower) * share, (upper - lower) * share / (1 + grown), 1 - 2 * share


@internal
def _fields(
    scores: np.ndarray, table: np.ndarray, basis: np.ndarray, spectrum: np.ndarray, rho: float
) -> tuple[np.ndarray, np.ndarray]:
    """e by (parameter, region); and in two rows each basis vector's sd, and its slope in rho."""
    fields, sds = scores.copy(), np.zeros((2, len(basis)))
    for j in range(len(basis)):
        weight, eigenvalue, at_one, at_zero = spectrum[0, j], spectrum[1, j], spectrum[2, j], spectrum[3, j]
        precision = rho * eigenvalue + 1 - rho
        sds[0, j] = math.sqrt(weight / precision + rho * at_one + (1 - rho) * at_zero)
        if sds[0, j] > 0:
            sds[1, j] = 0.5 * (weight * (1 - eigenvalue) / precision**2 + at_one - at_zero) / sds[0, j]
    for p in range(len(scores)):
        if table[p, MAPPED]:
            fields[p].fill(0.0)
            for j in range(len(basis)):
                add_multiple(fields[p], sds[0, j] * scores[p, j], basis[j])
    return fields, sds


@internal
def _starting_prior(
    results: np.ndarray,
    slopes: np.ndarray,
    rows: np.ndarray,
    entries: np.ndarray,
    sizes: np.ndarray,
    log_first_counts: np.ndarray,
) -> float:
    """Adds its gradient to the likelihood's, in ``slopes``."""
    total = 0.0
    for i in range(len(rows)):
        d_row, start = slopes[LOG_LIKELIHOOD, i], results[LOG_INFECTIOUS, i]
        d_start = 0.0
        if sizes[DECORRELATED]:
            density, d_start = log_prior(entries[0], start + results[LOG_GROWTH, i] - log_first_counts[i])
            add_multiple(d_row, d_start, slopes[LOG_GROWTH, i])
            total += density
        for k in range(sizes[DECORRELATED], sizes[STATE]):
            log_people = start + (rows[i, EXPOSED + k - 1] if k else 0.0)
            density, slope = log_prior(entries[min(k, 1)], math.exp(log_people))
            slope = slope * math.exp(log_people) + 1
            total += density + log_people
            d_start += slope
            if k:
                d_row[EXPOSED + k - 1] += slope
        add_multiple(d_row, d_start, slopes[LOG_INFECTIOUS, i])
    return total


@internal
def _log_posterior(
    position: np.ndarray,
    table: np.ndarray,
    sizes: np.ndarray,
    basis: np.ndarray,
    spectrum: np.ndarray,
    fixed_row: np.ndarray,
    log_first_counts: np.ndarray,
    form: np.ndarray,
    data: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The log density, its gradient, the regions' rows, and the table rows' values."""
    regions, pooled, shared, own = len(data), sizes[POOLED], sizes[SHARED], sizes[OWN]
    block, total, gradient = pooled + own + sizes[STATE], 0.0, np.zeros(len(position))
    values, slopes, bends, d_values = np.zeros((4, len(table)))
    for s in range(pooled, len(table)):
        values[s], slopes[s], bends[s] = _unlink(table[s], position[s]) if s < shared else (table[s, A], 0.0, 0.0)

    scores, averages, free = np.empty((pooled, regions)), np.zeros(pooled), np.empty(pooled)
    for p in range(pooled):
        shrink = 1 / math.sqrt(1 + table[p, INFORMATION] * values[int(table[p, SCATTER])] ** 2)
        total += regions * math.log(shrink)
        for i in range(regions):
            scores[p, i] = shrink * position[shared + i * block + p]
    fields, sds = _fields(scores, table, basis, spectrum, values[sizes[RHO]] if sizes[RHO] >= 0 else 0.5)
    for p in range(pooled):
        for i in range(regions):
            averages[p] += fields[p, i] / regions
        free[p] = position[p] - values[int(table[p, SCATTER])] * averages[p]
        values[p], slopes[p], bends[p] = _unlink(table[p], free[p])

    for s in range(shared):
        before = int(table[s, BEFORE])
        unit = values[before] if before >= 0 else 1.0
        density, slope = log_prior(table[s], values[s] / unit)
        total += density + math.log(abs(slopes[s]) / unit)
        d_values[s] += slope / unit
        if before >= 0:
            d_values[before] -= (slope * values[s] / unit + 1) / unit

    rows, local_slopes = np.empty((regions, len(fixed_row))), np.empty((regions, pooled + own))
    for i in range(regions):
        row, first = rows[i], shared + i * block
        for column in range(len(row)):
            row[column] = fixed_row[column]
        for s in range(pooled, shared):
            if table[s, COLUMN] >= 0:
                row[int(table[s, COLUMN])] += values[s]
        for p in range(pooled):
            value, local_slopes[i, p], _ = _unlink(table[p], free[p] + values[int(table[p, SCATTER])] * fields[p, i])
            row[int(table[p, COLUMN])] += value
        for q in range(pooled, pooled + own):
            entry = table[shared + q - pooled]
            value, local_slopes[i, q], bend = _unlink(entry, position[first + q])
            density, slope = log_prior(entry, value)
            total += density + math.log(local_slopes[i, q])
            gradient[first + q] = slope * local_slopes[i, q] + bend
            row[int(entry[COLUMN])] += value
        for k in range(sizes[STATE]):
            row[INFECTIOUS + k] = position[first + pooled + own + k]

    results, row_slopes = evaluate(rows, form, data)
    total += _starting_prior(results, row_slopes, rows, table[shared + own :], sizes, log_first_counts)

    d_effects = np.empty((pooled, regions))
    for i in range(regions):
        d_row, first = row_slopes[LOG_LIKELIHOOD, i], shared + i * block
        total += results[LOG_LIKELIHOOD, i]
        for s in range(pooled, shared):
            if table[s, COLUMN] >= 0:
                d_values[s] += d_row[int(table[s, COLUMN])]
        for p in range(pooled):
            d_effects[p, i] = d_row[int(table[p, COLUMN])] * local_slopes[i, p]
            gradient[p] += d_effects[p, i]
        for q in range(pooled, pooled + own):
            gradient[first + q] += d_row[int(table[shared + q - pooled, COLUMN])] * local_slopes[i, q]
        for k in range(sizes[STATE]):
            gradient[first + pooled + own + k] = d_row[INFECTIOUS + k]

    for p in range(pooled):
        scatter, d_effect = int(table[p, SCATTER]), d_effects[p]
        gradient[p] += d_values[p] * slopes[p] + bends[p]
        for i in range(regions):
            d_effect[i] -= gradient[p] / regions
        tau = values[scatter]
        shrink = 1 / math.sqrt(1 + table[p, INFORMATION] * tau**2)
        log_shrink_slope = -table[p, INFORMATION] * tau * shrink**2
        d_values[scatter] += dot(d_effect, fields[p]) + regions * log_shrink_slope
        for j in range(regions):
            d_score = tau * d_effect[j]
            if table[p, MAPPED]:
                along = tau * dot(d_effect, basis[j])
                d_score = along * sds[0, j]
                if sizes[RHO] >= 0:
                    d_values[sizes[RHO]] += along * sds[1, j] * scores[p, j]
            total -= 0.5 * scores[p, j] ** 2
            d_score -= scores[p, j]
            gradient[shared + j * block + p] = d_score * shrink
            d_values[scatter] += d_score * scores[p, j] * log_shrink_slope
    for s in range(pooled, shared):
        gradient[s] = d_values[s] * slopes[s] + bends[s]
    return total, gradient, rows, values


def log_posterior(size: int, position: Any, gradient: Any, value: Any, packed: Any) -> int:
    """For ``CompiledDensity``. ``packed`` holds the arguments above, then a vector for the rows and values, or none."""
    total, slopes, rows, values = _log_posterior(
        carray(position, size),
        table_at(packed, 0),
        whole_numbers_at(packed, 1),
        table_at(packed, 2),
        table_at(packed, 3),
        table_at(packed, 4)[0],
        table_at(packed, 5)[0],
        whole_numbers_at(packed, 6),
        table_at(packed, 7),
    )
    value[0], finite = total, math.isfinite(total)
    for j in range(len(slopes)):
        gradient[j] = slopes[j]
        finite &= math.isfinite(slopes[j])
    kept = table_at(packed, 8)[0]
    for j in range(len(kept)):
        kept[j] = rows.flat[j] if j < rows.size else values[j - rows.size]
    return FINITE if finite else NOT_FINITE
