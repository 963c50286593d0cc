"""The forecaster's skill and speed on Johns Hopkins's county counts.

python benchmarks/forecasts.py "$SPACETIME_SIR_SHARED" [--only daily|weekly|held-out|nation] [--states SC,NM]

daily and weekly run the backtest command on six states and time it, start-up included. They compare its scores with
those of hhh4 and of the baseline in the folder's reference/. held-out scores states that no constant was fitted to.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import PRODUCT, machine, run

import spacetime_sir as sts

SIX_STATES, NATION = "six-states-confirmed.csv.gz", "us-confirmed-to-2020-07-31.csv.gz"
SIX = "SC,NM,OH,GA,WI,CA"
# The other states with 8 to 125 counties, taken alternately, less Alaska and Utah.
TUNING = "AL,AR,CT,ID,IN,KS,LA,MD,MI,MS,MT,NV,NJ,NC,OK,PA,TN,WA,WY"
HELD_OUT = "AZ,CO,FL,IL,IA,KY,ME,MA,MN,MO,NE,NH,NY,ND,OR,SD,VT,WV"
RUNS = {
    "daily": ("one-day-ahead.csv", "--origins 2020-08-03:2020-12-17:8 --horizon 1"),
    "weekly": ("weekly.csv", "--origins 2020-08-08:2020-11-28:14 --horizon 4 --weekly"),
}


def read_states(path, states):
    return {state: sts.read_panel(path, state=state) for state in states.split(",")}


def in_weeks(panel):
    """Daily counts as totals of the whole weeks that end on their last day."""
    days = len(panel.dates) // 7 * 7
    cases = panel.cases[:, -days:].reshape(len(panel.regions), -1, 7).sum(axis=2)
    return sts.Panel(
        graph=panel.graph, dates=panel.dates[-days:][6::7], step=7, cases=cases, population=panel.population
    )


def timed(command, path, options, folder):
    words = [command, str(path), *options.split(), "--seed", "1", "--no-report", "--out", folder]
    return run(*PRODUCT, *words)


def show(title, rows):
    table = pd.DataFrame.from_dict(rows, orient="index")
    ratios = table.filter(like="to_")
    table.loc["geometric mean", ratios.columns] = np.exp(np.log(ratios).mean())
    print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format, na_rep='')}", flush=True)


def as_in_the_reference(path, copy):
    """The peers saw falls as zeros, and the totals that jump and return, which our reader leaves out, as cases."""
    table = pd.read_csv(path)
    dates = table.filter(regex=r"^\d").columns
    table[dates] = np.diff(table[dates], prepend=0).clip(0).cumsum(axis=1)
    table.to_csv(copy, index=False)
    return copy


def six_states(shared, name, states):
    reference, rows = pd.read_csv(shared / "reference" / RUNS[name][0], index_col="state"), {}
    for state in states.split(","):
        with tempfile.TemporaryDirectory() as folder:
            counts = as_in_the_reference(shared / "data/jhu" / SIX_STATES, f"{folder}/counts.csv")
            cost = timed("backtest", counts, f"--state {state} {RUNS[name][1]}", folder)
            scores = pd.read_csv(f"{folder}/scores.csv").groupby("model_id").mean(numeric_only=True)
            unconverged = (~pd.read_csv(f"{folder}/origins.csv")["converged"]).sum()
        ours, theirs = scores.loc["forecaster"], reference.loc[state]
        rows[state] = {
            "wis": ours["wis"],
            **({"to_hhh4": ours["wis"] / theirs["hhh4_wis"]} if "hhh4_wis" in theirs else {}),
            "to_baseline": ours["wis"] / theirs["baseline_wis"],
            "coverage_50": ours["coverage_50"],
            "coverage_95": ours["coverage_95"],
            "our_baseline/reference": scores.loc["baseline", "wis"] / theirs["baseline_wis"],
            "unconverged": unconverged,
            "wall_seconds": cost.wall,
            "cpu_seconds": cost.cpu,
        }
    show(f"{name}: {RUNS[name][1]}", rows)


def held_out(shared, states):
    panels = read_states(shared / "data/jhu" / NATION, states)
    for settings in (
        {"origins": "2020-06-12:2020-07-30:8", "horizon": 1},
        {"origins": "2020-06-06:2020-06-27:21", "weekly": True},
    ):
        rows = {}
        for state, panel in panels.items():
            result = sts.backtest(sts.Forecaster(), panel, seed=1, **settings)
            ours = result.scores(None).iloc[0]
            rows[state] = {"to_baseline": ours["relative_wis"], "coverage_95": ours["coverage_95"]}
            rows[state]["unconverged"] = (~result.fits["converged"]).sum()
        show(f"held out: {settings}", rows)


def nation(shared):
    with tempfile.TemporaryDirectory() as folder:
        cost = timed("forecast", shared / "data/jhu" / NATION, "--state all", folder)
        fit = pd.read_csv(f"{folder}/ladder.csv").iloc[0]
    print(f"\nnation: {cost} for 7 days; R-hat {fit['max_rhat']:.3f}, ESS {fit['min_ess']:.0f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--only", choices=[*RUNS, "held-out", "nation"])
    parser.add_argument("--states")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sts.DataWarning)
    print(machine())
    for name in RUNS:
        if options.only in (None, name):
            six_states(options.shared, name, options.states or SIX)
    if options.only in (None, "held-out"):
        held_out(options.shared, options.states or HELD_OUT)
    if options.only in (None, "nation"):
        nation(options.shared)


if __name__ == "__main__":
    main()
