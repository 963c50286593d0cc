"""A table of text. Each distinct value of a column is held, and later parsed, only once."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.spatial.names import fold

MAX_ROWS, MAX_COLUMNS, MAX_CELLS = 20_000_000, 20_000, 200_000_000

_INVISIBLE = re.compile("[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
_NARROW = str.maketrans({chr(0xFEE0 + ord(narrow)): narrow for narrow in "0123456789.,-/"})
_WRAPPED = re.compile(r"""=?"([^"]*)"|'([^']*)'|'([-+=@\d].*)""")


def clean(text: str) -> str:
    """A cell without stray spaces, control characters, or the wrapping that keeps it text in a spreadsheet."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_NARROW)
    elif text.replace(".", "").isalnum():
        return text
    text = " ".join(_INVISIBLE.sub("", text).split())
    wrapped = _WRAPPED.fullmatch(text)
    return wrapped[wrapped.lastindex or 0].strip() if wrapped else text


def are_digits(texts: Iterable[str]) -> bool:
    """Whether the texts hold nothing but digits, as most columns of counts do, which then need no closer look."""
    joined = "".join(texts)
    return joined.isascii() and joined.isdigit()


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def check_shape(name: str, rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{name} has {rows:,} rows and {columns:,} columns. The limits are {MAX_ROWS:,} rows, {MAX_COLUMNS:,} "
            f"columns and {MAX_CELLS:,} cells. Cut it to the regions and dates that you need."
        )


class Cells(NamedTuple):
    """Cell i holds ``values[codes[i]]``."""

    codes: np.ndarray
    values: list[str]

    def spread(self, by_value: Sequence[object] | np.ndarray, dtype: type = bool) -> np.ndarray:
        """One result for each distinct value, as one for each cell."""
        return np.asarray(by_value, dtype=dtype)[self.codes]

    def at(self, row: int) -> str:
        return self.values[self.codes[row]]


@dataclass(frozen=True)
class Table:
    """A header and columns of text.

    Attributes:
        lines: Each row's place in the file.
        short: Marks the rows that ended before the last column.
        skipped: How many rows of titles came before the header.
        second_header: Other names for the columns, where two rows name them.
        part: The sheet or layer that it was.
    """

    name: str
    header: list[str]
    body: pa.Table
    lines: np.ndarray
    short: np.ndarray
    separator: str = ""
    skipped: int = 0
    second_header: Sequence[str] = ()
    part: str = ""

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def keys(self) -> list[str]:
        return [fold(name) for name in self.header]

    def find(self, *names: str) -> int | None:
        """The first of these columns that the table has."""
        return next((self._positions[key] for key in map(fold, names) if key in self._positions), None)

    @cached_property
    def _positions(self) -> dict[str, int]:
        named = [*enumerate(self.keys), *enumerate(map(fold, self.second_header[: len(self.header)]))]
        return {key: column for column, key in reversed(named)}

    @cached_property
    def _encoded(self) -> dict[int, Cells]:
        return {}

    def require(self, name: str, option: str) -> int:
        if (column := self.header.index(name) if name in self.header else self.find(name)) is None:
            from difflib import get_close_matches

            near = get_close_matches(fold(name), self.keys, n=1)
            guess = f" Did you mean {self.header[self.keys.index(near[0])]}?" if near else ""
            raise InputError(f"{self.name} has no column {name!r}, which {option} names.{guess} {self.columns()}")
        self.check_single(column, exact=name in self.header)
        return column

    def check_single(self, column: int, exact: bool = False) -> None:
        names = self.header if exact else self.keys
        for other in (i for i, name in enumerate(names) if name and name == names[column] and i != column):
            if self.text(other) != self.text(column):
                raise InputError(f"{self.name} has two different columns named {self.header[column]!r}. Rename one.")

    def columns(self) -> str:
        return f"Its columns are {listing((name[:40] for name in self.header if name), most=15)}."

    def cells(self, *columns: int) -> Cells:
        """A column, or several end to end."""
        if len(columns) > 1:
            return self._encode(columns)
        if columns[0] not in self._encoded:
            self._encoded[columns[0]] = self._encode(columns)
        return self._encoded[columns[0]]

    def groups(self, *columns: int) -> np.ndarray:
        """A number from 0 for each row, which it shares with the rows that agree with it in these columns."""
        codes, size = np.zeros(len(self), dtype=np.int64), 1
        for cells in map(self.cells, columns):
            if size * len(cells.values) >= 2**62:
                codes, size = pd.factorize(codes)[0], len(self)
            codes *= len(cells.values)
            codes += cells.codes
            size *= len(cells.values)
        return pd.factorize(codes, size_hint=1024)[0]

    def combinations(self, *columns: int) -> tuple[np.ndarray, list[tuple[str, ...]]]:
        """Each row's position among the distinct combinations of these columns, and those combinations."""
        cells, codes = [self.cells(column) for column in columns], self.groups(*columns)
        rows = np.zeros(codes.max(initial=-1) + 1, dtype=np.int64)
        rows[codes] = np.arange(len(codes))
        return codes, [tuple(column.at(row) for column in cells) for row in rows]

    def sample(self, column: int) -> list[str]:
        """The first cells of a column, for a quick look at what it holds."""
        return [clean(text) for text in self.body.column(column).slice(0, 40).to_pylist()]

    def _encode(self, columns: Sequence[int]) -> Cells:
        chunks = [chunk for column in columns for chunk in self.body.column(column).chunks]
        if len(columns) == 1 and chunks and pa.types.is_dictionary(chunks[0].type):
            encoded = pa.chunked_array(chunks).combine_chunks()
        else:
            text = pa.chunked_array([chunk.cast(pa.string()) for chunk in chunks], pa.string())
            encoded = text.dictionary_encode().combine_chunks()
        indices = encoded.indices.to_numpy()
        used = np.zeros(len(encoded.dictionary), dtype=bool)
        used[indices] = True
        texts = encoded.dictionary.to_numpy(zero_copy_only=False)[used]
        if not are_digits(texts):
            texts = np.array([clean(text) for text in texts], dtype=object)
        codes = np.zeros(len(used), dtype=np.int32)
        codes[used], values = pd.factorize(texts)
        return Cells(codes[indices], list(values))

    def text(self, column: int) -> list[str]:
        cells = self.cells(column)
        return cells.spread(cells.values, object).tolist()

    def row(self, row: int) -> list[str]:
        return [clean(column[row].as_py()) for column in self.body.columns]

    def take(self, keep: np.ndarray) -> Table:
        if keep.all():
            return self
        return replace(self, body=self.body.filter(pa.array(keep)), lines=self.lines[keep], short=self.short[keep])

    def with_cells(self, column: int, cells: Cells, name: str | None = None) -> Table:
        """The table with one column rewritten, or with one more if ``column`` is past the last."""
        columns, header = list(self.body.columns), list(self.header)
        columns[column : column + 1] = [pa.array(cells.values, pa.string()).take(cells.codes)]
        header[column : column + 1] = [header[column] if name is None else name]
        return replace(self, header=header, body=pa.table(columns, names=[str(i) for i in range(len(columns))]))

    def melted(self, wide: Mapping[int, str], label: str, value: str) -> Table:
        """The long form: the ``wide`` columns under ``value``, what each stands for under ``label``, and the others."""
        rest = [i for i in range(len(self.header)) if i not in wide][:40]
        rows = np.tile(np.arange(len(self)), len(wide))
        stacked = [
            pa.chunked_array([self.body.column(i).cast(pa.string()).combine_chunks() for i in wide]),
            pa.array(list(wide.values())).take(np.repeat(np.arange(len(wide)), len(self))),
            *self.body.select(rest).take(rows).columns,
        ]
        return replace(
            self,
            header=[value, label, *(self.header[i] for i in rest)],
            second_header=(),
            body=pa.table(stacked, names=[str(i) for i in range(len(stacked))]),
            lines=self.lines[rows],
            short=self.short[rows],
        )

    def place(self, *rows: int) -> str:
        """Where rows are, for a message."""
        numbers = sorted({int(self.lines[row]) for row in rows})
        word = ("line" if self.separator else "row") + ("s" if len(numbers) > 1 else "")
        return f"{self.name}, {word} {' and '.join(map(str, numbers))}"


def text_columns(rows: Sequence[Sequence[str]], width: int) -> pa.Table:
    """Rows of text as columns, each row padded or cut to ``width``."""
    columns = [pa.array([row[i] if i < len(row) else "" for row in rows], pa.string()) for i in range(width)]
    return pa.table(columns, names=[str(i) for i in range(width)])
