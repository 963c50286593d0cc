"""A fit's observations, log densities and replicates in the layout that ArviZ's functions expect."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    from arviz import InferenceData


def by_observation(
    observed: xr.DataArray, posterior: xr.Dataset, log_likelihood: np.ndarray | None, replicates: np.ndarray | None
) -> dict[str, xr.Dataset]:
    """The groups, from arrays of shape (draw, region, date). ArviZ cannot skip NaN, so cells lie in one line."""
    seen = observed.notnull().to_numpy() if log_likelihood is None else ~np.isnan(log_likelihood).all(axis=0)
    rows, columns = np.nonzero(seen)
    cells = {
        "observation": np.arange(len(rows)),
        "region": ("observation", observed["region"].to_numpy()[rows]),
        "date": ("observation", observed["date"].to_numpy()[columns]),
    }
    groups = {"observed_data": xr.Dataset({"cases": ("observation", observed.to_numpy()[seen])}, cells)}
    for name, values in (("log_likelihood", log_likelihood), ("posterior_predictive", replicates)):
        if values is not None:
            by_chain = values[:, seen].reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
            coords = cells | {dim: posterior[dim].to_numpy() for dim in ("chain", "draw")}
            groups[name] = xr.Dataset({"cases": (("chain", "draw", "observation"), by_chain)}, coords)
    return groups


def for_installed_arviz(groups: dict[str, xr.Dataset]) -> xr.DataTree | InferenceData:
    """ArviZ 1 works on a ``DataTree``, and ArviZ 0 on a class of its own."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz

    tree = xr.DataTree.from_dict(groups)
    return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree
