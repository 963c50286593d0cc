"""Any file or DataFrame as a Table."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.provenance import Source
from spacetime_sir.data.ledger import Ledger
from spacetime_sir.data.options import Options
from spacetime_sir.data.tables import files, frames, headers
from spacetime_sir.data.tables.delimited import read_delimited
from spacetime_sir.data.tables.frames import from_frame
from spacetime_sir.data.tables.layers import is_map, read_layers
from spacetime_sir.data.tables.numbers import is_blank, is_number, is_value
from spacetime_sir.data.tables.periods import is_time
from spacetime_sir.data.tables.table import Cells, Table, check_shape
from spacetime_sir.data.tables.workbooks import read_sheets
from spacetime_sir.spatial.names import fold, id_key


def read_table(
    source: object, role: str, options: Options, ledger: Ledger, fits: Callable[[Table], bool] | None = None
) -> Table:
    """Read a path, DataFrame, Series or mapping, and record it among the ledger's sources.

    Of several sheets or layers, it is the one that the user names, or else the only one that ``fits``.
    """
    if isinstance(source, Table):
        return source
    if isinstance(source, Mapping | pd.Series):
        values = pd.Series(source)
        if values.index.names == [None] and not isinstance(values.index, pd.DatetimeIndex | pd.RangeIndex):
            values = values.rename_axis("region")
        source = values.to_frame(values.name or "value")
    if isinstance(source, pd.DataFrame):
        table = from_frame(source, f"the DataFrame of {role}")
        ledger.sources.append(Source(role, "DataFrame", frames.checksum(table)))
        return table
    path = files.existing(source, role)
    if is_map(path):
        layer = options.layer if str(source) == str(options.shapes) else None
        return _chosen([x.table for x in read_layers(path, role, layer, ledger)], role, "layer", None, fits, ledger)
    content, digest = files.read_bytes(path)
    ledger.sources.append(Source(role, str(path), digest))
    tables = from_bytes(content, str(path), options.encoding, headerless=role == "adjacency")
    if role != "adjacency":
        tables = [_without_clutter(table, ledger) for table in tables]
    return _chosen(tables, role, "sheet", options.sheet, fits, ledger)


def from_bytes(content: bytes, name: str, encoding: str | None = None, headerless: bool = False) -> list[Table]:
    """A table for each sheet. With ``headerless`` a text's first row becomes its header, for the caller to judge."""
    with files.reading_errors(name):
        if content.startswith(b"PAR1"):
            return [_from_parquet(content, name)]
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return read_sheets(content, name)
        return [read_delimited(files.to_utf8(content, name, encoding), name, headerless)]


def filtered(table: Table, options: Options, ledger: Ledger) -> Table:
    """Keep the rows that ``--where`` asks for, in whichever of its columns this table has."""
    for name, wanted in (options.where or {}).items():
        if table.find(name) is not None:
            ledger.filtered_by.add(name)
            cells = table.cells(table.require(name, "--where"))
            keys = [id_key(value) for value in cells.values]
            texts = [str(value) for value in (wanted if isinstance(wanted, list | tuple | set) else [wanted])]
            if absent := [text for text in texts if id_key(text) not in keys]:
                raise InputError(
                    f"No row of {table.name} has {name} = {absent[0]}. "
                    f"Choose among: {listing(sorted(cells.values), 12)}."
                )
            ledger.decide(table.name, "rows", f"{name} = {listing(texts)}", "--where")
            table = table.take(cells.spread(np.isin(keys, [id_key(text) for text in texts])))
    return table


def _chosen(
    tables: list[Table], role: str, noun: str, named: str | None, fits: Callable[[Table], bool] | None, ledger: Ledger
) -> Table:
    name, parts = tables[0].name, listing((table.part for table in tables), 15)
    found, reason = [table for table in tables if named and fold(table.part) == fold(named)], f"--{noun}"
    if named and not found and role == "counts":
        has = f"Its {noun}s are {parts}." if tables[0].part else "It is not a workbook."
        raise InputError(f"{name} has no {noun} {named!r}. {has}")
    if len(tables) == 1:
        return tables[0]
    # Another file of the same run may have a sheet of that name, for something else.
    if not found or (role != "counts" and fits and not fits(found[0])):
        found, reason = [table for table in tables if fits is None or fits(table)], f"no other holds the {role}"
    titled = [table for table in found if headers.measure_of(table.part) == role.replace("counts", "cases")]
    if len(found) > 1 and len(titled) == 1:
        found, reason = titled, "its name"
    if len(found) > 1:
        fitting = listing((table.part for table in found), 15)
        raise InputError(f"Several {noun}s of {name} could hold the {role}: {fitting}. Choose with --{noun}.")
    if not found:  # the stage that reads it will say what it lacks
        largest = max(tables, key=lambda table: len(table) * len(table.header))
        return replace(largest, name=f"{name} ({noun} {largest.part}, of {parts})")
    ledger.decide(name, noun, found[0].part, reason)
    return found[0]


def _without_clutter(table: Table, ledger: Ledger) -> Table:
    """Set aside a second row of names below the header, and the rows that CDC WONDER notes as totals."""
    if re.fullmatch(r"[\w,]+\\(time|time_period)", table.header[0], re.I):
        return _from_eurostat(table, ledger)
    if len(table) > 1 and _is_second_header(first := table.row(0), table):
        ledger.decide(table.name, "header", "two rows", "either names a column")
        table = replace(table.take(np.arange(len(table)) > 0), second_header=first)
    if len(table) and table.keys[0] == "notes":
        notes = table.cells(0)
        totals = notes.spread([fold(text) == "total" for text in notes.values])
        table = replace(table.take(~totals), skipped=table.skipped + int(totals.sum()))
    return table


def _from_eurostat(table: Table, ledger: Ledger) -> Table:
    """Eurostat packs sex, age, region and the like into the first column, and writes flags after numbers."""
    names, (codes, packed) = table.header[0].partition("\\")[0].split(","), table.cells(0)
    if any(text.count(",") != len(names) - 1 for text in packed):
        return table
    for i in range(1, len(table.header)):
        cells = table.cells(i)
        table = table.with_cells(i, Cells(cells.codes, [re.sub(r" [a-z]{1,4}$", "", x) for x in cells.values]))
    for k, name in enumerate(names):
        table = table.with_cells(len(table.header) if k else 0, Cells(codes, [x.split(",")[k] for x in packed]), name)
    ledger.decide(table.name, "layout", f"Eurostat's, with {', '.join(names)} in one column", "flags are dropped")
    return table


def _is_second_header(row: list[str], table: Table) -> bool:
    """Whether the first row has words wherever the rows below it have numbers or dates."""
    if any(is_value(text) or is_time(text) for text in row) or row == table.header:
        return False
    below = [[x for x in table.sample(i)[1:] if not is_blank(x)] for i in range(min(len(row), 40))]
    numeric = [i for i, texts in enumerate(below) if texts and all(is_number(x) or is_time(x) for x in texts)]
    return len(numeric) > 1 and not any(is_blank(row[i]) for i in numeric)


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
