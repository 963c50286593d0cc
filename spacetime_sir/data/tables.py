"""Any file or DataFrame as a Table."""

import hashlib
import io
import warnings
import zipfile
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.provenance import Source
from spacetime_sir.data import files
from spacetime_sir.data.delimited import SAMPLE_ROWS, name_columns, read_delimited
from spacetime_sir.data.headers import header_row
from spacetime_sir.data.ledger import Ledger
from spacetime_sir.data.table import Table, check_shape, clean, text_columns

_MAX_WORKBOOK_BYTES = 300_000_000


def read_table(source: Any, role: str, ledger: Ledger, encoding: str | None = None, headerless: bool = False) -> Table:
    """Read a path, DataFrame, Series or mapping, and record it among the ledger's sources.

    With ``headerless`` the first row of a text file is taken as its header, for the caller to judge.
    """
    if isinstance(source, Table):
        return source
    if isinstance(source, Mapping | pd.Series):
        values = pd.Series(source)
        source = values.to_frame(values.name or "value")
        if source.index.names == [None] and not isinstance(source.index, pd.DatetimeIndex | pd.RangeIndex):
            source = source.rename_axis("region")
    if isinstance(source, pd.DataFrame):
        table = from_frame(source, f"the DataFrame of {role}")
        ledger.sources.append(Source(role, "DataFrame", _digest(table)))
        return table
    path = files.existing(source, role)
    content, digest = files.read_bytes(path)
    ledger.sources.append(Source(role, str(path), digest))
    table = from_bytes(content, str(path), encoding, headerless)
    if table.name != str(path) and role in ("counts", "deaths", "recovered"):
        ledger.note("assumed", f"Read the {role} from {table.name}, and no other sheet.")
    return table


def from_bytes(content: bytes, name: str, encoding: str | None = None, headerless: bool = False) -> Table:
    with files.reading_errors(name):
        if content.startswith(b"PAR1"):
            return _from_parquet(content, name)
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return _from_workbook(content, name)
        return read_delimited(files.to_utf8(content, name, encoding), name, headerless)


def from_frame(frame: pd.DataFrame, name: str) -> Table:
    frame = pd.DataFrame(frame).loc[:, [str(dtype) != "geometry" for dtype in frame.dtypes]]
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index) or _holds_codes(frame):
        levels = [(i, name or "") for i, name in enumerate(frame.index.names) if name not in list(frame.columns)]
        index = [pd.Series(frame.index.get_level_values(i), name=name) for i, name in levels]
        frame = pd.concat([*index, frame.reset_index(drop=True)], axis=1)
    check_shape(name, *frame.shape)
    columns = []
    for _, column in frame.items():
        try:
            codes, values = pd.factorize(column)
        except TypeError:
            codes, values = pd.factorize(column.map(str))
        texts = pa.array(["", *map(as_text, values)], pa.string())
        columns.append(pa.DictionaryArray.from_arrays((codes + 1).astype(np.int32), texts))
    body = pa.table(columns, names=[str(i) for i in range(len(columns))])
    labels = [next((x for x in reversed(c) if x != ""), "") if isinstance(c, tuple) else c for c in frame.columns]
    header = [clean(as_text(label)) for label in labels]
    return Table(name, header, body, np.arange(len(body)) + 1, np.zeros(len(body), bool))


def _holds_codes(frame: pd.DataFrame) -> bool:
    """Whether an unnamed index of integers must be ids, because no column could be."""
    return isinstance(frame.columns, pd.DatetimeIndex) and not isinstance(frame.index, pd.RangeIndex)


def as_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if pd.isna(value) is True:
        return ""
    if isinstance(value, pd.Period):
        value = value.end_time
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, float | np.floating):
        text = str(int(value)) if float(value).is_integer() else str(value)
        # A true 1.234 must not look like a thousands separator.
        return text + "0" if text[-4:-3] == "." else text
    return str(value)


def _digest(table: Table) -> str:
    digest = hashlib.sha256(repr(table.header).encode())
    for column in range(len(table.header)):
        cells = table.cells(column)
        digest.update(repr(cells.values).encode() + cells.codes.tobytes())
    return digest.hexdigest()


def _from_parquet(content: bytes, name: str) -> Table:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        about = file.metadata
        check_shape(name, about.num_rows, about.num_columns)
        files.check_size(
            name, sum(about.row_group(i).total_byte_size for i in range(file.num_row_groups)), len(content)
        )
        return from_frame(file.read().to_pandas(date_as_object=False), name)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}). Save it again.") from error


def _from_workbook(content: bytes, name: str) -> Table:
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        files.check_size(name, unpacked, len(content), _MAX_WORKBOOK_BYTES)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which do not matter here
            sheets = pd.read_excel(io.BytesIO(content), sheet_name=None, header=None, dtype=object, na_filter=False)
    except Exception as error:  # each engine has errors of its own
        raise InputError(f"{name} is not a workbook that can be read ({error}). Save it as CSV or .xlsx.") from error
    if not (filled := {title: sheet for title, sheet in sheets.items() if sheet.size}):
        raise InputError(f"{name} is empty. Check that it was saved in full.")
    # The data are on the first sheet, unless that is a cover of a few lines.
    largest = max(sheet.size for sheet in filled.values())
    title, sheet = next((title, sheet) for title, sheet in filled.items() if sheet.size >= largest / 5)
    name = name if len(filled) == 1 else f"{name} (sheet {title})"
    rows = [[as_text(cell) for cell in row] for row in sheet.to_numpy()]
    sample = [[clean(cell) for cell in row] for row in rows[:SAMPLE_ROWS]]
    top = header_row(sample)
    header, before = name_columns(sample, name) if top is None else (sample[top], top + 1)
    lines = np.arange(before, len(rows)) + 1
    return Table(
        name, header, text_columns(rows[before:], len(header)), lines, np.zeros(len(lines), bool), "", top or 0
    )
