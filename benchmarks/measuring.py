"""What a whole process costs."""

import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

PRODUCT = (sys.executable, "-m", "spacetime_sir")


class Cost(NamedTuple):
    cpu: float
    wall: float
    megabytes: float
    output: str

    def __str__(self) -> str:
        return f"{self.cpu:.1f} CPU s, {self.wall:.1f} s, {self.megabytes:,.0f} MB"


def run(*command: object) -> Cost:
    """CPU time includes the children that the process waited for. Memory is the peak of the largest of them.

    A process inherits its parent's peak, so the command is started by a small one: this file.
    """
    with tempfile.TemporaryDirectory() as folder:
        figures = Path(folder) / "figures"
        words = [sys.executable, "-S", __file__, figures, *command]
        done = subprocess.run([str(word) for word in words], capture_output=True, text=True, check=False)
        if done.returncode:
            raise SystemExit(f"{command} failed:\n{done.stderr}")
        return Cost(*map(float, figures.read_text().split()), done.stdout)


def _measure(figures: str, *command: str) -> int:
    began = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawnp(command[0], command, os.environ), 0)
    wall, per_megabyte = time.perf_counter() - began, 2**20 if sys.platform == "darwin" else 2**10
    Path(figures).write_text(f"{usage.ru_utime + usage.ru_stime} {wall} {usage.ru_maxrss / per_megabyte}")
    return os.waitstatus_to_exitcode(status)


def least_ess(draws: dict) -> float:
    """The lesser of bulk and tail ESS, by ArviZ, over arrays by chain and draw."""
    import arviz as az
    import xarray as xr

    dataset = xr.Dataset({name: (("chain", "draw", name + "_")[: x.ndim], x) for name, x in draws.items()})
    sizes = az.ess(dataset), az.ess(dataset, method="tail", prob=(0.05, 0.95))
    return min(float(x.min()) for kind in sizes for x in kind.data_vars.values())


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.partition(":")[2].strip() for line in lines if "model name" in line), platform.processor())
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}, load {os.getloadavg()[0]:.1f}"


if __name__ == "__main__":
    sys.exit(_measure(*sys.argv[1:]))
