"""Saves a tiny simulated fit of each family under the current format version. It never replaces a fixture."""

import json
import sys
import warnings
from dataclasses import replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import pandas as pd
import small_map

import spacetime_sir as sts
from spacetime_sir.core.storage import FORMAT_VERSION

FOLDER = Path(__file__).parents[1] / "fixtures" / f"format-{FORMAT_VERSION}"


def one_epidemic(days=50):
    """A single region whose cases rise and fall, with the compartments that melding needs."""
    cases = np.random.default_rng(1).poisson(20 + 600 * np.exp(-(((np.arange(days) - 27) / 11) ** 2)))
    active, recovered, dead = np.zeros((3, days))
    for day in range(days):
        leaving = np.round(active[day - 1] * np.array([0.1, 0.004]))
        recovered[day], dead[day] = recovered[day - 1] + leaving[0], dead[day - 1] + leaving[1]
        active[day] = active[day - 1] + cases[day] - leaving.sum()
    return sts.Panel(
        graph=sts.Graph(["A"]),
        dates=pd.date_range("2020-03-02", periods=days),
        cases=[cases],
        population=[5e6],
        extras={"active": [active], "recovered": [recovered], "dead": [dead]},
        simulated=True,
    )


def seasons():
    """Three years of monthly counts, with the two before as their history."""
    months = np.arange(60)
    cases = np.random.default_rng(1).poisson(30 * np.exp(np.cos(months * np.pi / 6)), (12, 60))
    dates = pd.date_range("2015-01-31", periods=60, freq="ME")
    whole = sts.Panel(graph=small_map.graph(), dates=dates, period="month", cases=cases, simulated=True)
    return replace(whole.between(start=dates[24]), history=whole.between(end=dates[23]))


def cases():
    risk = sts.RiskModel(covariates=("poverty", "setting"), interaction="IV", varying={"trend": "region"}, season=True)
    county = sts.CountyModel(spatial=sts.BYM2(), time=sts.RandomWalk(), priors={"lag": sts.priors.Normal(0, 1)})
    regions, single = small_map.simulated(county).panel, one_epidemic(35)
    return {
        "county": (county, regions),
        "forecaster": (sts.Forecaster(), regions),
        "risk": (risk, small_map.suppressed(small_map.simulated_risks(risk).panel, 15)),
        "seasonal-forecaster": (sts.Forecaster(), seasons()),
        "baseline": (sts.Baseline(), regions),
        "endemic-epidemic": (sts.EndemicEpidemic(), regions),
        "waves": (sts.Waves(), single),
        "changepoints": (sts.ChangePoints(["2020-03-16"]), single),
        "statespace": (sts.StateSpace(), single),
        "melding": (sts.Melding(samples=2000), single.between(end="2020-03-15")),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", sts.ConvergenceWarning)
    warnings.simplefilter("ignore", sts.DataWarning)
    for name, (model, panel) in cases().items():
        if not (path := FOLDER / f"{name}.nc").exists():
            fit = sts.fit(model, panel, seed=1, draws=20, chains=2)
            fit.save(path)
            held = {
                "cases": np.nansum(panel.cases),
                "criteria": dict(fit.criteria),
                "means": fit.summary()["mean"].to_dict(),
                "quantities": sorted(set(fit.series()["quantity"])) if name != "baseline" else [],
            }
            path.with_suffix(".json").write_text(json.dumps(held, indent=1) + "\n")
