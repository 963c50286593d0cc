"""All that a page about fits can draw on, whether just computed or read back from an output folder."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.forecast import HUB_LEVELS
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.evaluation.caveats import NOT_CONVERGED
from spacetime_sir.evaluation.checks import Predictive, predictive
from spacetime_sir.evaluation.comparison import compare
from spacetime_sir.report.record import RECORD
from spacetime_sir.report.tables import read_csv

_TARGETS = {f"{'wk' if period is Period.WEEK else period} inc case": period for period in Period}


def series_of(fit: Fit) -> pd.DataFrame:
    """``Fit.series``, or no rows for a model that has none."""
    try:
        return fit.series()
    except InputError:
        return pd.DataFrame(columns=["region", "date", "quantity", "mean", "lower", "upper"])


def read_forecasts(path: Path, locations: Sequence[str]) -> pd.DataFrame:
    """forecast.csv, unless a spreadsheet has since changed its ids, numbers or rows."""
    cell = ["model_id", "location", "target_end_date"]
    table = read_csv(path, *cell, "target", "output_type_id", "value").dropna(how="all")
    intact = table.empty or (
        table[[*cell, "target", "value"]].notna().to_numpy().all()
        and table["value"].dtype.kind in "if"
        and table["target"].isin(list(_TARGETS)).all()
        and table["location"].isin(locations).all()
        and table["output_type_id"].isin(HUB_LEVELS).all()
        and not table.duplicated([*cell, "output_type_id"]).any()
        and (table.groupby(cell).size() == len(HUB_LEVELS)).all()
    )
    if not intact:
        raise InputError(f"{path} has changed since it was written. Restore it, or run the fitting command again.")
    return table


@dataclass(frozen=True, eq=False)
class ForecastQuantiles:
    """One model's forecast: ``quantiles`` is laid out as ``Forecast.quantiles``, with the total among the regions."""

    model: str
    quantiles: pd.DataFrame
    period: Period

    @property
    def step(self) -> int:
        return self.period.days

    @property
    def dates(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.quantiles.index.unique("date"))


Outlook = ForecastQuantiles


@dataclass(frozen=True, eq=False)
class Results:
    """``fits`` are in the order of ``ranking``, ``forecasts`` is forecast.csv, and ``record`` is run.json."""

    fits: Mapping[str, Fit]
    ranking: pd.DataFrame
    forecasts: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]
    record: Mapping[str, Any]

    @classmethod
    def load(cls, folder: Path, record: Mapping[str, Any]) -> Results:
        try:
            files = {model["name"]: folder / "fits" / Path(model["file"]).name for model in record["models"]}
            tables = {name: folder / Path(f"{name}.csv").name for name in record["tables"]}
        except (KeyError, TypeError) as error:
            raise InputError(f"{folder / RECORD} is damaged. Run the fitting command again.") from error
        fits = {name: Fit.load(path) for name, path in files.items()}
        ranking = compare(fits)
        panel = fits[ranking.index[0]].panel
        forecasts = read_forecasts(folder / "forecast.csv", [*panel.regions, panel.total_id])
        extras = {name: read_csv(path) for name, path in tables.items()}
        return cls({name: fits[name] for name in ranking.index}, ranking, forecasts, extras, record)

    @property
    def best_name(self) -> str:
        return next(iter(self.fits))

    @property
    def best(self) -> Fit:
        return self.fits[self.best_name]

    @property
    def panel(self) -> Panel:
        return self.best.panel

    @property
    def has_map(self) -> bool:
        shapes = self.panel.shapes
        return shapes is not None and len(shapes) > 1 and not (shapes.is_empty | shapes.isna()).all()

    @cached_property
    def predictive(self) -> dict[str, Predictive]:
        """The checks of each model that can replicate its observations."""
        checked = {}
        for name, fit in self.fits.items():
            with suppress(InputError):
                checked[name] = predictive(fit)
        return checked

    @property
    def outlook(self) -> ForecastQuantiles | None:
        return self.forecast

    @cached_property
    def forecast(self) -> ForecastQuantiles | None:
        """The forecast of the best-ranked model that has one."""
        available = list(self.forecasts["model_id"].unique())
        if not available:
            return None
        model = next((name for name in self.fits if name in available), available[0])
        rows = self.forecasts[self.forecasts["model_id"] == model]
        quantiles = rows.pivot(index=["location", "target_end_date"], columns="output_type_id", values="value")
        quantiles = quantiles.rename_axis(index=["region", "date"], columns="level")
        quantiles.attrs["converged"] = NOT_CONVERGED not in str(rows.iloc[0].get("note"))
        return ForecastQuantiles(model, quantiles, _TARGETS[rows["target"].iloc[0]])
