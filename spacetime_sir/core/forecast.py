"""Simulated futures, and the tables made from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period

# The US COVID-19 Forecast Hub's levels for counties, and the 23 that today's hubs ask for.
DEFAULT_LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
SUBMISSION_LEVELS = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)
Levels = str | Sequence[float]

WEEK_COLUMNS = dict(
    zip(("lower", "lower_80", "lower_50", "median", "upper_50", "upper_80", "upper"), DEFAULT_LEVELS, strict=True)
)
# Few enough to stay in the processor's cache. A nation's paths are never copied whole.
_SORTED_AT_ONCE = 250_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Forecast:
    """Joint paths of new cases: each is one possible future of all the regions.

    Attributes:
        draws: The paths, with shape (draw, region, horizon).
        regions: The ids along the second axis.
        reference_date: The last day observed. Horizon h is the h-th period after it.
        period, step: As in ``Panel``.
        total_id: The id of all the regions together.
        converged, simulated: Whether the fit converged, and whether its counts were simulated.

    >>> paths = np.array([[[1.0], [10.0]], [[2.0], [30.0]], [[3.0], [20.0]]])
    >>> forecast = Forecast(draws=paths, regions=("a", "b"), reference_date=pd.Timestamp("2021-01-31"), period="month")
    >>> forecast.total().quantiles([0.5]).to_dict("index")
    {('total', Timestamp('2021-02-28 00:00:00')): {0.5: 23.0}}
    """

    draws: np.ndarray
    regions: tuple[str, ...]
    reference_date: pd.Timestamp
    step: int = 1
    total_id: str = "total"
    converged: bool = True
    simulated: bool = False
    period: Period = None  # type: ignore[assignment]  # Settled below, and never None afterwards.

    def __post_init__(self) -> None:
        period = Period.WEEK if self.step == 7 else Period.named(self.period or Period.DAY)
        object.__setattr__(self, "period", period)
        object.__setattr__(self, "step", period.days)

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The last day of each period ahead."""
        return self.period.after(self.reference_date, self.draws.shape[2])

    def total(self) -> Forecast:
        """The sum over the regions, path by path."""
        return replace(self, draws=self.draws.sum(axis=1, keepdims=True, dtype=float), regions=(self.total_id,))

    def weekly(self) -> Forecast:
        """Totals of the whole weeks, Sunday to Saturday, that follow a Saturday's forecast."""
        if self.period is Period.WEEK:
            return self
        if self.period is not Period.DAY:
            raise InputError(f"A {self.period.adjective} forecast has no weekly totals.")
        if self.reference_date.day_name() != "Saturday" or self.draws.shape[2] < 7:
            raise InputError(
                "Weeks run from Sunday to Saturday, so weekly totals need data that end on a Saturday and at least "
                f"7 steps. These end on {self.reference_date:%A %Y-%m-%d} and have {self.draws.shape[2]}."
            )
        return self._by_seven_days()

    def weeks_ahead(self, panel: Panel) -> pd.DataFrame:
        """A daily forecast's totals for days 1 to 7, 8 to 14 and so on, and the chance that each is a rise.

        There is a row for each ``location`` and ``week``, with the ``median``, the 95% interval (``lower``, ``upper``)
        and the 80% and 50% ones. ``prob_rising`` is the share of paths in which the week's total exceeds that of the
        week before. The first week is set against the last seven days reported, less any whose count is missing.

        Args:
            panel: The daily counts that the forecast was made from.
        """
        if self.period is not Period.DAY or panel.period is not Period.DAY or self.draws.shape[2] < 7:
            raise InputError("Totals for the weeks ahead need daily counts, and a forecast of 7 days or more.")
        last_days = pd.date_range(end=self.reference_date, periods=7)
        reported = pd.DataFrame(panel.cases, list(panel.regions), panel.dates)
        last_week = reported.reindex(index=list(self.regions), columns=last_days).to_numpy()
        is_known = ~np.isnan(last_week)
        rises = np.zeros(self.draws.shape[:2], np.result_type(self.draws, np.float32))
        rises -= np.nansum(last_week, axis=1)
        for day in range(7):
            np.add(rises, self.draws[:, :, day], out=rises, where=is_known[:, day])
        weeks = self._by_seven_days()
        tables = [weeks._week_table(np.where(is_known.any(axis=1), (rises > 0).mean(axis=0), np.nan))]
        if len(self.regions) > 1:
            total = (rises.sum(axis=1, dtype=float) > 0).mean() if is_known.any() else np.nan
            tables.append(weeks.total()._week_table(np.array([total])))
        return pd.concat(tables, ignore_index=True)

    def quantiles(self, levels: Levels = DEFAULT_LEVELS) -> pd.DataFrame:
        """A row for each region and date, and a column for each level.

        Args:
            levels: Probabilities, or "hub" for the 23 of the forecast hubs.
        """
        levels = settle_levels(levels)
        values = path_quantiles(self.draws, levels).reshape(len(levels), -1).T
        cells = pd.MultiIndex.from_product([self.regions, self.dates], names=["region", "date"])
        return pd.DataFrame(values, index=cells, columns=pd.Index(levels, name="level"))

    def to_hubverse(self, model_id: str, levels: Levels = DEFAULT_LEVELS) -> pd.DataFrame:
        """The table of forecast.csv, for every region and, if there are several, their total.

        Args:
            model_id: The model's name, for the first column.
            levels: As for ``quantiles``.
        """
        levels = settle_levels(levels)
        parts = [self, self.total()] if len(self.regions) > 1 else [self]
        values = np.concatenate([path_quantiles(part.draws, levels) for part in parts], axis=1)
        locations = [region for part in parts for region in part.regions]
        return hubverse_table(values, model_id, locations, self.reference_date, self.period, levels)

    def _by_seven_days(self) -> Forecast:
        days = self.draws[:, :, : self.draws.shape[2] // 7 * 7]
        return replace(self, draws=days.reshape(*days.shape[:2], -1, 7).sum(axis=3), step=7)

    def _week_table(self, first: np.ndarray) -> pd.DataFrame:
        """``first`` is each region's chance that the first week exceeds the last one reported."""
        later = (self.draws[:, :, 1:] > self.draws[:, :, :-1]).mean(axis=0)
        table = self.quantiles(list(WEEK_COLUMNS.values())).set_axis(list(WEEK_COLUMNS), axis=1)
        table = table.reset_index(names=["location", "target_end_date"])
        table.insert(1, "week", np.arange(len(table)) % self.draws.shape[2] + 1)
        return table.assign(prob_rising=np.column_stack([first, later]).ravel())

    def __repr__(self) -> str:
        draws, regions, steps = self.draws.shape
        notes = ("" if self.converged else ", NOT CONVERGED") + (", simulated data" if self.simulated else "")
        ahead = f"{steps} {self.period.noun(steps)} after {self.period.label(self.reference_date)}"
        return f"Forecast({regions} regions, {ahead}, {draws} draws{notes})"


def settle_levels(levels: Levels) -> tuple[float, ...]:
    """Quantile levels, from numbers, from text such as "0.1,0.5,0.9", or from "hub"."""
    if isinstance(levels, str) and levels.strip().lower() == "hub":
        return SUBMISSION_LEVELS
    try:
        chosen = tuple(map(float, levels.split(",") if isinstance(levels, str) else levels))
    except (TypeError, ValueError):
        chosen = ()
    if not chosen or not all(0 <= level <= 1 for level in chosen):
        raise InputError(f"Quantile levels lie between 0 and 1, such as 0.025,0.5,0.975, or are hub; not {levels!r}.")
    return chosen


def rising_levels(levels: Levels) -> tuple[float, ...]:
    """Each level once and in order, as files and scores need them."""
    return tuple(sorted({round(level, 9) for level in settle_levels(levels)}))


def path_quantiles(paths: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """``np.quantile`` along the first of three axes, by sorting a block at a time, which is several times as fast."""
    # Rounding keeps a level that falls on a draw there, so that the quantiles of counts are whole.
    places = np.round(np.asarray(levels) * (len(paths) - 1), 9)
    below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
    result = np.empty((*paths.shape[1:], len(levels)))
    size = max(1, _SORTED_AT_ONCE // max(paths[:, :1].size, 1))
    for first in range(0, paths.shape[1], size):
        ordered = np.moveaxis(paths[:, first : first + size], 0, -1).copy()
        ordered.sort()
        low, high = ordered[..., below].astype(float), ordered[..., above].astype(float)
        gap = np.subtract(high, low, out=np.zeros_like(low), where=high > low)
        result[first : first + size] = np.where(np.isnan(ordered[..., -1:]), np.nan, low + (places - below) * gap)
    return np.moveaxis(result, -1, 0)


def target_name(period: Period) -> str:
    """What forecast.csv calls the new cases of one period, in the hubs' manner."""
    return f"{'wk' if period is Period.WEEK else period} inc case"


def hubverse_table(
    quantiles: np.ndarray,
    model_id: str,
    locations: Sequence[str],
    reference_date: pd.Timestamp,
    period: Period,
    levels: Sequence[float] = DEFAULT_LEVELS,
) -> pd.DataFrame:
    """From quantiles of shape (level, location, horizon). Levels vary fastest down the table, and then horizons."""
    location, ahead, level = np.indices((*quantiles.shape[1:], len(levels))).reshape(3, -1)
    return pd.DataFrame(
        {
            "model_id": model_id,
            "reference_date": reference_date,
            "target": target_name(period),
            "horizon": ahead + 1,
            "target_end_date": period.after(reference_date, quantiles.shape[2])[ahead],
            "location": pd.Index(locations).take(location),
            "output_type": "quantile",
            "output_type_id": np.asarray(levels)[level],
            "value": quantiles[level, location, ahead],
        }
    )
