"""Delimited text: finding its separator and header, and reading its rows quickly."""

import csv
import io
import re
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from spacetime_sir.core.errors import InputError
from spacetime_sir.data.tables.headers import header_row, is_note, other_names, stacked_header
from spacetime_sir.data.tables.numbers import is_number
from spacetime_sir.data.tables.table import Table, check_shape, clean, quoted, text_columns

_SAMPLE_BYTES, SAMPLE_ROWS = 1 << 20, 60
_MAX_RAGGED_ROWS = 1_000_000
_MAX_LINES_IN_A_CELL = 20
# CDC WONDER's exports end with pages of notes, below a line of three hyphens.
_WONDER_HEADER, _WONDER_FOOTER = re.compile(rb'"?Notes"?[\t,;]', re.I), re.compile(rb'(?<=[\r\n])"?---"?[\t,;]*[\r\n]')
_SAIPE_LINE = re.compile(rb"[ \d]\d [ \d]{2}\d [ \d.]{8} [ \d.]{8} [ \d.]{8} [ \d.]{4} [ \d.]{4} .{100}")
_SAIPE_FIELDS = {
    "state": slice(0, 2),
    "county": slice(3, 6),
    "poverty": slice(7, 15),
    "poverty_percent": slice(34, 38),
    "child_poverty_percent": slice(76, 80),
    "median_household_income": slice(133, 139),
}


def read_delimited(content: bytes, name: str, headerless: bool = False) -> Table:
    """Read UTF-8 text."""
    _refuse_other_files(content, name)
    if _SAIPE_LINE.match(content):
        return _read_saipe(content, name)
    if _WONDER_HEADER.match(content):
        content = _WONDER_FOOTER.split(content, maxsplit=1)[0]
    content = content.rstrip(b"\x1a\x00") if content.endswith((b"\x1a", b"\x00")) else content
    lines = content[:_SAMPLE_BYTES].splitlines(keepends=True)
    if len(content) > _SAMPLE_BYTES and not (lines := lines[:-1]):
        raise InputError(f"{name} has a line longer than the limit of 1 MB, so it is not a table. Check the file.")
    texts = [line.decode() for line in lines[:SAMPLE_ROWS]]
    separator = _separator(texts)
    if separator == " " and re.search(rb"[ \t]{2}|^ | \r?$", b"".join(lines[:SAMPLE_ROWS]), re.M):
        trimmed = re.sub(rb"(?m)^ | (?=\r|$)", b"", re.sub(rb"[ \t]+", b" ", content))
        return read_delimited(trimmed, name, headerless)
    sample = _parse(texts, separator)
    rows = [row for row, _ in sample]
    if not any(map(any, rows)):
        raise InputError(f"{name} has no table in its first {SAMPLE_ROWS} lines. Check that it is the right file.")
    top = next((i for i, row in enumerate(rows) if sum(map(bool, row)) > 1), 0) if headerless else header_row(rows)
    if top is None:
        (header, before), last = name_columns(rows, name), 0
    else:
        header, last = (rows[top], top) if headerless else stacked_header(rows, top)
        before = sample[last][1]
    header = _widened(header, rows[last + 1 :])
    check_shape(name, max(_count(content, "\n"), _count(content, "\r")), len(header))
    body, numbers, short = _read_rows(content, sum(map(len, lines[:before])), separator, len(header), before, name)
    return Table(name, header, body, numbers, short, separator, top or 0, other_names(rows, top))


def name_columns(rows: list[list[str]], name: str) -> tuple[list[str], int]:
    """The header of a file without one, which can only be guessed for a date and a count."""
    if max(sum(map(bool, row)) for row in rows) != 2:
        raise InputError(f"{name} has no header. Add a first line that names the columns, such as date,region,cases.")
    return ["date", "cases"], 0


def _count(content: bytes, letter: str) -> int:
    if letter.encode() not in content:
        return 0
    codes = np.frombuffer(content, np.uint8)
    return sum(int(np.count_nonzero(codes[i : i + 2**20] == ord(letter))) for i in range(0, len(codes), 2**20))


def _refuse_other_files(content: bytes, name: str) -> None:
    start = content[:2000].lstrip().lower()
    if not start and not content.strip():
        raise InputError(f"{name} is empty. Check that it was saved or downloaded in full.")
    if start.startswith(b"version https://git-lfs"):
        raise InputError(f"{name} is a Git LFS pointer, not the data. Download the file itself, or run git lfs pull.")
    if start.startswith((b"<!doctype", b"<html", b"<?xml", b"<head", b"<body")):
        raise InputError(f"{name} is a web page, not a table. Download the raw file.")
    if re.match(rb'\[?\s*\{\s*"|%pdf', start) or b"\x00" in start.rstrip(b"\x00")[:200] or not start.strip(b"\x00"):
        raise InputError(f"{name} is not a table. Give CSV, TSV, Excel or Parquet, plain or packed with gzip or zip.")


