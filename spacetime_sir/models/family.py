"""The base of the product's own models, which are data and know nothing of the code that fits them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spacetime_sir.core.fit import Fit
from spacetime_sir.core.model import Model, Sampling
from spacetime_sir.core.panel import Panel


@dataclass(frozen=True)
class FamilyModel(Model):
    """Hands each hook of ``Model`` to the module ``backend`` in the family's package.

    For the hook ``_sample(panel, sampling)``, the back end has ``sample(model, panel, sampling)``, and likewise for
    the others. It is imported on first use, so naming or loading a model compiles nothing.
    """

    def _hook(self, name: str) -> Callable[..., Any]:
        # A user's subclass lives elsewhere, and keeps the back end of the class that it extends.
        home = next(x.__module__ for x in type(self).__mro__ if x.__module__.startswith(f"{__package__}."))
        backend = import_module(f"{home.rpartition('.')[0]}.backend")
        return getattr(backend, name, None) or getattr(Model, f"_{name}")

    def supports(self, hook: str) -> bool:
        """Whether the model has this ``hook``: "series", "replicate", "log_likelihood" or "forecast"."""
        return self._hook(hook) is not getattr(Model, f"_{hook}")

    def _check(self, panel: Panel) -> None:
        self._hook("check")(self, panel)

    def _observations(self, panel: Panel) -> xr.DataArray | None:
        return self._hook("observations")(self, panel)

    def _sample(self, panel: Panel, sampling: Sampling) -> Fit:
        return self._hook("sample")(self, panel, sampling)

    def _series(self, fit: Fit) -> pd.DataFrame:
        return self._hook("series")(self, fit)

    def _replicate(self, fit: Fit, draws: int, rng: np.random.Generator) -> np.ndarray:
        return self._hook("replicate")(self, fit, draws, rng)

    def _log_likelihood(self, fit: Fit, positions: np.ndarray) -> np.ndarray:
        return self._hook("log_likelihood")(self, fit, positions)

    def _forecast(self, fit: Fit, steps: int, draws: int, rng: np.random.Generator) -> np.ndarray:
        return self._hook("forecast")(self, fit, steps, draws, rng)
