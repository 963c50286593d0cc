"""The simulated epidemic of the demo."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spacetime_sir.core.fit import SPATIAL_EFFECT, Fit
from spacetime_sir.data.geography.maps import county_panel
from spacetime_sir.models.county.ladder import ladder
from spacetime_sir.models.county.simulation import Simulation, simulate

TRUE_MODEL = "4"


def simulated_epidemic(seed: int) -> Simulation:
    """Ninety days on the real map and populations. Made-up mobility drives a wave, a lull and a surge."""
    rng = np.random.default_rng([seed, 1])
    blank = county_panel("SC", pd.date_range("2020-04-01", periods=90))
    counties, days = blank.cases.shape
    first_day = rng.poisson(4e-5 * blank.require_population())
    local_days = np.arange(days + 1) + rng.normal(0, 4, (counties, 1))
    mobility = np.interp(local_days.ravel(), [0, 22, 48, 85], [-0.5, 0.5, -0.8, 1.3]).reshape(local_days.shape)
    start = replace(
        blank,
        cases=np.pad(first_day[:, None], [(0, 0), (0, days - 1)]),
        covariates={"deprivation": rng.standard_normal((counties,)), "mobility": mobility[:, :days]},
        future_covariates={"mobility": mobility[:, days:]},
    )
    parameters = {"intercept": -10.3, "lag": 0.4, "deprivation": 0.15, "mobility": 0.5}
    parameters |= {"sigma_spatial": 0.6, "sigma_day": 0.3}
    return simulate(ladder()[TRUE_MODEL], start, parameters, seed=seed)


def truth_table(fit: Fit, truth: Mapping[str, ArrayLike]) -> pd.DataFrame:
    """The parameters and the spatial effects that were simulated, beside their estimates."""
    true = {name: truth[name] for name in fit.summary().index}
    true |= {
        f"{SPATIAL_EFFECT}[{x}]": value
        for x, value in zip(fit.panel.regions, np.asarray(truth[SPATIAL_EFFECT]), strict=True)
    }
    table = pd.DataFrame({"model": TRUE_MODEL, "parameter": list(true), "truth": list(true.values())})
    return table.join(fit.diagnostics()[["mean", "lower", "upper"]], on="parameter")
