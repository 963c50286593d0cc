"""PRIME's .dat files: one row a day, with a date and that day's new cases. Also any other file that a setup needs."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.graph import Graph
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.core.provenance import Source
from spacetime_sir.data.geography.adjacency import read_adjacency
from spacetime_sir.data.ledger import Ledger
from spacetime_sir.data.tables.dates import as_index, is_date, parse_dates
from spacetime_sir.data.tables.files import existing, read_bytes, to_utf8

_FORM = "Write each row as 2020-03-11,4."


@dataclass(frozen=True, eq=False)
class Series:
    """``rows`` are the dates' lines in the file."""

    path: Path
    dates: pd.DatetimeIndex
    rows: list[int]
    counts: np.ndarray


def locate(name: str, setup: Path) -> Path | None:
    """In the working directory, or else beside the setup."""
    try:
        return next((path for path in (Path(name), setup.parent / name) if path.is_file()), None)
    except OSError:
        return None


class Files:
    """Reads a setup's files, and keeps the record of them and of their repairs."""

    def __init__(self) -> None:
        self.ledger = Ledger()

    def text(self, path: Path, role: str) -> str:
        content, checksum = read_bytes(existing(path, role))
        self.ledger.sources.append(Source(role, str(path), checksum))
        return to_utf8(content, str(path), None).decode()

    def series(self, path: Path, role: str) -> Series:
        series = _parse_series(self.text(path, role), path)
        self.ledger.decide(str(path), "counts", "new cases", "PRIME's layout")
        self.ledger.decide(str(path), "period", f"days, {Period.DAY.span(series.dates)}")
        if len(negative := np.flatnonzero(series.counts < 0)):
            first = series.rows[negative[0]]
            message = f"{path}: negative counts were set to zero, {len(negative)} in all, first in row {first}."
            self.ledger.note("negative", message, cases=-series.counts[negative].sum())
        return replace(series, counts=series.counts.clip(min=0))

    def borders(self, path: str) -> Graph:
        return read_adjacency(path, self.ledger)

    def recorded_in(self, panel: Panel) -> Panel:
        """It also warns of each repair."""
        self.ledger.total = float(panel.cases.sum())
        sources, reading = tuple(self.ledger.sources), self.ledger.reading()
        return replace(panel, repairs=self.ledger.publish(), sources=sources, reading=reading)


def parse_day(text: str, where: str) -> date | None:
    days = parse_dates([text], where)
    return None if math.isnan(days[0]) else as_index(days)[0].date()


def _parse_series(text: str, path: Path) -> Series:
    lines = enumerate(text.splitlines(), start=1)
    cells = {row: fields for row, line in lines if (fields := _fields(line))}
    if cells and not re.search(r"\d", "".join(cells[first := next(iter(cells))])):
        del cells[first]  # A header.
    if not cells:
        raise InputError(f"{path} has no rows of data. {_FORM}")
    counts = []
    for row, fields in cells.items():
        if len(fields) != 2 or not is_date(fields[0]):
            raise InputError(f"{path}, row {row}: {' '.join(fields)[:60]!r} is not a date and a count. {_FORM}")
        counts.append(_number(fields[1]))
        if not math.isfinite(counts[-1]):
            raise InputError(f"{path}, row {row}: the count {fields[1][:30]!r} is not a number. {_FORM}")
    rows = list(cells)
    days = parse_dates([fields[0] for fields in cells.values()], str(path), daily=True)
    if len(breaks := np.flatnonzero(np.diff(days) != 1)):
        before, after = (cells[row][0] for row in rows[breaks[0] : breaks[0] + 2])
        raise InputError(
            f"{path}, row {rows[breaks[0] + 1]}: {after} follows {before}. The rows must be consecutive days, so add "
            "those that are missing, and remove or move any that repeat or are out of order."
        )
    return Series(path, as_index(days), rows, np.array(counts))


def _fields(line: str) -> list[str]:
    text = line.partition("#")[0].strip()
    separator = next((mark for mark in ";\t," if mark in text), None)
    return [field for part in text.split(separator) if (field := part.strip().strip('"').strip())]


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def require_same_days(series: Sequence[Series]) -> None:
    first, remedy = series[0], "Every region needs the same dates."
    for other in series[1:]:
        for end, verb in ((0, "starts"), (-1, "ends")):
            if other.dates[end] != first.dates[end]:
                raise InputError(
                    f"{other.path}, row {other.rows[end]}: it {verb} on {other.dates[end].date()}, but {first.path} "
                    f"{verb} on {first.dates[end].date()} (row {first.rows[end]}). {remedy}"
                )
