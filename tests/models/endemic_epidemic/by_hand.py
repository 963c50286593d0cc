"""The model's equations in plain loops, and counts simulated from them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import small_map
from scipy import stats
from scipy.sparse.csgraph import shortest_path

import spacetime_sir as sts

COMPONENTS = ("endemic", "own", "imported")
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday")


def term(name, panel, t):
    if name in panel.covariates:
        values = panel.covariates[name]
        return values if values.ndim == 1 else np.hstack([values, panel.future_covariates.get(name, values)])[:, t]
    if name[:4] in ("sin_", "cos_"):
        wave, s, _, cycle = name.split("_")
        return getattr(np, wave)(2 * np.pi * int(s) * t / float(cycle))
    if name.startswith("side_"):
        return panel.factors["side"] == name.removeprefix("side_")
    share = panel.population / panel.population.sum()
    return {"intercept": 1, "trend": t / panel.period.per_year, "log_population": np.log(share)}[name]


def rate(values, component, panel, t):
    own = {name.removeprefix(f"{component}_"): x for name, x in values.items() if name.startswith(component)}
    if not own:
        return 0.0
    total = own.pop("spatial_effect", np.zeros(len(panel.regions)))
    total = total + sum(x * term(name, panel, t) for name, x in own.items() if name not in ("sigma", "rho"))
    effects = [values.get(f"weekday_{day}", 0.0) for day in WEEKDAYS]
    return np.exp(total + [*effects, -sum(effects)][(panel.dates[0].day_of_week + t) % 7])


def weights(values, model, panel):
    order = shortest_path(panel.graph.adjacency.toarray(), unweighted=True)
    most = 1 if model.weights == "neighbours" else model.max_order or len(order)
    w = np.where((order > 0) & (order <= most), np.maximum(order, 1) ** -values.get("decay", 1.0), 0.0)
    return w / np.maximum(w.sum(axis=1, keepdims=True), 1e-300) if model.normalise else w


def parts(values, model, panel, cases, t):
    """The three components on date t, by (component, region)."""
    known = pd.DataFrame(cases).ffill(axis=1).fillna(0).to_numpy()
    u = values.get("lag_ratio", 1.0) ** np.arange(model.lags)
    x = sum(u[lag] / u.sum() * known[:, max(t - 1 - lag, 0)] for lag in range(model.lags))
    drivers = panel.population / panel.population.sum(), x, x @ weights(values, model, panel)
    return np.array([rate(values, name, panel, t) * driver for name, driver in zip(COMPONENTS, drivers, strict=True)])


def log_densities(values, model, panel):
    """By (region, date), from the second date."""
    means = np.array([parts(values, model, panel, panel.cases, t).sum(axis=0) for t in range(1, len(panel.dates))]).T
    return stats.nbinom.logpmf(panel.cases[:, 1:], 1 / values["psi"], 1 / (1 + values["psi"] * means))


MODEL = sts.EndemicEpidemic(
    endemic=sts.LinearPredictor(harmonics=1, covariates=["mobility"], spatial=sts.BYM2()),
    own=sts.LinearPredictor(),
    imported=sts.LinearPredictor(),
    cycle=20,
    weekday=False,
    lags=2,
)
TRUTH = {
    "endemic_intercept": 3.0,
    "endemic_sin_1_of_20": 0.8,
    "endemic_cos_1_of_20": -0.4,
    "endemic_mobility": 0.5,
    "own_intercept": -0.8,
    "imported_intercept": -1.4,
    "decay": 2.0,
    "lag_ratio": 0.4,
    "psi": 0.1,
    "endemic_spatial_effect": np.linspace(-0.7, 0.7, 12),
}


def simulated(days=70, seed=0):
    panel, rng = small_map.blank(days), np.random.default_rng(seed)
    cases = panel.cases.copy()
    for t in range(1, days):
        mean = parts(TRUTH, MODEL, panel, cases, t).sum(axis=0)
        cases[:, t] = rng.negative_binomial(1 / TRUTH["psi"], 1 / (1 + TRUTH["psi"] * mean))
    cases[2, 5:7] = np.nan
    return replace(panel, cases=cases, simulated=True)
