"""What a method implements to join the product, and the one function that runs it."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from spacetime_sir.core.draws import choose_seed
from spacetime_sir.core.errors import ConvergenceWarning, InputError, require_choice, require_whole
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.memory import require_memory
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.spec import Spec
from spacetime_sir.core.workers import one_blas_thread

Progress = Callable[[int, int], None]
# The smallest model's parameters, with the working copies that their diagnostics make.
_LEAST_VALUES_A_DRAW = 20


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """How to sample; ``fit`` describes the fields."""

    seed: int
    draws: int | None
    chains: int
    engine: str | None
    progress: Progress


@dataclass(frozen=True)
class Model(Spec):
    """Plain data with no fit state. Users call ``fit`` and the methods of ``Fit``, which call the hooks below."""

    _ranked_by: ClassVar[str] = "waic"
    engines: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def _default_for(cls, command: str) -> Model:
        """The model that its bare name stands for in a command's ``--models``."""
        return cls()

    def describe(self) -> str:
        """A short phrase for tables and reports."""
        return type(self).__name__

    def supports(self, hook: str) -> bool:
        """Whether the model has this ``hook``: "series", "replicate", "log_likelihood" or "forecast"."""
        return getattr(type(self), f"_{hook}") is not getattr(Model, f"_{hook}")

    def _check(self, panel: Panel) -> None:
        """Raise ``InputError`` if the model cannot be fitted to the panel, before any sampling starts."""

    def _observations(self, panel: Panel) -> xr.DataArray | None:
        """What will become ``observed_data.cases``, so that models that cannot be ranked together are refused early."""
        return None

    def _sample(self, panel: Panel, sampling: Sampling) -> Fit:
        raise NotImplementedError

    def _series(self, fit: Fit) -> pd.DataFrame:
        """The columns region, date, quantity, mean, lower and upper; see ``series_rows``."""
        raise InputError(f"{type(self).__name__} has no fitted series.")

    def _replicate(self, fit: Fit, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Posterior predictive draws of the observations, with shape (draw, region, date)."""
        raise InputError(f"{type(self).__name__} cannot replicate its observations.")

    def _log_likelihood(self, fit: Fit, positions: np.ndarray) -> np.ndarray:
        """Each observation's log density, with shape (draw, region, date), and NaN where nothing was observed.

        ``positions`` picks the draws, from all the chains laid end to end; of the group ``thinned``, if there is one.
        """
        raise InputError(f"{type(self).__name__} has no pointwise likelihood.")

    def _forecast(self, fit: Fit, steps: int, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Joint paths of new cases, with shape (draw, region, step)."""
        raise InputError(f"{type(self).__name__} does not forecast.")


def fit(
    model: Model,
    panel: Panel,
    *,
    seed: int | None = None,
    draws: int | None = None,
    chains: int = 4,
    engine: str | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Fit a model, and warn with ``ConvergenceWarning`` if the result cannot be trusted.

    Args:
        model: Such as ``CountyModel()`` or ``Forecaster()``.
        panel: The counts, from ``read_panel``.
        chains: How many independent chains to run.
        seed: The same seed gives the same numbers. ``Fit.seed`` records the one used.
        draws: Draws per chain. Left unset, sampling goes on until the chains converge, up to a cap.
        engine: The sampler, where a model has several: one of its ``engines``, by default the first.
        progress: Called now and then with the draws made and the draws planned.

    >>> import spacetime_sir as sts
    >>> graph = sts.Graph.from_pairs([("north", "middle"), ("middle", "south")])
    >>> cases, expected = [[90], [50], [10]], [[50], [50], [50]]
    >>> panel = sts.Panel(graph=graph, dates=["2019-12-31"], period="year", cases=cases, expected=expected)
    >>> result = sts.fit(sts.RiskModel(), panel, seed=1)
    >>> result.converged, sts.risk_table(result)["prob_raised"].round().tolist()[::2]
    (True, [1.0, 0.0])
    """
    if not isinstance(model, Model):
        raise InputError(f"fit takes a model and then a panel, but its first argument is a {type(model).__name__}.")
    if not isinstance(panel, Panel):
        raise InputError(f"fit takes a Panel, not a {type(panel).__name__}. Make one with read_panel.")
    if draws is not None:
        require_whole("The draws per chain", draws, 10)
    require_whole("The number of chains", chains, 2)
    require_memory(f"{draws or 0:,} draws a chain", _LEAST_VALUES_A_DRAW * chains * (draws or 0))
    if engine is not None:
        if not model.engines:
            raise InputError(f"{type(model).__name__} has one sampler only. Leave the engine unset.")
        require_choice("The engine", engine, model.engines)
    sampling = Sampling(
        seed=choose_seed(seed), draws=draws, chains=chains, engine=engine, progress=progress or (lambda *_: None)
    )
    model._check(panel)
    began = time.perf_counter()
    with one_blas_thread:
        result = replace(model._sample(panel, sampling), seed=sampling.seed, seconds=time.perf_counter() - began)
    if not result.converged:
        warnings.warn(f"{model.describe()}: {result.verdict()}", ConvergenceWarning, stacklevel=2)
    return result
