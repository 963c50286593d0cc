"""The waves' speed: PRIME's examples against PRIME's own rates, and all of New Mexico's counties at once.

    python benchmarks/waves.py DATA [--all]

DATA holds prime/ (PRIME's examples) and nyt/new-mexico.csv. Times are of whole processes, with compiled code cached.
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd
from measuring import PRODUCT, machine, run

# PRIME's least bulk ESS per CPU second on one core of the same kind of machine: the best of its runs.
EXAMPLES = {"1wave": 0.19, "3reg": 0.009}
OTHER_EXAMPLES = {"2wave": None, "3wave": None, "2reg": None}
COUNTIES = ["--waves 1", "--waves 1 --likelihood gaussian --smooth 7"]
OTHER_COUNTIES = ["--waves 1 --pooled", "--waves 2", "--waves 3"]


def measure(label: str, *words: object, rival: float | None = None) -> None:
    with tempfile.TemporaryDirectory() as out:
        cost = run(*PRODUCT, *words, "--seed", 1, "--no-report", "--out", out)
        row = pd.read_csv(Path(out) / "ladder.csv").iloc[0]
    rate = row["min_ess"] / cost.cpu
    verdict = "converged" if row["converged"] else "NOT CONVERGED"
    against = f", {rate / rival:,.0f} times PRIME's" if rival else ""
    figures = f"R-hat {row['max_rhat']:.3f}, least ESS {row['min_ess']:,.0f}, {rate:,.1f} a CPU second{against}"
    print(f"{label}: {cost}; {verdict}, {figures}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--all", action="store_true", help="also the other examples, pooling, and more waves")
    options = parser.parse_args()
    print(machine())
    for name, rival in (EXAMPLES | (OTHER_EXAMPLES if options.all else {})).items():
        (setup,) = (options.data / "prime" / name).glob("*.json")
        if name in EXAMPLES:  # One region and several have kernels of their own.
            measure(f"{name}, a first run, which may compile", "prime", setup)
        measure(name, "prime", setup, rival=rival)
    window = ["--state", "NM", "--start", "2020-06-01", "--end", "2020-09-15", "--holdout", 0]
    for flags in COUNTIES + OTHER_COUNTIES * options.all:
        measure(f"33 counties, {flags}", "waves", options.data / "nyt/new-mexico.csv", *window, *flags.split())


if __name__ == "__main__":
    main()
