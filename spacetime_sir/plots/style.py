"""What every figure shares: colours, date axes, safe text, and the stamp on a result that needs one."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from matplotlib import RcParams
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, MultipleLocator
from matplotlib.transforms import offset_copy

from spacetime_sir.core.period import Period

INK, GREY, FAINT = "#1d2733", "#66727f", "#e4e8ec"
BLUE, ORANGE, RED = "#1f66a8", "#d9711a", "#b3261e"
# Okabe and Ito's hues, which stay distinct under colour blindness.
PALETTE = (BLUE, ORANGE, "#009e73", "#cc79a7", "#56b4e9", "#e6b400", GREY, INK)
STYLE = RcParams(
    {
        "font.size": 10,
        "text.color": INK,
        "axes.titlesize": 10,
        "axes.titlelocation": "left",
        "axes.labelcolor": INK,
        "axes.labelsize": 9.5,
        "axes.edgecolor": "#aab3bc",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.axisbelow": True,
        "axes.prop_cycle": cycler(color=PALETTE),
        "grid.color": FAINT,
        "legend.frameon": False,
        "legend.fontsize": 9,
        **{f"{axis}tick.{key}": value for axis in "xy" for key, value in (("color", "#4a5561"), ("labelsize", 9))},
    }
)
_STAMP, _PARTIAL_STAMP = "caveat", "partial-caveat"
_A_MONDAY = 4  # In days since 1970-01-01.


def axes(ax: Axes | None, height: float = 4.0) -> Axes:
    """The Axes given, or one on a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    with plt.rc_context(STYLE):
        return plt.subplots(figsize=(6.4, height), layout="constrained")[1]


def literal(text: object, most: int = 60) -> str:
    """A user's text on one line, cut to length, with nothing that matplotlib would read as mathematics."""
    line = "".join(letter if letter.isprintable() else " " for letter in str(text))
    return (line if len(line) <= most else line[: most - 1] + "…").replace("$", r"\$")


def region_labels(regions: Sequence[str], names: Sequence[str], most: int = 26) -> list[str]:
    """Short labels: the name, or the id where the font lacks the name's letters."""
    letters = _letters(findfont(FontProperties()))
    return [
        literal(name if all(ord(letter) in letters for letter in name if letter.isprintable()) else region, most)
        for region, name in zip(regions, names, strict=True)
    ]


@cache
def _letters(font: str) -> frozenset[int]:
    return frozenset(get_font(font).get_charmap())


def stamp(ax: Axes, note: str, *, complete: bool = True) -> None:
    """Put a caveat above the Axes, in place of any earlier one. An empty one records that the figure needs none.

    ``complete`` is False where the caller cannot know whether the values come from a converged fit.
    """
    for earlier in [text for text in ax.texts if text.get_gid() in (_STAMP, _PARTIAL_STAMP)]:
        earlier.remove()
    label = ax.annotate(note, (1, 1), (-3, 6), xycoords="axes fraction", textcoords="offset points")
    box = {"boxstyle": "round,pad=0.3", "facecolor": RED, "edgecolor": "none"}
    label.set(ha="right", va="bottom", color="white", fontsize=8.5, fontweight="bold", bbox=box)
    label.set(gid=_STAMP if complete else _PARTIAL_STAMP, visible=bool(note))


def stamp_on(ax: Axes) -> str | None:
    """The text of the Axes's complete stamp, if it has one."""
    return next((text.get_text() for text in ax.texts if text.get_gid() == _STAMP), None)


def date_axis(ax: Axes, period: Period = Period.DAY) -> None:
    """A few dates that cannot overlap, for a span of days or of years."""
    first, last = ax.get_xlim()
    span = last - first
    if period.days > 7:
        _period_ticks(ax, period)
    elif span > 85:
        months = next((n for n in (1, 2, 3, 6) if span / 30 / n <= 5.5), 0)
        locator = mdates.MonthLocator(range(1, 13, months)) if months else mdates.YearLocator(int(span / 1800) + 1)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(mdates.DateFormatter("%b\n%Y" if span > 200 else "%b"))
    else:
        stride = next(days for days in (1, 2, 7, 14, 21) if span / days <= 5.5)
        ax.xaxis.set_major_locator(MultipleLocator(stride, offset=_A_MONDAY))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda day, _: f"{mdates.num2date(day):%d %b}".lstrip("0")))
    ax.grid(axis="y", color=FAINT)


def _period_ticks(ax: Axes, period: Period) -> None:
    """At the periods' last days, where their counts are drawn: a tick at 1 January would label 2019's count 2020."""
    first, last = ax.get_xlim()
    start = pd.DatetimeIndex([mdates.num2date(first).date()])
    ends = period.shift(start, np.arange(int((last - first) / period.days) + 2))
    ends = ends[(mdates.date2num(ends) >= first) & (mdates.date2num(ends) <= last)]
    per_year = int(period.per_year)
    strides = [n for n in (1, 2, 3, 6) if per_year % n == 0] + [per_year * n for n in (2, 5, 10, 20, 50, 100)]
    stride = next(n for n in sorted([*strides, per_year]) if len(ends) / n <= 6)
    ticks = ends[(ends.year * per_year + (ends.month - 1) * per_year // 12) % stride == 0]
    forms = {Period.MONTH: "{0:%b}\n{0:%Y}", Period.QUARTER: "Q{0.quarter}\n{0:%Y}", Period.YEAR: "{0:%Y}"}
    ax.xaxis.set_major_locator(FixedLocator(mdates.date2num(ticks)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda day, _: forms[period].format(pd.Timestamp(mdates.num2date(day)))))


def legend_under(ax: Axes, columns: int) -> None:
    """Clear of the data, and of one or two lines of tick labels."""
    lines = max((label.get_text().count("\n") + 1 for label in ax.get_xticklabels()), default=1)
    below = offset_copy(ax.transAxes, ax.get_figure(root=True), y=-6 - 11 * lines, units="points")
    legend = ax.legend(loc="upper center", ncols=columns, handlelength=1.2, columnspacing=1.1, frameon=False)
    legend.set_bbox_to_anchor((0.47, 0), below)


def from_zero(ax: Axes) -> None:
    """Start the vertical axis at zero, and leave room above the highest value."""
    ax.set_ylim(0, 1.06 * ax.dataLim.ymax if ax.dataLim.ymax > 0 else 1)


def plain_numbers() -> FuncFormatter:
    """Tick labels such as 12,000 and 0.25, with no exponent set apart."""
    return FuncFormatter(lambda value, _: f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 12):g}")


def few_ticks() -> MaxNLocator:
    return MaxNLocator(5, steps=[1, 2, 5, 10])
