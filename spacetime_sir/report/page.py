"""A report as plain data: a page of sections, each a list of blocks. All text is escaped when it is written.

A bare string is a paragraph. Figures that follow one another stand side by side on a wide screen.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Literal

import pandas as pd

if TYPE_CHECKING:
    from spacetime_sir.plots.projection import MapLayout

Tone = Literal["plain", "good", "warning", "bad"]


@dataclass(frozen=True)
class Callout:
    """A statement that must not be missed. ``code`` is a flag or command to show after it."""

    title: str
    text: str
    tone: Tone = "plain"
    code: str = ""


@dataclass(frozen=True)
class Fact:
    """One headline figure."""

    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True, eq=False)
class Figure:
    """A picture on the page, and figures/NAME.png.

    Attributes:
        draw: Called with an Axes, or with an array of them if ``panels`` (rows, columns) asks for several. It may run
            in another process, so it must do nothing but draw.
        height: In inches. The width is fixed, so that lettering stays legible on a phone.
        wide: Take a whole row of the page.
    """

    name: str
    title: str
    draw: Callable[..., object]
    caption: str = ""
    _: KW_ONLY
    height: float = 3.3
    wide: bool = False
    panels: tuple[int, int] = (1, 1)


@dataclass(frozen=True, eq=False)
class Table:
    """A frame, shown without its index.

    Attributes:
        formats: By column, a specification such as ``",.0f"`` or ``".1%"``. Others get three significant digits.
        folded: Hidden until the reader opens it.
        marked: The positions of rows to emphasise, and ``tone`` the colour to do it in.
    """

    frame: pd.DataFrame
    title: str = ""
    caption: str = ""
    _: KW_ONLY
    formats: Mapping[str, str] = field(default_factory=dict)
    folded: bool = False
    marked: Sequence[int] = ()
    tone: Tone = "plain"


@dataclass(frozen=True, eq=False)
class Explorer:
    """A chart of any region that the reader picks; ``sections.explorer`` builds one."""

    label: str
    data: Mapping[str, object]
    caption: str = ""


@dataclass(frozen=True, eq=False)
class Atlas:
    """A map with a slider for the date, and a chart of the region chosen. With no ``layout`` it is the chart alone.

    It needs scripts and does not print, so figures must show the same.
    """

    label: str
    data: Mapping[str, object]
    layout: MapLayout | None
    caption: str = ""


Block = str | Callout | Figure | Table | Explorer | Atlas


@dataclass(frozen=True, eq=False)
class Section:
    """A heading and its blocks. A section with no blocks is left out."""

    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True, eq=False, kw_only=True)
class Page:
    """The whole report.

    Attributes:
        headline: The finding, in a sentence.
        findings: What the reader must know beside it.
        unconverged, simulated: These put a banner on the page, and a stamp on each figure that lacks its own.
        tables: Computed for the page, and written beside it as NAME.csv.
    """

    title: str
    subtitle: str = ""
    headline: str = ""
    findings: Sequence[Callout] = ()
    facts: Sequence[Fact] = ()
    sections: Sequence[Section] = ()
    unconverged: Sequence[str] = ()
    simulated: bool = False
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
