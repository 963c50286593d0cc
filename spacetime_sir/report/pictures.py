"""A page's figures as PNG files, and where each map's regions lie in them, so that a pointer can find them."""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import matplotlib as mpl
import matplotlib.figure
import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import BoundaryNorm
from PIL import Image

from spacetime_sir.evaluation.caveats import NOT_CONVERGED, caveat
from spacetime_sir.plots.maps import RegionPatches
from spacetime_sir.plots.projection import MapLayout
from spacetime_sir.plots.style import STYLE, literal, stamp, stamp_on
from spacetime_sir.report.folder import expendable
from spacetime_sir.report.forking import map_forks
from spacetime_sir.report.page import Figure, Page

OUTLINE_GRID = 1500
_INCHES, _WIDE_INCHES = 4.6, 7.0
_DPI, _WIDE_DPI = 220, 225
_MANY_SHAPES = 500


class Outlines(NamedTuple):
    """Each region's id and its SVG path, on a grid of ``OUTLINE_GRID``."""

    ids: tuple[str, ...]
    outlines: list[str]


class Hover(NamedTuple):
    """``corners`` are the ends of the outlines' grid, as fractions of the picture. Each region has a label."""

    regions: Outlines
    corners: list[float]
    labels: list[str]


class Picture(NamedTuple):
    png: bytes
    size: tuple[int, int]
    hover: Hover | None


def draw_all(figures: Sequence[Figure], page: Page) -> dict[Figure, Picture]:
    """The figures that could be drawn. The output folder records why any other could not."""

    def attempt(figure: Figure) -> Picture | None:
        with expendable(f"The figure {figure.name}"):
            return _draw(figure, page)
        return None

    with mpl.style.context("default"), mpl.rc_context(STYLE), warnings.catch_warnings():
        # Letters that the font lacks are still right in the page's own text.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        pictures = map_forks(partial(_draw, page=page), figures, here=attempt)
    return {figure: picture for figure, picture in zip(figures, pictures, strict=True) if picture}


def _draw(block: Figure, page: Page) -> Picture:
    inches, dpi = (_WIDE_INCHES, _WIDE_DPI) if block.wide else (_INCHES, _DPI)
    figure = mpl.figure.Figure(figsize=(inches, block.height), dpi=dpi, layout="constrained")
    canvas = FigureCanvasAgg(figure)
    block.draw(figure.subplots(*block.panels))
    _stamp(figure, page)
    heading = figure.suptitle(literal(block.title, most=70), x=0.01, ha="left", fontsize=10.5, fontweight="bold")
    heading.set_wrap(True)
    canvas.draw()
    image, png = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"), io.BytesIO()
    if any(isinstance(x.norm, BoundaryNorm) and len(x.get_paths()) > _MANY_SHAPES for x in figure.axes[0].collections):
        image = _with_palette(image)
    image.save(png, "png", dpi=(dpi, dpi), compress_level=3)
    return Picture(png.getvalue(), image.size, _hover(figure))


def _with_palette(image: Image.Image) -> Image.Image:
    """A large map in a few classes loses nothing to see by it, and shrinks to a third."""
    reduced = image.quantize(256, Image.Quantize.FASTOCTREE)
    palette = np.reshape(reduced.getpalette() or [], (-1, 3))
    palette[palette.min(axis=1) >= 253] = 255  # The paper must stay as white as the page.
    reduced.putpalette(palette.ravel().tolist())
    return reduced


def _stamp(figure: mpl.figure.Figure, page: Page) -> None:
    """A figure that does not say whether its own fit converged takes the page's caveat."""
    stamped = {ax: note for ax in figure.axes if (note := stamp_on(ax)) is not None}
    for ax, note in (stamped or {figure.axes[0]: caveat(converged=not page.unconverged)}).items():
        stamp(ax, caveat(converged=NOT_CONVERGED not in note, simulated=page.simulated))


def _hover(figure: mpl.figure.Figure) -> Hover | None:
    drawn = [patches for ax in figure.axes for patches in ax.collections if isinstance(patches, RegionPatches)]
    if len(drawn) != 1:
        return None
    to_fraction = drawn[0].get_transform() + figure.transFigure.inverted()
    corners = to_fraction.transform([(0, 0), (1, 1)]).round(5).ravel().tolist()
    return Hover(outlines_of(drawn[0].layout), corners, drawn[0].readings)


@lru_cache(maxsize=1)
def outlines_of(layout: MapLayout) -> Outlines:
    return Outlines(layout.regions, layout.outlines(OUTLINE_GRID))
