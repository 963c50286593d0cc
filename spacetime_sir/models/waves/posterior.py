"""From chains to a ``Fit``."""

import numpy as np
import xarray as xr

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.model import Sampling
from spacetime_sir.core.panel import Panel
from spacetime_sir.inference.diagnostics.convergence import draw_until_converged
from spacetime_sir.models.waves import parameters
from spacetime_sir.models.waves.coordinates import parameters_at
from spacetime_sir.models.waves.criteria import criteria, highest_log_likelihood
from spacetime_sir.models.waves.model import Waves
from spacetime_sir.models.waves.observations import observations
from spacetime_sir.models.waves.predictive import Draws
from spacetime_sir.models.waves.problem import Problem, build
from spacetime_sir.models.waves.sampler import Chains
from spacetime_sir.models.waves.sweeps import Trace

ENGINE = "fast"
_LENGTHS, _LENGTHS_OF_SMALL = (1000, 1200, 1600, 2400, 4000), (3000, 3000, 5000, 10_000)


def sample(model: Waves, panel: Panel, sampling: Sampling) -> Fit:
    if sampling.engine not in (None, ENGINE):
        raise InputError(f"Waves has one engine, {ENGINE!r}, so it cannot use {sampling.engine!r}. Leave it unset.")
    problem = build(model, panel)
    chains = Chains(problem, parameters.feature_table(model, panel), sampling)
    chains.warm_up()
    latest: list[Trace] = []

    def posterior_with(length: int) -> xr.Dataset:
        # A run that fell short is worth more as warm-up than as the start of a longer one.
        if latest:
            chains.adapt(latest.pop(), settled=True)
        latest.append(chains.run(length))
        return _posterior(model, panel, problem, latest[0])

    # The next try has better proposals and more moves where they were lacking, so it need not be much longer.
    lengths = _LENGTHS_OF_SMALL if len(panel.regions) <= 3 and model.waves == 1 else _LENGTHS
    for length in lengths:
        posterior, statistics, problems = draw_until_converged(posterior_with, sampling.draws, first=length, cap=length)
        if not problems:
            break
    trace, rng = latest[0], np.random.default_rng([sampling.seed, 3])
    observed, draws = observations(model, panel), Draws.of_posterior(model, panel, posterior)
    scores, pointwise = criteria(draws, problem, trace.log_likelihood, highest_log_likelihood(problem, trace), rng)
    groups = {
        "posterior": posterior,
        "sample_stats": xr.Dataset({"total_log_likelihood": (("chain", "draw"), trace.log_likelihood)}),
        "observed_data": observed.to_dataset(name="cases"),
    }
    return Fit(
        model=model,
        panel=panel,
        draws=xr.DataTree.from_dict(groups),
        statistics=statistics,
        criteria=scores,
        pointwise=pointwise,
        problems=problems,
        engine=ENGINE,
    )


def _posterior(model: Waves, panel: Panel, problem: Problem, trace: Trace) -> xr.Dataset:
    chains, length = trace.z.shape[:2]
    values = parameters_at(problem.tables, trace.z.reshape(-1, *trace.z.shape[2:]), trace.incubation.reshape(-1, 2))
    values, sample = values.reshape(trace.z.shape), ("chain", "draw")
    posterior = xr.Dataset(
        {name: ((*sample, "region"), values[..., i]) for i, name in enumerate(parameters.wave_names(model.waves))},
        coords={"chain": np.arange(chains), "draw": np.arange(length), "region": list(panel.regions)},
    )
    if len(panel.regions) == 1:
        posterior = posterior.isel(region=0, drop=True)
    slots = parameters.error_slots(model, panel)
    shared = {name: trace.errors[..., slots.index(name)] for name in parameters.error_names(model, panel)}
    if model.incubation == "uncertain":
        shared |= {name: trace.incubation[..., i] for i, name in enumerate(parameters.INCUBATION)}
    for i, name in enumerate(parameters.pooling_names(model.waves) if model.pooled else ()):
        (centre, spread), (mean, sd, rho) = problem.tables[0, i], np.moveaxis(trace.pooling[:, :, i], -1, 0)
        shared |= {f"{name}_mean": centre + spread * mean, f"{name}_sd": spread * sd, f"{name}_rho": rho}
    return posterior.assign({name: (sample, draws) for name, draws in shared.items()})
