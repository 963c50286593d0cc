"""The default endemic-epidemic model against hhh4's best, one week on: total WIS on the same cells, and the time.

    python benchmarks/endemic_epidemic.py FOLDER [--influenza]

FOLDER holds data/seasons/ and reference/seasons/. The model is refitted when hhh4 was.
"""

import argparse
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import machine

import spacetime_sir as sts
from spacetime_sir.core.forecast import SUBMISSION_LEVELS

# The column of the population, and hhh4's best model.
DATA = {"measles": ("POPULATION", "basic"), "influenza-germany": ("fraction", "powerlaw_seasonal_ri")}


def score(fit: sts.Fit, panel: sts.Panel, origin: int) -> tuple[float, float]:
    """The mean WIS and the 95% coverage in the week after ``origin``, which counts from 1."""
    paths = replace(fit, panel=panel.between(end=panel.dates[origin - 1])).forecast(draws=1000, seed=origin).draws
    levels, truth = np.array(SUBMISSION_LEVELS)[:, None], panel.cases[:, origin]
    errors = truth - np.quantile(paths[..., 0], levels[:, 0], axis=0, method="inverted_cdf")
    lower, upper = np.quantile(paths[..., 0], [0.025, 0.975], axis=0, method="inverted_cdf")
    return 2 * np.maximum(levels * errors, (levels - 1) * errors).mean(), np.mean((lower <= truth) & (truth <= upper))


def measure(folder: Path, name: str) -> None:
    data, (column, best) = folder / "data/seasons" / name, DATA[name]
    panel = sts.read_panel(
        data / "counts.csv",
        adjacency=data / "edges.csv",
        population=(data / "population.csv", column),
        cumulative=False,
    )
    theirs = pd.read_csv(folder / f"reference/seasons/{name}-scores.csv").query("model == @best")
    scores, seconds, converged = [], [], 0
    for last, rows in theirs.groupby("fitted_to"):
        began = time.process_time()
        fit = sts.fit(sts.EndemicEpidemic(), panel.between(end=panel.dates[last - 1]), seed=1)
        seconds.append(time.process_time() - began)
        converged += fit.converged
        scores += [score(fit, panel, origin) for origin in rows["origin"]]
    wis, coverage = np.mean(scores, axis=0)
    print(
        f"{name}: WIS {wis:.3f} over {len(scores)} weeks, {wis / theirs['wis'].mean():.2f} of hhh4's {best}; "
        f"{coverage:.1%} in the 95% intervals. {converged} of {len(seconds)} fits converged, "
        f"in a median of {np.median(seconds):.1f} CPU s.",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--influenza", action="store_true", help="also the 140 districts, which take minutes")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sts.DataWarning)
    print(machine())
    for name in DATA if options.influenza else ["measles"]:
        measure(options.folder, name)


if __name__ == "__main__":
    main()
