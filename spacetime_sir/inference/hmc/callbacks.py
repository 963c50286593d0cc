"""Log densities as C functions, which a sampler's threads can call without the interpreter or its lock."""

import ctypes
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numba import types

from spacetime_sir.numerics.compiled import CFunction, callback
from spacetime_sir.numerics.packing import Packed

FINITE, NOT_FINITE = 0, 3
DOUBLES = types.CPointer(types.float64)
_DENSITY = types.int64(types.uint64, DOUBLES, DOUBLES, DOUBLES, types.voidptr)


class Pointer(Protocol):
    """A C pointer, as a kernel sees it. ``numba.carray`` makes an array of it."""

    def __getitem__(self, index: int) -> float: ...
    def __setitem__(self, index: int, value: float) -> None: ...


class CompiledDensity(NamedTuple):
    """``function(size, position, gradient, value, data)`` fills the gradient and value, and says if they are FINITE."""

    function: CFunction
    data: Packed

    @classmethod
    def of(cls, function: Callable[[int, Pointer, Pointer, Pointer, Pointer], int], data: Packed) -> "CompiledDensity":
        return cls(callback(function, _DENSITY), data)

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient."""
        position, gradient, value = np.array(position, dtype=float), np.empty(len(position)), ctypes.c_double()
        pointers = (ctypes.c_double.from_buffer(x.data) for x in (position, gradient))
        self.function.ctypes(len(position), *pointers, value, self.data.locations.ctypes.data)
        return value.value, gradient
