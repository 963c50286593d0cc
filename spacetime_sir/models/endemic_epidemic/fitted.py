"""What the draws say about the dates that were seen, given the counts before each; and paths beyond them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from spacetime_sir.core.draws import band, spread_draws
from spacetime_sir.core.fit import series_rows
from spacetime_sir.core.workers import map_threads
from spacetime_sir.inference.diagnostics.criteria import TERMS, assemble, terms_of
from spacetime_sir.models.endemic_epidemic.design import Design, Parameters
from spacetime_sir.models.endemic_epidemic.likelihood import (
    TINY_MEAN,
    Values,
    components,
    log_densities,
    log_likelihood,
)
from spacetime_sir.models.endemic_epidemic.model import COMPONENTS
from spacetime_sir.models.endemic_epidemic.posterior import parameters_of

# Draws times cells: the most that are held at once, and the most that the criteria and the bands look at.
_BLOCK, _FOR_CRITERIA, _FOR_BANDS = 1_500_000, 30_000_000, 5_000_000
_LEAST_FOR_CRITERIA, _LEAST_FOR_BANDS, _MOST_FOR_BANDS = 1000, 400, 1000
_MOST_GROWTH = 100
_LIMITS = ("mean", "lower", "upper")


def values_of(design: Design, posterior: xr.Dataset, chosen: np.ndarray) -> Values:
    return design.values(parameters_of(design, posterior, chosen))


def _blocks(design: Design, draws: int) -> Iterator[range]:
    length = max(_BLOCK // (draws * design.regions), 1)
    return (range(design.dates)[first : first + length] for first in range(0, design.dates, length))


def _means(design: Design, values: Values) -> Iterator[tuple[range, np.ndarray]]:
    """Some dates at a time, by (draw, date, region)."""
    for dates in _blocks(design, len(values.size)):
        yield dates, components(design.data, values, dates).sum(axis=1)


def pointwise_log_likelihood(design: Design, values: Values) -> np.ndarray:
    """By (draw, region, date)."""
    blocks = [log_densities(design.data, values, dates, means) for dates, means in _means(design, values)]
    return np.concatenate(blocks, axis=1).swapaxes(1, 2)


def criteria(design: Design, posterior: xr.Dataset, cells: xr.DataArray) -> tuple[dict[str, float], xr.Dataset]:
    """``Fit.criteria`` and ``Fit.pointwise``."""
    count = max(_FOR_CRITERIA // cells.size, _LEAST_FOR_CRITERIA)
    values = values_of(design, posterior, spread_draws(posterior, count, repeat=False))

    def terms_on(dates: range) -> np.ndarray:
        densities = log_densities(design.data, values, dates, components(design.data, values, dates).sum(axis=1))
        seen, terms = ~np.isnan(densities[0]), np.full((*densities.shape[1:], len(TERMS)), np.nan)
        terms[seen] = terms_of(np.ascontiguousarray(np.moveaxis(densities, 0, -1)[seen]), 1)
        return terms

    terms = np.concatenate(map_threads(terms_on, _blocks(design, len(values.size)))).swapaxes(0, 1)
    # DIC rests on the variance of one number, so it takes every draw.
    every = parameters_of(design, posterior, np.arange(posterior.sizes["chain"] * posterior.sizes["draw"]))
    mean = Parameters(*(x.mean(axis=0, keepdims=True) for x in every))
    deviance, plugin = (-2 * log_likelihood(design.data, design.values(x))[0] for x in (every, mean))
    return assemble(terms, deviance, float(plugin[0]), cells)


def at_one_point(design: Design, posterior: xr.Dataset) -> xr.Dataset:
    """The parameters of a posterior's only draw, with their ``log_likelihood``."""
    total = log_likelihood(design.data, values_of(design, posterior, np.arange(1)))[0]
    return posterior.isel(chain=0, draw=0, drop=True).assign(log_likelihood=total[0])


def _band_values(design: Design, posterior: xr.Dataset) -> Values:
    count = int(np.clip(_FOR_BANDS // design.counts.size, _LEAST_FOR_BANDS, _MOST_FOR_BANDS))
    return values_of(design, posterior, spread_draws(posterior, count, repeat=False))


def cases_by_component(design: Design, posterior: xr.Dataset) -> pd.DataFrame:
    """Each count is shared among the components as their means are. Rows: each region's sums, then the total's."""
    values, panel = _band_values(design, posterior), design.panel
    cases = np.zeros((len(values.size), len(COMPONENTS), design.regions))
    for dates in _blocks(design, len(values.size)):
        parts, counts = components(design.data, values, dates), np.nan_to_num(design.data.counts[dates])
        cases += np.einsum("dcti,dti->dci", parts, counts / (parts.sum(axis=1) + TINY_MEAN))
    regions = list(panel.regions)
    if design.regions > 1:
        cases, regions = np.dstack([cases, cases.sum(axis=2)]), [*regions, panel.total_id]
    rows = pd.MultiIndex.from_product([regions, COMPONENTS], names=["region", "component"])
    limits = band(cases, axis=0).swapaxes(1, 2).reshape(len(_LIMITS), -1)
    return pd.DataFrame(dict(zip(_LIMITS, limits, strict=True)), rows).reset_index()


def series(design: Design, posterior: xr.Dataset) -> pd.DataFrame:
    """The expected count, ``fitted``, and each of its components."""
    values, panel = _band_values(design, posterior), design.panel

    def bands_on(dates: range) -> np.ndarray:
        parts = components(design.data, values, dates).astype(np.float32)
        parts = np.concatenate([parts.sum(axis=1, keepdims=True), parts], axis=1)
        return band(np.concatenate([parts, parts.sum(axis=3, keepdims=True)], axis=3), axis=0)

    regions = [*panel.regions, panel.total_id] if design.regions > 1 else list(panel.regions)
    bands = np.concatenate(map_threads(bands_on, _blocks(design, len(values.size))), axis=2)[:, :, 1:, : len(regions)]
    return pd.concat(
        [
            series_rows(name, regions, panel.dates[1:], *bands[:, k].swapaxes(1, 2))
            for k, name in enumerate(["fitted", *COMPONENTS])
            if name == "fitted" or name in design.predictors
        ],
        ignore_index=True,
    )


def _draw_counts(means: np.ndarray, size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    size = size.reshape(-1, *[1] * (means.ndim - 1))
    return rng.poisson(rng.gamma(size, means / size)).astype(float)


def replicate(design: Design, values: Values, rng: np.random.Generator) -> np.ndarray:
    """By (draw, region, date)."""
    counts = np.concatenate([_draw_counts(means, values.size, rng) for _, means in _means(design, values)], axis=1)
    counts[:, np.isnan(design.data.counts)] = np.nan
    return counts.swapaxes(1, 2)


def forecast(design: Design, values: Values, rng: np.random.Generator) -> np.ndarray:
    """By (draw, region, step). Each path feeds on its own counts."""
    # Nothing in the model ends growth, so it stops at the population; but that may have been given as a share.
    most = np.maximum(design.panel.require_population(), _MOST_GROWTH * design.data.history.max())
    lags = design.lags
    paths = np.empty((len(values.size), lags + design.ahead, design.regions))
    paths[:, :lags] = design.data.history[design.dates : design.dates + lags]
    for step in range(design.ahead):
        date = range(design.dates + step, design.dates + step + 1)
        means = components(design.data, values, date, paths[:, step : step + lags]).sum(axis=(1, 2))
        paths[:, lags + step] = _draw_counts(np.minimum(means, most), values.size, rng)
    return paths[:, lags:].swapaxes(1, 2)
