"""A DataFrame as a Table, so that it is read by the same rules as a file."""

import hashlib
from datetime import date, datetime, time

import numpy as np
import pandas as pd
import pyarrow as pa

from spacetime_sir.data.tables.table import Table, check_shape, clean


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


def as_text(value: object) -> str:
    if isinstance(value, str):
        return value
    if pd.isna(value) is True:  # type: ignore[call-overload]
        return ""
    if isinstance(value, pd.Period):
        value = value.end_time.date() if value.freqstr[0] in "DW" else str(value)
    if isinstance(value, datetime) and value.time() != time():
        return value.isoformat(timespec="seconds")
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, float | np.floating):
        text = str(int(value)) if float(value).is_integer() else str(value)
        # A true 1.234 must not look like a thousands separator.
        return text + "0" if text[-4:-3] == "." else text
    return str(value)


def checksum(table: Table) -> str:
    digest = hashlib.sha256(repr(table.header).encode())
    for column in range(len(table.header)):
        cells = table.cells(column)
        digest.update(repr(cells.values).encode() + cells.codes.tobytes())
    return digest.hexdigest()
