"""DIC, WAIC and PSIS-LOO, on the deviance scale D = -2 log p.

    DIC  = mean(D) + var(D) / 2
    WAIC = -2 sum over observations of (log mean p - var log p)
    LOO  = -2 sum of log (sum w p / sum w), where w is 1/p with its tail smoothed by a generalised Pareto fit
           (Vehtari, Gelman and Gabry 2017)

Each observation needs only its own draws, so a caller can stream them and never hold draws times observations.
"""

import numpy as np
import xarray as xr

from spacetime_sir.numerics.compiled import inlined, internal, kernel
from spacetime_sir.numerics.elementary import exp, log1p

PARETO_LIMIT = 0.7
TERMS = ("log_mean", "variance", "loo", "pareto_k")
LOG_MEAN, VARIANCE, LOO, PARETO_K = range(len(TERMS))


def criteria_from(log_density: xr.DataArray, plugin_deviance: float = np.nan) -> tuple[dict[str, float], xr.Dataset]:
    """``Fit.criteria`` and ``Fit.pointwise`` from log densities by chain, draw and observation (NaN if unseen)."""
    ordered = log_density.transpose(..., "chain", "draw")
    draws = np.ascontiguousarray(ordered.to_numpy(), dtype=float).reshape(-1, np.prod(ordered.shape[-2:]))
    seen = ~np.isnan(draws).all(axis=1)
    terms = np.full((len(draws), len(TERMS)), np.nan)
    terms[seen] = terms_of(draws[seen], 1)
    cells = ordered.isel(chain=0, draw=0, drop=True)
    return assemble(terms.reshape(*cells.shape, -1), -2 * draws[seen].sum(axis=0), plugin_deviance, cells)


def assemble(
    terms: np.ndarray, deviance: np.ndarray, plugin_deviance: float, cells: xr.DataArray
) -> tuple[dict[str, float], xr.Dataset]:
    """The same from each observation's ``TERMS`` (on the last axis) and each draw's deviance."""
    log_mean, variance, loo, pareto_k = np.moveaxis(terms, -1, 0)
    seen = ~np.isnan(log_mean)
    pointwise = {"waic": -2 * (log_mean - variance), "loo": -2 * loo, "pareto_k": pareto_k}
    p_d = deviance.var(ddof=1) / 2
    criteria = {
        "dic": deviance.mean() + p_d,
        "p_d": p_d,
        "p_d_plugin": deviance.mean() - plugin_deviance,
        "p_waic": variance[seen].sum(),
        "p_loo": (log_mean - loo)[seen].sum(),
        "high_pareto_k": (pareto_k[seen] > PARETO_LIMIT).sum(),
    }
    for name in ("waic", "loo"):
        values = pointwise[name][seen]
        criteria |= {name: values.sum(), f"{name}_se": np.sqrt(len(values) * values.var())}
    dataset = xr.Dataset({name: (cells.dims, x) for name, x in pointwise.items()}, coords=cells.coords)
    return {name: float(value) for name, value in criteria.items()}, dataset


@kernel
def terms_of(log_density: np.ndarray, loo_thinning: int) -> np.ndarray:
    """``fill_terms`` for each row of log densities by observation and draw."""
    terms = np.empty((len(log_density), len(TERMS)))
    for i in range(len(terms)):
        fill_terms(log_density[i], loo_thinning, terms[i])
    return terms


@kernel
def fill_terms(log_density: np.ndarray, loo_thinning: int, terms: np.ndarray) -> None:
    """One observation's ``TERMS``. LOO, much the dearest, looks at one draw in every ``loo_thinning``."""
    count, total = len(log_density), 0.0
    for i in range(count):
        total += log_density[i]
    mean, squares, density = total / count, 0.0, 0.0
    for i in range(count):
        squares += (log_density[i] - mean) ** 2
        density += exp(log_density[i] - mean)
    centre = mean
    if not density < 1e200:
        centre, density = _largest(log_density), 0.0
        for i in range(count):
            density += exp(log_density[i] - centre)
    terms[LOG_MEAN], terms[VARIANCE] = centre + np.log(density / count), squares / (count - 1)
    terms[LOO], terms[PARETO_K] = _smoothed_loo(log_density[::loo_thinning].copy(), mean, np.sqrt(squares / count))


