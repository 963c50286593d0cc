"""Sampling each state's regression, and the layout of the draws in a ``Fit``."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
import xarray as xr

from spacetime_sir.core.draws import COUNTS, spread_draws
from spacetime_sir.core.fit import ESS_TARGET, STATISTICS, Fit
from spacetime_sir.core.model import Sampling
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.workers import map_threads
from spacetime_sir.inference.diagnostics.convergence import draw_until_converged
from spacetime_sir.inference.diagnostics.criteria import TERMS, assemble, terms_of
from spacetime_sir.inference.diagnostics.summaries import summarise_array
from spacetime_sir.inference.hmc.split import SplitHMC
from spacetime_sir.models.forecaster.model import Forecaster
from spacetime_sir.models.forecaster.recent.constants import constants_for
from spacetime_sir.models.forecaster.recent.regression import Coefficients, Regression, regressions, track
from spacetime_sir.models.forecaster.recent.tracking import states_of

DAY_SHOCK = "day_shock"
# Each part of the regression is saved under the name of what it predicts.
_VARIABLES = {
    "weight": "log_weight",
    "mean": "log_mean",
    "size": "log_size",
    "silence": "logit_silence",
    "backlog": "logit_backlog",
    "shock": "log_shock_scale",
}
_FIRST_DRAWS, _MOST_DRAWS, _CRITERIA_DRAWS = 400, 6000, 400
# With so few regions, a shock and a backlog explain an odd day equally well.
_FEW_REGIONS = 5
_LEAST_JUMPING_DATES = 3


def fitted_steps(model: Forecaster, panel: Panel) -> int:
    """The first week, or the first half of a short series, only starts the running rates."""
    constants, length = constants_for(panel.period), len(panel.dates)
    wanted = math.ceil(model.window / panel.period.days) if model.window else constants.window
    return min(wanted, length - min(constants.cycle, length // 2))


def sample(model: Forecaster, panel: Panel, sampling: Sampling) -> Fit:
    window = track(panel, fitted_steps(model, panel), constants_for(panel.period))
    states, dates = regressions(window), panel.dates[-window.cases.shape[1] :]
    finished = []

    def converge(state: int) -> tuple[xr.Dataset, xr.Dataset, tuple[str, ...]]:
        regression, rng = states[state], np.random.default_rng([sampling.seed, 0, state])
        jump = regression.shock_jump(np.arange(regression.dates)) if len(regression.members) <= _FEW_REGIONS else None
        sampler = SplitHMC(regression, regression.start, sampling.chains, rng, jump)

        def posterior_with(length: int) -> xr.Dataset:
            if length > 2 * _FIRST_DRAWS and sampling.draws is None and not jump:
                # Chains this slow have met a day with two explanations, as when one county reports most cases.
                sampler.jump = regression.shock_jump(_slowest_dates(regression.shocks(sampler.made)))
            positions = sampler.draws(length)
            if len(states) > 1 and sampling.draws is None:
                # Each state runs as long as it needs, and is thinned to the length that they all share.
                positions = positions[:, np.arange(_FIRST_DRAWS) * length // _FIRST_DRAWS]
            return _labelled(regression, positions, panel)

        outcome = draw_until_converged(posterior_with, sampling.draws, first=_FIRST_DRAWS, cap=_MOST_DRAWS)
        finished.append(state)
        sampling.progress(len(finished), len(states))
        return outcome

    posteriors, summaries, troubles = zip(*map_threads(converge, range(len(states))), strict=True)
    ids = pd.Index(states_of(panel)[1], name="state")
    posterior = xr.concat(posteriors, ids).transpose("chain", "draw", ...) if len(ids) > 1 else posteriors[0]
    statistics = xr.concat(summaries, ids) if len(ids) > 1 else summaries[0]
    observed = xr.DataArray(window.cases, {"region": list(panel.regions), "date": dates}, attrs={"scale": COUNTS})
    criteria, pointwise = _criteria(states, posterior, observed)
    return Fit(
        model=model,
        panel=panel,
        draws=xr.DataTree.from_dict({"posterior": posterior, "observed_data": xr.Dataset({"cases": observed})}),
        statistics=statistics,
        criteria=criteria,
        pointwise=pointwise,
        problems=tuple(dict.fromkeys(problem for own in troubles for problem in own)),
        engine="fast",
    )


def _slowest_dates(shocks: np.ndarray) -> np.ndarray:
    """From draws by chain, draw and date. A jump costs in proportion to its dates, so it is spent on these."""
    sizes = summarise_array(shocks)[:, [STATISTICS.index("ess"), STATISTICS.index("ess_tail")]].min(axis=1)
    return np.argsort(sizes)[: max(_LEAST_JUMPING_DATES, int((sizes < ESS_TARGET).sum()))]


def _labelled(regression: Regression, positions: np.ndarray, panel: Panel) -> xr.Dataset:
    """One state's posterior, from positions of shape (chain, draw, parameter)."""
    parts = regression.split(positions)
    variables = {_VARIABLES[name]: (("chain", "draw", f"{name}_term"), values) for name, values in parts.items()}
    variables[DAY_SHOCK] = (("chain", "draw", "date"), regression.shocks(positions))
    priors = constants_for(panel.period).priors
    coords: dict[str, list[str] | pd.Index] = {f"{name}_term": list(part) for name, part in priors.items()}
    coords |= {"chain": pd.RangeIndex(len(positions)), "draw": pd.RangeIndex(positions.shape[1])}
    return xr.Dataset(variables, coords | {"date": panel.dates[-regression.dates :]})


def coefficients_at(posterior: xr.Dataset | xr.DataTree, positions: np.ndarray) -> Coefficients:
    """The draws at these positions in the chains, each variable with shape (draw, state, term)."""
    available = posterior.sizes["chain"] * posterior.sizes["draw"]
    arrays = {part: posterior[name].to_numpy() for part, name in (_VARIABLES | {DAY_SHOCK: DAY_SHOCK}).items()}
    return {part: x.reshape(available, -1, x.shape[-1])[positions] for part, x in arrays.items()}


def of_state(draws: Coefficients, state: int) -> tuple[Coefficients, np.ndarray]:
    """One state's coefficients and shocks."""
    return {name: x[:, state] for name, x in draws.items()}, draws[DAY_SHOCK][:, state]


def _criteria(states: list[Regression], posterior: xr.Dataset, observed: xr.DataArray) -> tuple[dict, xr.Dataset]:
    draws = coefficients_at(posterior, spread_draws(posterior, _CRITERIA_DRAWS, repeat=False))
    terms = np.full((*observed.shape, len(TERMS)), np.nan)
    means = {name: x.mean(axis=0, keepdims=True) for name, x in draws.items()}

    def deviances(state: int) -> np.ndarray:
        """Each draw's, and last that of the posterior mean."""
        regression, densities = states[state], states[state].log_densities(*of_state(draws, state))
        own = terms_of(np.ascontiguousarray(densities.T), 1).reshape(*regression.seen.shape, -1)
        terms[regression.members] = np.where(regression.seen[..., None], own, np.nan)
        at_mean = regression.log_densities(*of_state(means, state))
        return -2 * np.append(densities.sum(axis=1), at_mean.sum())

    deviance = np.sum(map_threads(deviances, range(len(states))), axis=0)
    return assemble(terms, deviance[:-1], deviance[-1], observed)
