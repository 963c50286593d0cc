"""Named arrays behind one pointer, which is all that a C callback is given.

The pointer leads to a record of where each array lies. With ``WHERE = locations_dtype(["sds"])``, a kernel reads it as

    sds = vector_at(carray(pointer, 1, WHERE)[0].sds, np.float64)
"""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numba import carray, types
from numba.extending import intrinsic
from numpy.typing import DTypeLike

from spacetime_sir.numerics.compiled import internal

_LOCATION = np.dtype([("address", np.uintp), ("rows", np.intp), ("columns", np.intp)])


class Packed(NamedTuple):
    """``locations`` is what the pointer leads to. It holds good for as long as ``arrays`` are kept."""

    locations: np.ndarray
    arrays: Mapping[str, np.ndarray]


def locations_dtype(names: Iterable[str]) -> np.dtype:
    return np.dtype([(name, _LOCATION) for name in sorted(names)])


def pack(**arrays: np.ndarray) -> Packed:
    """Vectors and matrices, which are copied only if they are not contiguous."""
    kept = {name: np.ascontiguousarray(x) for name, x in arrays.items()}
    locations = np.zeros(1, locations_dtype(kept))
    for name, x in kept.items():
        locations[name] = x.ctypes.data, len(x), x.shape[-1]
    return Packed(locations, kept)


@intrinsic
def _pointer(typing_context: object, address: object = None) -> tuple[object, Callable[..., object]]:
    return types.voidptr(types.uintp), lambda context, builder, _, given: builder.inttoptr(
        given[0], context.get_value_type(types.voidptr)
    )


@internal
def vector_at(location: np.record, dtype: DTypeLike) -> np.ndarray:
    return carray(_pointer(location.address), location.rows, dtype)


@internal
def matrix_at(location: np.record) -> np.ndarray:
    """Of floats."""
    return carray(_pointer(location.address), (location.rows, location.columns), np.float64)
