"""COUNTS and the input options that every command shares."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from spacetime_sir.cli.options import Decorator, grouped, stacked
from spacetime_sir.core.errors import InputError
from spacetime_sir.core.terminal import progress_bar

if TYPE_CHECKING:
    from pandas import DataFrame

    from spacetime_sir.core.panel import Panel
    from spacetime_sir.core.provenance import Reading


@dataclass(frozen=True)
class Inputs:
    """The arguments for ``read_panel`` that the command line gave."""

    arguments: dict[str, Any]

    def read(self, **overrides: Any) -> Panel:
        """Read the panel, and say on stderr how that was done."""
        with progress_bar("Reading the files"):
            from spacetime_sir.data.reading import read_panel

            panel = read_panel(**(self.arguments | overrides))
        print_reading(panel.reading)
        return panel


def print_reading(reading: Reading) -> None:
    for line in reading.lines():
        click.echo(line, err=True)


def _file_and_column(text: str) -> tuple[str, str | None]:
    """Split FILE:COLUMN at the last colon that leaves a file, since paths and headers may both hold colons."""
    from spacetime_sir.data.tables.files import is_file

    cuts = [match.start() for match in re.finditer(r":(?![\\/])", text)]
    cut = next((i for i in (len(text), *reversed(cuts)) if is_file(text[:i])), cuts[-1] if cuts else len(text))
    return text[:cut], text[cut + 1 :] or None


def _column(_: click.Context, __: click.Parameter, text: str | None) -> tuple[str, str | None] | None:
    return None if text is None else _file_and_column(text)


def _assignments(option: click.Parameter, texts: tuple[str, ...]) -> list[tuple[str, str]]:
    pairs = [(name.strip(), value.strip()) for name, _, value in (text.partition("=") for text in texts)]
    for text, (name, value) in zip(texts, pairs, strict=True):
        if not name or not value:
            raise InputError(f"{option.opts[0]} is {text!r}. Write it as {option.metavar}.")
    return pairs


def _mapping(_: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    mapping = dict(_assignments(option, texts))
    if len(mapping) < len(texts):
        raise InputError(f"{option.opts[0]} gives one name twice. Use each name once.")
    return mapping


def _covariates(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, tuple[str, str | None]]:
    texts = tuple(text if re.search("[=:]", text) else f"{text}={text}" for text in texts)
    return {name: _file_and_column(value) for name, value in _mapping(context, option, texts).items()}


def _conditions(_: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, list[str]]:
    pairs = _assignments(option, texts)
    return {column: [value for name, value in pairs if name == column] for column, _ in pairs}


def _population(_: click.Context, __: click.Parameter, text: str | None) -> float | tuple[str, str | None] | None:
    if text is None:
        return None
    try:
        return float(re.sub(r"[, ](?=\d{3}\b)", "", text))
    except ValueError:
        return _file_and_column(text)


def _cumulative(_: click.Context, __: click.Parameter, kind: str | None) -> bool | None:
    return None if kind is None else kind == "cumulative"


def _choice(*choices: str) -> click.Choice[str]:
    return click.Choice(choices, case_sensitive=False)


def _column_option(flag: str, text: str) -> Decorator:
    return click.option(flag, callback=_column, metavar="[FILE:]COLUMN", help=text)


map_options = grouped(
    "Map",
    click.option("--state", multiple=True, metavar="XX", help="A US state, or all for the 50 and DC. Repeatable."),
    click.option("--shapes", metavar="FILE", help="Boundaries: a shapefile (or zip), GeoJSON or GeoPackage."),
    click.option("--layer", metavar="NAME", help="The layer of --shapes, if several fit."),
    click.option("--id-column", metavar="C", help="The column of --shapes that holds the ids."),
    click.option("--adjacency", metavar="FILE", help="Neighbours: pairs, lists, a matrix, GAL, INLA or GeoBUGS."),
    click.option("--contiguity", type=_choice("queen", "rook"), help="Under rook, a shared corner is no border."),
    click.option("--link-islands", is_flag=True, help="Join each island to its nearest region."),
    click.option("--by", type=_choice("county", "district", "state", "country", "age"), help="Sum to this level."),
)

_counts_options = grouped(
    "Counts",
    click.option("--source", metavar="NAME", help="Download the counts in place of COUNTS: nyt, jhu, rki, owid, ..."),
    click.option("--refresh", is_flag=True, help="Download --source again, even if it is in the cache."),
    click.option("--offline", is_flag=True, help="Take --source from the cache only."),
    click.option("--deaths", metavar="FILE", help="Deaths, if they are in a file of their own."),
    click.option("--recovered", metavar="FILE", help="Recoveries, if they are in a file of their own."),
    click.option("--population", callback=_population, metavar="[FILE:]COLUMN|NUMBER", help="Built in for the US."),
    click.option("--min-population", type=float, metavar="N", help="Raise smaller populations to N."),
    _column_option("--expected", "Expected counts, by region or by region and date."),
    click.option("--strata", multiple=True, metavar="C,C", help="Standardise over these columns, such as age,sex."),
    _column_option("--reference-rates", "Outside rates for the strata, in place of their pooled ones."),
    click.option("--suppressed", metavar="LEAST-MOST", help="The range of counts that are withheld or empty, as 0-9."),
    click.option(
        "--covariate",
        "covariates",
        multiple=True,
        callback=_covariates,
        metavar="NAME=FILE:COLUMN",
        help="A value by region, date or both; text makes a factor. For a column of COUNTS, its name. Repeatable.",
    ),
    _column_option("--history", "Earlier seasons of the same or a related signal, on any scale."),
)

_window_options = grouped(
    "Window",
    click.option("--region", multiple=True, metavar="NAME", help="A country, state or county, or its id. Repeatable."),
    click.option("--start", metavar="DATE", help="The first day, month or year, as 2020-04-02."),
    click.option("--end", metavar="DATE", help="The last."),
    click.option("--period", type=_choice("week", "month", "quarter", "year"), help="Sum to this period."),
    click.option("--by-week", is_flag=True, help="Sum days into weeks that end on Saturday, or on --end."),
)

_reading_options = grouped(
    "Reading",
    click.option(
        "--counts",
        "cumulative",
        type=_choice("cumulative", "new"),
        callback=_cumulative,
        help="Running totals or new cases, if the file leaves doubt.",
    ),
    click.option(
        "--negatives",
        type=_choice("zero", "backfill", "missing", "error"),
        help="What a falling total becomes.  [default: zero]",
    ),
    click.option("--line-list", is_flag=True, help="Each row is one case."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook, if several fit."),
    click.option(
        "--column",
        "columns",
        multiple=True,
        callback=_mapping,
        metavar="ROLE=NAME",
        help="Name the column of cases, deaths, region, name, state, date, year, month, week, ... Repeatable.",
    ),
    click.option(
        "--where", multiple=True, callback=_conditions, metavar="COLUMN=VALUE", help="Keep these rows. Repeatable."
    ),
    click.option("--sum-rows", is_flag=True, help="Add up rows of the same region and date, such as age groups."),
    click.option("--weeks", type=_choice("mmwr", "iso"), help="Numbered weeks end on Saturday (mmwr) or Sunday (iso)."),
    click.option("--timezone", metavar="NAME", help="Date times that are in UTC by this zone, as Asia/Tokyo."),
    click.option("--date-order", type=_choice("day-first", "month-first"), help="How to read 04/05/2020."),
    click.option("--decimal", type=_choice("point", "comma"), help="How to read 1,234."),
    click.option("--encoding", metavar="NAME", help="If not UTF-8, UTF-16 or Windows-1252."),
)

_options = stacked(
    click.argument("counts", required=False), _counts_options, map_options, _window_options, _reading_options
)


def given(values: dict[str, Any]) -> dict[str, Any]:
    """The options that the user set, so that the defaults live in one place."""
    return {name: value for name, value in values.items() if value not in (None, (), {})}


def input_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add COUNTS and the input options to a command, which receives them as the one keyword ``inputs``."""
    names = [parameter.name for parameter in click.command()(_options(lambda: None)).params if parameter.name]

    @functools.wraps(command)
    def collect(*args: Any, **values: Any) -> Any:
        inputs = Inputs(given({name: values.pop(name) for name in names}))
        return command(*args, inputs=inputs, **values)

    return _options(collect)


def print_table(table: DataFrame) -> None:
    from spacetime_sir.report.tables import csv_chunks

    try:
        for chunk in csv_chunks(table):
            click.echo(chunk, nl=False)
    except BrokenPipeError:  # A reader such as `head` has had enough, and click ends quietly.
        raise
    except OSError as error:
        raise InputError(f"The table was cut short: {error.strerror or error}. Send it somewhere else.") from error
