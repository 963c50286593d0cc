"""Special functions in plain arithmetic, so that the loops that call them use vector instructions."""

import math

from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from spacetime_sir.numerics.compiled import inlined
from spacetime_sir.numerics.elementary import exp, log, log1p

HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
# Stirling's series needs a large argument, so it is taken this far on, and the recurrence leads back.
SHIFT = 6.0
# The normal tail over its density is a gentle function of t = 1 / (1 + |z| / 4).
_MILLS_RATIO = Chebyshev.interpolate(
    lambda t: math.sqrt(math.pi / 2) * erfcx((4 / t - 4) / math.sqrt(2)), 11, (0.25, 1)
)
_MILLS_SERIES = tuple(float(x) for x in _MILLS_RATIO.convert(kind=Polynomial).coef[::-1])


@inlined
def normal_cdf_and_density(z: float) -> tuple[float, float]:
    """The lower tail keeps about eight significant digits down to z = -12."""
    t, c = 1.0 / (1.0 + 0.25 * (abs(z) if abs(z) < 12.0 else 12.0)), _MILLS_SERIES
    high = ((((c[0] * t + c[1]) * t + c[2]) * t + c[3]) * t + c[4]) * t + c[5]
    ratio = (((((high * t + c[6]) * t + c[7]) * t + c[8]) * t + c[9]) * t + c[10]) * t + c[11]
    density = exp(-0.5 * z * z - HALF_LOG_TWO_PI)
    return (ratio * density if z < 0 else 1.0 - ratio * density), density


@inlined
def stirling(x: float) -> tuple[float, float]:
    """log gamma(x) less (x - 1/2) log x - x + log(2 pi) / 2, and its derivative. Good to about 1e-10 from x = 6."""
    inverse = 1.0 / x
    square = inverse * inverse
    value = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))
    return value, -square * (1 / 12 - square * (1 / 120 - square * (1 / 252 - square / 240)))


@inlined
def rising_factorial(x: float) -> tuple[float, float]:
    """gamma(x + SHIFT) / gamma(x) = x (x + 1) ... (x + 5), and the derivative of its logarithm."""
    first, second, third = x * (x + 5.0), (x + 1.0) * (x + 4.0), (x + 2.0) * (x + 3.0)
    product = first * second * third
    return product, (2.0 * x + 5.0) * (first * (second + third) + second * third) / product


@inlined
def log_gamma(x: float) -> tuple[float, float]:
    """log gamma(x) and its derivative."""
    z, log_z = x + SHIFT, log1p(x + (SHIFT - 1.0))
    series, slope = stirling(z)
    product, rate = rising_factorial(x)
    return (z - 0.5) * log_z - z + HALF_LOG_TWO_PI + series - log(product), log_z - 0.5 / z + slope - rate
