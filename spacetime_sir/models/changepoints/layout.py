"""How the kernels hold a model: its variant, and each region's parameters as one row of numbers."""

from typing import NamedTuple

from spacetime_sir.numerics.compiled import inlined

INCUBATION_DAYS = 10

# Positions in a row. The starting state is INFECTIOUS, then those EXPOSED on each of the days before the start.
MU, DELAY, DELAY_SCALE, WEEKEND, PHASE, NOISE, NU, OFFSET, INCUBATION, INFECTIOUS, EXPOSED = range(11)
# The first rate. The positions of each ``Change`` follow it.
RATE = EXPOSED + INCUBATION_DAYS
PER_CHANGE = 3


class Change(NamedTuple):
    """The positions in a row of one change's parameters."""

    rate_before: int
    day: int
    length: int
    rate_after: int


def change_columns(k: int) -> Change:
    """Of change k, counting from 0."""
    first = RATE + PER_CHANGE * k
    return Change(first, first + 1, first + 2, first + 3)


change_at = inlined(change_columns)


class Variant(NamedTuple):
    """Whole numbers, with 0 and 1 for no and yes, so that one compiled function serves every model."""

    run_in: int
    published: int
    seir: int
    sharp: int
    negative_binomial: int
    weekend_days: int  # A bit for each day of a weekly step, from Monday; 0 for the sine.
    first_weekday: int  # Of the first count, with Monday 0.
    reference_day: int  # When those in the first few counts were infected.
