"""Write a ``Page`` as one self-contained HTML file, and its figures as PNG files too."""

from __future__ import annotations

import base64
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np
import pandas as pd

from spacetime_sir.core.terminal import progress_bar
from spacetime_sir.core.version import __version__
from spacetime_sir.report import wording
from spacetime_sir.report.folder import file_stems
from spacetime_sir.report.glossary import glossary_section
from spacetime_sir.report.page import Atlas, Block, Callout, Figure, Page, Table
from spacetime_sir.report.pictures import OUTLINE_GRID, Hover, Outlines, Picture, draw_all, outlines_of
from spacetime_sir.report.tables import write_csv

REPORT = "report.html"
FIGURES = "figures"
_MOST_ROWS = 500
_NOT_DRAWN = "This figure could not be drawn; run.json says why. The other results are not affected."
_NUMERIC = re.compile(r"(<?-?[\d,.]+%?)?")


class _FigureView(NamedTuple):
    """``map`` is the figure's position among the page's maps, if it is one."""

    figure: Figure
    source: str
    size: tuple[int, int]
    map: int | None


class _TableView(NamedTuple):
    """``kinds`` are the columns' CSS classes, and ``more`` counts the rows left out."""

    table: Table
    names: list[str]
    kinds: list[str]
    rows: list[tuple[str, ...]]
    more: int


def write_page(page: Page, folder: Path) -> None:
    """Write report.html, figures/ and the page's own tables into ``folder``."""
    sections = [section for section in (*page.sections, glossary_section(page)) if section.blocks]
    with progress_bar("Drawing the figures"):
        pictures = draw_all([x for section in sections for x in section.blocks if isinstance(x, Figure)], page)
    _write_pictures(pictures, folder / FIGURES)
    maps = {figure: picture.hover for figure, picture in pictures.items() if picture.hover}
    positions = {figure: position for position, figure in enumerate(maps)}
    figures = {
        figure: _FigureView(
            figure, f"data:image/png;base64,{base64.b64encode(png).decode()}", size, positions.get(figure)
        )
        for figure, (png, size, _) in pictures.items()
    }
    atlases = [x for section in sections for x in section.blocks if isinstance(x, Atlas)]
    # The atlases' outlines come first among the layouts, so each knows its own by its position.
    outlines = {x: outlines_of(x.layout) for x in atlases if x.layout}
    anchors = file_stems(section.title.lower() for section in sections)
    html = _template().render(
        page=page,
        sections=[(anchors[x.title.lower()], x.title, _views(x.blocks, figures)) for x in sections],
        maps=_hover_data(list(maps.values()), list(outlines.values())),
        atlases={x: list(outlines).index(x) if x.layout else None for x in atlases},
        version=__version__,
        models=wording.models,
    )
    (folder / REPORT).write_text(html, encoding="utf-8", errors="replace")
    for name, table in page.tables.items():
        write_csv(table, folder / f"{name}.csv")


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["split_at_flags"] = re.compile(r"(?<!\S)(--[a-z][a-z-]+)").split
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template("page.html")


def _write_pictures(pictures: Mapping[Figure, Picture], folder: Path) -> None:
    names: list[str] = []
    for figure in pictures:
        names.append(f"{figure.name}-{len(names)}" if figure.name in names else figure.name)
    stems = file_stems(names)
    for name, picture in zip(names, pictures.values(), strict=True):
        folder.mkdir(exist_ok=True)
        (folder / f"{stems[name]}.png").write_bytes(picture.png)


def _hover_data(maps: Sequence[Hover], first: Sequence[Outlines]) -> dict[str, object]:
    """For maps.js. Maps of the same regions share one copy of their outlines."""
    layouts = list(first)
    for hover in maps:
        if hover.regions not in layouts:
            layouts.append(hover.regions)
    return {
        "grid": OUTLINE_GRID,
        "layouts": [layout._asdict() for layout in layouts],
        "maps": [{"layout": layouts.index(x.regions), "corners": x.corners, "labels": x.labels} for x in maps],
    }


def _views(
    blocks: Sequence[Block], figures: Mapping[Figure, _FigureView]
) -> Iterator[tuple[str, Block | _TableView | list[_FigureView]]]:
    """Each block's kind, and what the template needs to show it. Figures that follow one another are one view."""
    for _, run in groupby(blocks, key=type):
        group = list(run)
        if side_by_side := [x for x in group if isinstance(x, Figure)]:
            yield "Figure", [figures[x] for x in side_by_side if x in figures]
            yield from (("Callout", Callout(x.title, _NOT_DRAWN, "warning")) for x in side_by_side if x not in figures)
        else:
            yield from ((type(x).__name__, _table_view(x) if isinstance(x, Table) else x) for x in group)


def _table_view(table: Table) -> _TableView:
    frame = table.frame.head(_MOST_ROWS)
    columns = [[_cell(value, table.formats.get(str(name))) for value in column] for name, column in frame.items()]
    kinds = [
        "number" if dtype.kind in "iuf" else _text_kind(cells, first=position == 0)
        for position, (dtype, cells) in enumerate(zip(frame.dtypes, columns, strict=True))
    ]
    return _TableView(table, list(frame), kinds, list(zip(*columns, strict=True)), len(table.frame) - len(frame))


def _text_kind(cells: list[str], *, first: bool) -> str:
    if max(map(len, cells), default=0) > 36:
        return "prose"
    return "number" if not first and all(map(_NUMERIC.fullmatch, cells)) else "text"


def _cell(value: object, specification: str | None) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, date):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, int | np.integer):
        return format(value, specification or ",")
    if isinstance(value, float | np.floating):
        return format(value, specification) if specification else wording.number(float(value))
    return str(value)