def _read_saipe(content: bytes, name: str) -> Table:
    lines = content.decode().splitlines()
    body = text_columns([[line[field] for field in _SAIPE_FIELDS.values()] for line in lines], len(_SAIPE_FIELDS))
    return Table(name, list(_SAIPE_FIELDS), body, np.arange(len(lines)) + 1, np.zeros(len(lines), bool), ",")


def _parse(lines: list[str], separator: str) -> list[tuple[list[str], int]]:
    """Each row, with the number of the line on which it ends."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")
    try:
        return [([clean(cell) for cell in row], reader.line_num) for row in reader]
    except csv.Error:
        return []


def _separator(lines: list[str]) -> str:
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.I):
        return declared[1]

    def regularity(separator: str) -> int:
        widths = Counter(len(row) for row, _ in _parse(lines, separator) if len(row) > 1)
        return max(widths.values(), default=0)

    scores = {separator: regularity(separator) for separator in "\t;|,"}
    best = max(scores, key=lambda separator: scores[separator])
    return " " if regularity(" ") > 2 * scores[best] else best if scores[best] else ","


def _widened(header: list[str], rows: list[list[str]]) -> list[str]:
    """Fit the header to rows that end in a separator, or that start with R's unnamed row labels."""
    widths = Counter(len(row) for row in rows if any(row))
    width = widths.most_common(1)[0][0] if widths else 0
    usual = [row for row in rows if len(row) == width]
    if width == len(header) + 1 and all(row[-1] for row in usual) and len({row[0] for row in usual}) == len(usual):
        labels_rows = [row[0] for row in usual] == [str(i + 1) for i in range(len(usual))]
        return ["", *header] if labels_rows else header
    if width > len(header) and not any(any(row[len(header) :]) for row in usual):
        return header + [""] * (width - len(header))
    return header[:width] if width and not any(header[width:]) else header


def _read_rows(
    content: bytes, offset: int, separator: str, width: int, before: int, name: str
) -> tuple[pa.Table, np.ndarray, np.ndarray]:
    ragged: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        ragged[row.number - 1] = row.text
        return "skip" if len(ragged) <= _MAX_RAGGED_ROWS else "error"

    if offset == len(content):
        return text_columns([], width), np.zeros(0, int), np.zeros(0, bool)
    names = [str(i) for i in range(width)]
    kind = pa.dictionary(pa.int32(), pa.string()) if width < 40 and len(content) > 1 << 20 else pa.string()
    try:
        body = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[offset:]),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 23),
            arrow_csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=b'"' in content,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, kind)),
        )
    except pa.ArrowInvalid as error:
        raise InputError(
            f"{name} does not split into the {width} columns of its header. Look for a quotation mark that is never "
            "closed, or rows of another length."
        ) from error
    count = len(body) + len(ragged)
    regular = np.delete(np.arange(count), list(ragged))
    breaks = np.zeros(count, dtype=np.int32)
    if b'"' in content and content.count(b"\n", offset) + (not content.endswith(b"\n")) > count:
        breaks[regular] = _line_breaks(body)
        breaks[list(ragged)] = [text.count("\n") for text in ragged.values()]
    lines = before + 1 + np.arange(count) + np.cumsum(breaks) - breaks
    unclosed = breaks > _MAX_LINES_IN_A_CELL
    unclosed[-1] |= bool(breaks[-1]) and content.count(b'"', offset) % 2 == 1
    if unclosed.any():
        raise InputError(f"{name}, line {lines[unclosed.argmax()]}: a quotation mark is never closed. Remove it.")
    short = np.zeros(count, dtype=bool)
    if ragged:
        rows = [_mended(text, separator, width, f"{name}, line {lines[i]}") for i, text in ragged.items()]
        short[list(ragged)] = [len(row) < width for row in rows]
        body = pa.concat_tables([body, text_columns(rows, width).cast(body.schema)])
        body = body.take(np.argsort(np.concatenate([regular, list(ragged)])))
    return body, lines, short


def _line_breaks(body: pa.Table) -> np.ndarray:
    from pyarrow import compute

    return np.sum([compute.count_substring(x.cast(pa.string()), "\n").to_numpy() for x in body.columns], axis=0)


def _mended(text: str, separator: str, width: int, where: str) -> list[str]:
    try:
        row = next(csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"{where} cannot be read: {error}. Correct or remove it.") from error
    if not any(map(clean, row[width:])):
        return row
    if is_note(text.lstrip('" ')) or not any(is_number(clean(cell)) for cell in row):
        return [text]
    raise InputError(
        f"{where} has {len(row)} fields, but the header has {width}: {quoted(text)}. "
        f"Put quotation marks around a value that holds {separator!r}."
    )
