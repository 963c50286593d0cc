"""A model, its data and its posterior."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import product
from os import PathLike
from typing import TYPE_CHECKING, ClassVar, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from spacetime_sir.core.draws import choose_seed, spread_draws
from spacetime_sir.core.errors import InputError, SpacetimeSIRWarning, require_whole
from spacetime_sir.core.forecast import Forecast
from spacetime_sir.core.memory import require_memory
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.core.workers import one_blas_thread

if TYPE_CHECKING:
    from arviz import InferenceData

RHAT_LIMIT = 1.01
ESS_TARGET = 400
SPATIAL_EFFECT = "spatial_effect"
THINNED = "thinned"
# The log densities that ``to_arviz`` holds, unless it is asked for more: 400 MB, and as much again for replicates.
_MOST_ARVIZ_VALUES = 50_000_000
STATISTICS = ("mean", "sd", "median", "lower", "upper", "ess", "rhat", "ess_tail", "geweke", "prob_positive")


class FittedModel(Protocol):
    """What a fit asks of its model. ``core.model.Model`` describes the hooks, and is the class to extend."""

    _ranked_by: ClassVar[str]

    def describe(self) -> str: ...
    def supports(self, hook: str) -> bool: ...
    def _series(self, fit: Fit) -> pd.DataFrame: ...
    def _replicate(self, fit: Fit, draws: int, rng: np.random.Generator) -> np.ndarray: ...
    def _log_likelihood(self, fit: Fit, positions: np.ndarray) -> np.ndarray: ...
    def _forecast(self, fit: Fit, steps: int, draws: int, rng: np.random.Generator) -> np.ndarray: ...


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """The result of ``fit``. Intervals are central and hold 95%.

    Attributes:
        model, panel: What was fitted, and to what.
        draws: ArviZ's layout. ``observed_data.cases`` is what the likelihood saw, with NaN where it saw nothing;
            its attribute ``scale`` says how that was measured. An effect by both region and date is too large to
            keep whole, and some of its draws are in the group ``thinned``.
        statistics: For each posterior variable, its summaries and diagnostics along the dimension ``statistic``.
        criteria: On the deviance scale: dic, p_d, p_d_plugin, waic, p_waic, waic_se, loo, p_loo, loo_se; and
            high_pareto_k, the number of observations whose LOO term is unreliable. A method gives those it has.
        pointwise: Each observation's ``waic`` and ``loo`` term and its ``pareto_k``.
        problems: Reasons to distrust the draws, beyond R-hat and ESS.
        engine, seed, seconds: The sampler, the seed that repeats the draws, and the time taken.
    """

    model: FittedModel
    panel: Panel
    draws: xr.DataTree
    statistics: xr.Dataset
    criteria: Mapping[str, float] = field(default_factory=dict)
    pointwise: xr.Dataset = field(default_factory=xr.Dataset)
    problems: tuple[str, ...] = ()
    engine: str = ""
    seed: int = 0
    seconds: float = 0.0

    def diagnostics(self) -> pd.DataFrame:
        """Summaries and diagnostics of every parameter and every effect."""
        return self._table([str(name) for name in self.statistics.data_vars])

    def summary(self) -> pd.DataFrame:
        """The parameters, without the effects by region or date."""
        names = [str(name) for name, x in self.statistics.data_vars.items() if not {"date", "season"} & set(x.dims)]
        return self._table([name for name in names if not name.endswith(SPATIAL_EFFECT)])

    def _table(self, variables: Sequence[str]) -> pd.DataFrame:
        labels, rows = [], [np.empty((0, len(STATISTICS)))]
        for name in variables:
            values = self.statistics[name].sel(statistic=list(STATISTICS)).transpose(..., "statistic")
            axes = [values.get_index(dim).astype(str) for dim in values.dims[:-1]]
            labels += [f"{name}[{','.join(cell)}]" if cell else name for cell in product(*axes)]
            rows.append(values.to_numpy().reshape(-1, len(STATISTICS)))
        return pd.DataFrame(np.concatenate(rows), index=pd.Index(labels, name="parameter"), columns=list(STATISTICS))

    def effects(self) -> pd.DataFrame:
        """Each region's residual log relative risk; empty if the model has no spatial effect."""
        columns = ["mean", "lower", "upper", "prob_positive"]
        if SPATIAL_EFFECT not in self.statistics:
            return pd.DataFrame(columns=["region", "name", *columns])
        values = self._table([SPATIAL_EFFECT])[columns].reset_index(drop=True)
        return pd.DataFrame({"region": self.panel.regions, "name": self.panel.names}).join(values)

    def series(self) -> pd.DataFrame:
        """All that varies in time: ``region``, ``date``, ``quantity``, ``mean``, ``lower``, ``upper``."""
        return self._series.copy()

    @cached_property
    @one_blas_thread
    def _series(self) -> pd.DataFrame:
        return self.model._series(self)

    @one_blas_thread
    def replicate(self, draws: int = 200, *, seed: int | None = None) -> np.ndarray:
        """So many posterior predictive ``draws`` of the observations, with shape (draw, region, date).

        With no ``seed``, the fit's own makes the result repeatable.
        """
        require_whole("The number of replicates", draws, 1)
        require_memory(f"{draws:,} replicates", draws * self.panel.cases.size)
        return self.model._replicate(self, draws, self._rng(seed, stream=1))

    @one_blas_thread
    def forecast(self, steps: int = 1, *, draws: int = 2000, seed: int | None = None) -> Forecast:
        """Simulate so many ``draws`` of the ``steps`` periods after the last date.

        With no ``seed``, the fit's own makes the result repeatable.
        """
        require_whole("The steps of a forecast", steps, 1)
        require_whole("The draws of a forecast", draws, 1)
        require_memory(f"{draws:,} paths of {steps:,} steps", draws * len(self.panel.regions) * steps)
        if self.panel.period is Period.SINGLE:
            raise InputError("These counts have no dates, so there is no next period to forecast.")
        return Forecast(
            draws=self.model._forecast(self, steps, draws, self._rng(seed, stream=2)),
            regions=self.panel.regions,
            reference_date=self.panel.dates[-1],
            period=self.panel.period,
            total_id=self.panel.total_id,
            converged=self.converged,
            simulated=self.panel.simulated,
        )

    @one_blas_thread
    def to_arviz(self, draws: int | None = None, *, seed: int | None = None) -> xr.DataTree | InferenceData:
        """The fit for ``az.loo``, ``az.compare`` and ArviZ's predictive plots, in the installed ArviZ's own class.

        It adds the groups ``log_likelihood`` and ``posterior_predictive``, in which the cells that were observed lie
        along the dimension ``observation``. A warning says why, if the method cannot give one of them.

        Args:
            draws: How many to keep of each chain, evenly spaced. Left unset, all that fit in about 800 MB.
            seed: For the replicates. Left unset, the fit's own.
        """
        from spacetime_sir.core.arviz_groups import by_observation, for_installed_arviz

        if "posterior" not in self.draws or "observed_data" not in self.draws:
            raise InputError(f"{self.model.describe()} has no posterior and likelihood to give to ArviZ.")
        posterior = self.draws["posterior"].to_dataset()
        if THINNED in self.draws:
            posterior = posterior.merge(self.draws[THINNED].to_dataset(), join="inner")
        chains, length = posterior.sizes["chain"], posterior.sizes["draw"]
        draws = max(_MOST_ARVIZ_VALUES // (chains * self.panel.cases.size), 25) if draws is None else draws
        require_whole("The draws per chain", draws, 1)
        positions = spread_draws(posterior, chains * draws, repeat=False)
        posterior = posterior.isel(draw=positions[positions < length])
        log_likelihood = _or_warning(lambda: self.model._log_likelihood(self, positions), "az.loo and az.compare")
        replicates = _or_warning(lambda: self.replicate(len(positions), seed=seed), "The predictive plots")
        observed = self.draws["observed_data"].to_dataset()["cases"].transpose("region", "date")
        if replicates is not None and replicates.shape[2] > observed.sizes["date"]:
            replicates = replicates[..., self.panel.dates.isin(observed["date"].to_numpy())]
        groups = {"posterior": posterior} | by_observation(observed, posterior, log_likelihood, replicates)
        if "sample_stats" in self.draws:
            groups["sample_stats"] = self.draws["sample_stats"].to_dataset().sel(draw=posterior["draw"])
        return for_installed_arviz(groups)

    def _rng(self, seed: int | None, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed if seed is None else choose_seed(seed), stream])

    @cached_property
    def max_rhat(self) -> float:
        """NaN for a method that draws no chains."""
        return float(statistic_of(self.statistics, "rhat").max())

    @cached_property
    def min_ess(self) -> float:
        """The least bulk effective sample size."""
        return float(statistic_of(self.statistics, "ess").min())

    @cached_property
    def min_ess_tail(self) -> float:
        """The least effective sample size at the 5% and 95% quantiles, on which intervals rest; NaN without chains."""
        return float(statistic_of(self.statistics, "ess_tail").min())

    @property
    def converged(self) -> bool:
        """Whether every R-hat, bulk ESS and tail ESS meets the rule, and the sampler saw no other problem."""
        too_few = self.min_ess < ESS_TARGET or self.min_ess_tail < ESS_TARGET
        return not (self.max_rhat > RHAT_LIMIT or too_few or self.problems)

    def verdict(self) -> str:
        """Whether to trust the draws, in a sentence or two."""
        figures, needed = f"least ESS {self.min_ess:,.0f}", f"at least {ESS_TARGET}"
        if self.min_ess_tail < ESS_TARGET:
            figures += f", least tail ESS {self.min_ess_tail:,.0f}"
        if not np.isnan(self.max_rhat):
            figures, needed = f"largest R-hat {self.max_rhat:.3f}, {figures}", f"at most {RHAT_LIMIT} and {needed}"
        if self.converged:
            return f"Converged ({figures})."
        remedy = " ".join(self.problems) or "Ask for more draws, or leave their number unset."
        return f"NOT CONVERGED ({figures}; needed: {needed}). {remedy}"

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file at ``path``, which ``load`` and ArviZ open."""
        from spacetime_sir.core.storage import write_fit  # HDF5 is slow to import.

        write_fit({x.name: getattr(self, x.name) for x in fields(self)}, self.verdict(), path)

    @staticmethod
    def load(path: str | PathLike[str]) -> Fit:
        """Open the fit saved at ``path``."""
        return load(path)

    def __repr__(self) -> str:
        return f"Fit({self.model.describe()}; {self.panel!r}; {self.verdict()})"


def statistic_of(statistics: xr.Dataset, name: str) -> pd.Series:
    """One statistic of every parameter and effect, without their labels. Its extremes pass over NaN."""
    values = [x.sel(statistic=name).to_numpy().ravel() for x in statistics.data_vars.values()]
    return pd.Series(np.concatenate([np.empty(0), *values]))


def _or_warning(compute: Callable[[], np.ndarray], needed_by: str) -> np.ndarray | None:
    try:
        return compute()
    except InputError as error:
        warnings.warn(f"{needed_by} will not work on this fit. {error}", SpacetimeSIRWarning, stacklevel=4)
        return None


def load(path: str | PathLike[str]) -> Fit:
    """Open the fit that ``Fit.save`` wrote at ``path``, in this release or any earlier one."""
    from spacetime_sir.core.storage import read_fit

    return Fit(**read_fit(path))


def series_rows(
    quantity: str,
    regions: Sequence[str],
    dates: pd.DatetimeIndex,
    mean: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> pd.DataFrame:
    """One quantity's rows of ``Fit.series``, from arrays of shape (region, date)."""
    rows = pd.MultiIndex.from_product([regions, dates], names=["region", "date"]).to_frame(index=False)
    return rows.assign(quantity=quantity, mean=mean.ravel(), lower=lower.ravel(), upper=upper.ravel())
