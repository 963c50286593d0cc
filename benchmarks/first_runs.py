"""The first run of each command, which compiles, and a later one, beside those of another checkout.

    git worktree add ../baseline COMMIT
    python benchmarks/first_runs.py DATA ../baseline [COMMAND ...]

DATA holds nyt/, jhu/ and other/. Both checkouts run under this interpreter, so they have the same libraries. Each first
run starts with empty caches of compiled code, and the later runs read what it left. The two checkouts take turns,
since a machine's speed drifts, and medians are given. Reports are included.
"""

import argparse
import compileall
import shlex
import shutil
import sys
import tempfile
from pathlib import Path
from statistics import median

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
# Runs of all US counties, which follow the first run of their command: the command, its file and its flags.
NATION = {
    "nation": ("ladder", "jhu/us-confirmed-to-2020-07-31.csv.gz", "--start 2020-04-02 --end 2020-06-29 --models 4"),
    "nation-forecast": ("forecast", "jhu/us-confirmed-to-2020-07-31.csv.gz", ""),
}


def timed(checkout: Path, folder: Path, words: list[object]) -> Cost:
    """``folder`` holds the caches and the results."""
    caches = f"NUMBA_CACHE_DIR={folder}/numba", f"PYTENSOR_FLAGS=base_compiledir={folder}/pytensor"
    # -P keeps the working directory's package off the path.
    product = "env", f"PYTHONPATH={checkout}", *caches, sys.executable, "-P", "-m", "spacetime_sir"
    return run(*product, *words, "--seed", 1, "--out", folder / "out")


def compare(
    title: str, sides: list[tuple[Path, Path]], words: list[object], repeats: int, *, first: bool = False
) -> None:
    turns = []
    for _ in range(repeats):
        for _, folder in sides if first else ():
            shutil.rmtree(folder)
            folder.mkdir()
        turns.append([timed(*side, words) for side in sides])
    if not turns:
        return
    new, old = (sorted(costs, key=lambda cost: cost.wall)[repeats // 2] for costs in zip(*turns, strict=True))
    ratios = [ours.wall / theirs.wall for ours, theirs in turns]
    spread = f"{median(ratios):.2f} of the wall time, from {min(ratios):.2f} to {max(ratios):.2f}"
    print(f"{title}: {new}; baseline {old}; {spread}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("baseline", type=Path, help="a checkout of the release to compare with")
    parser.add_argument("commands", nargs="*", help=f"some of {', '.join(COMMANDS | NATION)}; all by default")
    parser.add_argument("--repeats", type=int, default=3, help="of each later run")
    parser.add_argument("--first-repeats", type=int, default=1, help="of each first run")
    options = parser.parse_args()
    if unknown := [name for name in options.commands if name not in COMMANDS | NATION]:
        parser.error(f"there is no run of {', '.join(unknown)}")
    if not (options.baseline / "spacetime_sir").is_dir():  # The installed package would be timed in its place.
        parser.error(f"{options.baseline} holds no spacetime_sir/")
    print(machine())
    checkouts, chosen = (HERE, options.baseline.resolve()), options.commands or [*COMMANDS, *NATION]
    for checkout in checkouts:
        compileall.compile_dir(checkout / "spacetime_sir", quiet=1)  # As installing does.
    for command, (file, flags) in COMMANDS.items():
        large = {name: x[1:] for name, x in NATION.items() if name in chosen and x[0] == command}
        if command not in chosen and not large:
            continue
        with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
            sides = list(zip(checkouts, (Path(ours), Path(theirs)), strict=True))
            words = [command, options.data / file, *shlex.split(flags)]
            compare(f"{command}, first run", sides, words, max(options.first_repeats, 1), first=True)
            compare(f"{command}, later run", sides, words, options.repeats)
            for name, (national_file, more) in large.items():
                words = [command, options.data / national_file, "--state", "all", *shlex.split(more)]
                compare(name, sides, words, options.repeats)


if __name__ == "__main__":
    main()
