"""What a wave model's likelihood sees, and in which units.

With populations, N is a share of ``panel.population`` and Gaussian errors are per person. Without, N is in millions of
people and the errors are in people. These are the units of PRIME's second and first generations.
"""

import numpy as np
import xarray as xr

from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.models.waves.model import Waves


def running_average(counts: np.ndarray, width: int) -> np.ndarray:
    """Centred along the last axis. The window is cut at both ends and passes over missing counts, which stay so."""
    padded = np.pad(counts, [(0, 0)] * (counts.ndim - 1) + [(width // 2, width // 2)], constant_values=np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(padded, width, axis=-1)
    means = np.nansum(windows, axis=-1) / np.maximum((~np.isnan(windows)).sum(axis=-1), 1)
    return np.where(np.isnan(counts), np.nan, means)


def require_days_or_weeks(panel: Panel) -> None:
    """Longer periods differ in length, and hide the incubation and most of a wave's shape."""
    panel.require_period("A model of waves", Period.DAY, Period.WEEK)


def observations(model: Waves, panel: Panel) -> xr.DataArray:
    """In people. Count likelihoods leave out the first date, as PRIME and the county models do."""
    require_days_or_weeks(panel)
    seen = running_average(panel.cases, model.smooth)
    scale = "counts" if model.smooth == 1 else f"{model.smooth}-{panel.period.noun()} means"
    if model.likelihood == "gaussian":
        scale = f"a Gaussian density of {scale}" + (" per person" if panel.population is not None else "")
    else:
        seen[:, 0] = np.nan
    return xr.DataArray(seen, coords={"region": list(panel.regions), "date": panel.dates}, attrs={"scale": scale})


def error_weights(model: Waves, panel: Panel) -> np.ndarray:
    """For each date, rising to 1 at the last."""
    count = len(panel.dates)
    if model.weights is None:
        return np.ones(count)
    form, *numbers = model.weights
    least, width = numbers[0], numbers[-1]
    position = np.arange(1, count + 1)
    rise = position / count if form == "linear" else np.exp(-0.5 * ((count - position) * panel.step / width) ** 2)
    return least + (1 - least) * rise


def people_per_size(panel: Panel) -> np.ndarray:
    """The people that N = 1 stands for in each region."""
    return np.full(len(panel.regions), 1e6) if panel.population is None else panel.population.copy()


def people_per_observation(model: Waves, panel: Panel) -> np.ndarray:
    """The people that an observation of 1 stands for in each region."""
    per_person = model.likelihood == "gaussian" and panel.population is not None
    return people_per_size(panel) if per_person else np.ones(len(panel.regions))


def first_day(model: Waves, panel: Panel) -> int:
    """The first day that the panel's counts cover, in days after day0."""
    return 1 - panel.step + (0 if model.day0 is None else (panel.dates[0].date() - model.day0).days)
