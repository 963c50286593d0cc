"""The parameters that have one value for the whole map: their names, priors, and where the search for a mode starts."""

import math
from typing import NamedTuple

import numpy as np

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.models.endemic_epidemic.design import INTERCEPT, Column, Design
from spacetime_sir.numerics.compiled import kernel
from spacetime_sir.numerics.log_priors import PriorForm, constrain, form_of, log_prior, log_scale_form_of
from spacetime_sir.priors import GammaPrecision, LogNormal, Normal, Prior

DECAY, LAG_RATIO, PSI = "decay", "lag_ratio", "psi"
REAL, POSITIVE, UNIT = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)
_DEFAULTS = {DECAY: LogNormal(2.0, 0.5), LAG_RATIO: LogNormal(0.5, 0.75), PSI: LogNormal(0.3, 2.0)}
# The share of the mean that each component's intercept is centred on, and the sd of its logarithm.
_SHARES, _INTERCEPT_SD = {"endemic": 0.1, "own": 0.5, "imported": 0.15}, 1.5
# "Flat" priors have so many times the default sd: enough to move no estimate, yet the posterior stays proper.
_FLAT = 100.0
ROW = np.dtype(
    [*((name, float) for name in ("lower", "upper", *PriorForm._fields)), ("of_logarithm", bool), ("knee", float)]
)


class Scalar(NamedTuple):
    name: str
    prior: Prior
    bounds: tuple[float, float]
    start: float
    knee: float = 0.0  # If set, the sampler moves a positive value's logarithm below this, and the value itself above.

    @property
    def free_start(self) -> float:
        """``start`` on the unbounded scale of ``constrain``."""
        lower, upper = self.bounds
        if self.bounds == REAL:
            return self.start
        above, below = math.log(self.start - lower), math.log(upper - self.start)
        free = above if upper == math.inf else below if lower == -math.inf else above - below
        return math.log(math.expm1(min(math.exp(free) / self.knee, 100.0))) if self.knee else free

    @property
    def row(self) -> tuple[float, ...]:
        """A ROW."""
        if isinstance(self.prior, GammaPrecision):
            return *self.bounds, *log_scale_form_of(self.prior), True, self.knee
        return *self.bounds, *form_of(self.prior), False, self.knee


def scalar(design: Design, name: str, default: Prior, domain: tuple[float, float], start: float) -> Scalar:
    """With the user's prior, if the model has one of this name."""
    given = design.model.priors
    if isinstance(given, str) or name not in given:
        return Scalar(name, default, domain, start)
    distribution = given[name].to_scipy()
    low, high = distribution.cdf(domain)
    if not high - low > 1e-9 or (isinstance(given[name], GammaPrecision) and domain != POSITIVE):
        raise InputError(f"{name} lies between {domain[0]:g} and {domain[1]:g}, so {given[name]} cannot be its prior.")
    lower, upper = distribution.support()
    bounds = max(float(lower), domain[0]), min(float(upper), domain[1])
    is_plausible = low + 0.01 * (high - low) < distribution.cdf(start) < high - 0.01 * (high - low)
    return Scalar(name, given[name], bounds, start if is_plausible else float(distribution.ppf((low + high) / 2)))


def regression_scalars(design: Design) -> list[Scalar]:
    """The coefficients, and then those of decay, lag_ratio and psi that the model has."""
    widen = _FLAT if design.model.priors == "flat" else 1.0
    scalars = []
    for column in design.columns:
        mean, sd = _coefficient_prior(design, column)
        scalars.append(scalar(design, column.name, Normal(mean, widen * sd), REAL, mean))
    present = {DECAY: design.orders.max() > 1, LAG_RATIO: design.lags > 1 and len(design.predictors) > 1, PSI: True}
    for name, prior in _DEFAULTS.items():
        if present[name]:
            scalars.append(scalar(design, name, LogNormal(prior.median, widen * prior.sigma), POSITIVE, prior.median))
    return scalars


def _coefficient_prior(design: Design, column: Column) -> tuple[float, float]:
    """A term may well change its rate by a factor of e over one sd of its column."""
    if column.term != INTERCEPT:
        return 0.0, 1 / column.sd
    rate = _SHARES[column.component]
    if column.component == "endemic":
        rate *= np.nanmean(design.counts) * design.regions
    elif column.component == "imported" and not design.model.normalise:
        rate /= design.panel.graph.degrees.mean()
    return math.log(rate), _INTERCEPT_SD


def refuse_unused(design: Design, scalars: list[Scalar]) -> None:
    names, given = [x.name for x in scalars], design.model.priors
    if not isinstance(given, str) and (unused := [name for name in given if name not in names]):
        raise InputError(f"The model has no parameter {listing(unused)}. It has {listing(names, most=40)}.")


class Constrained(NamedTuple):
    """By (draw, scalar). The slopes are by the unbounded value, and the density is that value's."""

    values: np.ndarray
    slopes: np.ndarray
    log_prior: np.ndarray
    d_log_prior: np.ndarray


@kernel
def _constrained(table: np.ndarray, free: np.ndarray, found: Constrained) -> None:
    for draw in range(len(free)):
        for s in range(len(table)):
            row, x, stretch, d_log_stretch = table[s], free[draw, s], 1.0, 0.0
            if row.knee:  # exp(x) becomes knee log(1 + exp(x)).
                soft, rising = max(x, 0.0) + math.log1p(math.exp(-abs(x))), 1 / (1 + math.exp(-x))
                x, stretch, d_log_stretch = math.log(row.knee * soft), rising / soft, 1 - rising - rising / soft
            value, slope, d_log_jacobian = constrain(x, row.lower, row.upper)
            density, d_density = log_prior(row.family, row.a, row.b, row.c, x if row.of_logarithm else value)
            if not row.of_logarithm:
                density, d_density = density + math.log(abs(slope)), d_density * slope + d_log_jacobian
            found.values[draw, s], found.slopes[draw, s] = value, slope * stretch
            found.log_prior[draw, s] = density + math.log(stretch)
            found.d_log_prior[draw, s] = d_density * stretch + d_log_stretch


def constrained(table: np.ndarray, free: np.ndarray) -> Constrained:
    """``table`` has a ROW for each column of ``free``."""
    found = Constrained(*np.empty((len(Constrained._fields), *free.shape)))
    _constrained(table, free.copy(), found)
    return found
