"""What a fit says: expected counts and replicates for the dates that it saw, and paths for those to come."""

import numpy as np
import pandas as pd

from spacetime_sir.core.draws import band, spread_draws
from spacetime_sir.core.fit import Fit, series_rows
from spacetime_sir.models.forecaster.seasonal.course import years_of
from spacetime_sir.models.forecaster.seasonal.design import Design, design_of
from spacetime_sir.models.forecaster.seasonal.posterior import draws_at, linear
from spacetime_sir.models.forecaster.seasonal.projection import Coefficients, draw_counts, paths
from spacetime_sir.models.forecaster.seasonal.regression import log_densities

_BAND_DRAWS = 400


def design_behind(fit: Fit) -> Design:
    return design_of(fit.panel, fit.draws["posterior"].sizes["date"])


def _draws(fit: Fit, count: int) -> Coefficients:
    posterior = fit.draws["posterior"].to_dataset()
    return draws_at(design_behind(fit), posterior, spread_draws(posterior, count))


def forecast(fit: Fit, steps: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    return paths(design_behind(fit), _draws(fit, draws), steps, rng)


def series(fit: Fit) -> pd.DataFrame:
    panel, design, draws = fit.panel, design_behind(fit), _draws(fit, _BAND_DRAWS)
    dates, bands, total = panel.dates[design.fitted], np.empty((3, *design.cases.shape)), np.zeros_like(draws.growth)
    for region in range(len(panel.regions)):
        means = np.exp(linear(design, draws, region)[0])
        bands[:, region] = band(means, axis=0)
        total += means
    rows = [series_rows("fitted", panel.regions, dates, *bands)]
    if len(panel.regions) > 1:
        rows.append(series_rows("fitted", [panel.total_id], dates, *band(total, axis=0)))
    return pd.concat(rows, ignore_index=True)


def season(fit: Fit) -> pd.DataFrame:
    """What the time of year adds to the log growth at the usual level: ``mean``, ``lower`` and ``upper`` for a year."""
    design, period = design_behind(fit), fit.panel.period
    dates = period.after(fit.panel.dates[-1], design.course.bumps)
    terms = design.course.season(years_of(dates))
    effects = _draws(fit, _BAND_DRAWS).course[:, [list(design.course_priors).index(name) for name in terms]]
    effects = effects @ np.stack(list(terms.values()))
    effects -= effects.mean(axis=1, keepdims=True)
    return pd.DataFrame(band(effects, axis=0).T, dates, ["mean", "lower", "upper"])


def replicate(fit: Fit, draws: int, rng: np.random.Generator) -> np.ndarray:
    design, chosen, counts = design_behind(fit), _draws(fit, draws), np.full((draws, *fit.panel.cases.shape), np.nan)
    for region, cases in enumerate(design.cases):
        drawn = draw_counts(*linear(design, chosen, region), rng)
        counts[:, region, design.fitted] = np.where(np.isnan(cases), np.nan, drawn)
    return counts


def log_likelihood(fit: Fit, positions: np.ndarray) -> np.ndarray:
    design = design_behind(fit)
    chosen = draws_at(design, fit.draws["posterior"].to_dataset(), positions)
    return np.stack([log_densities(x, *linear(design, chosen, i)) for i, x in enumerate(design.cases)], axis=1)
