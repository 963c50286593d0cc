"""Summaries of draws that were resampled by their importance weights."""

import numpy as np
import xarray as xr

from spacetime_sir.core.fit import STATISTICS


def summarise_resampled(posterior: xr.Dataset, weights_ess: float | xr.DataArray) -> xr.Dataset:
    """``Fit.statistics``. Such draws look independent however few they came from, so the weights' ESS is the check."""

    def summarised(variable: xr.DataArray) -> xr.DataArray:
        cells = variable.isel(chain=0, draw=0, drop=True)
        draws = variable.transpose("chain", "draw", ...).to_numpy().reshape(-1, *cells.shape)
        found = dict(zip(("median", "lower", "upper"), np.quantile(draws, [0.5, 0.025, 0.975], axis=0), strict=True))
        found |= {
            "mean": draws.mean(axis=0),
            "sd": draws.std(axis=0, ddof=1),
            "prob_positive": (draws > 0).mean(axis=0),
            "ess": np.minimum((xr.zeros_like(cells) + weights_ess).to_numpy(), len(draws)),
        }
        columns = np.stack([found.get(name, np.full(cells.shape, np.nan)) for name in STATISTICS], axis=-1)
        return xr.DataArray(columns, cells.coords, (*cells.dims, "statistic"))

    variables = {name: summarised(variable) for name, variable in posterior.data_vars.items()}
    return xr.Dataset(variables, {"statistic": list(STATISTICS)})
