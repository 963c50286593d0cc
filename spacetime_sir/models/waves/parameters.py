"""The parameters' names, and their priors as tables of numbers."""

import math
from typing import NamedTuple

import numpy as np

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.panel import Panel
from spacetime_sir.models.waves.coordinates import LN_SHAPE, LN_SIZE, LN_WIDTH, LOWER, MEAN, PEAK, SD, UPPER
from spacetime_sir.models.waves.curves import PER_WAVE, START
from spacetime_sir.models.waves.likelihood import LN_SIGMA_A, LN_TAU2
from spacetime_sir.models.waves.model import LogGamma, Waves, wave_names
from spacetime_sir.models.waves.observations import first_day, people_per_observation, people_per_size
from spacetime_sir.numerics.log_priors import LOG_OF_GAMMA, PriorForm, form_of
from spacetime_sir.priors import LogNormal, Normal, Prior, TruncatedNormal, Uniform

# COVID-19's, as PRIME has them.
INCUBATION = {"incubation_mu": Uniform(1.504, 1.755), "incubation_sigma": Uniform(0.271, 0.542)}
_ERROR_SLOTS = ("ln_alpha", "ln_tau2", "lambda", "ln_sigma_a", "ln_sigma_m")
_FEATURES = ("peak", "ln_N", "ln_width", "ln_shape")
_CUT_AT_SDS = 8.0  # Where a prior with no bound is given one.


def pooling_names(waves: int) -> list[str]:
    return [f"{name}{wave if wave > 1 else ''}" for wave in range(1, waves + 1) for name in _FEATURES]


def region_suffixes(panel: Panel) -> list[str]:
    """What ``Fit.summary`` puts after the name of each region's parameter."""
    return [f"[{region}]" for region in panel.regions] if len(panel.regions) > 1 else [""]


def regions_apart(model: Waves, panel: Panel) -> list[str]:
    """Those with a prior on ``ln_sigma_a[region]``. They have their own sigmas and no share in the spatial error."""
    return [region for region in panel.regions if f"ln_sigma_a[{region}]" in model.priors]


def is_spatial(model: Waves, panel: Panel) -> bool:
    return model.likelihood == "gaussian" and model.spatial_errors and len(panel.graph.edges) > 0


def error_slots(model: Waves, panel: Panel) -> list[str]:
    own = [f"{name}[{region}]" for region in regions_apart(model, panel) for name in _ERROR_SLOTS[LN_SIGMA_A:]]
    return [*_ERROR_SLOTS, *own]


def error_names(model: Waves, panel: Panel) -> list[str]:
    """The slots in use, in PRIME's order."""
    if model.likelihood != "gaussian":
        return ["ln_alpha"] * (model.likelihood == "negative-binomial")
    slots = error_slots(model, panel)[LN_TAU2 if is_spatial(model, panel) else LN_SIGMA_A :]
    return [name for name in slots if model.error != "additive" or not name.startswith("ln_sigma_m")]


def has_wave_priors(model: Waves) -> bool:
    return any(name.partition("[")[0] in wave_names(model.waves) for name in model.priors)


def check_prior_names(model: Waves, panel: Panel) -> None:
    shared = wave_names(model.waves) + error_names(model, panel)
    known = {*shared, *(f"{name}[{region}]" for name in wave_names(model.waves) for region in panel.regions)}
    if unknown := [name for name in model.priors if name not in known]:
        raise InputError(
            f"There are priors for {listing(unknown)}, which this model lacks. Its parameters are "
            f"{listing(shared, most=20)}; add a region's id as in t0[{panel.regions[0]}]."
        )


def feature_table(model: Waves, panel: Panel) -> np.ndarray:
    """The mean and sd of the default prior of each wave's peak, ln N, ln(width - 2) and ln(k - 2), by region."""
    count, span = model.waves, len(panel.dates) * panel.step
    totals, people = _totals(panel) + 1, people_per_size(panel)
    shares = np.full(len(totals), totals.sum() / people.sum()) if model.pooled else totals / people
    table = np.empty((len(totals), count, PER_WAVE, 2))
    table[..., PEAK, MEAN] = first_day(model, panel) + (np.arange(count) + 0.5) * span / count
    table[..., PEAK, SD] = span / (count + 1)
    table[..., LN_SIZE, MEAN], table[..., LN_SIZE, SD] = np.log(shares / count)[:, None], 1.5
    table[..., LN_WIDTH, :] = math.log(max(span / (4 * count), 7)), 0.7
    table[..., LN_SHAPE, :] = math.log(4), 0.7
    return table.reshape(len(totals), -1, 2)


