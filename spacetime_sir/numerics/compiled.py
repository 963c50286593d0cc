"""How kernels are compiled: cached on disk, free of the interpreter's lock, and faithful to NaN and infinity."""

import hashlib
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

import numba
from numba.extending import is_jitted

from spacetime_sir.core.errors import SpacetimeSIRWarning

Function = TypeVar("Function", bound=Callable[..., object])
Compiled = TypeVar("Compiled")


class CFunction(Protocol):
    """Compiled code that C can call at ``address``, and Python through ``ctypes``."""

    address: int
    ctypes: Callable[..., int]


class _Route(NamedTuple):
    """Numba's decorators for each kind of function, or ours that compile sooner, and their options."""

    kernel: Callable[..., Any]
    part: Callable[..., Any]
    cfunc: Callable[..., Any]
    options: dict[str, object]


def _choose_route() -> _Route:
    with suppress(Exception):  # Another numba can break its internals in any way.
        from spacetime_sir.numerics import numba_internals as ours

        if ours.work():
            # Sums may be reordered, which is what lets loops use vector instructions.
            fast: dict[str, object] = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz", "arcp"}}
            return _Route(ours.kernel, ours.part, ours.cfunc, fast)
    # Strict arithmetic is slower, but every copy of a function rounds alike, so a seed still fixes the draws.
    return _Route(numba.njit, numba.njit, numba.cfunc, {"error_model": "numpy"})


_ROUTE = _choose_route()


def kernel(function: Function) -> Function:
    """A function that Python calls. Each is optimised with all that it calls, so few kernels compile sooner."""
    return _cached(partial(_ROUTE.kernel, nogil=True), function)


@cache
def callback(function: Callable[..., object], signature: object) -> CFunction:
    """A kernel with a C address. It compiles at once, so this is for a call at the point of use, not a decorator."""
    return _cached(lambda source, **options: _ROUTE.cfunc(signature, **options)(source), function)


def internal(function: Function) -> Function:
    """A function that kernels call. Python can too, but it is then compiled again in every process."""
    return _ROUTE.part(function, **_ROUTE.options)


def inlined(function: Function) -> Function:
    """An internal function that has to vanish into its caller's loop for that loop to use vector instructions."""
    return _ROUTE.part(function, forceinline=True, **_ROUTE.options)


def merged(function: Function) -> Function:
    """Its source becomes part of each caller's before types are inferred. That compiles slower than ``inlined``."""
    return numba.njit(function, inline="always")


def awaits_compiling(function: Callable[..., object]) -> bool:
    """Whether there is a cache, and it lacks this kernel. A wrong answer costs time only."""
    folder = getattr(getattr(function, "stats", None), "cache_path", None)
    return folder is not None and not any(Path(folder).glob(f"*{function.__qualname__}*"))


def _cached(decorate: Callable[..., Compiled], function: Callable[..., object]) -> Compiled:
    # Numba notices edits to a kernel's own file only, yet it caches the kernels that it calls along with it.
    function.__qualname__ += f"_{_digest(function.__module__)}"
    try:
        return decorate(function, cache=True, **_ROUTE.options)
    except RuntimeError:  # Numba found no folder that it can write to. Any other cause is raised again below.
        compiled = decorate(function, **_ROUTE.options)
        _warn_of_no_cache()
        return compiled


@cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        "No folder for compiled code can be written to, so every run compiles it again, which can take a minute or "
        "more. To keep it, set the environment variable NUMBA_CACHE_DIR to a folder that you can write to.",
        SpacetimeSIRWarning,
        stacklevel=2,
    )


@cache
def _digest(module_name: str) -> str:
    """A checksum of these settings, a module's source, and each module whose kernels or named tuples it imports."""
    module = sys.modules[module_name]
    imported = {value.__module__ for value in vars(module).values() if _is_compiled_in(value)} - {module_name}
    files = Path(str(module.__file__)), Path(__file__), Path(__file__).with_name("numba_internals.py")
    source = b"".join(file.read_bytes() for file in files) + "".join(map(_digest, sorted(imported))).encode()
    return hashlib.sha256(source).hexdigest()[:8]


def _is_compiled_in(value: object) -> bool:
    """Whether a kernel that names this holds a copy: of its code, or of the order of its fields."""
    if isinstance(value, type) and issubclass(value, tuple | Enum):
        return value.__module__.startswith("spacetime_sir.")
    return is_jitted(value)
