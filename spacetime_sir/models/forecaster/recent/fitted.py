"""What a fit says: expected counts and replicates for the steps that it saw, and paths for those to come."""

import numpy as np
import pandas as pd
from scipy.special import expit

from spacetime_sir.core.draws import band, spread_draws
from spacetime_sir.core.fit import Fit, series_rows
from spacetime_sir.core.workers import map_threads
from spacetime_sir.models.forecaster.recent.constants import BACKLOG_MULTIPLE, constants_for
from spacetime_sir.models.forecaster.recent.likelihood import draw_reports
from spacetime_sir.models.forecaster.recent.posterior import coefficients_at, of_state
from spacetime_sir.models.forecaster.recent.projection import Projection
from spacetime_sir.models.forecaster.recent.regression import Coefficients, Window, regressions, track

_BAND_DRAWS = 400
# Draws times regions. A step of a projection holds dozens of arrays of this size, and slows if they leave the cache.
_BATCH = 140_000


def _window(fit: Fit) -> Window:
    return track(fit.panel, fit.draws["posterior"].sizes["date"], constants_for(fit.panel.period))


def _draws(fit: Fit, count: int) -> Coefficients:
    posterior = fit.draws["posterior"].to_dataset()
    return coefficients_at(posterior, spread_draws(posterior, count))


def forecast(fit: Fit, steps: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    window, coefficients, dynamics = _window(fit), _draws(fit, draws), constants_for(fit.panel.period).dynamics
    regions = len(fit.panel.regions)
    batch = max(_BATCH // regions, 1)
    # A nation's paths would take gigabytes in double precision.
    paths = np.empty((steps, draws, regions), dtype=float if draws <= batch else np.float32).transpose(1, 2, 0)
    starts = range(0, draws, batch)
    # Each batch has its own random stream, so the paths do not depend on the number of cores.
    streams = dict(zip(starts, [rng, *rng.spawn(len(starts) - 1)], strict=True))

    def project(first: int) -> None:
        some = {part: x[first : first + batch] for part, x in coefficients.items()}
        paths[first : first + batch] = Projection(window, some, dynamics, streams[first]).paths(steps)

    map_threads(project, starts)
    return paths


def series(fit: Fit) -> pd.DataFrame:
    panel, window, draws = fit.panel, _window(fit), _draws(fit, _BAND_DRAWS)
    dates = panel.dates[-window.cases.shape[1] :]
    bands, states = np.empty((3, *window.cases.shape)), regressions(window)

    def summed(state: int) -> np.ndarray:
        """Fill in one state's bands, and return its total."""
        parts, shocks = of_state(draws, state)
        log_mean, _, silence = (x.astype(np.float32) for x in states[state].linear(parts, shocks))
        means = np.exp(log_mean) * expit(-silence)
        means *= 1 + (BACKLOG_MULTIPLE - 1) * expit(parts["backlog"])
        means = means.reshape(_BAND_DRAWS, -1, len(dates))
        bands[:, states[state].members] = band(means, axis=0)
        return means.sum(axis=1, keepdims=True, dtype=float)

    total = np.sum(map_threads(summed, range(len(states))), axis=0)
    rows = [series_rows("fitted", panel.regions, dates, *bands)]
    if len(panel.regions) > 1:
        rows.append(series_rows("fitted", [panel.total_id], dates, *band(total, axis=0)))
    return pd.concat(rows, ignore_index=True)


def replicate(fit: Fit, draws: int, rng: np.random.Generator) -> np.ndarray:
    chosen, counts = _draws(fit, draws), np.full((draws, *fit.panel.cases.shape), np.nan)
    for state, regression in enumerate(regressions(_window(fit))):
        parts, shocks = of_state(chosen, state)
        log_mean, log_size, silence = regression.linear(parts, shocks)
        reports = draw_reports(np.exp(log_mean), log_size, parts["backlog"], rng)
        reports[rng.random(reports.shape) < expit(silence)] = 0.0
        shaped = reports.reshape(draws, *regression.seen.shape)
        counts[:, regression.members, -regression.dates :] = np.where(regression.seen, shaped, np.nan)
    return counts


def log_likelihood(fit: Fit, positions: np.ndarray) -> np.ndarray:
    window, chosen = _window(fit), coefficients_at(fit.draws["posterior"].to_dataset(), positions)
    densities = np.empty((len(positions), *window.cases.shape))
    for state, regression in enumerate(regressions(window)):
        own = regression.log_densities(*of_state(chosen, state)).reshape(len(positions), *regression.seen.shape)
        densities[:, regression.members] = np.where(regression.seen, own, np.nan)
    return densities
