"""The county model, after Lawson and Kim (2020). With y the new cases and S the susceptibles,

    log E y[i, j] = log S[i, j] + intercept + lag L[i, j] + covariates + spatial_effect[i] + day_effect[j],

where L is the logarithm of the infections in the period before. The first period is conditioned on.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from spacetime_sir.core.errors import InputError, require_choice
from spacetime_sir.models.county.regression.model import Regression
from spacetime_sir.spatial.car import ICAR, SpatialPrior

LIKELIHOODS = ("poisson", "negative-binomial", "lognormal", "binomial")
_LAGS: dict[bool | str, str] = {
    False: "own lag",
    True: "lag pooled with neighbours",
    "separate": "own and neighbours' lags",
    "only": "neighbours' lag",
}


@dataclass(frozen=True, kw_only=True)
class CountyModel(Regression):
    """New cases, driven by the infections of the period before. The defaults give Model 3 of the ladder.

    Args:
        neighbours: Whose infections drive the next period's: the region's own (False or "none"), its own and its
            neighbours' as one sum (True or "pooled"), each with a coefficient ("separate"), or theirs ("only").
        covariates: Names of the panel's covariates and factors, or "all".
        spatial: The prior of the effect by region, or None.
        time: ``Independent()`` or ``RandomWalk()`` for an effect by date, or None.
        interaction: An effect by both, which lets the map change: "I", "II", "III", "IV", "ar1" or None.
        varying: Coefficients that vary by "region", "time" or "both", such as ``{"lag": "region"}``.
        season: True for a curve over the year, or the name of a covariate whose groups each have their own.
        weekday: Whether each day of the week has an effect.
        likelihood: "poisson", "negative-binomial", "lognormal" or "binomial", whose trials are the susceptibles.
            Left unset: Poisson, or lognormal if smoothed.
        smooth: Fit centred means over this odd number of periods.
        mixing: "density" takes the number infected as the lag, and "frequency" their share of the population.
        asymptomatic_share: The share of all infections that is never reported.
        recovery_rate: The share of each period's cases by which the susceptibles fall further, as in the paper.
        as_published: The paper's own form, flaws included.
        priors: Replacements for the default priors, by the parameter's name.

    >>> CountyModel(likelihood="negative-binomial", varying={"lag": "region"}, covariates=()).describe()
    'own lag, ICAR spatial effect, lag varying by region, negative binomial'
    """

    neighbours: bool | Literal["none", "pooled", "separate", "only"] = False
    spatial: SpatialPrior | None = field(default_factory=ICAR)
    smooth: int = 1
    mixing: Literal["density", "frequency"] = "density"
    asymptomatic_share: float = 0.25
    recovery_rate: float = 0.1
    as_published: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.smooth, int | np.integer) or self.smooth < 1 or self.smooth % 2 == 0:
            raise InputError(f"A centred mean needs an odd number of days, such as 3 or 7, not {self.smooth}.")
        super().__post_init__()
        object.__setattr__(self, "likelihood", self.likelihood or ("lognormal" if self.smooth > 1 else "poisson"))
        if isinstance(self.neighbours, str):
            object.__setattr__(
                self, "neighbours", {"none": False, "pooled": True}.get(self.neighbours, self.neighbours)
            )
        require_choice("neighbours", self.neighbours, _LAGS)
        require_choice("The likelihood", self.likelihood, LIKELIHOODS)
        require_choice("The mixing", self.mixing, ("density", "frequency"))
        if self.smooth > 1 and self.likelihood != "lognormal":
            raise InputError(
                f"Smoothed counts are not whole numbers, so they cannot be {self.likelihood}. Use lognormal."
            )
        if not 0 <= self.asymptomatic_share < 1:
            raise InputError(f"The asymptomatic share must be at least 0 and below 1, not {self.asymptomatic_share}.")
        if not 0 <= self.recovery_rate <= 1:
            raise InputError(f"The recovery rate must lie between 0 and 1, not {self.recovery_rate}.")
        if self.as_published and self.mixing == "frequency":
            raise InputError("The published form has no frequency-dependent mixing. Choose one of the two.")

    def describe(self) -> str:
        """A short phrase for tables and reports."""
        parts = [
            _LAGS[self.neighbours],
            *self._describe_effects("day effects"),
            self.mixing == "frequency" and "frequency-dependent mixing",
            self.asymptomatic_share != CountyModel.asymptomatic_share and f"{self.asymptomatic_share:.0%} asymptomatic",
            self._describe_likelihood(),
            self.smooth > 1 and f"{self.smooth}-point means",
            self.as_published and "as published",
        ]
        return ", ".join(part for part in parts if isinstance(part, str))
