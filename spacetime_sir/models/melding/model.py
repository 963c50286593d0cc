"""The windowed SIR, SIRD and SEIRD models of Lorello and Tsiotas (2021), and their settings."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from importlib import import_module
from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import InputError, require_choice
from spacetime_sir.core.fit import Fit
from spacetime_sir.inference.melding.settings import ENGINES, Settings
from spacetime_sir.models.family import FamilyModel
from spacetime_sir.priors import Prior

RATES = {
    "sir": ("beta", "gamma"),
    "sird": ("beta", "gamma", "death_rate"),
    "seird": ("beta", "gamma", "death_rate", "sigma", "reinfection"),
}
# The compartments that each structure compares with the counts.
REPORTED = {"sir": "SIR", "sird": "SIRD", "seird": "SIRD"}
# What a prior can be put on: the rates that have no fixed range, and the outputs.
FREE_RATES = ("beta", "gamma", "death_rate")
OUTPUTS = ("R_0", "R_t", "infectious_period", "fatality", "growth", "active")


@dataclass(frozen=True)
class Melding(FamilyModel):
    """A compartmental model whose rates are constant within each window, fitted to active, recovered and dead counts.

    It needs daily counts. Each region is fitted on its own. A window's priors come from the windows before it.

    Attributes:
        compartments: Under "sir" the dead count as recovered. "seird" adds a hidden exposed stage and reinfection.
        window: Its length in days.
        priors: One on R_0, R_t, infectious_period, fatality, growth or active is pooled in every window. One on beta,
            gamma or death_rate replaces what earlier windows found.
        alpha: The weight of the rates' priors against those of the outputs, from 0 to 1.
        latent_period: The range of 1 / sigma, in days.
        reinfection: The largest rate of reinfection.
        drift: The scale of the change in a rate's logarithm over a week.
        samples: Of each window's prior.

    >>> from spacetime_sir.priors import LogNormal
    >>> Melding("seird", window=10, priors={"R_0": LogNormal(1.5, 0.5)}).describe()
    'SEIRD by melding, in 10-day windows'
    """

    engines: ClassVar[tuple[str, ...]] = ENGINES

    compartments: Literal["sir", "sird", "seird"] = "sird"
    _: KW_ONLY
    window: int = 7
    priors: Mapping[str, Prior] = field(default_factory=dict, hash=False)
    alpha: float = 0.5
    latent_period: tuple[float, float] = (4.5, 5.8)
    reinfection: float = 1e-4
    drift: float = 0.25
    samples: int = 10_000

    def __post_init__(self) -> None:
        require_choice("compartments", self.compartments, RATES)
        Settings(alpha=self.alpha, samples=self.samples)
        if not isinstance(self.window, int | np.integer) or self.window < 3:
            raise InputError(f"A window needs a whole number of days, 3 or more, not {self.window!r}.")
        period = tuple(float(days) for days in np.ravel(self.latent_period))
        if len(period) not in (1, 2) or not 1 <= period[0] <= period[-1] < math.inf:
            raise InputError(
                f"The latent period is {self.latent_period}. Give its shortest and longest length, of 1 day or more."
            )
        if not 0 <= self.reinfection <= 1:
            raise InputError(f"reinfection is a daily rate from 0 to 1, not {self.reinfection}.")
        if not 0 < self.drift <= 2:
            raise InputError(f"drift must be above 0 and at most 2, not {self.drift}.")
        object.__setattr__(self, "latent_period", (period[0], period[-1]))
        object.__setattr__(self, "priors", dict(self.priors))
        self._check_priors()

    def _check_priors(self) -> None:
        outputs = [name for name in OUTPUTS if name != "fatality" or self.compartments != "sir"]
        rates = [name for name in FREE_RATES if name in RATES[self.compartments]]
        for name, prior in self.priors.items():
            require_choice("The name of a prior", name, [*outputs, *rates])
            if not isinstance(prior, Prior):
                raise InputError(f"The prior of {name} must be one of spacetime_sir.priors, so that it can be saved.")
        for name, prior in rate_priors(self).items():
            if (scipy := prior.to_scipy()).support()[0] < -1e-12 or scipy.cdf(10 if name == "beta" else 1) < 0.01:
                raise InputError(
                    f"{name} is a positive rate a day, which {prior} does not describe. Use a prior such as "
                    "LogNormal or TruncatedNormal, about a value below 1."
                )

    def describe(self) -> str:
        """A short phrase for tables and reports."""
        return f"{self.compartments.upper()} by melding, in {self.window}-day windows"

    @staticmethod
    def errors(fit: Fit) -> pd.DataFrame:
        """Each ``method``'s ``rmse`` by ``compartment``, and the ``coverage`` of melding's 95% predictive intervals.

        Args:
            fit: Of a ``Melding`` model.
        """
        return _table("errors", fit)

    @staticmethod
    def windows(fit: Fit) -> pd.DataFrame:
        """Each window's least-squares rates, the diagnostics of its weights, its priors' overlap and its evidence.

        Args:
            fit: Of a ``Melding`` model.
        """
        return _table("windows", fit)


def output_priors(model: Melding) -> dict[str, Prior]:
    return {name: prior for name, prior in model.priors.items() if name in OUTPUTS}


def rate_priors(model: Melding) -> dict[str, Prior]:
    return {name: prior for name, prior in model.priors.items() if name not in OUTPUTS}


def _table(name: str, fit: Fit) -> pd.DataFrame:
    """From the back end, which is found by name as it is for the hooks."""
    if not isinstance(fit.model, Melding):
        raise InputError(f"This needs the fit of a Melding model, not of {fit.model.describe()}.")
    return getattr(import_module(f"{__package__}.backend"), name)(fit.model, fit)
