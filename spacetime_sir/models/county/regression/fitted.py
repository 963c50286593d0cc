"""What a fit says of the dates that it saw: expected counts, replicates and log densities."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from spacetime_sir.core.draws import band, spread_draws
from spacetime_sir.core.fit import THINNED, Fit, series_rows
from spacetime_sir.core.workers import map_threads
from spacetime_sir.inference.latent.families import draw_counts, mean_of
from spacetime_sir.inference.latent.pointwise import LARGE_GRID
from spacetime_sir.inference.latent.predictor import Predictor, whole_draws
from spacetime_sir.models.county.regression.covariates import trend
from spacetime_sir.models.county.regression.model import TREND, Regression

# Bands are for plotting: a large grid makes do with fewer draws, and any grid with single precision.
_BAND_DRAWS, _BAND_DRAWS_IF_LARGE = 1000, 500
_CELLS_PER_TASK = 2000
Result = TypeVar("Result")


def draws_of(fit: Fit) -> xr.Dataset:
    """The draws in which every effect was kept."""
    return whole_draws({name: fit.draws[name].to_dataset() for name in ("posterior", THINNED) if name in fit.draws})


def over_regions(function: Callable[[Sequence[int]], Result], predictor: Predictor) -> list[Result]:
    """Call a function on runs of rows, on threads."""
    regions, dates = predictor.model.shape
    height = max(1, _CELLS_PER_TASK // dates)
    return map_threads(function, (range(first, min(first + height, regions)) for first in range(0, regions, height)))


def fitted_counts(model: Regression, fit: Fit) -> list[pd.DataFrame]:
    """The rows of ``Fit.series`` for the expected count of each region, even where none is known, and of all."""
    panel, latent = fit.panel, model._latent(fit.panel)
    predictor = Predictor(latent, draws_of(fit), _BAND_DRAWS_IF_LARGE if panel.cases.size > LARGE_GRID else _BAND_DRAWS)
    dates, trials = panel.dates[-latent.shape[1] :], latent.cells.trials.reshape(*latent.shape, 1)

    def summarise(rows: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        bands, summed = [], np.zeros((len(dates), predictor.count))
        for row in rows:
            means = mean_of(latent.cells.family, predictor.row(row).astype(np.float32), predictor.scales, trials[row])
            summed += means
            bands.append(band(means))
        return np.array(bands), summed

    bands, sums = zip(*over_regions(summarise, predictor), strict=True)
    parts = [series_rows("fitted", panel.regions, dates, *np.concatenate(bands).swapaxes(0, 1))]
    if len(panel.regions) > 1:
        parts.append(series_rows("fitted", [panel.total_id], dates, *band(np.sum(sums, axis=0))))
    return parts


def common_course(fit: Fit, time_effect: str, quantity: str) -> list[pd.DataFrame]:
    """The rows of ``Fit.series`` for the time effect with any trend, as a factor whose geometric mean is 1."""
    posterior = fit.draws["posterior"].to_dataset()
    if time_effect not in posterior:
        return []
    dates = fit.panel.dates[-posterior.sizes["date"] :]
    level = posterior[time_effect].to_numpy().reshape(-1, len(dates)).T
    if TREND in posterior:
        level = level + np.outer(trend(fit.panel.period, len(dates)), posterior[TREND])
    return [series_rows(quantity, [fit.panel.total_id], dates, *band(np.exp(level - level.mean(axis=0))))]


def replicate(model: Regression, fit: Fit, draws: int, rng: np.random.Generator) -> np.ndarray:
    latent, kept = model._latent(fit.panel), draws_of(fit)
    predictor, trials = (
        Predictor(latent, kept, spread_draws(kept, draws)),
        latent.cells.trials.reshape(*latent.shape, 1),
    )
    counts = np.full((*fit.panel.cases.shape, draws), np.nan)
    for row, fitted in enumerate(counts[:, -latent.shape[1] :]):
        fitted[:] = draw_counts(latent.cells.family, predictor.row(row), predictor.scales, trials[row], rng)
    counts[np.isnan(fit.panel.cases)] = np.nan
    return counts.transpose(2, 0, 1)


def log_densities(model: Regression, fit: Fit, positions: np.ndarray) -> np.ndarray:
    """By draw, region and date."""
    latent = model._latent(fit.panel)
    seen, result = np.flatnonzero(latent.cells.seen), np.full((len(positions), *fit.panel.cases.shape), np.nan)
    rows, columns = np.unravel_index(seen, latent.shape)
    result[:, rows, columns - latent.shape[1]] = Predictor(latent, draws_of(fit), positions).log_densities(seen).T
    return result
