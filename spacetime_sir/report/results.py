"""The output folder of a set of fits. docs/outputs.md describes every file."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path

import pandas as pd

from spacetime_sir.core.errors import InputError, SpacetimeSIRWarning
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.forecast import DEFAULT_LEVELS, Forecast, Levels
from spacetime_sir.core.naming import model_title
from spacetime_sir.core.period import Period
from spacetime_sir.core.spec import encode
from spacetime_sir.core.terminal import progress_bar
from spacetime_sir.evaluation.comparison import compare
from spacetime_sir.report.contents import Results, series_of
from spacetime_sir.report.folder import expendable, file_stems, output_folder
from spacetime_sir.report.forecasts import FORECAST_TABLES, TabledForecast, forecast_tables
from spacetime_sir.report.geopackage import write_geopackage
from spacetime_sir.report.head_start import checks_under_way
from spacetime_sir.report.record import Arguments, run_record
from spacetime_sir.report.risks import risk_tables
from spacetime_sir.report.tables import with_notes, write_csv

_COLUMNS = {
    "ladder": ["model", "dic", "p_d", "waic", "p_waic", "waic_se", "loo", "max_rhat", "min_ess", "seconds"],
    "parameters": ["model", "parameter", "mean", "sd", "median", "lower", "upper", "ess", "rhat"],
    "effects": ["model", "region", "name", "mean", "lower", "upper", "prob_positive"],
    "series": ["model", "region", "date", "quantity", "mean", "lower", "upper"],
}
_RESERVED = (*_COLUMNS, *FORECAST_TABLES, "checks", "squared_errors")


def write_results(
    fits: Mapping[str, Fit],
    out: str | PathLike[str],
    *,
    forecasts: Mapping[str, Forecast] | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
    levels: Levels = DEFAULT_LEVELS,
    threshold: float = 1.0,
    report: bool = True,
    arguments: Arguments = None,
) -> None:
    """Write the tables, the saved fits, run.json and the report into ``out``, whole or not at all.

    A map, figure or page that cannot be made is left out with a warning, and costs none of the other results.

    Args:
        fits: By name, all to the same observations.
        out: The folder, which is made if need be. Earlier results in it are replaced, and other files stay.
        forecasts: By name. Left unset, each model that can forecasts one period.
        tables: Further tables, written as NAME.csv and shown in the report.
        levels: The quantiles of forecast.csv: probabilities, or "hub" for the 23 of the forecast hubs.
        threshold: The relative risk above which it counts as raised, in risk.csv and the report. Risk models have
            that file, and so do county models with an interaction, unless one of ``tables`` takes its name.
        report: False skips report.html, its figures and its checks.
        arguments: What run.json records of the call: a command line's words, or options by name.

    >>> import tempfile
    >>> import spacetime_sir as sts
    >>> graph, dates = sts.Graph.from_pairs([("north", "south")]), pd.date_range("2020-06-01", periods=28)
    >>> panel = sts.Panel(graph=graph, dates=dates, cases=[[5] * 28, [8] * 28])
    >>> with tempfile.TemporaryDirectory() as out:
    ...     sts.write_results({"baseline": sts.fit(sts.Baseline(), panel, seed=1)}, out, report=False)
    ...     pd.read_csv(f"{out}/forecast.csv").query("output_type_id == 0.5")[["location", "value"]].values.tolist()
    [['north', 5], ['south', 8], ['total', 13]]
    """
    with results_folder(
        fits, out, forecasts, tables, levels=levels, threshold=threshold, report=report, arguments=arguments
    ):
        pass


@contextmanager
def results_folder(
    fits: Mapping[str, Fit],
    out: str | PathLike[str],
    forecasts: Mapping[str, Forecast | TabledForecast] | None,
    tables: Mapping[str, pd.DataFrame] | None,
    *,
    levels: Levels = DEFAULT_LEVELS,
    threshold: float = 1.0,
    report: bool,
    arguments: Arguments,
) -> Iterator[Path]:
    """Yield the results before they are moved into ``out``, so that a command's own files land with them."""
    if not (isinstance(threshold, Real) and 0 < threshold < math.inf):
        raise InputError(f"The threshold is a relative risk above 0, such as 1 or 1.25, not {threshold!r}.")
    fits = _named(fits)
    with progress_bar("Writing the results"), checks_under_way(fits if report else {}) as finished_checks:
        results, standard = _gathered(fits, forecasts, tables or {}, levels, threshold, arguments)
        with output_folder(out, results.record) as folder:
            _write_files(results, standard, folder)
            del standard  # A nation's series are large, and the page needs the room.
            if report:
                with expendable("The report"):
                    from spacetime_sir.report.pages.fits import fits_page
                    from spacetime_sir.report.render import write_page

                    write_page(fits_page(replace(results, checked=finished_checks())), folder)
            yield folder


