"""The melding model: its settings, and the hooks that join it to ``fit``."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
import pandas as pd
import xarray as xr

from spacetime_sir.core.draws import observed_cases
from spacetime_sir.core.errors import InputError, require_choice
from spacetime_sir.core.model import Model, Sampling
from spacetime_sir.inference.melding.sampler import check_settings
from spacetime_sir.models.melding import fitted
from spacetime_sir.models.melding.beliefs import FREE_RATES
from spacetime_sir.models.melding.counts import reported_compartments
from spacetime_sir.models.melding.dynamics import RATES, REPORTED
from spacetime_sir.models.melding.window import OUTPUTS
from spacetime_sir.priors import Prior

if TYPE_CHECKING:
    from spacetime_sir.core.fit import Fit
    from spacetime_sir.core.panel import Panel


@dataclass(frozen=True)
class Melding(Model):
    """A compartmental model whose rates are constant within each window, fitted to active, recovered and dead counts.

    Each region is fitted on its own. A window's priors come from the windows before it.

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
    """

    engines: ClassVar[tuple[str, ...]] = ("imis", "resampling")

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
        check_settings(self.alpha, self.engines[0], self.samples)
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
        outputs = [name for name in OUTPUTS if name != "fatality" or self.compartments != "sir"]
        rates = [name for name in FREE_RATES if name in RATES[self.compartments]]
        object.__setattr__(self, "priors", dict(self.priors))
        for name, prior in self.priors.items():
            require_choice("The name of a prior", name, [*outputs, *rates])
            if not isinstance(prior, Prior):
                raise InputError(f"The prior of {name} must be one of spacetime_sir.priors, so that it can be saved.")
        for name, prior in self._rate_priors.items():
            if (scipy := prior.to_scipy()).support()[0] < -1e-12 or scipy.cdf(10 if name == "beta" else 1) < 0.01:
                raise InputError(
                    f"{name} is a positive rate a day, which {prior} does not describe. Use a prior such as "
                    "LogNormal or TruncatedNormal, about a value below 1."
                )

    @property
    def _output_priors(self) -> dict[str, Prior]:
        return {name: prior for name, prior in self.priors.items() if name in OUTPUTS}

    @property
    def _rate_priors(self) -> dict[str, Prior]:
        return {name: prior for name, prior in self.priors.items() if name not in OUTPUTS}

    def describe(self) -> str:
        return f"{self.compartments.upper()} by melding, in {self.window}-day windows"

    @staticmethod
    def errors(fit: Fit) -> pd.DataFrame:
        """Each ``method``'s ``rmse`` by ``compartment``, and the ``coverage`` of melding's 95% predictive intervals."""
        return fitted.errors(fitted.compartments(_model_of(fit), fit))

    @staticmethod
    def windows(fit: Fit) -> pd.DataFrame:
        """Each window's least-squares rates, the diagnostics of its weights, its priors' overlap and its evidence."""
        _model_of(fit)
        return fitted.windows(fit)

    def _check(self, panel: Panel) -> None:
        if panel.step != 1:
            raise InputError("Melding steps one day at a time, but these counts are weekly. Give daily counts.")
        reported_compartments(panel, self.compartments)
        if len(panel.dates) < self.window:
            raise InputError(
                f"The data cover {len(panel.dates)} days, less than one window of {self.window}. "
                "Give more days, or a shorter --window."
            )

    def _observations(self, panel: Panel) -> xr.DataArray:
        day = np.arange(len(panel.dates))
        seen = (day > 0) & (day < len(day) - len(day) % self.window)
        scale = f"the compartments {', '.join(REPORTED[self.compartments])}"
        return observed_cases(panel, np.where(seen, panel.cases, np.nan), scale)

    def _sample(self, panel: Panel, sampling: Sampling) -> Fit:
        from spacetime_sir.models.melding.sampling import sample

        return sample(self, panel, sampling)

    def _series(self, fit: Fit) -> pd.DataFrame:
        return fitted.series(self, fit)

    def _replicate(self, fit: Fit, draws: int, rng: np.random.Generator) -> np.ndarray:
        return fitted.replicate(self, fit, draws, rng)

    def _forecast(self, fit: Fit, steps: int, draws: int, rng: np.random.Generator) -> np.ndarray:
        return fitted.forecast(self, fit, steps, draws, rng)


def _model_of(fit: Fit) -> Melding:
    if not isinstance(fit.model, Melding):
        raise InputError(f"This needs the fit of a Melding model, not of {fit.model.describe()}.")
    return fit.model