@inlined
def _largest(values: np.ndarray) -> float:
    """As ``values.max()``, which takes a second to compile."""
    largest = values[0]
    for i in range(len(values)):
        largest = values[i] if values[i] > largest or np.isnan(values[i]) else largest
    return largest


@internal
def _smoothed_loo(log_density: np.ndarray, mean: float, sd: float) -> tuple[float, float]:
    count = len(log_density)
    size = int(np.ceil(min(count / 5, 3 * np.sqrt(count))))
    lowest = _least_values(log_density, size + 1, mean, sd)
    floor, cut = lowest[0], lowest[size]
    while size and lowest[size - 1] == cut:
        size -= 1
    body = 0.0
    for i in range(count):
        body += exp(floor - log_density[i]) if log_density[i] >= cut else 0.0
    raw, excess, threshold = np.empty(size), np.empty(size), np.exp(floor - cut)
    for i in range(size):
        raw[i] = exp(floor - lowest[size - 1 - i])
        excess[i] = raw[i] - threshold
    # Weights that hardly vary have no tail to fit, and need none.
    shape, scale = (0.0, np.nan) if cut - floor < 1e-9 else (np.inf, np.nan) if size < 5 else _fit_pareto(excess)
    numerator, denominator = float(count - size), body
    for i in range(size):
        smooth = threshold + scale * (exp(-shape * log1p(-(i + 0.5) / size)) - 1.0) / shape
        weight = raw[i] if np.isnan(smooth) else 1.0 if smooth > 1.0 else smooth
        numerator += weight / raw[i]
        denominator += weight
    return floor + np.log(numerator / denominator), np.inf if np.isnan(shape) else shape


@internal
def _fit_pareto(excess: np.ndarray) -> tuple[float, float]:
    """Zhang and Stephens's (2009) estimate from sorted values, with the shape drawn a little towards 0.5."""
    size = len(excess)
    points = 30 + int(np.sqrt(size))
    rates, profile = np.empty(points), np.empty(points)
    for k in range(points):
        rates[k] = 1 / excess[-1] + (1 - np.sqrt(points / (k + 0.5))) / (3 * excess[int(size / 4 + 0.5) - 1])
        shape = _mean_log(excess, rates[k])
        profile[k] = size * (np.log(-rates[k] / shape) - shape - 1)
    best, total, weighted = _largest(profile), 0.0, 0.0
    for k in range(points):
        weight = exp(profile[k] - best)
        total += weight
        weighted += weight * rates[k]
    shape = _mean_log(excess, weighted / total)
    return (size * shape + 5) / (size + 10), -shape * total / weighted


@internal
def _mean_log(excess: np.ndarray, rate: float) -> float:
    product, total = 1.0, 0.0
    for i in range(len(excess)):
        product *= 1.0 - rate * excess[i]
    if 1e-200 < product < 1e200:
        return np.log(product) / len(excess)
    for i in range(len(excess)):
        total += log1p(-rate * excess[i])
    return total / len(excess)


@internal
def _least_values(values: np.ndarray, count: int, mean: float, sd: float) -> np.ndarray:
    """The ``count`` least values, in order. Their mean and sd suggest a cut that leaves few to sort."""
    for step in range(12):
        cut, found = mean - (2.0 - 0.25 * step) * sd if step < 11 else np.inf, 0
        for i in range(len(values)):
            found += not values[i] > cut
        if found >= count:
            break
    kept, found = np.empty(found + 1), 0
    for i in range(len(values)):
        kept[np.uint32(found)] = values[i]
        found += not values[i] > cut
    # Counting smaller values has no branches, and beats sorting at these sizes. Ties leave gaps, filled from below.
    ordered = np.full(found, -np.inf)
    for i in range(found):
        value, rank = kept[i], 0
        for j in range(found):
            rank += kept[j] < value
        ordered[rank] = value
    for i in range(1, count):
        ordered[i] = max(ordered[i], ordered[i - 1])
    return ordered[:count]
