"""The state-space models: the filter beside the package `particles`, and the whole command on two states.

    python benchmarks/statespace.py US_STATES.csv [--peer PYTHON] [--states NAME ...]

PYTHON belongs to an environment made with: pip install particles "numpy<2"
"""

import argparse
import json
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import PRODUCT, machine, run
from scipy.special import logsumexp

import spacetime_sir as sts
from spacetime_sir.models.statespace.bootstrap import filter_bootstrap
from spacetime_sir.models.statespace.guidance import filter_guided, log_trend
from spacetime_sir.models.statespace.parameters import parameter_rows
from spacetime_sir.models.statespace.reporting import Observations
from spacetime_sir.models.statespace.weeks import in_weeks

START, END = "2020-03-10", "2020-08-31"
PARTICLES, RUNS = (500, 5000), 100
VALUES = {
    "infectious_period": 5.0,
    "volatility": 0.08,
    "initial_log_transmission_rate": -0.6,
    "initial_log_infectious": -12.0,
    "initial_removed": 0.3,
    "early_reporting": 0.3,
    "reporting": 0.6,
    "overdispersion": 0.15,
}


def show(label, particles, seconds, estimates):
    mean, sd = logsumexp(estimates) - np.log(RUNS), np.std(estimates)
    print(f"{label:10}{particles:6} particles {1000 * seconds / RUNS:7.2f} CPU ms, log L {mean:.2f}, sd {sd:.2f}")


def filters(counts, peer):
    weekly = in_weeks(sts.read_panel(counts, region="Tennessee", start=START, end=END))
    series = Observations(weekly.cases[0].copy(), float(weekly.population[0]), 4, False)
    rows = parameter_rows({name: np.full(RUNS, value) for name, value in VALUES.items()})
    seeds = np.random.default_rng(1).integers(2**64, size=RUNS, dtype=np.uint64)

    def timed(label, particles, function, *data):
        function(*data, rows[:1], np.full((1, len(weekly.dates)), particles), seeds[:1])
        began = time.process_time()
        runs = function(*data, rows, np.full((RUNS, len(weekly.dates)), particles), seeds)
        show(label, particles, seconds := time.process_time() - began, runs.log_likelihood)
        return seconds

    timed("guided", 96, filter_guided, series, log_trend(series.counts))
    ours = [timed("bootstrap", particles, filter_bootstrap, series) for particles in PARTICLES]
    if peer:
        job = {"counts": series.counts.tolist(), "population": series.population, "values": VALUES}
        job |= {"particles": PARTICLES, "runs": RUNS}
        theirs = json.loads(run(peer, Path(__file__).with_name("statespace_peer.py"), json.dumps(job)).output)
        for particles, own, (seconds, estimates) in zip(PARTICLES, ours, theirs, strict=True):
            show("particles", particles, seconds, estimates)
            print(f"  our bootstrap filter is {seconds / own:.1f} times as fast")


def whole_command(counts, state):
    with tempfile.TemporaryDirectory() as out:
        options = "--start", START, "--end", END, "--seed", 1, "--no-report", "--out", out
        print(f"\n{state}: {run(*PRODUCT, 'statespace', counts, '--region', state, *options)}")
        columns = ["probability", "log_evidence", "log_evidence_se", "psrf", "multivariate_ess", "min_ess", "converged"]
        print(pd.read_csv(f"{out}/ladder.csv", index_col="model")[columns].round(3).to_string())
        print(pd.read_csv(f"{out}/held_out.csv", index_col="model").to_string(), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("counts", help="The New York Times's us-states.csv.")
    parser.add_argument("--peer", metavar="PYTHON")
    parser.add_argument("--states", nargs="*", default=["New York", "Tennessee"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sts.DataWarning)
    print(machine())
    filters(arguments.counts, arguments.peer)
    for state in arguments.states:
        whole_command(arguments.counts, state)
