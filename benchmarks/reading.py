"""Reading speed and memory on simulated files in the Times's layout, and how quickly oversized input is refused.

python benchmarks/reading.py
"""

import gzip
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import PRODUCT, machine, run

from spacetime_sir.data.geography import bundled

ROWS = (350_000, 875_000, 1_750_000, 3_500_000)
MEMORY_CAP = 2 * 2**30
READ = "import sys, spacetime_sir; spacetime_sir.read_panel(sys.argv[1], state=sys.argv[2])"


def write_counts(path: Path, rows: int) -> None:
    """Running totals for every county, with occasional falls, for as many days as give ``rows`` rows."""
    random, states = np.random.default_rng(1), bundled.states()
    counties = {fips: county for fips, county in bundled.counties().items() if fips[:2] in bundled.nation()}
    labels = [f"{county.name},{states[fips[:2]].name},{fips}" for fips, county in counties.items()]
    rates = np.array([county.population for county in counties.values()]) / 3500
    totals = np.zeros(len(counties), dtype=int)
    with path.open("w", encoding="utf-8") as file:
        file.write("date,county,state,fips,cases,deaths\n")
        for day in pd.date_range("2020-01-21", periods=-(-rows // len(counties))).strftime("%Y-%m-%d"):
            totals = np.maximum(totals + random.poisson(rates) - 3 * (random.random(len(totals)) < 0.01), 0)
            file.writelines(f"{day},{label},{x},{x // 90}\n" for label, x in zip(labels, totals.tolist(), strict=True))


def refusal(path: Path) -> str:
    def cap() -> None:
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))

    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    result = subprocess.run([*PRODUCT, "data", path], capture_output=True, text=True, preexec_fn=cap, check=False)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return f"exit {result.returncode}, {cpu:.1f} CPU s: {result.stderr.strip().replace(str(path), path.name)}"


def main() -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        counts, archive = Path(folder, "counts.csv"), Path(folder, "counts.csv.gz")
        for rows in ROWS:
            write_counts(counts, rows)
            print(f"{rows:>9,} rows, all counties: {run(sys.executable, '-c', READ, counts, 'all')}")
        print(f"{rows:>9,} rows, one state:    {run(sys.executable, '-c', READ, counts, 'SC')}")
        print(f"{rows:>9,} rows, printed by the data command: {run(*PRODUCT, 'data', counts, '--state', 'all')}")
        write_counts(counts, ROWS[0])
        with counts.open("a", encoding="utf-8") as file:
            file.write("9020-05-01,Aiken,South Carolina,45003,1,0\n")
        archive.write_bytes(gzip.compress(b"2020-01-01,45003,1\n" * 500_000) * 500)
        print(f"A mistyped year: {refusal(counts)}")
        print(f"An archive of 4.7 GB: {refusal(archive)}")


if __name__ == "__main__":
    main()
