"""Simulated futures, and the tables made from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.period import Period

HUB_LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Forecast:
    """Joint paths of new cases. ``draws`` has shape (draw, region, horizon).

    Attributes:
        regions: The ids along the second axis.
        reference_date: The last day observed. Horizon h is the h-th period after it.
        period, step: As in ``Panel``.
        total_id: The id of all the regions together.
        converged, simulated: Whether the fit converged, and whether its counts were simulated.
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
        return replace(self, draws=self.draws.sum(axis=1, keepdims=True), regions=(self.total_id,))

    def weekly(self) -> Forecast:
        """Totals of the whole weeks, Sunday to Saturday, that follow a Saturday's forecast."""
        if self.period is Period.WEEK:
            return self
        if self.period is not Period.DAY:
            raise InputError(f"A {self.period.adjective} forecast has no weekly totals.")
        weeks = self.draws.shape[2] // 7
        if self.reference_date.day_name() != "Saturday" or not weeks:
            raise InputError(
                "Weeks run from Sunday to Saturday, so weekly totals need data that end on a Saturday and at least "
                f"7 steps. These end on {self.reference_date:%A %Y-%m-%d} and have {self.draws.shape[2]}."
            )
        days = self.draws[:, :, : 7 * weeks]
        return replace(self, draws=days.reshape(*days.shape[:2], weeks, 7).sum(axis=3), step=7)

    def quantiles(self, levels: Sequence[float] = HUB_LEVELS) -> pd.DataFrame:
        """A row for each region and date, and a column for each level."""
        values = self._quantile_array(levels).reshape(len(levels), -1).T
        cells = pd.MultiIndex.from_product([self.regions, self.dates], names=["region", "date"])
        return pd.DataFrame(values, index=cells, columns=pd.Index(levels, name="level"))

    def to_hubverse(self, model_id: str, levels: Sequence[float] = HUB_LEVELS) -> pd.DataFrame:
        """The hubverse model-output table, for every region and, if there are several, their total."""
        parts = [self, self.total()] if len(self.regions) > 1 else [self]
        values = np.concatenate([part._quantile_array(levels) for part in parts], axis=1)
        locations = [region for part in parts for region in part.regions]
        return hubverse_table(values, model_id, locations, self.reference_date, self.period, levels)

    def _quantile_array(self, levels: Sequence[float]) -> np.ndarray:
        if not len(levels) or not all(0 <= level <= 1 for level in levels):
            raise InputError(f"Quantile levels lie between 0 and 1, such as 0.025 and 0.975, not {list(levels)}.")
        # One horizon at a time, because a copy of a nation's paths is over a gigabyte.
        return np.stack([np.quantile(draws, levels, axis=0) for draws in np.moveaxis(self.draws, 2, 0)], axis=-1)

    def __repr__(self) -> str:
        draws, regions, steps = self.draws.shape
        notes = ("" if self.converged else ", NOT CONVERGED") + (", simulated data" if self.simulated else "")
        return f"Forecast({regions} regions, {steps} steps after {self.reference_date:%Y-%m-%d}, {draws} draws{notes})"


def hubverse_table(
    quantiles: np.ndarray,
    model_id: str,
    locations: Sequence[str],
    reference_date: pd.Timestamp,
    period: Period,
    levels: Sequence[float] = HUB_LEVELS,
) -> pd.DataFrame:
    """From quantiles of shape (level, location, horizon). Levels vary fastest down the table, and then horizons."""
    location, ahead, level = np.indices((*quantiles.shape[1:], len(levels))).reshape(3, -1)
    return pd.DataFrame(
        {
            "model_id": model_id,
            "reference_date": reference_date,
            "target": f"{'wk' if period is Period.WEEK else period} inc case",
            "horizon": ahead + 1,
            "target_end_date": period.after(reference_date, quantiles.shape[2])[ahead],
            "location": pd.Index(locations).take(location),
            "output_type": "quantile",
            "output_type_id": np.asarray(levels)[level],
            "value": quantiles[level, location, ahead],
        }
    )
