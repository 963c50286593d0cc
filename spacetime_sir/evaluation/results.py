"""A backtest's result, and its scores summed up in any way."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import require_choice
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.evaluation.caveats import NOT_CONVERGED, caveat

REFERENCE = "baseline"
CELL = ["reference_date", "location", "horizon"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Backtest:
    """The result of ``backtest``. A cell is one origin, location and horizon.

    Attributes:
        panel: The counts that the forecasts were scored against.
        forecasts: Every forecast, as a hubverse table.
        details: A row for each model and cell: the count observed, and its scores.
        fits: A row for each model and origin: whether the fit converged, its diagnostics and its time.
        step: The days in one step of the horizon, as in ``Panel``.
        seed: The seed that repeats the run.
        as_released: Whether each fit saw the counts as they were published at its origin.
    """

    panel: Panel
    forecasts: pd.DataFrame
    details: pd.DataFrame
    fits: pd.DataFrame
    step: int
    seed: int
    as_released: bool = False

    @property
    def period(self) -> Period:
        """What one step of the horizon covers."""
        return Period.WEEK if self.step == 7 else self.panel.period

    @property
    def converged(self) -> dict[str, bool]:
        """For each model that was fitted, whether every one of its fits converged."""
        return {str(name): bool(x.all()) for name, x in self.fits.groupby("model_id", sort=False)["converged"]}

    @property
    def teams(self) -> list[str]:
        """The models whose forecasts were read from hub files."""
        fitted = set(self.fits["model_id"])
        return [name for name in self.details["model_id"].unique() if name not in fitted]

    def scored(self, *, total: bool = False) -> pd.DataFrame:
        """The rows of ``details`` that have an observation, in the cells that every model forecast.

        Args:
            total: Give the rows of the sum over the regions, in place of the regions' own.
        """
        rows = self._observed(total=total)
        return in_shared_cells(rows) if self.teams else rows

    def scores(
        self, by: str | Sequence[str] | None = "horizon", *, total: bool = False, relative_to: str = REFERENCE
    ) -> pd.DataFrame:
        """Each model's mean scores, over the cells that every model forecast.

        Args:
            by: Any of "horizon", "reference_date" and "location", or None to pool them all.
            total: Score the sum over the regions in place of the regions.
            relative_to: The model whose mean WIS divides the others', to give ``relative_wis``.
        """
        keys = [] if by is None else [by] if isinstance(by, str) else list(by)
        for key in keys:
            require_choice("by", key, CELL)
        require_choice("relative_to", relative_to, [*self.converged, *self.teams])
        groups = self.scored(total=total).groupby(["model_id", *keys], sort=False)
        table = groups[["wis", "coverage_50", "coverage_95", "crps"]].mean()
        table = table.assign(count=groups.size(), log_score=groups["log_score"].mean()).reset_index()
        reference = table["wis"].where(table["model_id"] == relative_to)
        reference = reference.groupby([table[key] for key in keys]).transform("max") if keys else reference.max()
        table.insert(len(keys) + 2, "relative_wis", _ratio(table["wis"], reference))
        return self._noted(table)

    def pairwise(self) -> pd.DataFrame:
        """Each fitted model against every other model, on all the cells that the two share.

        ``relative_wis`` is the total WIS of ``model_id`` over that of ``against``, in ``count`` cells. Of their
        ``origins``, it had the lower score at ``origins_won``.
        """
        wis = self._observed(total=False).pivot(index=CELL, columns="model_id", values="wis")
        rows = []
        for name in self.converged:
            for other in (x for x in (*self.teams, *self.converged) if x != name and x in wis):
                pair = wis[[name, other]].dropna()
                by_origin = pair.groupby("reference_date").sum()
                won = (by_origin[name] < by_origin[other]).sum()
                rows.append((name, other, *pair.mean(), len(pair), len(by_origin), won))
        columns = ["model_id", "against", "wis", "wis_against", "count", "origins", "origins_won"]
        table = pd.DataFrame(rows, columns=columns)
        table.insert(4, "relative_wis", _ratio(table["wis"], table["wis_against"]))
        return self._noted(table)

    def verdict(self) -> str:
        """Whether the fits can be trusted."""
        tally = self.fits.groupby("model_id", sort=False)["converged"].agg(["size", "sum"])
        failed = [f"{size - good} of {size} fits of {name}" for name, size, good in tally.itertuples() if good < size]
        if not failed:
            return "Every fit converged."
        return (
            f"{NOT_CONVERGED}: {', '.join(failed)}. Their forecasts are scored with the rest. "
            "Ask for more draws, or leave their number unset."
        )

    def _observed(self, *, total: bool) -> pd.DataFrame:
        is_region = self.details["location"].isin(self.panel.regions)
        wanted = ~is_region if total and len(self.panel.regions) > 1 else is_region
        return self.details[wanted & self.details["observed"].notna()]

    def _noted(self, table: pd.DataFrame) -> pd.DataFrame:
        converged = dict.fromkeys(self.teams, True) | self.converged
        notes = {name: caveat(converged=ok, simulated=self.panel.simulated) for name, ok in converged.items()}
        return table.assign(note=table["model_id"].map(notes)) if any(notes.values()) else table

    def __repr__(self) -> str:
        return (
            f"Backtest({', '.join([*self.converged, *self.teams])}; {self.fits['reference_date'].nunique()} origins; "
            f"{self.panel!r}; {self.verdict()})"
        )


def in_shared_cells(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows whose cell every model among them has."""
    return rows[rows.groupby(CELL)["model_id"].transform("size") == rows["model_id"].nunique()]


def _ratio(wis: pd.Series, reference: pd.Series | float) -> pd.Series:
    # Where the reference is perfect, as in a region with no cases, only a tie has a ratio.
    return (wis / reference).replace(np.inf, np.nan).mask(wis == reference, 1.0)
