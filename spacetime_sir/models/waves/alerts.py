"""Regions whose latest counts leave the band of a forecast that had not seen them: the sign of a new wave."""

import numpy as np
import pandas as pd

from spacetime_sir.core.fit import Fit
from spacetime_sir.models.waves.model import waves_of
from spacetime_sir.models.waves.observations import running_average

LEAST_DAYS = 3
_DRAWS = 4000


def alerts(fit: Fit, later: np.ndarray) -> pd.DataFrame:
    """A row for each region. ``later`` holds its counts on the dates after the fit's last.

    ``flag`` is "above" if their total exceeds the forecast's 99% interval, or three of them exceed their own 95%
    intervals, and "below" likewise. A fit to running averages is held to running averages.
    """
    panel, forecast = fit.panel, fit.forecast(later.shape[1], draws=_DRAWS)
    counts = running_average(np.hstack([panel.cases, later]), waves_of(fit).smooth)[:, len(panel.dates) :]
    low, high = np.quantile(forecast.draws, [0.025, 0.975], axis=0)
    totals, total = (forecast.draws * ~np.isnan(counts)).sum(axis=2), np.nansum(counts, axis=1)
    least, lower, median, upper, most = np.quantile(totals, [0.005, 0.025, 0.5, 0.975, 0.995], axis=0)
    above, below = (counts > high).sum(axis=1), (counts < low).sum(axis=1)
    outside = [total > most, total < least, (above >= LEAST_DAYS) & (above >= below), below >= LEAST_DAYS]
    table = pd.DataFrame(
        {
            "region": panel.regions,
            "name": panel.names,
            "flag": np.select(outside, ["above", "below"] * 2, "none"),
            "cases": total,
            "median": median,
            "lower": lower,
            "upper": upper,
            "days_above": above,
            "days_below": below,
            "start_date": forecast.dates[0],
            "end_date": forecast.dates[-1],
            "converged": fit.converged,
        }
    )
    return table.sort_values(["flag", "cases"], ascending=[True, False], ignore_index=True)
