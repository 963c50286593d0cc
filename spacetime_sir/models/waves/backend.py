"""What is done with a ``Waves`` model: the hooks that ``FamilyModel`` calls."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from spacetime_sir.core.errors import DataWarning, InputError
from spacetime_sir.core.fit import Fit, series_rows
from spacetime_sir.core.model import Sampling
from spacetime_sir.core.panel import Panel
from spacetime_sir.inference.diagnostics.convergence import draw_until_converged
from spacetime_sir.models.waves import parameters
from spacetime_sir.models.waves.coordinates import parameters_at
from spacetime_sir.models.waves.criteria import criteria
from spacetime_sir.models.waves.curves import PER_WAVE
from spacetime_sir.models.waves.model import Waves, wave_names
from spacetime_sir.models.waves.observations import observations
from spacetime_sir.models.waves.predictive import Draws
from spacetime_sir.models.waves.problem import Problem, network_of, problem_of
from spacetime_sir.models.waves.sampler.chains import Chains
from spacetime_sir.models.waves.sampler.modes import highest_log_likelihood
from spacetime_sir.models.waves.sampler.state import Trace

# Of successive runs. Each has better proposals and more updates where they were lacking, so need not be much longer.
_LENGTHS, _LENGTHS_OF_SMALL = (1000, 1200, 1600, 2400, 4000), (3000, 3000, 5000, 10_000)
_SERIES_DRAWS = 1000


def check(model: Waves, panel: Panel) -> None:
    count = int(observations(model, panel).count("date").max())
    if count <= PER_WAVE * model.waves:
        raise InputError(
            f"{model.describe()}: each region has {PER_WAVE * model.waves} wave parameters, but at most {count} counts "
            "to fit them to. Give a longer window, or ask for fewer waves."
        )
    if not np.nansum(panel.cases):
        raise InputError("There are no cases in these regions and dates, so there is no wave to fit. Choose others.")
    parameters.check_prior_names(model, panel)
    if model.pooled:
        if len(panel.regions) < 2:
            raise InputError("Pooling needs two regions or more. Give more regions, or leave pooling off.")
        if parameters.has_wave_priors(model):
            raise InputError("Pooling is itself the prior of the waves. Leave it off, or drop the priors on them.")
        panel.require_population()


def sample(model: Waves, panel: Panel, sampling: Sampling) -> Fit:
    _warn_of_unused(panel)
    problem, network = problem_of(model, panel), network_of(model, panel)
    chains = Chains(problem, network, parameters.feature_table(model, panel), sampling)
    chains.warm_up()
    latest: list[Trace] = []

    def posterior_with(length: int) -> xr.Dataset:
        # A run that fell short is worth more as warm-up than as the start of a longer one.
        if latest:
            chains.adapt(latest.pop(), stationary=True)
        latest.append(chains.run(length))
        return _posterior(model, panel, problem, latest[0])

    for length in _LENGTHS_OF_SMALL if len(panel.regions) <= 3 and model.waves == 1 else _LENGTHS:
        posterior, statistics, problems = draw_until_converged(posterior_with, sampling.draws, first=length, cap=length)
        if not problems:
            break
    trace, rng = latest[0], np.random.default_rng([sampling.seed, 3])
    highest = highest_log_likelihood(problem, network, trace)
    scores, pointwise = criteria(Draws.of_posterior(model, panel, posterior), trace.log_likelihood, highest, rng)
    groups = {
        "posterior": posterior,
        "sample_stats": xr.Dataset({"total_log_likelihood": (("chain", "draw"), trace.log_likelihood)}),
        "observed_data": observations(model, panel).to_dataset(name="cases"),
    }
    return Fit(
        model=model,
        panel=panel,
        draws=xr.DataTree.from_dict(groups),
        statistics=statistics,
        criteria=scores,
        pointwise=pointwise,
        problems=problems,
        engine=model.engines[0],
    )


def _warn_of_unused(panel: Panel) -> None:
    if panel.population_by_date is not None and (changing := np.ptp(panel.population_by_date, axis=1) > 0).any():
        message = (
            f"The population changes over time in {panel.named(changing)}, and waves use one figure for each region "
            "(the latest, unless another was given). Each wave's size N, and any rate per person, is a share of that."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    if panel.least_cases is not None and (count := np.isfinite(panel.least_cases).sum()):
        message = f"Waves leave out the suppressed counts ({count:,} here). Those are small, so curves may run high."
        warnings.warn(message, DataWarning, stacklevel=2)


def _posterior(model: Waves, panel: Panel, problem: Problem, trace: Trace) -> xr.Dataset:
    chains, length = trace.z.shape[:2]
    values = parameters_at(problem.tables, trace.z.reshape(-1, *trace.z.shape[2:]), trace.incubation.reshape(-1, 2))
    values, dims = values.reshape(trace.z.shape), ("chain", "draw")
    posterior = xr.Dataset(
        {name: ((*dims, "region"), values[..., i]) for i, name in enumerate(wave_names(model.waves))},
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
    return posterior.assign({name: (dims, draws) for name, draws in shared.items()})


def series(model: Waves, fit: Fit) -> pd.DataFrame:
    """``fitted`` is the expected cases and ``infections`` their cause, for each region and for the total."""
    draws, panel = Draws.of(fit), fit.panel
    regions, tables = [*panel.regions, *[panel.total_id] * (len(panel.regions) > 1)], []
    # The incomplete gamma function makes infections the dearer by far.
    few = draws.thinned(_SERIES_DRAWS if len(regions) < 5 else _SERIES_DRAWS // 4)
    for quantity, compute in (("fitted", draws.thinned(_SERIES_DRAWS).expected), ("infections", few.infections)):
        total, rows = np.zeros(1), []
        for position in range(len(regions)):
            values = compute(None, slice(position, position + 1))[:, 0] if position < len(panel.regions) else total
            total = total + values
            rows.append([values.mean(axis=0), *np.quantile(values, [0.025, 0.975], axis=0)])
        tables.append(series_rows(quantity, regions, panel.dates, *np.moveaxis(np.array(rows), 1, 0)))
    return pd.concat(tables, ignore_index=True)


def replicate(model: Waves, fit: Fit, draws: int, rng: np.random.Generator) -> np.ndarray:
    return Draws.of(fit).sample(draws, rng).predicted(rng)


def log_likelihood(model: Waves, fit: Fit, positions: np.ndarray) -> np.ndarray:
    return Draws.of(fit).take(positions).log_densities()


def forecast(model: Waves, fit: Fit, steps: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    known = len(fit.panel.dates)
    return Draws.of(fit).sample(draws, rng).predicted(rng, range(known, known + steps)).clip(min=0)
