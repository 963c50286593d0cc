"""The endemic-epidemic model (Held, Höhle and Hofmann 2005), with the power law of Meyer and Held (2014) and the
spread lags of Bracher and Held (2022). Counts are negative binomial with variance mu (1 + psi mu), and

    mu[i, t] = f[i] nu[i, t]  +  lambda[i, t] x[i, t]  +  phi[i, t] sum_j w[j, i] x[j, t]
               endemic           own                      imported

    x[i, t] = sum_l u[l] y[i, t - l],   u[l] ~ lag_ratio^(l - 1),   w[j, i] ~ (borders from j to i)^-decay

f is the share of the population, and each of log nu, log lambda and log phi is a ``LinearPredictor``.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Literal

from spacetime_sir.core.errors import InputError, require_choice, require_whole
from spacetime_sir.core.spec import Spec
from spacetime_sir.models.family import FamilyModel
from spacetime_sir.priors import Prior
from spacetime_sir.spatial.car import BYM, BYM2, SpatialPrior

COMPONENTS = ("endemic", "own", "imported")
WEIGHTS = ("power-law", "neighbours")


@dataclass(frozen=True, kw_only=True)
class LinearPredictor(Spec):
    """The terms of the log rate of one component of ``EndemicEpidemic``. It always has an intercept.

    Attributes:
        harmonics: How many pairs of a sine and a cosine each of the model's cycles has. None gives one pair if there
            is a cycle.
        trend: A slope in years since the first date.
        population: A slope in the log of the region's share of the population.
        covariates: Names of the panel's covariates, or "all".
        spatial: The prior of an effect by region, such as ``BYM2()`` or ``Independent()``.
    """

    harmonics: int | None = 0
    trend: bool = False
    population: bool = False
    covariates: Sequence[str] | Literal["all"] = ()
    spatial: SpatialPrior | None = None

    def __post_init__(self) -> None:
        if self.harmonics is not None:
            require_whole("The number of harmonics", self.harmonics, 0)
        if not isinstance(self.spatial, SpatialPrior | None) or isinstance(self.spatial, BYM):
            raise InputError(
                f"spatial is {self.spatial!r}. Give BYM2(), Independent(), Leroux(), ICAR(), ProperCAR() or None."
            )
        if not (isinstance(self.covariates, str) and self.covariates == "all"):
            names = [self.covariates] if isinstance(self.covariates, str) else self.covariates or ()
            object.__setattr__(self, "covariates", tuple(dict.fromkeys(names)))


@dataclass(frozen=True, kw_only=True)
class EndemicEpidemic(FamilyModel):
    """Cases as the sum of an endemic rate, spread within each region, and imports from the others: R's hhh4.

    docs/endemic-epidemic.md has its equations and priors. It needs whole counts and each region's population.

    Attributes:
        endemic: The terms of the cases that arise whatever came before.
        own: Those of the cases caused by the region's own earlier ones; None leaves them out.
        imported: Those of the cases caused by other regions' earlier ones; None leaves them out, as does a map
            without borders.
        cycle: The harmonics' period, in steps of the counts, such as 52; or several. Left unset, it is the year, if
            the counts cover one.
        weekday: Multiply the whole mean by a factor for each day of the week. Left unset, daily counts have one.
        weights: "power-law" lets cases travel across several borders, and "neighbours" across one.
        max_order: The most borders that cases cross under the power law. Left unset, any number.
        normalise: Scale the weights from each region to sum to 1.
        lags: How many earlier counts drive the next. Left unset: 7 days, 4 weeks, or one longer period.
        priors: Replacements for the default priors, by the parameter's name; or "flat", to compare with maximum
            likelihood.

    >>> plain, seasonal = LinearPredictor(), LinearPredictor(harmonics=1, trend=True)
    >>> EndemicEpidemic(endemic=seasonal, own=plain, imported=plain, weights="neighbours", lags=1).describe()
    'endemic + own + imports from neighbours, 1 lag'
    """

    endemic: LinearPredictor = LinearPredictor(harmonics=None, trend=True, covariates="all", spatial=BYM2())
    own: LinearPredictor | None = LinearPredictor(harmonics=None, spatial=BYM2())
    imported: LinearPredictor | None = LinearPredictor(harmonics=None, population=True, spatial=BYM2())
    cycle: float | Sequence[float] | None = None
    weekday: bool | None = None
    weights: Literal["power-law", "neighbours"] = "power-law"
    max_order: int | None = None
    normalise: bool = True
    lags: int | None = None
    priors: Mapping[str, Prior] | Literal["flat"] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        for name in COMPONENTS:
            terms = getattr(self, name)
            if not isinstance(terms, LinearPredictor) and (terms is not None or name == "endemic"):
                raise InputError(f"{name} is {terms!r}. Give its terms as a LinearPredictor(...).")
        require_choice("weights", self.weights, WEIGHTS)
        if self.max_order is not None:
            require_whole("max_order", self.max_order, 1)
            if self.weights != "power-law":
                raise InputError("max_order limits the power law, and these weights are for neighbours only.")
        if self.lags is not None:
            require_whole("The number of lags", self.lags, 1)
        if self.cycle is not None:
            object.__setattr__(self, "cycle", _cycles(self.cycle))
        if isinstance(self.priors, Mapping) and all(isinstance(x, Prior) for x in self.priors.values()):
            object.__setattr__(self, "priors", dict(self.priors))
        elif self.priors != "flat":
            raise InputError(f"priors is {self.priors!r}. Give 'flat', or a dict of spacetime_sir.priors by name.")

    @property
    def predictors(self) -> dict[str, LinearPredictor]:
        """The terms of each component that the model has, by its name."""
        return {name: getattr(self, name) for name in COMPONENTS if getattr(self, name) is not None}

    def describe(self) -> str:
        imports = "power-law imports" if self.weights == "power-law" else "imports from neighbours"
        effects = dict.fromkeys(type(x.spatial).__name__ for x in self.predictors.values() if x.spatial)
        parts = [
            " + ".join(imports if name == "imported" else name for name in self.predictors),
            f"{self.lags} lag{'s' * (self.lags > 1)}" if self.lags else "",
            f"{' and '.join(effects)} effects" if effects else "",
            "flat priors" if self.priors == "flat" else "",
        ]
        return ", ".join(filter(None, parts))


def _cycles(given: object) -> tuple[float, ...]:
    listed = given if isinstance(given, Iterable) else [given]
    cycles = [float(x) if isinstance(x, Real) else math.nan for x in listed]
    if not all(2 <= x < math.inf for x in cycles):
        raise InputError(f"cycle is {given!r}. Give its length in steps of the counts, from 2 up: 52 for 52 weeks.")
    return tuple(dict.fromkeys(cycles))
