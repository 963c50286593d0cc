"""The risk model. With E the counts expected at the standard rates, and r the relative risk,

y[i, t] ~ Poisson(E[i, t] r[i, t]),
log r[i, t] = intercept + covariates + spatial_effect[i] + time_effect[t] + interaction_effect[i, t].
"""

from __future__ import annotations

from dataclasses import dataclass, field

from spacetime_sir.core.errors import require_choice
from spacetime_sir.models.county.regression.model import Regression
from spacetime_sir.spatial.car import BYM2, Independent, SpatialPrior
from spacetime_sir.spatial.walks import RandomWalk

LIKELIHOODS = ("poisson", "negative-binomial", "binomial")


@dataclass(frozen=True, kw_only=True)
class RiskModel(Regression):
    """Relative risk by region and date. The defaults give the model ``main``, or ``bym2`` for one period.

    The expected counts are ``Panel.expected``, or else the populations times the overall rate.

    Args:
        covariates: Names of the panel's covariates and factors, or "all".
        spatial: The prior of the effect by region, or None.
        time: ``RandomWalk()`` or ``Independent()`` for an effect by date, or None. One period has no such effect.
        interaction: An effect by both, which lets the map change: "I", "II", "III", "IV", "ar1" or None.
        varying: Coefficients that vary by "region", "time" or "both". ``{"trend": "region"}`` gives local trends.
        season: True for a curve over the year, or the name of a covariate whose groups each have their own.
        weekday: Whether each day of the week has an effect.
        likelihood: "poisson", "negative-binomial", or "binomial", whose trials are the population.
        priors: Replacements for the default priors, by the parameter's name.

    >>> RiskModel(interaction="IV", covariates=["smoking"]).describe()
    'smoking, BYM2 spatial effect, random walk of order 1, type IV interaction, Poisson'
    """

    spatial: SpatialPrior | None = field(default_factory=BYM2)
    time: Independent | RandomWalk | None = field(default_factory=RandomWalk)
    likelihood: str | None = "poisson"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("The likelihood of a risk model", self.likelihood, LIKELIHOODS)

    def describe(self) -> str:
        """A short phrase for tables and reports."""
        return ", ".join([*self._describe_effects("independent time effects"), self._describe_likelihood()])
