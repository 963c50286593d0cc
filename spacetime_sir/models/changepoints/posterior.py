"""From the sampler's vectors to named variables and a ``Fit``."""

from __future__ import annotations

import numpy as np
import xarray as xr

from spacetime_sir.core.fit import Fit
from spacetime_sir.core.model import Sampling
from spacetime_sir.inference.diagnostics.criteria import criteria_from
from spacetime_sir.inference.hmc.nuts import POSITION, Sampled, refuse_start, sample_density, sample_nuts
from spacetime_sir.models.changepoints import dynamics as at
from spacetime_sir.models.changepoints.density import Density
from spacetime_sir.models.changepoints.likelihood import (
    LOG_GROWTH,
    LOG_INFECTIOUS,
    PATHS,
    evaluate,
    log_densities,
    simulate,
)
from spacetime_sir.models.changepoints.parameters import EXPOSED, PHASE, START, START_RATIO
from spacetime_sir.models.changepoints.paths import region_rows, spaced
from spacetime_sir.models.changepoints.problem import Problem

_CHUNK = 2000
_MOST_DENSITIES = 30_000_000
_ONE_REGION = {"low_rank": True, "tune": 600, "cap": 10_000, "target_accept": 0.85}
# With hundreds of parameters, adapting to fewer and better-estimated correlations makes a draw several times cheaper.
_REGIONS = _ONE_REGION | {
    "target_accept": 0.8,
    "maxdepth": 7,
    "mass_matrix_eigval_cutoff": 3.0,
    "mass_matrix_gamma": 0.01,
}


def sample(problem: Problem, sampling: Sampling) -> Fit:
    engine = sampling.engine or "fast"
    groups, statistics, problems = (_sample_fast if engine == "fast" else _sample_pymc)(problem, sampling)
    observed = problem.observations()
    criteria, pointwise = criteria_from(_log_densities(problem, groups["posterior"], observed))
    groups |= {"observed_data": xr.Dataset({"cases": observed}), "constant_data": problem.record()}
    return Fit(
        model=problem.model,
        panel=problem.panel,
        draws=xr.DataTree.from_dict(groups),
        statistics=statistics,
        criteria=criteria | {"divergences": float(groups["sample_stats"]["diverging"].sum())},
        pointwise=pointwise,
        problems=problems,
        engine=engine,
    )


def _sample_fast(problem: Problem, sampling: Sampling) -> Sampled:
    density, options = Density(problem), _REGIONS if problem.several else _ONE_REGION

    def derive(raw: xr.Dataset) -> xr.Dataset:
        return _named(problem, *density.unpack(raw[POSITION].to_numpy()))

    try:
        return sample_density(density.compiled, density.start, sampling, derive=derive, **options)
    except RuntimeError as error:
        refuse_start(density.broken_terms(), error)
        raise


def _sample_pymc(problem: Problem, sampling: Sampling) -> Sampled:
    from spacetime_sir.models.changepoints.pymc_model import ROWS, SHARED, pymc_model

    def derive(raw: xr.Dataset) -> xr.Dataset:
        return _named(problem, raw[ROWS].to_numpy(), raw[SHARED].to_numpy())

    return sample_nuts(pymc_model(problem), [ROWS, SHARED], sampling, derive=derive, low_rank=True, target_accept=0.9)


def _named(problem: Problem, rows: np.ndarray, shared: np.ndarray) -> xr.Dataset:
    """After (chain, draw), ``rows`` has the axes (region, column), and ``shared`` the values of ``problem.shared``."""
    variables = {}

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

    results = _evaluated(problem, rows)
    by_region(START, np.exp(results[LOG_INFECTIOUS]))
    if problem.decorrelated:
        by_region(START_RATIO, results[LOG_INFECTIOUS] + results[LOG_GROWTH] - problem.log_first_counts)
    coords = {"chain": list(range(rows.shape[0])), "draw": list(range(rows.shape[1]))}
    regions = {"region": list(problem.panel.regions)} if problem.several else {}
    if problem.form[at.SEIR]:
        by_region(EXPOSED, np.exp(results[LOG_INFECTIOUS][..., None] + rows[..., at.EXPOSED : at.RATE]), "day")
        coords["day"] = list(range(-at.INCUBATION_DAYS, 0))
    return xr.Dataset(variables, coords=coords | regions)


def _unwrapped(angles: np.ndarray) -> np.ndarray:
    """Within half a turn of their circular mean, so that summaries and R-hat ignore whole turns."""
    centre = np.angle(np.exp(1j * angles).mean())
    return centre + np.angle(np.exp(1j * (angles - centre)))


def _evaluated(problem: Problem, rows: np.ndarray) -> np.ndarray:
    flat = rows.reshape(-1, *rows.shape[2:])
    values = np.array([evaluate(draw.copy(), problem.form, problem.data)[0] for draw in flat])
    return np.moveaxis(values, 1, 0).reshape(3, *rows.shape[:3])


def _log_densities(problem: Problem, posterior: xr.Dataset, observed: xr.DataArray) -> xr.DataArray:
    chosen = spaced(posterior, max(_MOST_DENSITIES // observed.size, 1000))
    densities = np.empty((*observed.shape, 1, len(chosen)))
    for i, counts in enumerate(problem.counts):
        for first in range(0, len(chosen), _CHUNK):
            rows = region_rows(problem, posterior, i, chosen[first : first + _CHUNK])
            paths = simulate(rows, problem.form, problem.data[i, 0], np.ones(problem.days))
            raw, expected = (paths[PATHS.index(name), :, problem.run_in :].copy() for name in ("raw", "expected"))
            densities[i, :, 0, first : first + _CHUNK] = log_densities(rows, problem.form, counts, raw, expected)
    return xr.DataArray(densities, dims=(*observed.dims, "chain", "draw"), coords=observed.coords)
