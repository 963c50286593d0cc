"""exp, log and log1p in plain arithmetic, good to about 1e-14.

A loop that calls the C library runs one element at a time. A loop that calls these compiles to vector instructions.
The series are summed in pairs (Estrin's scheme), so that the processor need not wait for each product in turn.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from spacetime_sir.numerics.compiled import inlined

_LOG_2 = math.log(2.0)
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12))
_ATANH_SERIES = tuple(2 / power for power in range(1, 19, 2))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXPONENT_BITS = -(1 << 52)
# A whole number plus this has, as its lowest bits, the exponent of two to that power.
_TO_EXPONENT = 2.0**52 + 1023


def reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def _from_bits(typing_context: Any, bits: Any = None) -> Any:
    return types.float64(types.int64), reinterpret


@intrinsic
def _to_bits(typing_context: Any, value: Any = None) -> Any:
    return types.int64(types.float64), reinterpret


@inlined
def exp(x: float) -> float:
    """Saturates beyond -600 and 600, so that products neither overflow nor become denormal."""
    x = -600.0 if x < -600.0 else x
    x = 600.0 if x > 600.0 else x
    twos = np.floor(x * (1 / _LOG_2) + 0.5)
    r, c = x - twos * _LOG_2, _EXP_SERIES
    r2 = r * r
    r4 = r2 * r2
    low = (c[0] + c[1] * r) + r2 * (c[2] + c[3] * r)
    middle = (c[4] + c[5] * r) + r2 * (c[6] + c[7] * r)
    high = (c[8] + c[9] * r) + r2 * (c[10] + c[11] * r)
    return (low + r4 * (middle + r4 * high)) * _from_bits(_to_bits(twos + _TO_EXPONENT) << 52)


@inlined
def log1p(x: float) -> float:
    """For finite x above -1."""
    bits: int = _to_bits(1.0 + x)
    exponent = (bits - _ROOT_HALF_BITS) & _EXPONENT_BITS
    return _log_of_parts(x if exponent == 0 else _from_bits(bits - exponent) - 1.0, exponent)


@inlined
def log(x: float) -> float:
    """For finite, positive x."""
    bits: int = _to_bits(x)
    exponent = (bits - _ROOT_HALF_BITS) & _EXPONENT_BITS
    return _log_of_parts(_from_bits(bits - exponent) - 1.0, exponent)


@inlined
def _log_of_parts(excess: float, exponent: int) -> float:
    """Of (1 + excess) 2^n, where ``exponent`` holds n in its top twelve bits, and 1 + excess is near 1."""
    ratio = excess / (2.0 + excess)
    r, c = ratio * ratio, _ATANH_SERIES
    r2 = r * r
    r4 = r2 * r2
    low = (c[0] + c[1] * r) + r2 * (c[2] + c[3] * r)
    high = (c[4] + c[5] * r) + r2 * (c[6] + c[7] * r) + r4 * c[8]
    return ratio * (low + r4 * high) + np.float64(np.int32(exponent >> 32)) * (_LOG_2 / 2**20)


@inlined
def is_finite(x: float) -> bool:
    """Numba's own test computes x - x, which the compiler turns into 0 where it may reorder the sum that made x."""
    return abs(x) < np.inf


@inlined
def dot(first: np.ndarray, second: np.ndarray) -> float:
    """Spares short vectors the call into BLAS."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@inlined
def add_multiple(target: np.ndarray, factor: float, vector: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] += factor * vector[i]
