"""The two ways to sample the posterior, and the names that their draws are given."""

import numpy as np
import xarray as xr

from spacetime_sir.core.model import Sampling
from spacetime_sir.inference.hmc.nuts import POSITION, Options, Sampled, refuse_start, sample_density, sample_nuts
from spacetime_sir.models.changepoints import layout as at
from spacetime_sir.models.changepoints.density import Density
from spacetime_sir.models.changepoints.hierarchy import Draws
from spacetime_sir.models.changepoints.parameters import EXPOSED, PHASE, START, START_RATIO
from spacetime_sir.models.changepoints.problem import Problem

_ONE_REGION = Options(low_rank=True, tune=600, cap=10_000, target_accept=0.85)
# With hundreds of parameters, adapting to fewer and better-estimated correlations makes a draw several times cheaper.
_REGIONS = _ONE_REGION | Options(target_accept=0.8, maxdepth=7, mass_matrix_eigval_cutoff=3.0, mass_matrix_gamma=0.01)


def _sample_fast(problem: Problem, sampling: Sampling) -> Sampled:
    density, options = Density(problem), _REGIONS if problem.several else _ONE_REGION

    def derive(raw: xr.Dataset) -> xr.Dataset:
        return named(problem, density.unpack(raw[POSITION].to_numpy()))

    try:
        return sample_density(density.compiled, density.start, sampling, **(options | Options(derive=derive)))
    except RuntimeError as error:
        refuse_start(density.broken_terms(), error)
        raise


def _sample_pymc(problem: Problem, sampling: Sampling) -> Sampled:
    from spacetime_sir.models.changepoints.pymc_model import pymc_model

    def derive(raw: xr.Dataset) -> xr.Dataset:
        return named(problem, Draws(*(raw[name].to_numpy() for name in Draws._fields)))

    return sample_nuts(pymc_model(problem), Draws._fields, sampling, derive=derive, low_rank=True, target_accept=0.9)


ENGINES = {"fast": _sample_fast, "pymc": _sample_pymc}


def named(problem: Problem, draws: Draws) -> xr.Dataset:
    """The posterior, from draws whose first axes are (chain, draw)."""
    (rows, shared, regional), variables = draws, {}

    def by_region(name: str, values: np.ndarray, *dims: str) -> None:
        regions = ("region",) if problem.several else ()
        variables[name] = (("chain", "draw", *regions, *dims), (values if regions else values[:, :, 0]).copy())

    for parameter in (*problem.free, *problem.hyperparameters):
        if parameter in problem.shared:
            values = shared[..., problem.shared.index(parameter)] + parameter.origin
            values = _unwrapped(values) if parameter.name == PHASE else values
            variables[problem.shared_name(parameter)] = (("chain", "draw"), values)
    for parameter in (*problem.pooled, *problem.own):
        by_region(problem.regional_name(parameter), rows[..., parameter.column])

    _, log_start, log_growth = np.moveaxis(regional, 2, 0)
    by_region(START, np.exp(log_start))
    if problem.start_is_relative:
        by_region(START_RATIO, log_start + log_growth - problem.log_first_counts)
    coords = {"chain": list(range(rows.shape[0])), "draw": list(range(rows.shape[1]))}
    regions = {"region": list(problem.panel.regions)} if problem.several else {}
    if problem.variant.seir:
        by_region(EXPOSED, np.exp(log_start[..., None] + rows[..., at.EXPOSED : at.RATE]), "day")
        coords["day"] = list(range(-at.INCUBATION_DAYS, 0))
    return xr.Dataset(variables, coords=coords | regions)


def _unwrapped(angles: np.ndarray) -> np.ndarray:
    """Within half a turn of their circular mean, so that summaries and R-hat ignore whole turns."""
    centre = np.angle(np.exp(1j * angles).mean())
    return centre + np.angle(np.exp(1j * (angles - centre)))
