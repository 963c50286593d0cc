import os
import subprocess
import sys

import pytest

NESTED = """
import numba
import numpy as np
from spacetime_sir.numerics.compiled import kernel

@kernel
def inner(values, unused, more):
    total = np.zeros(len(values))
    for _ in range(3):
        total += np.sort(np.cumsum(values * more))
    return total, values

@kernel
def outer(values):
    return inner(values, values, values)[0][0] + inner(-values, values, values)[0][1]

later = numba.njit(lambda x: inner(x.copy(), x.copy(), x.copy()))
print(outer(np.arange(1.0, 5)), later(np.arange(1.0, 5))[0][-1])
"""


@pytest.mark.slow
def test_other_code_can_call_a_kernel_that_another_kernel_has_copied(tmp_path):
    # In a process of its own, since calling the copy, which has lost its unused argument, is a crash.
    (tmp_path / "nested.py").write_text(NESTED)
    result = subprocess.run([sys.executable, tmp_path / "nested.py"], capture_output=True, text=True, check=False)
    assert (result.returncode, result.stdout) == (0, "-39.0 90.0\n")


SMALL = """
from numba import types
from spacetime_sir.numerics.compiled import callback, internal, kernel

@internal
def square(x):
    return x * x

@kernel
def total(x):
    return square(x) + 1

def halve(x):
    return x / 2

print(total(3.0), callback(halve, types.float64(types.float64)).ctypes(3.0))
print("cached" if total.stats.cache_hits else "compiled", "fast" if total.targetoptions.get("fastmath") else "strict")
"""
LATER_NUMBA = "import numba, numba.core.codegen as codegen\nnumba.__version__ = '9.0.0'\n"


def start(folder, **environment):
    return subprocess.Popen(
        [sys.executable, folder / "small.py"],
        env=os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


@pytest.mark.slow
def test_with_nowhere_to_cache_kernels_run_and_say_once_how_to_give_a_folder(tmp_path):
    # Files where the folders would be, since permissions do not stop an administrator.
    (tmp_path / "small.py").write_text(SMALL + "import sys; sys.exit(total.stats.cache_path)")
    for name in ("cache", "__pycache__", "home"):
        (tmp_path / name).touch()
    process = start(tmp_path, HOME=str(tmp_path / "home"), XDG_CACHE_HOME=str(tmp_path / "home"))
    printed, said = process.communicate()
    if sys.platform == "win32" and process.returncode:
        pytest.skip("Windows names the user's cache folder itself.")
    assert (process.returncode, printed) == (0, "10.0 1.5\ncompiled fast\n")
    assert said.count("NUMBA_CACHE_DIR") == 1


@pytest.mark.slow
def test_two_processes_can_fill_one_cache_at_once(tmp_path):
    (tmp_path / "small.py").write_text(SMALL)
    for process in [start(tmp_path), start(tmp_path)]:
        assert process.communicate()[0].startswith("10.0 1.5\n")
    assert start(tmp_path).communicate()[0] == "10.0 1.5\ncached fast\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "route"),
    [
        ("", "fast"),
        ("import sys; sys.modules['spacetime_sir.numerics.numba_internals'] = None", "strict"),
        ("codegen.JITCodeLibrary = type('Changed', (codegen.JITCodeLibrary,), {'__init__': None})", "strict"),
    ],
    ids=["unchanged", "moved", "changed"],
)
def test_a_later_numba_runs_kernels_whatever_became_of_its_internals(tmp_path, change, route):
    (tmp_path / "small.py").write_text(LATER_NUMBA + change + SMALL)
    assert start(tmp_path).communicate()[0] == f"10.0 1.5\ncompiled {route}\n"