def _totals(panel: Panel) -> np.ndarray:
    """Each region's cases, as if no count were missing."""
    return np.nansum(panel.cases, axis=1) * len(panel.dates) / np.maximum((~np.isnan(panel.cases)).sum(axis=1), 1)


def wave_table(model: Waves, panel: Panel) -> np.ndarray:
    """Bounded priors by region and parameter, for a model that has priors on its waves' own parameters."""
    span, names, rows = len(panel.dates) * panel.step, wave_names(model.waves), []
    for region, features in zip(panel.regions, feature_table(model, panel), strict=True):
        size, width = math.exp(features[LN_SIZE, MEAN]), math.exp(features[LN_WIDTH, MEAN])
        shape = [LogNormal(size, 1.5), LogNormal(6, 0.5), LogNormal(width / 2, 1)]
        defaults: list[Prior] = [Normal(first_day(model, panel), span / 2), *shape]
        for wave in range(1, model.waves):
            defaults += [TruncatedNormal(wave * span / model.waves, span / (model.waves + 1)), *shape]
        for position, (name, default) in enumerate(zip(names, defaults, strict=True)):
            prior = model.priors.get(f"{name}[{region}]", model.priors.get(name, default))
            rows.append(_prior_row(name, prior, -math.inf if position % PER_WAVE == START else 0.0, math.inf))
    return np.reshape(rows, (len(panel.regions), len(names), -1))


class ErrorPriors(NamedTuple):
    table: np.ndarray  # A bounded prior for each slot.
    initial: np.ndarray  # An unused slot starts, and stays, at minus infinity.

    def inside(self, values: np.ndarray) -> np.ndarray:
        """The values, moved a little within their bounds if need be."""
        lower, upper = self.table[:, LOWER], self.table[:, UPPER]
        margin = 0.01 * (upper - lower)
        return np.where(self.initial == -np.inf, -np.inf, np.clip(values, lower + margin, upper - margin))


def error_priors(model: Waves, panel: Panel) -> ErrorPriors:
    people = people_per_observation(model, panel)
    typical = math.log(0.3 * (_totals(panel).sum() + 1) / people.sum() / len(panel.dates))
    # Runs of zeros fit exactly, and would draw the additive error down without end.
    least = math.log(0.02 / people.max())
    defaults: dict[str, Prior] = {
        "ln_alpha": Normal(math.log(5), 1.5),
        "ln_tau2": TruncatedNormal(2 * typical, 4, 2 * least),
        "lambda": Uniform(0, 0.99),
        "ln_sigma_a": TruncatedNormal(typical, 2, least),
        "ln_sigma_m": Normal(math.log(0.2), 1),
    }
    guesses = dict(zip(_ERROR_SLOTS, (math.log(5), 2 * typical, 0.5, typical, math.log(0.2)), strict=True))
    rows, values, used = [], [], error_names(model, panel)
    for name in error_slots(model, panel):
        kind = name.partition("[")[0]
        limits = (-0.999999, 0.999999) if kind == "lambda" else (-100.0, 25.0 if kind == "ln_alpha" else 100.0)
        rows.append(_prior_row(name, model.priors.get(name, defaults[kind]), *limits))
        values.append(guesses[kind] if name in used else -math.inf)
    priors = ErrorPriors(np.array(rows), np.array(values))
    return priors._replace(initial=priors.inside(priors.initial))


def _prior_row(name: str, prior: Prior, least: float, most: float) -> tuple[float, ...]:
    """The columns FAMILY to LOGGED of ``coordinates``. The bounds are finite, and within those given."""
    lower, upper = getattr(prior, "lower", -math.inf), getattr(prior, "upper", math.inf)
    match prior:
        case LogNormal(median, sigma):
            lower, upper = median * math.exp(-_CUT_AT_SDS * sigma), median * math.exp(_CUT_AT_SDS * sigma)
        case Normal(mean, sd) | TruncatedNormal(mean, sd):
            lower = lower if lower > -math.inf else min(mean, upper) - _CUT_AT_SDS * sd
            upper = upper if upper < math.inf else max(mean, lower) + _CUT_AT_SDS * sd
    lower, upper = max(lower, least), min(upper, most)
    if not lower < upper:
        raise InputError(f"The prior of {name}, {prior}, allows no value between {least:g} and {most:g}.")
    form = PriorForm(LOG_OF_GAMMA, prior.shape, 1 / prior.scale, 1.0) if isinstance(prior, LogGamma) else form_of(prior)
    return *form, lower, upper, float(least == 0 and lower > 0)
