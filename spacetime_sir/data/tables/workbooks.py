"""Excel workbooks: a Table for each sheet."""

import io
import warnings
import zipfile

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import InputError
from spacetime_sir.data.tables import files
from spacetime_sir.data.tables.delimited import SAMPLE_ROWS, name_columns
from spacetime_sir.data.tables.frames import as_text
from spacetime_sir.data.tables.headers import header_row, other_names, stacked_header
from spacetime_sir.data.tables.table import Table, clean, text_columns

_MAX_BYTES = 300_000_000


def read_sheets(content: bytes, name: str) -> list[Table]:
    """The sheets that hold anything, in the workbook's order."""
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        files.check_size(name, unpacked, len(content), _MAX_BYTES)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which do not matter here
            sheets = pd.read_excel(io.BytesIO(content), sheet_name=None, header=None, dtype=object, na_filter=False)
    except Exception as error:  # each engine has errors of its own
        raise InputError(f"{name} is not a workbook that can be read ({error}). Save it as CSV or .xlsx.") from error
    tables, errors = [], []
    for title, sheet in sheets.items():
        try:
            tables += [_from_sheet(sheet, name, str(title))] if sheet.size else []
        except InputError as error:  # a cover sheet need not be a table
            errors.append(error)
    if not tables:
        raise errors[0] if errors else InputError(f"{name} is empty. Check that it was saved in full.")
    return tables


def _from_sheet(sheet: pd.DataFrame, name: str, title: str) -> Table:
    rows = [[as_text(cell) for cell in row] for row in sheet.to_numpy()]
    sample = [[clean(cell) for cell in row] for row in rows[:SAMPLE_ROWS]]
    top = header_row(sample)
    header, before = name_columns(sample, name) if top is None else stacked_header(sample, top)
    before += top is not None
    lines = np.arange(before, len(rows)) + 1
    body, short = text_columns(rows[before:], len(header)), np.zeros(len(lines), bool)
    return Table(name, header, body, lines, short, skipped=top or 0, second_header=other_names(sample, top), part=title)
