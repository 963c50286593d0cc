"""Log densities as C functions, which a sampler's threads can call without the interpreter or its lock."""

import ctypes
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import carray, types

from spacetime_sir.numerics.compiled import callback

FINITE, NOT_FINITE = 0, 3
_DOUBLES = types.CPointer(types.float64)
_DENSITY = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
_COPY = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)


class CompiledDensity(NamedTuple):
    """``function(size, position, gradient, value, data)`` fills the gradient and value, and says if they are FINITE."""

    function: Any
    data: np.ndarray

    @classmethod
    def of(cls, function: Callable[..., int], data: np.ndarray) -> "CompiledDensity":
        return cls(callback(function, _DENSITY), data)

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        position, gradient, value = np.array(position, dtype=float), np.empty(len(position)), ctypes.c_double()
        pointers = (ctypes.c_double.from_buffer(x.data) for x in (position, gradient))
        self.function.ctypes(len(position), *pointers, value, self.data.ctypes.data)
        return value.value, gradient


def _copy(size: int, _: int, position: Any, kept: Any, data: Any) -> int:
    for i in range(size):
        carray(kept, size)[i] = carray(position, size)[i]
    return FINITE


def position_keeper() -> Any:
    """What nutpie calls to turn a position into the values that it stores."""
    return callback(_copy, _COPY)
