"""A model whose posterior is known exactly, so that the report's tests need no sampler."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import stats

from spacetime_sir.core.fit import STATISTICS, Fit, series_rows
from spacetime_sir.core.graph import Graph
from spacetime_sir.core.model import Model
from spacetime_sir.core.panel import Panel

HOSTILE = (
    "</script><script>window.hacked=1</script>",
    "<img src=x onerror='window.hacked=1'>",
    "=1+1",
    r"$\notacommand{x$",
    "../x",
    '@SUM(1,"2")\n{{ 7*7 }}',
    "東京",
    "NA",
    "<!--<script>",
)


@dataclass(frozen=True)
class Rates(Model):
    """Poisson counts with one rate for each region, or one for all, under a Gamma(1, 0) prior."""

    pooled: bool = False
    likelihood: str = "poisson"

    def describe(self):
        return "one rate for all" if self.pooled else "a rate for each region"

    def _series(self, fit):
        panel, rates = fit.panel, _rates(fit)
        rates = np.column_stack([rates, rates.sum(axis=1)]) if len(panel.regions) > 1 else rates
        regions = [*panel.regions, panel.total_id][: rates.shape[1]]
        summaries = [rates.mean(axis=0), *np.quantile(rates, [0.025, 0.975], axis=0)]
        columns = [np.repeat(x[:, None], len(panel.dates), axis=1) for x in summaries]
        growth = series_rows("R_t", regions[-1:], panel.dates, *(x[-1:] / columns[0][-1:] for x in columns))
        return pd.concat([series_rows("fitted", regions, panel.dates, *columns), growth], ignore_index=True)

    def _replicate(self, fit, draws, rng):
        counts = self._forecast(fit, len(fit.panel.dates), draws, rng)
        return np.where(np.isnan(fit.draws["observed_data"]["cases"].to_numpy()), np.nan, counts)

    def _forecast(self, fit, steps, draws, rng):
        rates = rng.choice(_rates(fit), draws)
        return rng.poisson(rates[:, :, None], (*rates.shape, steps)).astype(float)


def _rates(fit):
    posterior = fit.draws["posterior"].to_dataset()
    effect = (
        posterior["spatial_effect"].to_numpy() if "spatial_effect" in posterior else np.zeros(len(fit.panel.regions))
    )
    return np.exp(posterior["intercept"].to_numpy()[..., None] + effect).reshape(-1, len(fit.panel.regions))


def exact_fit(panel, *, pooled=False, ess=1000.0, seed=1, likelihood="poisson"):
    rng, cases = np.random.default_rng(seed), np.array(panel.cases)
    cases[:, : min(1, len(panel.dates) - 1)] = np.nan
    axis = None if pooled else 1
    shape = (2, 100, 1 if pooled else len(cases))
    logs = np.log(rng.gamma(1 + np.nansum(cases, axis), 1 / np.maximum(np.isfinite(cases).sum(axis), 1), shape))
    variables = {"intercept": (("chain", "draw"), logs.mean(axis=2))}
    if not pooled:
        variables["spatial_effect"] = (("chain", "draw", "region"), logs - logs.mean(axis=2, keepdims=True))
    coords = {"region": list(panel.regions), "date": panel.dates}
    posterior = xr.Dataset(variables, coords={"region": coords["region"]})
    observed = xr.Dataset({"cases": (("region", "date"), cases, {"scale": "counts"})}, coords=coords)

    density = stats.poisson.logpmf(cases, np.exp(logs[0, :20, :, None]))
    terms = -2 * (np.log(np.exp(density).mean(axis=0) + 1e-300) - density.var(axis=0))
    deviance, waic = -2 * np.nansum(density, axis=(1, 2)), np.nansum(terms)
    criteria = {"dic": deviance.mean() + deviance.var() / 2, "p_d": deviance.var() / 2, "waic": waic, "loo": waic}
    criteria |= {
        "p_waic": np.nansum(density.var(axis=0)),
        "waic_se": np.sqrt(np.isfinite(terms).sum() * np.nanvar(terms)),
    }
    return Fit(
        model=Rates(pooled, likelihood),
        panel=panel,
        draws=xr.DataTree.from_dict({"posterior": posterior, "observed_data": observed}),
        statistics=posterior.map(_statistics, ess=ess),
        criteria=criteria,
        pointwise=xr.Dataset(dict.fromkeys(("waic", "loo"), (("region", "date"), terms)), coords=coords),
        engine="exact",
        seed=seed,
    )


def _statistics(draws, ess):
    over = ("chain", "draw")
    mean = draws.mean(over)
    values = {"mean": mean, "sd": draws.std(over), "prob_positive": (draws > 0).mean(over)}
    for name, level in {"median": 0.5, "lower": 0.025, "upper": 0.975}.items():
        values[name] = draws.quantile(level, over).drop_vars("quantile")
    values |= {name: 0 * mean + x for name, x in {"ess": ess, "ess_tail": ess, "rhat": 1.0, "geweke": 0.0}.items()}
    return xr.concat([values[name] for name in STATISTICS], pd.Index(STATISTICS, name="statistic", dtype=object))


def grid_panel(side=3, days=40, *, rates=None, dispersion=None, seed=0, **fields):
    """Simulated counts on a square of one-degree cells, with ids that have leading zeros."""
    rng, size = np.random.default_rng(seed), side * side
    regions = fields.pop("regions", [f"{i + 1:05d}" for i in range(size)])
    pairs = [(i, i + 1) for i in range(size) if (i + 1) % side] + [(i, i + side) for i in range(size - side)]
    means = np.broadcast_to(np.reshape(rng.uniform(2, 40, size) if rates is None else rates, (size, -1)), (size, days))
    if dispersion:
        means = rng.gamma(dispersion, means / dispersion)
    boxes = [shapely.box(10 + i % side, 45 + i // side, 11 + i % side, 46 + i // side) for i in range(size)]
    defaults = {
        "graph": Graph.from_pairs([(regions[i], regions[j]) for i, j in pairs], regions),
        "dates": pd.date_range(end="2020-06-27", periods=days),
        "cases": rng.poisson(means),
        "population": np.full(size, 50_000),
        "names": [f"Cell {i + 1}" for i in range(size)],
        "shapes": gpd.GeoSeries(boxes, index=regions, crs=4326),
        "title": "Gridland",
    }
    return Panel(**(defaults | fields))
