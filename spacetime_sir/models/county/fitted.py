"""What a fit says about the days that it saw: one-step expectations, and replicates of the counts."""

import numpy as np
import pandas as pd

from spacetime_sir.core.draws import band, spread_draws
from spacetime_sir.core.fit import Fit, series_rows
from spacetime_sir.core.workers import map_threads
from spacetime_sir.inference.latent.model import LatentModel
from spacetime_sir.models.county import accounting
from spacetime_sir.models.county.model import CountyModel
from spacetime_sir.models.county.simulation import draw_counts
from spacetime_sir.models.county.structure import DAY_EFFECT, TREND, latent_model, weeks_from_middle

# Bands are for plotting: a large table makes do with fewer draws, and any table with single precision.
_BAND_DRAWS, _BAND_DRAWS_IF_LARGE, _LARGE_TABLE = 1000, 500, 50_000
_ROWS_PER_TASK = 32


def series(model: CountyModel, fit: Fit) -> pd.DataFrame:
    panel, posterior, latent = fit.panel, fit.draws["posterior"].to_dataset(), latent_model(model, fit.panel)
    days, total = panel.dates[1:], [panel.total_id]
    count = _BAND_DRAWS_IF_LARGE if panel.cases.size > _LARGE_TABLE else _BAND_DRAWS
    effects = latent.effects(posterior, spread_draws(posterior, count, repeat=False)).astype(np.float32)

    def summarise_rows(first: int) -> tuple[np.ndarray, np.ndarray]:
        bands, summed = [], np.zeros((len(days), effects.shape[1]))
        for row in range(first, min(first + _ROWS_PER_TASK, len(panel.regions))):
            eta = _predictor(latent, effects, row)
            means = (
                np.exp(eta) if model.likelihood != "lognormal" else np.expm1(eta + np.exp(2 * effects[-1]) / 2).clip(0)
            )
            summed += means
            bands.append(band(means))
        return np.array(bands), summed

    tasks = map_threads(summarise_rows, range(0, len(panel.regions), _ROWS_PER_TASK))
    susceptible = accounting.susceptibles(model, panel)[:, :-1]
    parts = [
        series_rows("fitted", panel.regions, days, *np.concatenate([bands for bands, _ in tasks]).swapaxes(0, 1)),
        series_rows("susceptible", panel.regions, panel.dates, susceptible, susceptible, susceptible),
    ]
    if len(panel.regions) > 1:
        parts.insert(1, series_rows("fitted", total, days, *band(np.sum([summed for _, summed in tasks], axis=0))))
    if model.time is not None:
        level = posterior[DAY_EFFECT].to_numpy().reshape(-1, len(days)).T
        if TREND in posterior:
            level = level + np.outer(weeks_from_middle(panel, days), posterior[TREND])
        parts.append(series_rows("transmission", total, days, *band(np.exp(level - level.mean(axis=0)))))
    return pd.concat(parts, ignore_index=True)


def replicate(model: CountyModel, fit: Fit, draws: int, rng: np.random.Generator) -> np.ndarray:
    posterior, latent = fit.draws["posterior"].to_dataset(), latent_model(model, fit.panel)
    effects = latent.effects(posterior, spread_draws(posterior, draws))
    counts = np.full((*fit.panel.cases.shape, draws), np.nan)
    for row in range(len(counts)):
        counts[row, 1:] = draw_counts(model, _predictor(latent, effects, row), np.exp(effects[-1]), rng)
    counts[np.isnan(fit.panel.cases)] = np.nan
    return counts.transpose(2, 0, 1)


def _predictor(latent: LatentModel, effects: np.ndarray, row: int) -> np.ndarray:
    """One region's eta, by date and draw."""
    table, slopes = latent.table, len(latent.table.covariates)
    eta = effects[slopes + table.rows : -1] + effects[slopes + row]
    eta += latent.offset[row, :, None].astype(eta.dtype)
    for covariate, slope in zip(table.covariates.reshape(slopes, *latent.offset.shape), effects, strict=False):
        eta += covariate[row, :, None].astype(eta.dtype) * slope
    return eta
