"""Numbers that are no measurements: publishers' codes for a missing value, and lone values far from all others."""

import re
from typing import Literal

import numpy as np

Quantity = Literal["count", "population", "covariate"]

# Runs of one digit, as the CDC's -999, the Census Bureau's -666666666 and NOAA's -99.99 or 9999.9.
_NEGATIVE = re.compile(r"-(9{2,}(\.9+)?|9\.99+|9{2,}[5-8]|([1-8])\3{2,}|88|77|32768|32767|2147483648|2147483647)")
_POSITIVE = re.compile(r"9{3,}(\.9+)?|99\.9+|9{3,}[78]|8{4,}|7{4,}|2147483647")
_FILL_VALUES = (1e30, 1e39)  # rasters and netCDF fill with 9.97e36, -3.4e38 and the like


def missing_codes(distinct: np.ndarray, quantity: Quantity) -> np.ndarray:
    """Those of a column's sorted, distinct numbers that stand for a missing value.

    A number must both look like a code and stand apart, since -99 is also a real fall in mobility.
    """
    suspect = (distinct < 0) | (distinct > 99)
    ends = np.flatnonzero(suspect & ((np.arange(len(distinct)) < 8) | (np.arange(len(distinct)) >= len(distinct) - 4)))
    coded = (np.abs(distinct) >= _FILL_VALUES[0]) & (np.abs(distinct) < _FILL_VALUES[1])
    for i in ends:
        coded[i] |= bool((_NEGATIVE if distinct[i] < 0 else _POSITIVE).fullmatch(f"{distinct[i]:.12g}"))
    rest = distinct[~coded]
    low, high = rest.min(initial=0), rest.max(initial=0)
    apart = (distinct < 3 * low) | (distinct >= _FILL_VALUES[0])
    if quantity != "population" and len(rest):
        apart |= distinct > (20 if quantity == "count" else 5) * max(high, -low, 5)
    # A small code counts only as the sole negative number. Among counts, -1 is more often a correction.
    small = (-9,) if quantity == "count" else (-9, -1)
    alone = (rest < 0).sum() == 1 and low in small and len(rest) >= 10
    return distinct[(coded & apart) | (alone & (distinct == low))]


def doubtful_code(distinct: np.ndarray, quantity: Quantity) -> float | None:
    """The highest of sorted, distinct numbers, if it looks like a code but stands only somewhat apart."""
    if quantity == "population" or len(distinct) < 6 or distinct[-1] <= 3 * max(distinct[-2], -distinct[0]):
        return None
    text = f"{distinct[-1]:.12g}"
    return float(distinct[-1]) if text in ("99", "777", "888") or _POSITIVE.fullmatch(text) else None


def lone_value(distinct: np.ndarray, quantity: Quantity) -> float | None:
    """The lowest or highest of sorted, distinct numbers, if it is absurdly far from all the others."""
    if len(distinct) < 6:
        return None
    times = 20 if quantity == "covariate" else 100
    if distinct[-1] - distinct[-2] > times * (distinct[-2] - distinct[0]):
        return float(distinct[-1])
    return float(distinct[0]) if distinct[1] - distinct[0] > times * (distinct[-1] - distinct[1]) else None
