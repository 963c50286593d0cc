"""A model joined to a panel: the timeline, the parameters, and the arrays that the kernels take."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from spacetime_sir.core.draws import COUNTS, observed_cases
from spacetime_sir.core.errors import InputError
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.models.changepoints import layout as at
from spacetime_sir.models.changepoints.likelihood import Observed
from spacetime_sir.models.changepoints.model import ChangePoints
from spacetime_sir.models.changepoints.parameters import (
    START_RATIO,
    Parameter,
    Settings,
    base_name,
    delay_parameters,
    is_sharp,
    parameters,
    scatter,
    starting_state,
)
from spacetime_sir.models.changepoints.segmented import Regression
from spacetime_sir.spatial.car import spatial_field
from spacetime_sir.spatial.fields import RHO, Field

DAY = pd.Timedelta(days=1)
PUBLISHED_RUN_IN = 16
_INCUBATION = 4.0


class Problem:
    """Days count from ``origin``, the start of the run-in. ``stored`` is a fit's record of an earlier ``Problem``."""

    def __init__(self, model: ChangePoints, panel: Panel, stored: xr.Dataset | None = None) -> None:
        panel.require_period("The change-point model", Period.DAY)
        self.model, self.settings = model, Settings(model)
        self.panel = panel if model.window is None else panel.between(panel.dates[-model.window :][0])
        self.counts = self.panel.cases.copy()
        if model.skip_first_day:
            self.counts[:, 0] = np.nan
        self.several = len(panel.regions) > 1
        self._stored = stored
        self.delays = delay_parameters(model, self.settings)
        for parameter in self.delays:
            parameter.check()
        self.delay = float(self.delays[0].quantile(0.5))
        self.run_in = self._choose_run_in() if stored is None else int(stored["run_in"])
        self.origin = self.panel.dates[0] - self.run_in * DAY
        self.days = self.run_in + len(self.panel.dates)

    def _choose_run_in(self) -> int:
        """Unless it is set: long enough to hold 99% of the delays that the priors expect."""
        if self.model.run_in is not None:
            return self.model.run_in
        longest = float(self.delays[0].quantile(0.99))
        spread = 0.0 if is_sharp(self.model) else float(self.delays[1].quantile(0.5)) * ndtri(0.99)
        needed = math.ceil(self.delay * math.exp(math.hypot(math.log(longest / self.delay), spread)))
        return min(max(needed, PUBLISHED_RUN_IN), 120)

    def record(self) -> xr.Dataset:
        days = xr.DataArray(self.change_days, coords={"change": np.arange(1, len(self.change_days) + 1)})
        return xr.Dataset({"run_in": self.run_in, "prior_transient_day": days})

    @cached_property
    def totals(self) -> np.ndarray:
        """The sum over the regions. A region that misses a day is filled in at its usual share."""
        shares = np.nan_to_num(pd.DataFrame(self.counts).mean(axis=1).to_numpy())
        covered = shares @ ~np.isnan(self.counts) / shares.sum()
        return np.nansum(self.counts, axis=0) / np.where(covered > 0, covered, np.nan)

    @cached_property
    def regression(self) -> Regression:
        return Regression(self.totals, self.delay + _INCUBATION * (self.model.compartments == "seir"))

    @cached_property
    def change_days(self) -> np.ndarray:
        """The centres of the priors of the changes' days."""
        changes = self.model.changes
        if self._stored is not None:
            return self._stored["prior_transient_day"].to_numpy()
        if isinstance(changes, Sequence):
            return np.array([(pd.Timestamp(date) - self.origin) / DAY for date in changes])
        if changes is not None and changes > self.regression.room:
            raise InputError(
                f"{len(self.panel.dates)} days leave room to place {self.regression.room} changes, not {changes}. "
                "Ask for fewer, give their dates, or fit a longer period."
            )
        # A linear ramp is dated by its start, and the regression finds its middle.
        return self.regression.place(changes) + self.run_in - 1.5 * self.model.as_published

    @cached_property
    def parameters(self) -> list[Parameter]:
        return parameters(self.model, self.settings, self.change_days, self.run_in)

    @cached_property
    def starting_state(self) -> list[Parameter]:
        return starting_state(self.model, self.settings)

    @cached_property
    def free(self) -> list[Parameter]:
        return [parameter for parameter in self.parameters if not parameter.fixed]

    @cached_property
    def pooled(self) -> list[Parameter]:
        """Those that differ between the regions about a shared level. A scatter fixed at zero leaves one value."""
        return [x for x in self.free if self.several and x.level == "pooled" and scatter(x, self.settings).setting != 0]

    @cached_property
    def own(self) -> list[Parameter]:
        return [parameter for parameter in self.free if self.several and parameter.level == "own"]

    @cached_property
    def hyperparameters(self) -> list[Parameter]:
        return self.scatters if self.rho is None else [*self.scatters, self.rho]

    @cached_property
    def shared(self) -> list[Parameter]:
        """All that is sampled and has no region: the pooled parameters' shared levels first, hyperparameters last."""
        common = [x for x in self.free if x not in self.pooled and x not in self.own]
        return [*self.pooled, *common, *(x for x in self.hyperparameters if not x.fixed)]

    def shared_name(self, parameter: Parameter) -> str:
        return f"{parameter.name}_L1" if parameter in self.pooled else parameter.name

    def regional_name(self, parameter: Parameter) -> str:
        return f"{parameter.name}_L2" if parameter in self.pooled else parameter.name

    def rate_before(self, rate: Parameter) -> Parameter:
        return self.parameters[self.parameters.index(rate) - 1]

    def is_spatial(self, parameter: Parameter) -> bool:
        return self.model.spatial is not None and base_name(parameter.name) == "lambda"

    @cached_property
    def state_columns(self) -> list[int]:
        return [at.INFECTIOUS, *(range(at.EXPOSED, at.RATE) if self.model.compartments == "seir" else ())]

    @cached_property
    def scatters(self) -> list[Parameter]:
        return [scatter(parameter, self.settings) for parameter in self.pooled]

    @cached_property
    def field(self) -> Field | None:
        """The spatial prior of the rates."""
        return None if self.model.spatial is None else spatial_field(self.model.spatial, self.panel.graph)

    @cached_property
    def rho(self) -> Parameter | None:
        """How much the neighbours matter, for a spatial prior that asks."""
        if self.field is None or RHO not in self.field.priors:
            return None
        return Parameter(RHO, -1, self.settings.get(RHO), domain=(0.0, 1.0))

    @cached_property
    def fixed_row(self) -> np.ndarray:
        """A row with the values that are not sampled, and zeros elsewhere. Weekends lose nothing unless modelled."""
        row = np.zeros(at.RATE + 1 + at.PER_CHANGE * len(self.change_days))
        row[at.WEEKEND] = self.model.as_published and self.model.weekday == "none"
        for parameter in self.parameters:
            row[parameter.column] = parameter.origin + (parameter.quantile(0.5) if parameter.fixed else 0.0)
        return row

    @cached_property
    def variant(self) -> at.Variant:
        model = self.model
        return at.Variant(
            run_in=int(self.run_in),
            published=int(model.as_published),
            seir=int(model.compartments == "seir"),
            sharp=int(is_sharp(model)),
            negative_binomial=int(model.likelihood == "negative-binomial"),
            weekend_days=sum(1 << (day - 1) for day in model.weekend_days) if model.weekday == "step" else 0,
            first_weekday=int(self.panel.dates[0].day_of_week),
            reference_day=int(self.run_in) - round(self.delay) + 3,
        )

    @cached_property
    def _information(self) -> np.ndarray:
        """Each count's rough share of what its region's data say about the epidemic's size."""
        weights = np.where(np.isnan(self.counts), 0.0, np.sqrt(np.nan_to_num(self.counts)) + 0.01) + 1e-9
        return weights / weights.sum(axis=1, keepdims=True)

    @cached_property
    def observed(self) -> Observed:
        population, days = self.panel.require_population(), np.arange(self.run_in, self.days)
        middle = self._information @ days
        width = np.sqrt(np.maximum(self._information @ days**2 - middle**2, 4.0))
        reported = np.nancumsum(self.counts, axis=1) / population[:, None]
        later = np.clip(np.arange(self.days) + round(self.delay) - self.run_in, 0, len(days) - 1)
        return Observed(self.counts, 1 / population, np.maximum(1 - reported[:, later], 0.05, order="C"), middle, width)

    @cached_property
    def typical_log_counts(self) -> np.ndarray:
        return (self._information * np.log(np.nan_to_num(self.counts) + 0.2)).sum(axis=1)

    @cached_property
    def log_first_counts(self) -> np.ndarray:
        """Of the mean of each region's first five counts. Half a case in all stands in for none."""
        firsts = [row[~np.isnan(row)][:5] for row in self.counts]
        return np.log([max(first.sum(), 0.5) / max(len(first), 1) for first in firsts])

    @property
    def start_is_relative(self) -> bool:
        """Whether the prior of I_begin is on its ratio to what the first counts suggest."""
        return self.starting_state[0].name == START_RATIO

    def observations(self) -> xr.DataArray:
        scale = COUNTS if self.model.likelihood == "negative-binomial" else "counts taken as continuous"
        return observed_cases(self.panel, self.counts, scale)
