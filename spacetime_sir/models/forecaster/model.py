"""The forecaster's specification."""

from dataclasses import dataclass

import numpy as np

from spacetime_sir.core.errors import InputError
from spacetime_sir.models.family import FamilyModel


@dataclass(frozen=True)
class Forecaster(FamilyModel):
    """A hierarchical model of reported cases, made for forecasting; docs/forecasts.md describes it.

    Attributes:
        window: How many of the last days enter the likelihood: by default 42, or 16 periods if those are longer than
            a day. Up to 98 days or 14 longer periods before them also feed the running rates.

    >>> Forecaster(window=28)
    Forecaster(window=28)
    """

    window: int | None = None

    def __post_init__(self) -> None:
        if self.window is not None and not (isinstance(self.window, int | np.integer) and self.window >= 1):
            raise InputError(f"The forecaster's window must be a whole number of days, not {self.window!r}.")

    def describe(self) -> str:
        return "running rates pooled with neighbours, weekdays, silent days and backlogs"
