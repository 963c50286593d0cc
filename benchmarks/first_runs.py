"""The first run of each command, which compiles, and a later one, beside those of another checkout.

    git worktree add ../baseline 4348e79
    python benchmarks/first_runs.py DATA ../baseline [COMMAND ...]

DATA holds nyt/, jhu/ and other/. Both checkouts run under this interpreter, so they have the same libraries. Each first
run starts with empty caches of compiled code, and the later run reads what it left. Reports are included.
"""

import argparse
import compileall
import shlex
import sys
import tempfile
from pathlib import Path

from measuring import Cost, machine, run

HERE = Path(__file__).resolve().parents[1]
SOUTH_CAROLINA = "--state SC --start 2020-04-02 --end 2020-06-29"
# For each command, its file under DATA and its flags.
COMMANDS = {
    "ladder": ("nyt/south-carolina.csv", SOUTH_CAROLINA),
    "forecast": ("nyt/south-carolina.csv", f"{SOUTH_CAROLINA} --horizon 14"),
    "waves": ("nyt/us-states.csv", "--region 'New Mexico' --end 2020-08-31 --waves 1,2"),
    "changepoints": (
        "jhu/time_series_covid19_confirmed_global.csv",
        "--region Germany --population 83000000 --start 2020-03-02 --end 2020-04-21 "
        "--change 2020-03-09 --change 2020-03-16 --change 2020-03-23",
    ),
    "statespace": ("nyt/us-states.csv", "--region Tennessee --start 2020-03-10 --end 2020-08-31"),
    "meld": ("other/dpc-covid19-ita-andamento-nazionale.csv", "--population 60000000 --model seird --window 7"),
}


def first_and_later(checkout: Path, words: list[object]) -> tuple[Cost, Cost]:
    compileall.compile_dir(checkout / "spacetime_sir", quiet=1)  # As installing does.
    with tempfile.TemporaryDirectory() as folder:
        caches = f"NUMBA_CACHE_DIR={folder}/numba", f"PYTENSOR_FLAGS=base_compiledir={folder}/pytensor"
        # -P keeps the working directory's package off the path.
        product = "env", f"PYTHONPATH={checkout}", *caches, sys.executable, "-P", "-m", "spacetime_sir"
        first, later = (run(*product, *words, "--seed", 1, "--out", Path(folder) / out) for out in ("first", "later"))
    return first, later


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("baseline", type=Path, help="a checkout of the release to compare with")
    parser.add_argument("commands", nargs="*", help=f"some of {', '.join(COMMANDS)}; all by default")
    options = parser.parse_args()
    if unknown := [name for name in options.commands if name not in COMMANDS]:
        parser.error(f"there is no run of {', '.join(unknown)}")
    if not (options.baseline / "spacetime_sir").is_dir():  # The installed package would be timed in its place.
        parser.error(f"{options.baseline} holds no spacetime_sir/")
    print(machine())
    for name in options.commands or COMMANDS:
        file, flags = COMMANDS[name]
        words = [name, options.data / file, *shlex.split(flags)]
        ours, theirs = (first_and_later(checkout.resolve(), words) for checkout in (HERE, options.baseline))
        for which, new, old in zip(("first", "later"), ours, theirs, strict=True):
            ratios = f"{new.cpu / old.cpu:.2f} of the CPU time and {new.wall / old.wall:.2f} of the wall time"
            print(f"{name}, {which} run: {new}; baseline {old}; {ratios}", flush=True)


if __name__ == "__main__":
    main()
