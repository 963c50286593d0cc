"""The specification of a wave model. docs/waves.md gives its equations and priors."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from numbers import Integral, Real
from typing import ClassVar

from spacetime_sir.core.errors import ConvergenceWarning, InputError, listing, require_choice, require_whole
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.panel import Panel
from spacetime_sir.models.family import FamilyModel
from spacetime_sir.priors import LogNormal, Normal, Prior, TruncatedNormal, Uniform

Weights = tuple[str, *tuple[float, ...]]
LIKELIHOODS = ("negative-binomial", "poisson", "gaussian")
ERRORS = ("additive", "additive-multiplicative")
INCUBATIONS = ("fixed", "uncertain")
_LEAST_INCUBATION_SD = 0.4


@dataclass(frozen=True)
class LogGamma(Prior):
    """The logarithm, between two bounds, of a value that has a gamma distribution."""

    shape: float
    scale: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Waves(FamilyModel):
    """Each region's infections are a sum of gamma-shaped waves, and become cases after a lognormal incubation.

    It needs daily or weekly counts.

    Attributes:
        waves: How many in each region.
        likelihood: "negative-binomial" or "poisson" for counts, or "gaussian" for rates per person.
        error: The Gaussian standard deviation: "additive", or "additive-multiplicative" to let it grow with the rate.
        spatial_errors: Give Gaussian errors of neighbours the covariance tau^2 (D - lambda W)^-1 as well.
        pooled: Tie each wave's peak, size, width and shape to the neighbours' by a CAR prior.
        incubation: "fixed" at the next two values, or "uncertain" to sample both within the ranges of COVID-19.
        incubation_median: In days.
        incubation_sigma: The standard deviation of the incubation's logarithm.
        smooth: Fit the centred running average of so many steps, an odd number.
        weights: Trust early days less: ("linear", least) or ("gaussian", least, days), with 0 < least <= 1.
        day0: The date that ``t0`` counts from. Left unset, it is the panel's first.
        priors: By a parameter's name, as "t0", "N2[35001]" or "ln_sigma_a": a Normal, TruncatedNormal, LogNormal or
            Uniform. Those left out are scaled to the data.

    >>> Waves(2, likelihood="poisson", priors={"N2": Uniform(0, 0.05)}).describe()
    '2 waves, Poisson'
    """

    engines: ClassVar[tuple[str, ...]] = ("fast",)

    waves: int = 1
    likelihood: str = field(default="negative-binomial", kw_only=True)
    error: str = field(default="additive-multiplicative", kw_only=True)
    spatial_errors: bool = field(default=True, kw_only=True)
    pooled: bool = field(default=False, kw_only=True)
    incubation: str = field(default="fixed", kw_only=True)
    incubation_median: float = field(default=5.1, kw_only=True)
    incubation_sigma: float = field(default=0.418, kw_only=True)
    smooth: int = field(default=1, kw_only=True)
    weights: Weights | None = field(default=None, kw_only=True)
    day0: date | None = field(default=None, kw_only=True)
    priors: Mapping[str, Prior] = field(default_factory=dict, kw_only=True, hash=False)

    def __post_init__(self) -> None:
        require_whole("The number of waves", self.waves, 1)
        require_choice("likelihood", self.likelihood, LIKELIHOODS)
        require_choice("error", self.error, ERRORS)
        require_choice("incubation", self.incubation, INCUBATIONS)
        if not isinstance(self.smooth, Integral) or self.smooth < 1 or self.smooth % 2 == 0:
            raise InputError(f"A centred running average needs an odd width, such as 7, not {self.smooth!r}.")
        self._check_incubation()
        if self.weights is not None:
            object.__setattr__(self, "weights", _checked_weights(self.weights))
        if self.day0 is not None:
            try:
                object.__setattr__(self, "day0", date.fromisoformat(str(self.day0)[:10]))
            except ValueError:
                raise InputError(f"day0 is {self.day0!r}. Write it as 2020-03-01.") from None
        allowed = Normal | TruncatedNormal | LogNormal | Uniform | LogGamma
        if others := [name for name, prior in self.priors.items() if not isinstance(prior, allowed)]:
            raise InputError(f"The prior of {listing(others)} must be a Normal, TruncatedNormal, LogNormal or Uniform.")
        object.__setattr__(self, "priors", dict(self.priors))

    def _check_incubation(self) -> None:
        median, sigma = self.incubation_median, self.incubation_sigma
        numbers = isinstance(median, Real) and isinstance(sigma, Real)
        if not (numbers and 0 < median <= 100 and 0 < sigma <= 1 and median * sigma >= _LEAST_INCUBATION_SD):
            raise InputError(
                f"incubation_median is {median!r} and incubation_sigma is {sigma!r}. Give a median of at most 100 days "
                f"and a sigma of at most 1, whose product is at least {_LEAST_INCUBATION_SD} days."
            )

    def after(self, earlier: Fit, panel: Panel) -> Waves:
        """This model, with priors on its first waves from an earlier fit to the same regions.

        Each wave parameter is held within three posterior standard deviations of its mean, which is PRIME's rule.
        Counts that both fits see are used twice.

        Args:
            earlier: A fit of as many waves or fewer.
            panel: The counts that the new model is for. The priors are moved to its dates and populations.
        """
        before = waves_of(earlier)
        old, new = earlier.panel, panel
        if set(old.regions) != set(new.regions) or (old.population is None) != (new.population is None):
            raise InputError(
                f"The earlier fit is of {listing(old.regions)} and this one of {listing(new.regions)}. Priors carry "
                "over between the same regions, and only if both fits or neither have populations."
            )
        if before.waves > self.waves:
            raise InputError(f"The earlier fit has {before.waves} waves. Fit at least as many, not {self.waves}.")
        if not earlier.converged:
            warnings.warn(f"The priors come from a fit that is {earlier.verdict()}", ConvergenceWarning, stacklevel=2)
        days = ((before.day0 or old.dates[0].date()) - (self.day0 or new.dates[0].date())).days
        priors = priors_from(earlier)
        for label, x in priors.items():
            name, _, rest = label.partition("[")
            if name == "t0" and isinstance(x, TruncatedNormal):
                priors[label] = TruncatedNormal(x.mean + days, x.sd, x.lower + days, x.upper + days)
            elif name.startswith("N") and old.population is not None and new.population is not None:
                region = rest[:-1] or new.regions[0]
                ratio = float(old.population[old.regions.index(region)] / new.population[new.regions.index(region)])
                priors[label] = Uniform(x.lower * ratio, x.upper * ratio)
        return replace(self, priors={**self.priors, **priors})

    def describe(self) -> str:
        parts = [
            f"{self.waves} {'pooled ' if self.pooled else ''}wave{'s' if self.waves > 1 else ''}",
            {"negative-binomial": "negative binomial"}.get(self.likelihood, self.likelihood.capitalize()),
        ]
        parts += [f"{self.smooth}-step averages"] * (self.smooth > 1)
        return ", ".join(parts + ["uncertain incubation"] * (self.incubation == "uncertain"))


def waves_of(fit: Fit) -> Waves:
    if not isinstance(fit.model, Waves):
        raise InputError(f"This needs a fit of waves, and was given one of {fit.model.describe()}.")
    return fit.model


def wave_names(waves: int) -> list[str]:
    """The start, size, shape and scale of each wave, as PRIME names them."""
    later = [f"{name}{wave}" for wave in range(2, waves + 1) for name in ("dt", "N", "k", "theta")]
    return ["t0", "N", "k", "theta", *later]


def priors_from(fit: Fit) -> dict[str, TruncatedNormal | Uniform]:
    """Within three standard deviations of each wave parameter's mean: normal for a start, and else uniform."""
    names, priors = wave_names(waves_of(fit).waves), dict[str, TruncatedNormal | Uniform]()
    for label, row in fit.summary().iterrows():
        if (name := str(label).partition("[")[0]) in names:
            mean, sd = float(row["mean"]), float(row["sd"])
            lower, upper, is_start = mean - 3 * sd, mean + 3 * sd, name.startswith(("t0", "dt"))
            priors[str(label)] = (
                TruncatedNormal(mean, sd, lower, upper) if is_start else Uniform(max(lower, 0.0), upper)
            )
    return priors


def _checked_weights(weights: object) -> Weights:
    form, *numbers = weights if isinstance(weights, tuple | list) and weights else ("",)
    complete = (form, len(numbers)) in (("linear", 1), ("gaussian", 2))
    if not (complete and all(isinstance(x, Real) and 0 < float(x) < math.inf for x in numbers) and numbers[0] <= 1):
        raise InputError(
            f"The error weights are {weights!r}. Give linear and the least weight, or gaussian, the least weight and "
            "a width in days. The least weight lies above 0 and is at most 1."
        )
    return (form, *map(float, numbers))
