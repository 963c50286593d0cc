"""Write a ``Page`` as one self-contained HTML file, and its figures as PNG files too."""

from __future__ import annotations

import base64
import re
import warnings
from collections.abc import Sequence
from datetime import date
from itertools import groupby
from pathlib import Path
from typing import Any

import jinja2
import matplotlib as mpl
import matplotlib.figure
import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from spacetime_sir.core.version import __version__
from spacetime_sir.evaluation.caveats import NOT_CONVERGED, caveat
from spacetime_sir.plots.maps import RegionPatches
from spacetime_sir.plots.projection import MapLayout
from spacetime_sir.plots.style import STYLE, literal, stamp, stamp_on
from spacetime_sir.report import wording
from spacetime_sir.report.folder import expendable, file_stems
from spacetime_sir.report.page import Block, Callout, Figure, Page, Table
from spacetime_sir.report.tables import write_csv

REPORT = "report.html"
FIGURES = "figures"
_INCHES, _WIDE_INCHES = 4.6, 7.0
_DPI, _WIDE_DPI = 220, 225
_MOST_ROWS = 500
_OUTLINE_GRID = 1500
_NOT_DRAWN = "This figure could not be drawn; run.json says why. The other results are not affected."
_NUMERIC = re.compile(r"(<?-?[\d,.]+%?)?")


def write_page(page: Page, folder: Path) -> None:
    """Write report.html, figures/ and the page's own tables into ``folder``."""
    sections = [section for section in page.sections if section.blocks]
    pictures = _Pictures(folder, page)
    anchors = file_stems(section.title.lower() for section in sections)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["split_at_flags"] = re.compile(r"(?<!\S)(--[a-z][a-z-]+)").split
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    with mpl.style.context(["default", STYLE]), warnings.catch_warnings():
        # Letters that the font lacks are still right in the page's own text.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        shown = [(anchors[part.title.lower()], part.title, _views(part.blocks, pictures)) for part in sections]
    html = environment.get_template("page.html").render(
        page=page, sections=shown, maps=pictures.hover_data(), version=__version__, models=wording.models
    )
    (folder / REPORT).write_text(html, encoding="utf-8", errors="replace")
    for name, table in page.tables.items():
        write_csv(table, folder / f"{name}.csv")


def _views(blocks: Sequence[Block], pictures: _Pictures) -> list[tuple[str, Any]]:
    """Each block's kind, and what the template needs to show it."""
    views: list[tuple[str, Any]] = []
    for kind, run in groupby(blocks, key=lambda block: type(block).__name__):
        group: list[Any] = list(run)
        if kind == "Figure":
            drawn = {figure: pictures.add(figure) for figure in group}
            views.append((kind, [picture for picture in drawn.values() if picture]))
            views += [("Callout", Callout(x.title, _NOT_DRAWN, "warning")) for x in group if not drawn[x]]
        else:
            views += [(kind, _table_view(block) if kind == "Table" else block) for block in group]
    return views


def _table_view(table: Table) -> dict[str, Any]:
    frame = table.frame.head(_MOST_ROWS)
    columns = [[_cell(value, table.formats.get(str(name))) for value in column] for name, column in frame.items()]
    kinds = [
        "number" if dtype.kind in "iuf" else _text_kind(cells, first=position == 0)
        for position, (dtype, cells) in enumerate(zip(frame.dtypes, columns, strict=True))
    ]
    rows = list(zip(*columns, strict=True))
    return {"table": table, "names": list(frame), "kinds": kinds, "rows": rows, "more": len(table.frame) - len(frame)}


def _text_kind(cells: list[str], *, first: bool) -> str:
    if max(map(len, cells), default=0) > 36:
        return "prose"
    return "number" if not first and all(map(_NUMERIC.fullmatch, cells)) else "text"


def _cell(value: Any, specification: str | None) -> str:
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


class _Pictures:
    """Draws the figures one at a time, and remembers where each map's regions lie so that a pointer can find them."""

    def __init__(self, folder: Path, page: Page) -> None:
        self.folder, self.page = folder, page
        self.names: list[str] = []
        self.layouts: list[MapLayout] = []
        self.maps: list[dict[str, Any]] = []

    def add(self, block: Figure) -> dict[str, Any] | None:
        """What the template needs to show the figure, or None if it could not be drawn."""
        with expendable(f"The figure {block.name}"):
            return self._draw(block)
        return None

    def _draw(self, block: Figure) -> dict[str, Any]:
        inches, dpi = (_WIDE_INCHES, _WIDE_DPI) if block.wide else (_INCHES, _DPI)
        figure = mpl.figure.Figure(figsize=(inches, block.height), dpi=dpi, layout="constrained")
        canvas = FigureCanvasAgg(figure)
        block.draw(figure.subplots(*block.panels))
        self._stamp(figure)
        heading = figure.suptitle(literal(block.title, most=70), x=0.01, ha="left", fontsize=10.5, fontweight="bold")
        heading.set_wrap(True)
        canvas.draw()
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

        self.names.append(block.name if block.name not in self.names else f"{block.name}-{len(self.names)}")
        path = self.folder / FIGURES / f"{file_stems(self.names)[self.names[-1]]}.png"
        path.parent.mkdir(exist_ok=True)
        image.save(path, dpi=(dpi, dpi), compress_level=3)
        source = "data:image/png;base64," + base64.b64encode(path.read_bytes()).decode()
        return {"figure": block, "source": source, "size": image.size, "map": self._register_map(figure)}

    def _stamp(self, figure: mpl.figure.Figure) -> None:
        """A figure that does not say whether its own fit converged takes the page's caveat."""
        stamped = {ax: note for ax in figure.axes if (note := stamp_on(ax)) is not None}
        for ax, note in (stamped or {figure.axes[0]: caveat(converged=not self.page.unconverged)}).items():
            stamp(ax, caveat(converged=NOT_CONVERGED not in note, simulated=self.page.simulated))

    def _register_map(self, figure: mpl.figure.Figure) -> int | None:
        drawn = [patches for ax in figure.axes for patches in ax.collections if isinstance(patches, RegionPatches)]
        if len(drawn) != 1:
            return None
        layout = drawn[0].layout
        if layout not in self.layouts:
            self.layouts.append(layout)
        to_fraction = drawn[0].get_transform() + figure.transFigure.inverted()
        self.maps.append(
            {
                "layout": self.layouts.index(layout),
                "corners": to_fraction.transform([(0, 0), (1, 1)]).round(5).ravel().tolist(),
                "labels": drawn[0].readings,
            }
        )
        return len(self.maps) - 1

    def hover_data(self) -> dict[str, Any]:
        layouts = [{"ids": layout.regions, "outlines": layout.outlines(_OUTLINE_GRID)} for layout in self.layouts]
        return {"grid": _OUTLINE_GRID, "layouts": layouts, "maps": self.maps}
