"""What a first run has to compile, in two parts that two processes can work on at once. They meet in the cache."""

from pathlib import Path

import numpy as np

from spacetime_sir.inference.hmc.callbacks import CompiledDensity
from spacetime_sir.models.changepoints.hierarchy import log_posterior
from spacetime_sir.models.changepoints.layout import Variant
from spacetime_sir.models.changepoints.likelihood import fill_paths, simulate
from spacetime_sir.numerics.packing import pack


def cache_is_empty() -> bool:
    """Whether there is a cache, and it lacks the model. A wrong answer costs time only."""
    folder = getattr(getattr(fill_paths, "stats", None), "cache_path", None)
    return folder is not None and not any(Path(folder).glob(f"*{fill_paths.__qualname__}*"))


def compile_model() -> None:
    CompiledDensity.of(log_posterior, pack(nothing=np.empty(0)))
    simulate(np.empty((0, 0)), Variant(*[0] * len(Variant._fields)), 1.0, np.empty(0))


def compile_the_rest() -> None:
    """The diagnostics and the criteria; and nutpie, whose import compiles a part of ArviZ."""
    import xarray as xr

    import spacetime_sir.models.changepoints.engines  # noqa: F401
    from spacetime_sir.inference.diagnostics.criteria import criteria_from
    from spacetime_sir.inference.diagnostics.summaries import summarise

    draws = xr.DataArray(np.random.default_rng(0).normal(size=(2, 2, 100)), dims=("date", "chain", "draw"))
    summarise(draws.to_dataset(name="noise"))
    criteria_from(draws)
