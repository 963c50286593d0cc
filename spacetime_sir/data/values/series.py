"""Values on their own dates, and those values in the periods of a panel."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from spacetime_sir.core.period import Period
from spacetime_sir.data.counts.grid import Stratum
from spacetime_sir.data.counts.totals import carried_forward
from spacetime_sir.data.counts.window import WEEK_MIDDLE
from spacetime_sir.data.tables.periods import Calendar
from spacetime_sir.data.values.locating import Slots


@dataclass(frozen=True)
class Series:
    """What one field of a table says.

    Attributes:
        values: Of shape (slot, date), with NaN for no value. With ``strata``, each slot has a row for each.
        days: The last day of each date's period. Values without dates have one column, and ``Period.SINGLE``.
        levels: For a column of text, what the values 0, 1, 2... stand for.
    """

    file: str
    header: str
    slots: Slots
    values: np.ndarray
    days: np.ndarray
    period: Period
    strata: tuple[Stratum, ...] = ()
    levels: tuple[str, ...] = ()

    @property
    def is_dated(self) -> bool:
        return self.period is not Period.SINGLE

    @property
    def first_day(self) -> int:
        return int(Calendar(self.period, int(self.days[0])).last_day(-1)) + 1

    def undated_if_constant(self) -> Series:
        lowest, highest = np.fmin.reduce(self.values, axis=1), np.fmax.reduce(self.values, axis=1)
        if (lowest < highest).any():
            return self
        return replace(self, values=lowest[:, None], days=self.days[:1], period=Period.SINGLE)

    def in_periods(self, calendar: Calendar, length: int, *, summed: bool = False) -> np.ndarray:
        """The mean of the values in each period, or their sum. A month's or year's value holds for each part of it."""
        if not self.is_dated:
            return self.values.copy()
        if self.period.days > max(calendar.period.days, Period.WEEK.days * (not summed)):
            return self._spread(calendar, length, summed)
        shift = WEEK_MIDDLE * (self.period is Period.WEEK and calendar.period.days > Period.WEEK.days)
        position = calendar.position(self.days - shift)
        inside = np.flatnonzero((position >= 0) & (position < length))
        shape = len(self.days), length
        if self.levels:  # levels have no mean, so each period takes its last
            last = np.full(length, -1)
            last[position[inside]] = inside
            return np.where(last >= 0, self.values[:, last], np.nan)
        holds = sparse.csr_array((np.ones(len(inside)), (inside, position[inside])), shape=shape)
        total, number = np.nan_to_num(self.values) @ holds, ~np.isnan(self.values) @ holds
        if summed:
            edges = calendar.last_day(np.arange(-1, length))
            due = np.diff(Calendar(self.period, int(self.days[0])).position(edges + shift + 1))
            return np.where(number >= due, total, np.nan)
        return np.where(number > 0, total / np.maximum(number, 1), np.nan)

    def _spread(self, calendar: Calendar, length: int, summed: bool) -> np.ndarray:
        own = Calendar(self.period, int(self.days[0]))
        holder, listed = own.position(_middles(calendar, np.arange(length))), own.position(self.days)
        column = np.minimum(np.searchsorted(listed, holder), len(listed) - 1)
        values = np.where(listed[column] == holder, self.values[:, column], np.nan)
        share = np.diff(calendar.last_day(np.arange(-1, length))) / (own.last_day(holder) - own.last_day(holder - 1))
        return values * share if summed else values

    def last_before(self, day: int) -> np.ndarray:
        """Each row's latest value up to that day, or NaN."""
        earlier = self.values[:, self.days <= day]
        return carried_forward(earlier)[:, -1] if earlier.size else np.full(len(earlier), np.nan)

    def interpolated(self, calendar: Calendar, length: int) -> tuple[np.ndarray, np.ndarray]:
        """A value in every period, on the line between the nearest known ones or else the nearest; and the gaps."""
        values = self.in_periods(calendar, length)
        gaps = np.isnan(values) & ~np.isnan(self.values).all(axis=1, keepdims=True)
        own = Calendar(self.period, int(self.days[0]))
        wanted, given = _middles(calendar, np.arange(length)), _middles(own, own.position(self.days))
        for i in np.flatnonzero(gaps.any(axis=1)):
            known = ~np.isnan(self.values[i])
            values[i, gaps[i]] = np.interp(wanted[gaps[i]], given[known], self.values[i, known])
        return values, gaps


def _middles(calendar: Calendar, positions: np.ndarray) -> np.ndarray:
    return (calendar.last_day(positions - 1) + 1 + calendar.last_day(positions)) // 2


def summed_parts(values: np.ndarray, slots: Slots) -> np.ndarray:
    """The regions' values. One that is made of parts, and has no value of its own, takes their sum."""
    for region, parts in slots.parts.items():
        own = values[region]
        values[region] = np.where(own > 0, own, np.fmax(values[parts].sum(axis=0), np.where(own == 0, 0, np.nan)))
    return values[: slots.regions]
