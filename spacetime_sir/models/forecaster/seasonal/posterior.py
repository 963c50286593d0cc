"""Sampling the regression, and the layout of the draws in a ``Fit``.

Thousands of counts leave the posterior nearly normal, so draws from a Student's t at its mode need only be resampled by
their importance weights. Where the weights show that it is not, as with one region, Hamiltonian chains take over.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from spacetime_sir.core.draws import COUNTS, spread_draws
from spacetime_sir.core.fit import ESS_TARGET, Fit
from spacetime_sir.core.memory import require_memory
from spacetime_sir.core.model import Sampling
from spacetime_sir.core.panel import Panel
from spacetime_sir.inference.diagnostics.convergence import draw_until_converged
from spacetime_sir.inference.diagnostics.criteria import TERMS, assemble, terms_of
from spacetime_sir.inference.diagnostics.resampled import summarise_resampled
from spacetime_sir.inference.hmc.split import NormalApproximation, SplitHMC
from spacetime_sir.inference.importance import effective_size, normalised, resample
from spacetime_sir.inference.mixtures import Mixture
from spacetime_sir.models.forecaster.model import Forecaster
from spacetime_sir.models.forecaster.seasonal import constants as c
from spacetime_sir.models.forecaster.seasonal.course import CALENDAR
from spacetime_sir.models.forecaster.seasonal.design import Design, design_of, reported_span, usable_counts
from spacetime_sir.models.forecaster.seasonal.projection import Coefficients
from spacetime_sir.models.forecaster.seasonal.regression import Regression, log_densities

GROWTH = "growth"
_PROPOSAL_DEGREES = 40.0
_BATCH, _MOST_BATCHES, _DRAWS_A_CHAIN = 200, 16, 250
_FIRST_CHAIN_DRAWS, _MOST_CHAIN_DRAWS, _CRITERIA_DRAWS = 400, 6000, 400
# The terms, and the working copies that they are made from.
_VALUES_A_CELL = 100


class Sample(NamedTuple):
    posterior: xr.Dataset
    statistics: xr.Dataset
    problems: tuple[str, ...] = ()


def fitted_steps(model: Forecaster, panel: Panel) -> int:
    span, period = reported_span(usable_counts(panel)), panel.period
    wanted = math.ceil(model.window / period.days) if model.window else int(c.MOST_YEARS * period.per_year)
    return min(wanted, span.stop - span.start - c.LEAD_IN)


def sample(model: Forecaster, panel: Panel, sampling: Sampling) -> Fit:
    require_memory("The forecaster's terms", _VALUES_A_CELL * panel.cases.size)
    design, rng = design_of(panel, fitted_steps(model, panel)), np.random.default_rng([sampling.seed, 0])
    regression = Regression(design)
    normal = regression.normal_approximation()
    found = by_importance(design, regression, normal, sampling, rng) or by_chains(
        design, regression, normal, sampling, rng
    )
    cells = {"region": list(panel.regions), "date": panel.dates[design.fitted]}
    observed = xr.DataArray(design.cases, cells, attrs={"scale": COUNTS})
    criteria, pointwise = _criteria(design, found.posterior, observed)
    return Fit(
        model=model,
        panel=panel,
        draws=xr.DataTree.from_dict({"posterior": found.posterior, "observed_data": xr.Dataset({"cases": observed})}),
        statistics=found.statistics,
        criteria=criteria,
        pointwise=pointwise,
        problems=found.problems,
        engine="fast",
    )


def by_importance(
    design: Design, regression: Regression, normal: NormalApproximation, sampling: Sampling, rng: np.random.Generator
) -> Sample | None:
    """None if the weights are too uneven. Their effective size must reach half the draws asked for."""
    proposal = Mixture(np.ones(1), normal.mode[None], (normal.root.T @ normal.root)[None], _PROPOSAL_DEGREES)
    length = sampling.draws or max(_DRAWS_A_CHAIN, math.ceil(2 * ESS_TARGET / sampling.chains))
    wanted = max(ESS_TARGET, sampling.chains * length / 2)
    batches = []
    for _ in range(math.ceil(_MOST_BATCHES * wanted / ESS_TARGET)):
        points = proposal.draw(_BATCH, rng)
        values, *rest = regression.complete(points, rng)
        batches.append((np.nan_to_num(values - proposal.log_density(points), nan=-np.inf), points, *rest))
        weights = normalised(np.concatenate([batch[0] for batch in batches]))
        size = effective_size(weights)
        sampling.progress(int(min(size, wanted)), int(wanted))
        if size >= wanted:
            chosen = resample(weights, sampling.chains * length, rng)
            _, *draws = (np.concatenate(field)[chosen] for field in zip(*batches, strict=True))
            posterior = _labelled(design, regression, *(x.reshape(sampling.chains, length, -1) for x in draws))
            return Sample(posterior, summarise_resampled(posterior, size))
    return None


def by_chains(
    design: Design, regression: Regression, normal: NormalApproximation, sampling: Sampling, rng: np.random.Generator
) -> Sample:
    sampler = SplitHMC(regression, normal.mode, sampling.chains, rng)

    def posterior_with(length: int) -> xr.Dataset:
        positions = sampler.draws(length)
        _, *rest = regression.complete(positions.reshape(-1, positions.shape[2]), rng)
        return _labelled(design, regression, positions, *(x.reshape(sampling.chains, length, -1) for x in rest))

    return Sample(
        *draw_until_converged(posterior_with, sampling.draws, first=_FIRST_CHAIN_DRAWS, cap=_MOST_CHAIN_DRAWS)
    )


def _labelled(
    design: Design, regression: Regression, positions: np.ndarray, course: np.ndarray, growth: np.ndarray
) -> xr.Dataset:
    """From arrays that open with the axes (chain, draw)."""
    names, bumps, draw = np.array(list(design.course_priors)), _is_bump(design), ("chain", "draw")
    variables = {
        "course": ((*draw, "course_term"), course[..., ~bumps]),
        CALENDAR: ((*draw, "season"), course[..., bumps]),
        "log_shock_sd": ((*draw, "shock_term"), positions[..., regression.shock]),
        "share": ((*draw, "share_term"), positions[..., regression.region]),
        "log_size": ((*draw, "size_term"), positions[..., regression.size]),
        GROWTH: ((*draw, "date"), growth),
    }
    coords = {
        "chain": pd.RangeIndex(len(positions)),
        "draw": pd.RangeIndex(positions.shape[1]),
        "course_term": names[~bumps].tolist(),
        "season": pd.RangeIndex(1, bumps.sum() + 1),
        "shock_term": list(c.SHOCK_PRIORS),
        "share_term": list(design.region_priors),
        "size_term": list(c.SIZE_PRIORS),
        "date": design.panel.dates[design.fitted],
    }
    return xr.Dataset(variables, coords)


def _is_bump(design: Design) -> np.ndarray:
    return np.char.startswith(list(design.course_priors), CALENDAR)


def draws_at(design: Design, posterior: xr.Dataset | xr.DataTree, positions: np.ndarray) -> Coefficients:
    """Those at these positions in the chains."""

    def chosen(name: str) -> np.ndarray:
        values = posterior[name].to_numpy()
        return values.reshape(-1, *values.shape[2:])[positions]

    bumps = _is_bump(design)
    course = np.empty((len(positions), len(bumps)))
    course[:, ~bumps], course[:, bumps] = chosen("course"), chosen(CALENDAR)
    return Coefficients(chosen("share"), chosen("log_size"), course, chosen("log_shock_sd"), chosen(GROWTH))


def linear(design: Design, draws: Coefficients, region: int) -> tuple[np.ndarray, np.ndarray]:
    """One region's log means and log sizes, by draw and date."""
    terms = design.predictors
    return terms.offset[region] + draws.growth + draws.region @ terms.region[:, region], draws.size @ terms.size[
        :, region
    ]


def _criteria(design: Design, posterior: xr.Dataset, observed: xr.DataArray) -> tuple[dict[str, float], xr.Dataset]:
    draws = draws_at(design, posterior, spread_draws(posterior, _CRITERIA_DRAWS, repeat=False))
    with_mean = Coefficients(*(np.concatenate([x, x.mean(axis=0, keepdims=True)]) for x in draws))
    terms, deviance = np.full((*observed.shape, len(TERMS)), np.nan), np.zeros(len(with_mean.growth))
    for region, cases in enumerate(design.cases):
        seen = ~np.isnan(cases)
        densities = log_densities(cases, *linear(design, with_mean, region))[:, seen]
        terms[region, seen] = terms_of(np.ascontiguousarray(densities[:-1].T), 1)
        deviance -= 2 * densities.sum(axis=1)
    return assemble(terms, deviance[:-1], deviance[-1], observed)
