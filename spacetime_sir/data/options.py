"""All that the user said about one reading. Every stage takes this one object."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Literal, TypeAlias, get_args

import pandas as pd

from spacetime_sir.core.errors import InputError, require_choice
from spacetime_sir.core.negatives import NegativesRule
from spacetime_sir.core.panel import DateLike
from spacetime_sir.core.period import Period

TableLike: TypeAlias = str | PathLike[str] | pd.DataFrame | pd.Series | Mapping
ColumnLike: TypeAlias = TableLike | tuple[TableLike | None, str | None]
"""A table and one of its columns; a table in which only one column fits; or the name of a column of the counts."""

Level = Literal["county", "district", "state", "country", "age"]
LongerPeriod = Literal["week", "month", "quarter", "year"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """The arguments of ``read_panel``, which documents them."""

    counts: TableLike | None = None
    source: str | None = None
    refresh: bool = False
    offline: bool = False
    deaths: TableLike | None = None
    recovered: TableLike | None = None
    line_list: bool = False
    state: str | Iterable[str] | None = None
    shapes: TableLike | None = None
    layer: str | None = None
    id_column: str | None = None
    adjacency: object = None
    contiguity: Literal["queen", "rook"] = "queen"
    link_islands: bool = False
    region: str | Iterable[str] | None = None
    by: Level | None = None
    population: float | ColumnLike | None = None
    covariates: Mapping[str, ColumnLike] | None = None
    history: ColumnLike | None = None
    expected: ColumnLike | None = None
    strata: str | Iterable[str] | None = None
    reference_rates: ColumnLike | None = None
    min_population: float | None = None
    suppressed: str | tuple[int, int] | None = None
    start: DateLike | int | None = None
    end: DateLike | int | None = None
    period: LongerPeriod | Period | None = None
    by_week: bool = False
    cumulative: bool | None = None
    negatives: NegativesRule = "zero"
    sheet: str | None = None
    columns: Mapping[str, str] | None = None
    where: Mapping[str, object] | None = None
    sum_rows: bool = False
    weeks: Literal["mmwr", "iso"] | None = None
    timezone: str | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        choices = {
            "by": get_args(Level),
            "period": ("day", *get_args(LongerPeriod)),
            "cumulative": (True, False),
            "weeks": ("mmwr", "iso"),
            "date_order": ("day-first", "month-first"),
            "decimal": ("point", "comma"),
        }
        for name, allowed in choices.items():
            require_choice(name, getattr(self, name), (None, *allowed))
        require_choice("negatives", self.negatives, get_args(NegativesRule))
        require_choice("contiguity", self.contiguity, ("queen", "rook"))
        for is_wrong, message in self._conflicts():
            if is_wrong:
                raise InputError(message)

    def _conflicts(self) -> list[tuple[object, str]]:
        no_shapes = self.shapes is None
        return [
            (
                self.id_column is not None and no_shapes,
                "--id-column names a column of --shapes, which is not given. For counts, see --column.",
            ),
            (self.layer is not None and no_shapes, "--layer names a layer of --shapes, which is not given."),
            (
                self.link_islands and no_shapes and self.has_own_map,
                "--link-islands needs boundaries to measure distances on. Give --shapes too.",
            ),
            (
                self.by_week and self.period not in (None, "week"),
                f"Give --by-week or --period {self.period}, not both.",
            ),
            (self.line_list and self.cumulative, "A line list has a row for each new case. Drop --counts cumulative."),
            (self.expected is not None and self.reference_rates is not None, "Give --expected or --reference-rates."),
            (
                self.reference_rates is not None and not self.stratum_columns,
                "--reference-rates are joined on the strata. Name their columns, as --strata age,sex.",
            ),
            (
                self.min_population is not None and not 0 < self.min_population < 1e11,
                f"--min-population is {self.min_population}. Give a positive number of people.",
            ),
        ]

    @property
    def has_own_map(self) -> bool:
        """Whether the regions come from the user's files, not from the bundled map."""
        return self.shapes is not None or (self.adjacency is not None and not self.state)

    @property
    def named_columns(self) -> dict[str, str]:
        return dict(self.columns or {})

    @property
    def region_names(self) -> list[str]:
        return [str(x).strip() for x in ([self.region] if isinstance(self.region, str | int) else self.region or ())]

    @property
    def stratum_columns(self) -> list[str]:
        texts = [self.strata] if isinstance(self.strata, str) else self.strata or ()
        return list(dict.fromkeys(name.strip() for text in texts for name in text.split(",") if name.strip()))

    @property
    def rows_add_up(self) -> bool:
        """Whether several rows of one region and date are parts of one count."""
        return self.sum_rows or self.line_list or bool(self.stratum_columns)

    @property
    def summed_to(self) -> Period | None:
        return Period.WEEK if self.by_week else Period(self.period) if self.period else None

    @property
    def suppressed_range(self) -> tuple[float, float] | None:
        if self.suppressed is None:
            return None
        text = "-".join(map(str, self.suppressed)) if isinstance(self.suppressed, tuple | list) else self.suppressed
        match = re.fullmatch(r"\s*(\d{1,9})\s*-\s*(\d{1,9})\s*", str(text))
        if not match or int(match[1]) > int(match[2]):
            raise InputError(f"--suppressed is {text!r}. Give the least and the most that a count can be, as 0-9.")
        return float(match[1]), float(match[2])
