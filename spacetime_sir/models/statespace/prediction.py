"""What a state-space fit says of the weeks it saw, and of those to come."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from spacetime_sir.core.draws import band
from spacetime_sir.core.fit import Fit, series_rows
from spacetime_sir.models.statespace.dynamics import COMPONENTS, continue_paths
from spacetime_sir.models.statespace.parameters import parameter_rows
from spacetime_sir.models.statespace.sampling import reported_shares

if TYPE_CHECKING:
    from spacetime_sir.models.statespace.model import StateSpace

_SUMMED = ("fitted", "infections", "susceptible", "exposed", "infectious")


def series(fit: Fit) -> pd.DataFrame:
    panel, posterior, rows = fit.panel, fit.draws["posterior"], []
    for name in (*_SUMMED, "transmission_rate", "R_t"):
        if name not in fit.statistics:
            continue
        table = fit.statistics[name].transpose("region", "date", "statistic")
        columns = [table.sel(statistic=x).to_numpy() for x in ("mean", "lower", "upper")]
        rows.append(series_rows(name, panel.regions, panel.dates, *columns))
        if name in _SUMMED and len(panel.regions) > 1:
            total = posterior[name].to_numpy().sum(axis=2, dtype=float).reshape(-1, len(panel.dates))
            rows.append(series_rows(name, [panel.total_id], panel.dates, *band(total, axis=0)))
    return pd.concat(rows, ignore_index=True)


def replicate(model: StateSpace, fit: Fit, draws: int, rng: np.random.Generator) -> np.ndarray:
    counts = []
    for region in fit.panel.regions:
        values = _chosen_draws(fit, region, draws, rng)
        reported = reported_shares(values, model._early_weeks(fit.panel), len(fit.panel.dates))
        counts.append(draw_counts(model, values["fitted"], reported, values["overdispersion"][:, None], rng))
    return np.stack(counts, axis=1)


def forecast(model: StateSpace, fit: Fit, steps: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Each draw's own last state goes on with fresh noise."""
    counts = []
    for region, population in zip(fit.panel.regions, fit.panel.require_population(), strict=True):
        values = _chosen_draws(fit, region, draws, rng)
        states = np.zeros((draws, len(COMPONENTS), 1), np.float32)
        for row, name in enumerate(COMPONENTS):
            if name in values:
                states[:, row, 0] = values[name][:, -1] / (1 if name == "transmission_rate" else population)
        noise = rng.standard_normal((draws, steps, 7, 1), dtype=np.float32)
        reported = values["reporting"][:, None]
        mean = reported * population * continue_paths(states, parameter_rows(values), noise)
        counts.append(draw_counts(model, mean, reported, values["overdispersion"][:, None], rng))
    return np.stack(counts, axis=1)


def draw_counts(
    model: StateSpace, mean: np.ndarray, reported: np.ndarray, overdispersion: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Whole numbers from the observation model."""
    if model.likelihood == "negative-binomial":
        size = 1 / np.maximum(overdispersion**2, 1e-9)
        return rng.poisson(rng.gamma(size, mean / size)).astype(float)
    sd = np.sqrt(np.maximum((1 - reported) * mean + (overdispersion * mean) ** 2, 1))
    return np.abs(mean - sd * ndtri((1 - rng.random(mean.shape)) * ndtr(mean / sd))).round()


def _chosen_draws(fit: Fit, region: str, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    posterior = fit.draws["posterior"].to_dataset().sel(region=region)
    total = posterior.sizes["chain"] * posterior.sizes["draw"]
    chosen = np.resize(rng.permutation(total), count)
    return {str(k): x.to_numpy().reshape(total, *x.shape[2:])[chosen].astype(float) for k, x in posterior.items()}
