import ast
import gc
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest

import spacetime_sir
from spacetime_sir.numerics.compiled import inlined, internal
from spacetime_sir.numerics.elementary import is_finite


class Pair(NamedTuple):
    rows: np.ndarray
    order: np.ndarray


@internal
def chosen(pair, how):
    rows, order = pair
    result = rows[1:]
    if how == 1:
        result = rows[order]
    for _ in range(how - 1):
        result = result.copy()[::1]
    return result


@inlined
def both(pair, how):
    return Pair(chosen(pair, how), pair.order[1:]), pair.rows[0, :1]


@pytest.mark.parametrize(("how", "expected"), [(0, [[2, 3]]), (1, [[2, 3], [0, 1]]), (3, [[2, 3]])])
def test_views_and_copies_of_arguments_outlive_the_call_and_no_longer(how, expected):
    rows, order = np.arange(4.0).reshape(2, 2).copy(), np.array([1, 0])
    before = sys.getrefcount(rows), sys.getrefcount(order)
    pair, corner = both(Pair(rows, order), how)
    assert (pair.rows.tolist(), pair.order.tolist(), corner.tolist()) == (expected, [0], [0])
    assert (sys.getrefcount(rows), sys.getrefcount(order)) == (before[0] + 1, before[1] + 1)
    if how:
        assert pair.rows.base.refcount == 1
    del pair, corner
    assert (sys.getrefcount(rows), sys.getrefcount(order)) == before
    assert gc.isenabled()


@internal
def told(x):
    print("x is", x)
    return x


@internal
def twice_told(x):
    return told(1) + told(2) + told(x)


def test_an_internal_function_prints_compiles_once_for_all_constants_and_serves_plain_numba(capsys):
    assert twice_told(3) == 6
    assert capsys.readouterr().out == "x is 1\nx is 2\nx is 3\n"
    assert len(told.signatures) == 1
    assert numba.njit(lambda x: twice_told(x) + 1)(4) == 8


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


ARRAYS = """
import sys
import numpy as np
from spacetime_sir.numerics.compiled import kernel

@kernel
def draws(rng, count):
    return rng.standard_normal(count)

right = (draws(np.random.default_rng(1), 3) == np.random.default_rng(1).standard_normal(3)).all()
print(right, "numba.np.arraymath" in sys.modules)
"""


@pytest.mark.slow
def test_a_cached_kernel_makes_arrays_without_numba_s_compiler(tmp_path):
    (tmp_path / "small.py").write_text(ARRAYS)
    assert start(tmp_path).communicate() == ("True True\n", "")
    assert start(tmp_path).communicate() == ("True False\n", "")


DAMAGE = """
from pathlib import Path
first, second = sorted(Path(total.stats.cache_path).glob("*total*.nbc"))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage",
    [
        # What two processes can leave if each saves another signature at the same moment.
        "first.write_bytes(second.read_bytes())",
        "next(first.parent.glob('*total*.nbi')).write_bytes(b'')",
    ],
    ids=["mixed up", "cut short"],
)
def test_a_damaged_cache_is_compiled_again(tmp_path, damage):
    (tmp_path / "small.py").write_text(f"{SMALL}print(total(2))\n{DAMAGE}{damage}")
    assert start(tmp_path).communicate()[1] == ""
    assert start(tmp_path).communicate() == ("10.0 1.5\ncompiled fast\n5\n", "")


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


@pytest.mark.parametrize("can_be_added", [False, None], ids=["through the assembly", "as this llvmlite allows"])
def test_attributes_reach_the_function_that_is_named(can_be_added, monkeypatch):
    from llvmlite import binding

    internals = pytest.importorskip("spacetime_sir.numerics.numba_internals")
    if can_be_added is not None:
        monkeypatch.setattr(internals, "_attributes_can_be_added", lambda: can_be_added)
    source = 'define i32 @"long one"(i32 %x) nounwind {\nret i32 %x\n}\ndefine i32 @short() {\nret i32 0\n}'
    module = internals._with_attributes(binding.parse_assembly(source), {"long one": ["noinline"]})
    module.verify()
    assert [b"noinline" in b" ".join(x.attributes) for x in module.functions] == [True, False]


@internal
def has_finite_gain(before, kinetic, potential):
    return is_finite(before - 0.5 * kinetic + potential)


def test_a_sum_that_overflowed_is_not_finite():
    assert has_finite_gain(1.0, 2.0, 3.0)
    assert not any(has_finite_gain(1.0, np.inf, last) for last in (np.inf, 0.0, np.nan))


def test_no_compiled_function_trusts_numba_s_test_of_finiteness():
    compiled = [
        ast.unparse(node)
        for file in Path(spacetime_sir.__file__).parent.rglob("*.py")
        if "numerics.compiled import" in (source := file.read_text(encoding="utf-8"))
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.FunctionDef)
        and {"kernel", "internal", "inlined", "merged"} & set(map(ast.unparse, node.decorator_list))
    ]
    assert len(compiled) > 100
    assert not [source for source in compiled if "isfinite(" in source]
