"""The forecaster's specification."""

from dataclasses import dataclass

import numpy as np

from spacetime_sir.core.errors import InputError
from spacetime_sir.models.family import FamilyModel


@dataclass(frozen=True)
class Forecaster(FamilyModel):
    """A hierarchical model of reported cases, made for forecasting; docs/forecasts.md and docs/seasons.md describe it.

    Attributes:
        window: How many of the last days enter the likelihood. With seasons the default is 20 years. Without, it is 42
            days, or 16 periods if those are longer than a day. Earlier counts still feed the running estimates.
        seasons: Whether to learn the seasons. Left unset, it does so if the counts are weekly, monthly or quarterly,
            and either span more than a year or come with a history.

    >>> Forecaster(window=28)
    Forecaster(window=28, seasons=None)
    """

    window: int | None = None
    seasons: bool | None = None

    def __post_init__(self) -> None:
        if self.window is not None and not (isinstance(self.window, int | np.integer) and self.window >= 1):
            raise InputError(f"The forecaster's window must be a whole number of days, not {self.window!r}.")
        if not isinstance(self.seasons, bool | None):
            raise InputError(f"The forecaster's seasons must be True, False or None, not {self.seasons!r}.")

    def describe(self) -> str:
        return "recent counts pooled with neighbours, and their weekly or yearly pattern"
