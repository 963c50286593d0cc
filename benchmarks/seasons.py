"""The forecaster's skill on seasonal diseases, and the time that a hub's submission takes.

python benchmarks/seasons.py "$SPACETIME_SIR_SHARED" [--only flusight,germany,measles,dengue,covid,submission]

Each ratio is of total WIS, at the hubs' 23 levels, on the cells that both sides forecast. The peers' scores are in the
folder's reference/. FluSight's forecasts are made from the counts as they were known on each date.
"""

import argparse
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd
from measuring import PRODUCT, machine, run

import spacetime_sir as sts

SEASONS = ("2023-24", "2024-25")
# The folder, the column of populations, and hhh4's best model.
DISTRICTS = {
    "germany": ("influenza-germany", "fraction", "powerlaw_seasonal_ri"),
    "measles": ("measles", "POPULATION", "basic"),
}
CELL = ["reference_date", "location", "horizon"]


def read_flusight(shared, name):
    folder = shared / "data/seasons/flusight"
    history = (folder / "ilinet-states.csv.gz", "percent_ili")
    return sts.read_panel(folder / name, population=folder / "locations.csv", history=history)


def read_districts(shared, name):
    folder = shared / "data/seasons" / DISTRICTS[name][0]
    population = (folder / "population.csv", DISTRICTS[name][1])
    return sts.read_panel(folder / "counts.csv", adjacency=folder / "edges.csv", population=population)


def read_dengue(shared):
    return sts.read_panel(shared / "data/risk/dengue/counts.csv", adjacency=shared / "data/risk/dengue/edges.csv")


def read_covid(shared):
    return sts.read_panel(shared / "data/nyt/us-states.csv", period="week")


def scored(panel, models=None, **options):
    return sts.backtest(models, panel, levels="hub", seed=1, workers=1, **options)


def show(title, result, ours, **ratios):
    fits = result.fits.query("model_id == 'forecaster'")
    figures = ratios | {name: ours[name].mean() for name in ("coverage_50", "coverage_95")}
    listed = ", ".join(f"{name} {value:.3f}" for name, value in figures.items())
    print(f"{title}: {listed}; {fits['converged'].sum()} of {len(fits)} fits converged", flush=True)


def ours_in(result):
    return result.details.query("model_id == 'forecaster' and location in @result.panel.regions").dropna(subset="wis")


def flusight(shared):
    truth = read_flusight(shared, "truth.csv")
    for season in SEASONS:
        path = shared / f"reference/seasons/flusight-scores-{season}.csv.gz"
        theirs = pd.read_csv(path, dtype={"location": str}, parse_dates=["reference_date"])
        # The hub dates a forecast a week after its last count, and calls the first step 0.
        theirs = theirs.assign(
            reference_date=theirs["reference_date"] - pd.Timedelta(weeks=1), horizon=theirs["horizon"] + 1
        )
        panel = read_flusight(shared, f"vintages-{season}.csv.gz")
        for title, given in (("with history", panel), ("without", replace(panel, history=None))):
            result = scored(given, truth=truth, origins=theirs["reference_date"].unique(), horizon=4)
            pairs = ours_in(result).merge(theirs, on=CELL, suffixes=("", "_peer")).groupby("model")
            ratios = (pairs["wis"].sum() / pairs["wis_peer"].sum()).add_prefix("to ")
            show(f"FluSight {season}, {title}", result, ours_in(result), **ratios)


def districts(shared, name):
    folder, _, best = DISTRICTS[name]
    panel, theirs = read_districts(shared, name), pd.read_csv(shared / f"reference/seasons/{folder}-scores.csv")
    theirs = theirs[theirs["model"] == best]
    result = scored(panel, origins=panel.dates[theirs["origin"] - 1], horizon=1)
    ours = ours_in(result)
    show(name, result, ours, wis=ours["wis"].mean(), to_hhh4=ours["wis"].mean() / theirs["wis"].mean())


def beside(title, panel, peer, origins, horizon):
    result = scored(panel, {"forecaster": sts.Forecaster(), "peer": peer}, origins=origins, horizon=horizon)
    ratios = result.pairwise().query("model_id == 'forecaster'").set_index("against")["relative_wis"]
    show(title, result, ours_in(result), **ratios.add_prefix("to "))


def dengue(shared):
    panel = read_dengue(shared)
    origins = panel.dates[(panel.dates >= "2014-12-31") & (panel.dates <= "2019-11-30")]
    beside("dengue, beside the same month of earlier years", panel, sts.Baseline("earlier-years"), origins, 3)


def covid(shared):
    """The weeks in which seasons take over from the model without them."""
    panel = read_covid(shared)
    beside("COVID-19 by state, beside no seasons", panel, sts.Forecaster(seasons=False), panel.dates[53:-4:2], 4)


def submission(shared):
    folder = shared / "data/seasons/flusight"
    inputs = f"--population {folder}/locations.csv --history {folder}/ilinet-states.csv.gz:percent_ili".split()
    hub = ["--hub", folder / "tasks.json", "--target", "wk inc flu hosp", "--team-model", "team-model"]
    with tempfile.TemporaryDirectory() as out:
        cost = run(*PRODUCT, "forecast", folder / "vintages-2024-25.csv.gz", *inputs, *hub, "--seed", 1, "--out", out)
        print(f"one submission, with its report: {cost}; {next(Path(out, 'hub').iterdir()).name}")


WORK = {
    "flusight": flusight,
    "germany": lambda shared: districts(shared, "germany"),
    "measles": lambda shared: districts(shared, "measles"),
    "dengue": dengue,
    "covid": covid,
    "submission": submission,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--only", default=",".join(WORK))
    options = parser.parse_args()
    warnings.simplefilter("ignore", sts.DataWarning)
    print(machine())
    for name in options.only.split(","):
        WORK[name](options.shared)


if __name__ == "__main__":
    main()
