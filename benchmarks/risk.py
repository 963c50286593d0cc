"""Speed and memory of the risk models: python benchmarks/risk.py DATA [glasgow] [peer] [ohio] [nation] [spain]

DATA is a folder with risk/{glasgow,ohio,spain}/ and jhu/us-confirmed-to-2020-07-31.csv.gz. Spain's counts are
simulated. Every run is a whole process, with its report.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import PRODUCT, least_ess, machine, run

import spacetime_sir as sts

DRAWS = 5000


def risk(work, *words):
    cost = run(*PRODUCT, "risk", *words, "--seed", 1, "--out", work / "out")
    table = pd.read_csv(work / "out/ladder.csv")
    return cost, f"{cost}; {'converged' if table['converged'].all() else 'NOT CONVERGED'}"


def parameter_ess(work):
    fit = sts.load(next((work / "out/fits").glob("*.nc")))
    draws = {name: fit.draws["posterior"][name].to_numpy() for name in fit.summary().index}
    return fit, draws, least_ess(draws)


def glasgow(data, work):
    folder, covariates = data / "risk/glasgow", [f"--covariate={name}" for name in ("pm10", "jsa", "price")]
    inputs = folder / "counts.csv", "--shapes", folder / "boundaries.gpkg", "--expected", "expected", *covariates
    for flags in ((), ("--draws", DRAWS)):
        cost, text = risk(work, *inputs, "--models", "ar1", "--spatial", "none", "--time", "none", *flags)
        ess = parameter_ess(work)[2]
        print(f"Glasgow, ar1 alone {flags}: {text}; ESS {ess:,.0f}, {ess / cost.cpu:.0f} a CPU s")


def ohio_inputs(data):
    folder = data / "risk/ohio"
    columns = "--id-column", "NAME", "--column", "region=NAME", "--column", "cases=y", "--counts", "new"
    standard = "--population", "n", "--strata", "gender,race"
    return folder / "counts.csv", "--shapes", folder / "boundaries.gpkg", *columns, *standard


def ohio(data, work):
    print(f"Ohio, all six models: {risk(work, *ohio_inputs(data))[1]}")


def peer(data, work):
    cost, text = risk(work, *ohio_inputs(data), "--models", "IV", "--prior", "rho=beta(1,1)", "--draws", DRAWS)
    fit, ours, ess = parameter_ess(work)
    print(f"Ohio, IV: {text}; ESS {ess:,.0f}, {ess / cost.cpu:.0f} a CPU s")
    panel = fit.panel
    np.savez(work / "ohio.npz", cases=panel.cases, expected=panel.expected, adjacency=panel.graph.adjacency.toarray())
    for draws in (10, DRAWS):  # The first warms its caches.
        their_cost = run(
            sys.executable, Path(__file__).with_name("risk_peer.py"), work / "ohio.npz", draws, work / "peer"
        )
    theirs = dict(np.load(work / "peer.npz"))
    rate, gap = (
        least_ess(theirs) / their_cost.cpu,
        max(abs(x.mean() - ours[k].mean()) / x.std() for k, x in theirs.items()),
    )
    print(
        f"PyMC: {their_cost}; {rate:.1f} a CPU s; means within {gap:.2f} sd; ours is {ess / cost.cpu / rate:.0f} times"
    )


def nation(data, work):
    window = "--state", "all", "--start", "2020-03-08", "--end", "2020-07-25", "--by-week"
    text = risk(work, data / "jhu/us-confirmed-to-2020-07-31.csv.gz", *window, "--models", "IV")[1]
    print(f"All US counties, 20 weeks, IV: {text}")


def spain(data, work):
    folder = data / "risk/spain"
    maps = "--adjacency", folder / "edges.csv", "--shapes", folder / "boundaries.geojson"
    text = risk(work, folder / "counts.csv.gz", *maps, "--expected", "exp", "--models", "IV")[1]
    print(f"Spain (simulated), IV: {text}")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    sys.stdout.reconfigure(line_buffering=True)
    print(machine())
    parts = {part.__name__: part for part in (glasgow, peer, ohio, nation, spain)}
    with tempfile.TemporaryDirectory() as name:
        risk(Path(name), *ohio_inputs(Path(sys.argv[1])), "--models", "main,I", "--no-report")  # Compiles, if need be.
        for chosen in sys.argv[2:] or parts:
            parts[chosen](Path(sys.argv[1]), Path(name))
