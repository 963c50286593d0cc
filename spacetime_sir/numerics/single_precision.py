"""exp, log and normal draws in 32-bit arithmetic, for loops over particles.

Their errors, about 1e-7, are far below a particle filter's own noise, and a vector instruction holds twice as many.
Numba widens whatever meets a Python number, hence the many casts.
"""

import math

import numpy as np
from numba import types
from numba.extending import intrinsic

from spacetime_sir.numerics.compiled import inlined, internal
from spacetime_sir.numerics.elementary import reinterpret

single = np.float32
# Numba compiles a function again for each constant integer that it is passed. Pass ``variable(0)`` instead.
variable = int

_LOG_2 = single(math.log(2))
_EXP = tuple(single(1 / math.factorial(power)) for power in range(7))
_ATANH = tuple(single(2 / power) for power in (1, 3, 5, 7, 9))
_SINE = tuple(single((-1) ** k / math.factorial(2 * k + 1)) for k in range(6))
_ROOT_HALF_BITS = int(single(math.sqrt(0.5)).view(np.int32))
# The constants of SplitMix64 (Steele, Lea and Flood 2014).
_STRIDE, _FIRST_MIX, _SECOND_MIX = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


@intrinsic
def from_bits(typing_context: object, bits: object = None) -> object:
    return types.float32(types.int32), reinterpret


@intrinsic
def to_bits(typing_context: object, value: object = None) -> object:
    return types.int32(types.float32), reinterpret


@inlined
def clamp(x: single, lower: float | single, upper: float | single) -> single:
    """NaN becomes ``lower``."""
    x = x if x > single(lower) else single(lower)
    return x if x < single(upper) else single(upper)


@inlined
def exp(x: single) -> single:
    """Saturates beyond -60 and 60."""
    x = clamp(x, -60.0, 60.0)
    twos = np.floor(x * single(1 / _LOG_2) + single(0.5))
    r, c = x - twos * _LOG_2, _EXP
    series = c[0] + r * (c[1] + r * (c[2] + r * (c[3] + r * (c[4] + r * (c[5] + r * c[6])))))
    return series * from_bits(np.int32((np.int32(twos) + 127) << 23))


@inlined
def log(x: single) -> single:
    """For finite x above 1e-37."""
    bits = to_bits(x)
    twos = np.int32(np.int32(bits - _ROOT_HALF_BITS) >> 23)
    mantissa = from_bits(np.int32(bits - (twos << 23)))
    ratio = (mantissa - single(1)) / (mantissa + single(1))
    r, c = ratio * ratio, _ATANH
    return ratio * (c[0] + r * (c[1] + r * (c[2] + r * (c[3] + r * c[4])))) + single(twos) * _LOG_2


@inlined
def _sine(angle: single) -> single:
    """For angles within a quarter turn of zero."""
    r, c = angle * angle, _SINE
    return angle * (c[0] + r * (c[1] + r * (c[2] + r * (c[3] + r * (c[4] + r * c[5])))))


@inlined
def _mix(counter: np.uint64) -> np.uint64:
    bits = (counter ^ (counter >> np.uint64(30))) * _FIRST_MIX
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MIX
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(stream: np.ndarray) -> float:
    """A draw from [0, 1). A stream is an array of one random uint64, which every draw moves on."""
    stream[0] += _STRIDE
    return float(_mix(stream[0]) >> np.uint64(11)) * 2.0**-53


@internal
def fill_normal(stream: np.ndarray, draws: np.ndarray) -> None:
    """Fill a float32 vector of even length with standard normal draws, by Box and Muller's method."""
    half, counter = len(draws) // 2, stream[0]
    words = draws.view(np.uint64)
    for i in range(half):
        counter += _STRIDE
        words[i] = _mix(counter)
    stream[0] = counter
    first, second = draws[:half], draws[half:]
    for i in range(half):
        size = to_bits(first[i])
        share = (single(np.int32(size & 0x7FFFFFFF)) + single(0.5)) * single(2.0**-31)
        radius = np.sqrt(abs(single(2) * log(share)))
        angle = single(to_bits(second[i])) * single(math.pi * 2.0**-32)
        # The angle covers half the circle, and the spare sign bit picks the half.
        first[i] = (radius if size < 0 else -radius) * _sine(single(math.pi / 2) - abs(angle))
        second[i] = radius * _sine(angle)
