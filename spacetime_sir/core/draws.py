"""Small steps that every model takes with its draws."""

import numpy as np
import xarray as xr

from spacetime_sir.core.errors import require_whole
from spacetime_sir.core.panel import Panel

COUNTS = "counts"


def choose_seed(seed: int | None) -> int:
    """The seed given, or a fresh one that can be recorded."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    require_whole("The seed", seed, 0)
    return int(seed)


def spread_draws(posterior: xr.Dataset | xr.DataTree, count: int, *, repeat: bool = True) -> np.ndarray:
    """Positions spaced evenly through all the chains, laid end to end."""
    available = posterior.sizes["chain"] * posterior.sizes["draw"]
    count = count if repeat else min(count, available)
    return np.arange(count) * available // count


def shuffled_draws(posterior: xr.Dataset | xr.DataTree, count: int, rng: np.random.Generator) -> np.ndarray:
    """Positions in random order, none twice before all have been used; so that regions' draws pair up at random."""
    return np.resize(rng.permutation(posterior.sizes["chain"] * posterior.sizes["draw"]), count)


def band(draws: np.ndarray, axis: int = -1) -> np.ndarray:
    """The mean, lower and upper of ``series_rows``, stacked. NumPy vectorises a partition at one place, but not two."""
    values, tail = np.moveaxis(draws, axis, -1).copy(), round(0.025 * (draws.shape[axis] - 1))
    ends = []
    for place in (tail, values.shape[-1] - 1 - tail):
        values.partition(place)
        ends.append(values[..., place].copy())
    return np.array([values.mean(axis=-1), *ends], dtype=float)


def observed_cases(panel: Panel, seen: np.ndarray, scale: str = COUNTS) -> xr.DataArray:
    """``observed_data.cases``. Fits are ranked together only if both the values and the scale are the same."""
    return xr.DataArray(seen, coords={"region": list(panel.regions), "date": panel.dates}, attrs={"scale": scale})
