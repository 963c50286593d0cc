"""All that a page about fits can draw on, whether just computed or read back from an output folder."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import pandas as pd

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.panel import Panel
from spacetime_sir.evaluation.checks import Predictive, predictive
from spacetime_sir.evaluation.comparison import compare
from spacetime_sir.report.forecasts import ForecastSummary, read_forecast_tables, shown_forecast
from spacetime_sir.report.record import RECORD, Record
from spacetime_sir.report.tables import read_csv


def series_of(fit: Fit) -> pd.DataFrame:
    """``Fit.series``, or no rows for a model that has none."""
    try:
        return fit.series()
    except InputError:
        return pd.DataFrame(columns=["region", "date", "quantity", "mean", "lower", "upper"])


@dataclass(frozen=True, eq=False)
class Results:
    """``fits`` are in the order of ``ranking``, ``forecasts`` is from ``forecast_tables``, ``record`` is run.json.

    ``checked`` has the predictive checks that have been made already, by model.
    """

    fits: Mapping[str, Fit]
    ranking: pd.DataFrame
    forecasts: Mapping[str, pd.DataFrame]
    tables: Mapping[str, pd.DataFrame]
    record: Record
    checked: Mapping[str, Predictive] = field(default_factory=dict)

    @classmethod
    def load(cls, folder: Path, record: Record) -> Results:
        try:
            files = {model["name"]: folder / "fits" / Path(model["file"]).name for model in record["models"]}
            tables = {name: folder / Path(f"{name}.csv").name for name in record["tables"]}
        except (KeyError, TypeError) as error:
            raise InputError(f"{folder / RECORD} is damaged. Run the fitting command again.") from error
        fits = {name: Fit.load(path) for name, path in files.items()}
        ranking = compare(fits)
        panel = fits[ranking.index[0]].panel
        forecasts = read_forecast_tables(folder, record["files"], panel)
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

    @property
    def threshold(self) -> float:
        """The relative risk above which it counts as raised."""
        threshold = self.record.get("threshold", 1.0)
        if not isinstance(threshold, int | float):
            raise InputError(f"{RECORD} is damaged: its threshold is not a number. Run the fitting command again.")
        return threshold

    @cached_property
    def predictive(self) -> dict[str, Predictive]:
        """The checks of each model that can replicate its observations."""
        checked = {}
        for name, fit in self.fits.items():
            with suppress(InputError):
                checked[name] = self.checked.get(name) or predictive(fit)
        return checked

    @cached_property
    def forecast(self) -> ForecastSummary | None:
        """The forecast of the best-ranked model that has one."""
        return shown_forecast(self.forecasts, list(self.fits))
