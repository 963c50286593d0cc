"""Speed and memory of the county models: python benchmarks/county.py DATA [ladder] [peers] [nation] [scaling]

DATA is a folder with nyt/south-carolina.csv, census/PovertyEstimates.csv and jhu/us-*-to-2020-07-31.csv.gz.
"""

import math
import sys
import tempfile
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import PRODUCT, least_ess, machine, run
from scipy import optimize, stats

import spacetime_sir as sts

HERE = Path(__file__).parent
WINDOW = ("--start", "2020-04-02", "--end", "2020-06-29", "--seed", "1")
DRAWS = 5000
PEERS = {
    "3": ("--models", "3"),
    "4": ("--models", "4"),
    "bym2": ("--models", "3", "--spatial", "bym2", "--likelihood", "negative-binomial"),
}


def command(data, work, *counts):
    poverty = f"poverty={data}/census/PovertyEstimates.csv:PCTPOVALL_2018"
    counts = counts or (data / "nyt/south-carolina.csv", "--state", "SC")
    return (*PRODUCT, "ladder", *counts, *WINDOW, "--covariate", poverty, "--out", work / "out")


def verdict(work):
    table = pd.read_csv(work / "out/ladder.csv")
    state = "converged" if table["converged"].all() else "NOT CONVERGED"
    return f"{state}, least ESS {table['min_ess'].min():,.0f}"


def ladder(data, work):
    print(f"South Carolina, Models 1-5 and the report: {run(*command(data, work))}; {verdict(work)}")


def nation(data, work):
    cases, deaths = (data / f"jhu/us-{kind}-to-2020-07-31.csv.gz" for kind in ("confirmed", "deaths"))
    cost = run(*command(data, work, cases, "--deaths", deaths, "--state", "all"), "--models", "4")
    print(f"All counties, Model 4 and the report: {cost}; {verdict(work)}")


def save_arrays(panel, path):
    y = panel.cases
    susceptible = panel.population[:, None] - np.cumsum(y / 0.75 + 0.1 * y + panel.deaths, axis=1)
    adjacency = panel.graph.adjacency.toarray()
    covariance = np.linalg.pinv(np.diag(adjacency.sum(axis=1)) - adjacency, hermitian=True)
    scale = stats.gmean(np.diag(covariance))
    variances = np.linalg.eigvalsh(covariance / scale)[1:]
    half, whole = (np.sqrt(np.sum(rho * (variances - 1) - np.log1p(rho * (variances - 1)))) for rho in (0.5, 1))
    np.savez(
        path,
        cases=y[:, 1:].astype(int),
        offset=np.log(susceptible[:, :-1]),
        lag=np.log1p(y[:, :-1] / 0.75),
        poverty=panel.covariates["poverty"] - panel.covariates["poverty"].mean(),
        edges=panel.graph.edges,
        scale=scale,
        variances=variances,
        rate=optimize.brentq(lambda rate: np.expm1(-rate * half) / np.expm1(-rate * whole) - 0.5, -9, 10),
    )


def peers(data, work):
    for name, flags in PEERS.items():
        quick = run(*command(data, work), *flags, "--no-report")
        print(f"{name}: ours until converged: {quick}; {verdict(work)}")
        long_run = (*command(data, work), *flags, "--no-report", "--draws", DRAWS)
        seconds = [run(*long_run).cpu]
        fit = sts.load(next((work / "out/fits").glob("*.nc")))
        ours = {key: x.to_numpy() for key, x in fit.draws["posterior"].data_vars.items()}
        save_arrays(fit.panel, work / "arrays.npz")

        def peer(sampler, draws, name=name, ours=ours):
            cost = run(
                sys.executable, HERE / "county_peer.py", work / "arrays.npz", name, sampler, draws, work / "peer"
            )
            return cost, {key: x for key, x in np.load(work / "peer.npz").items() if key in ours}

        results = {}
        for sampler in ("pymc", "nutpie"):
            peer(sampler, 10)  # Warms its caches.
            cost, theirs = peer(sampler, DRAWS)
            ess = least_ess(theirs)
            gap = max(np.max(abs(x.mean((0, 1)) - ours[key].mean((0, 1))) / x.std((0, 1))) for key, x in theirs.items())
            print(f"{name}: {sampler}: {cost}; ESS {ess:,.0f}, {ess / cost.cpu:.1f} a CPU s; means within {gap:.2f} sd")
            results[sampler] = ess / cost.cpu, ess
            # A long run averages over the drift of the machine's speed. Ours is short, so it is repeated between them.
            seconds += [run(*long_run).cpu for _ in range(2)]
        own_ess = least_ess(ours)
        rate, each = own_ess / np.mean(seconds), ", ".join(f"{x:.1f}" for x in seconds)
        print(f"{name}: ours: {each} CPU s; ESS {own_ess:,.0f}; {rate:,.0f} ESS per CPU s")
        best = max(results, key=results.get)
        cost, theirs = peer(best, math.ceil(DRAWS * 440 / results[best][1]))
        ratio, ess = rate / results[best][0], least_ess(theirs)
        print(f"{name}: {ratio:,.0f} times {best}, which took {cost.wall:.1f} s to reach ESS {ess:.0f}")


def scaling(data, work):
    base, libraries = None, run(sys.executable, HERE / "county_scaling.py", 20, 10).megabytes
    print(f"The libraries' share of the memory, which is left out below: {libraries:,.0f} MB")
    for regions, days in ((1000, 60), (10_000, 60), (1000, 600)):
        cost = run(sys.executable, HERE / "county_scaling.py", regions, days)
        figures = np.array(cost.output.split(), dtype=float) - [0, libraries]
        base = figures if base is None else base
        print(
            f"{regions:,} simulated regions, {days} days: {figures[0]:.1f} CPU ms a draw, {figures[1]:,.0f} MB;"
            f" {figures[0] / base[0]:.1f} and {figures[1] / base[1]:.1f} times the first"
        )


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", FutureWarning)
    sys.stdout.reconfigure(line_buffering=True)
    print(f"{machine()}, PyMC {version('pymc')}, nutpie {version('nutpie')}")
    parts = {part.__name__: part for part in (ladder, peers, nation, scaling)}
    with tempfile.TemporaryDirectory() as folder:
        run(*PRODUCT, "demo", "--out", Path(folder) / "out")  # Compiles, if nothing has yet.
        for chosen in sys.argv[2:] or parts:
            parts[chosen](Path(sys.argv[1]), Path(folder))