def _gathered(
    fits: Mapping[str, Fit],
    forecasts: Mapping[str, Forecast | TabledForecast] | None,
    tables: Mapping[str, pd.DataFrame],
    levels: Levels,
    threshold: float,
    arguments: Arguments,
) -> tuple[Results, dict[str, pd.DataFrame]]:
    """What the page draws on, and the tables that every run has."""
    ranking = compare(fits)
    fits = {str(name): fits[name] for name in ranking.index}
    panel = next(iter(fits.values())).panel
    forecasts = _next_step(fits) if forecasts is None else {str(name): x for name, x in forecasts.items()}
    converged = {name: x.converged for name, x in forecasts.items()} | {name: x.converged for name, x in fits.items()}

    def noted(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        return {name: with_notes(table, converged, simulated=panel.simulated) for name, table in tables.items()}

    extras = noted(_extra_tables(tables))
    risks, taken = risk_tables(fits, threshold), {name.lower() for name in extras}
    seeds = {fit.seed for fit in fits.values()}
    record = run_record(
        panel,
        page="fits",
        seed=seeds.pop() if len(seeds) == 1 else None,
        arguments=arguments,
        converged=all(converged.values()),
        models=[_about(name, stem, fits[name]) for name, stem in file_stems(fits).items()],
        tables=list(extras),
        **({"threshold": float(threshold)} if risks else {}),
    )
    results = Results(fits, ranking, noted(forecast_tables(forecasts, panel, levels)), extras, record)
    return results, noted(_standard_tables(fits, ranking) | {x: risks[x] for x in risks if x not in taken})


def _write_files(results: Results, standard: Mapping[str, pd.DataFrame], folder: Path) -> None:
    for name, table in {**standard, **results.forecasts, **results.tables}.items():
        write_csv(table, folder / f"{name}.csv")
    for model in results.record["models"]:
        _save(results.fits[model["name"]], folder / model["file"])
    if results.panel.shapes is not None and len(standard["effects"]):
        with expendable("effects.gpkg"):
            write_geopackage(standard["effects"], results.panel.shapes, folder / "effects.gpkg")


def _named(fits: Mapping[str, Fit]) -> dict[str, Fit]:
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError('Give one or more fits by name, such as {"4": fit}.')
    return {str(name): fit for name, fit in fits.items()}


def _next_step(fits: Mapping[str, Fit]) -> dict[str, Forecast]:
    forecasts = {}
    for name, fit in fits.items():
        if fit.model.supports("forecast") and fit.panel.period is not Period.SINGLE:
            try:
                forecasts[name] = fit.forecast()
            except InputError as error:
                if len(fit.panel.dates) > 1:  # Nobody expects a forecast from one period.
                    warnings.warn(f"{model_title(name)} has no forecast. {error}", SpacetimeSIRWarning, stacklevel=3)
    return forecasts


def _extra_tables(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    for name, stem in file_stems([*_RESERVED, *tables]).items():
        if name in tables and (name in _RESERVED or name != stem):
            raise InputError(
                f"A table cannot be named {name!r}. Use letters, digits, - and _, and none of: {', '.join(_RESERVED)}."
            )
    return {name: table.reset_index(drop=not any(table.index.names)) for name, table in tables.items()}


def _standard_tables(fits: Mapping[str, Fit], ranking: pd.DataFrame) -> dict[str, pd.DataFrame]:
    parts = {
        "ladder": [ranking.reset_index()],
        "parameters": [fit.summary().reset_index().assign(model=name) for name, fit in fits.items()],
        "effects": [fit.effects().assign(model=name) for name, fit in fits.items()],
        "series": [series_of(fit).assign(model=name) for name, fit in fits.items()],
    }
    tables = {}
    for name, frames in parts.items():
        whole = pd.concat([frame for frame in frames if len(frame)] or [pd.DataFrame()], ignore_index=True)
        tables[name] = whole.reindex(columns=list(dict.fromkeys([*_COLUMNS[name], *whole.columns])))
    return tables


def _save(fit: Fit, path: Path) -> None:
    try:
        fit.save(path)
    except InputError as error:
        # The message should name the output folder, not the hidden one inside it.
        raise error.__cause__ if isinstance(error.__cause__, OSError) else error from None


def _about(name: str, stem: str, fit: Fit) -> dict[str, object]:
    return {
        "name": name,
        "file": f"fits/{stem}.nc",
        "description": fit.model.describe(),
        "engine": fit.engine,
        "seed": fit.seed,
        "converged": fit.converged,
        "verdict": fit.verdict(),
        "specification": encode(fit.model),
    }
