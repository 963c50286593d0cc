"""Saves a tiny simulated fit of each family under the current format version. It never replaces a fixture."""

import json
import sys
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import small_map
from release.test_manual import one_epidemic

import spacetime_sir as sts
from spacetime_sir.core.storage import FORMAT_VERSION

FOLDER = Path(__file__).parents[1] / "fixtures" / f"format-{FORMAT_VERSION}"


def cases():
    county = sts.CountyModel(spatial=sts.BYM2(), time=sts.RandomWalk(), priors={"lag": sts.priors.Normal(0, 1)})
    regions, single = small_map.simulated(county).panel, one_epidemic(35)
    return {
        "county": (county, regions),
        "forecaster": (sts.Forecaster(), regions),
        "baseline": (sts.Baseline(), regions),
        "endemic-epidemic": (sts.EndemicEpidemic(), regions),
        "waves": (sts.Waves(), single),
        "changepoints": (sts.ChangePoints(["2020-03-16"]), single),
        "statespace": (sts.StateSpace(), single),
        "melding": (sts.Melding(samples=2000), single.between(end="2020-03-15")),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", sts.ConvergenceWarning)
    for name, (model, panel) in cases().items():
        if not (path := FOLDER / f"{name}.nc").exists():
            fit = sts.fit(model, panel, seed=1, draws=20, chains=2)
            fit.save(path)
            held = {
                "cases": panel.cases.sum(),
                "criteria": dict(fit.criteria),
                "means": fit.summary()["mean"].to_dict(),
                "quantities": sorted(set(fit.series()["quantity"])) if name != "baseline" else [],
            }
            path.with_suffix(".json").write_text(json.dumps(held, indent=1) + "\n")
