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
from spacetime_sir.numerics.elementary import exp, log, log1p

PARETO_LIMIT = 0.7
TERMS = ("log_mean", "variance", "loo", "pareto_k")
LOG_MEAN, VARIANCE, LOO, PARETO_K = range(len(TERMS))
# The search for a tail tries so many cuts, so many sds apart, before it sorts every value. They affect only speed.
_CUTS, _CUT_STEP = 5, 0.4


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
    """The ``TERMS`` of each row of log densities by observation and draw."""
    terms = np.empty((len(log_density), len(TERMS)))
    for i in range(len(terms)):
        _fill_terms(log_density[i], loo_thinning, terms[i])
    return terms


@internal
def _fill_terms(log_density: np.ndarray, loo_thinning: int, terms: np.ndarray) -> None:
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
    shapes = _mean_logs(excess, rates)
    for k in range(points):
        ratio = -rates[k] / shapes[k]
        profile[k] = size * (log(ratio) - shapes[k] - 1) if 0 < ratio < np.inf else np.nan
    best, total, weighted = _largest(profile), 0.0, 0.0
    for k in range(points):
        weight = exp(profile[k] - best)
        total += weight
        weighted += weight * rates[k]
    rate = np.empty(1)
    rate[0] = weighted / total
    shape = _mean_logs(excess, rate)[0]
    return (size * shape + 5) / (size + 10), -shape / rate[0]


@internal
def _mean_logs(excess: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """For each rate, the mean of log(1 - rate excess): by one logarithm, of the product, unless that is extreme."""
    size, products, means = len(excess), np.empty(len(rates)), np.empty(len(rates))
    for k in range(len(rates)):
        product = 1.0
        for i in range(size):
            product *= 1.0 - rates[k] * excess[i]
        products[k] = product
    for k in range(len(rates)):
        means[k] = log(products[k]) / size
    for k in range(len(rates)):
        if not 1e-200 < products[k] < 1e200:
            total = 0.0
            for i in range(size):
                total += log1p(-rates[k] * excess[i])
            means[k] = total / size
    return means


@internal
def _least_values(values: np.ndarray, count: int, mean: float, sd: float) -> np.ndarray:
    """The ``count`` least values, in order. Their mean and sd suggest a cut that leaves few to sort."""
    kept = np.empty(len(values) + 1)
    # A first guess, in sds below the mean. A larger share of the values needs a shallower cut.
    depth = 2.0 - 10.0 * count / len(values)
    for attempt in range(_CUTS + 1):
        cut = mean - (depth - _CUT_STEP * attempt) * sd if attempt < _CUTS else np.inf
        found = 0
        for i in range(len(values)):
            kept[np.uint32(found)] = values[i]
            found += not values[i] > cut
        if found >= count:
            break
    return _sorted(kept[:found], cut, sd)[:count]


@internal
def _sorted(values: np.ndarray, top: float, sd: float) -> np.ndarray:
    """For a lower tail up to ``top``. Dealt into bins, it is all but sorted, and insertion has few branches to miss."""
    count, bins = len(values), 2 * len(values)
    places, starts, ordered = np.empty(count, np.uint32), np.zeros(bins + 1, np.uint32), np.empty(count)
    for i in range(count):
        share = sd / (sd + 2 * (top - values[i]))  # The bins widen as the tail thins.
        places[i] = np.int32((bins - 1) * share if 0 < share <= 1 else 0.0)
    for i in range(count):
        starts[places[i] + 1] += 1
    total = 0
    for k in range(bins):
        total += starts[k]
        starts[k] = total
    for i in range(count):
        ordered[starts[places[i]]] = values[i]
        starts[places[i]] += 1
    for i in range(1, count):
        value, j = ordered[i], i
        while j and ordered[j - 1] > value:
            ordered[j] = ordered[j - 1]
            j -= 1
        ordered[j] = value
    return ordered
