"""What a state-space fit says of the weeks it saw, and of those to come."""

import numpy as np
import pandas as pd

from spacetime_sir.core.draws import band, shuffled_draws, spread_draws
from spacetime_sir.core.fit import Fit, series_rows
from spacetime_sir.models.statespace.dynamics import COMPONENTS, continue_paths
from spacetime_sir.models.statespace.model import StateSpace
from spacetime_sir.models.statespace.parameters import parameter_rows
from spacetime_sir.models.statespace.reporting import CountLaw, reported_shares
from spacetime_sir.models.statespace.weeks import early_weeks

_SUMMED = ("fitted", "infections", "susceptible", "exposed", "infectious")


def series(model: StateSpace, fit: Fit) -> pd.DataFrame:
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
    positions = spread_draws(fit.draws["posterior"].to_dataset(), draws)
    laws = (_fitted_law(model, fit, _values(fit, region, positions)) for region in fit.panel.regions)
    return np.stack([law.draw(rng) for law in laws], axis=1)


def log_likelihood(model: StateSpace, fit: Fit, positions: np.ndarray) -> np.ndarray:
    """Of each week's count given that draw's hidden path, which can follow the count; so LOO is seldom reliable."""
    laws = (_fitted_law(model, fit, _values(fit, region, positions)) for region in fit.panel.regions)
    return np.stack([law.log_density(counts) for law, counts in zip(laws, fit.panel.cases, strict=True)], axis=1)


def forecast(model: StateSpace, fit: Fit, steps: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Each draw's own last state goes on with fresh noise."""
    counts = []
    for region, population in zip(fit.panel.regions, fit.panel.require_population(), strict=True):
        values = _values(fit, region, shuffled_draws(fit.draws["posterior"].to_dataset(), draws, rng))
        states = np.zeros((draws, len(COMPONENTS), 1), np.float32)
        for row, name in enumerate(COMPONENTS):
            if name in values:
                states[:, row, 0] = values[name][:, -1] / (1 if name == "transmission_rate" else population)
        noise = rng.standard_normal((draws, steps, 7, 1), dtype=np.float32)
        incidence, reported = np.empty((draws, steps)), values["reporting"][:, None]
        continue_paths(states, parameter_rows(values), noise, incidence)
        counts.append(_law(model, values, reported * population * incidence, reported).draw(rng))
    return np.stack(counts, axis=1)


def _fitted_law(model: StateSpace, fit: Fit, values: dict[str, np.ndarray]) -> CountLaw:
    reported = reported_shares(values, early_weeks(model, fit.panel), len(fit.panel.dates))
    return _law(model, values, values["fitted"], reported)


def _law(model: StateSpace, values: dict[str, np.ndarray], mean: np.ndarray, reported: np.ndarray) -> CountLaw:
    return CountLaw(mean, reported, values["overdispersion"][:, None], model.likelihood == "negative-binomial")


def _values(fit: Fit, region: str, positions: np.ndarray) -> dict[str, np.ndarray]:
    """One region's draws at these positions in the chains laid end to end, by name."""
    posterior = fit.draws["posterior"].to_dataset().sel(region=region)
    return {str(k): x.to_numpy().reshape(-1, *x.shape[2:])[positions].astype(float) for k, x in posterior.items()}
