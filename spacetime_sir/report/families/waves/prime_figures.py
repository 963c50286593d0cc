"""PRIME's figures under the names, and with the lines and labels, that a setup asks for."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import matplotlib as mpl
import matplotlib.figure
import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spacetime_sir.core.errors import DataWarning
from spacetime_sir.models.waves.observations import running_average
from spacetime_sir.models.waves.prime.keys import Keys, safe_name
from spacetime_sir.models.waves.prime.setup import Setup
from spacetime_sir.plots import waves as plots
from spacetime_sir.plots.style import BLUE, GREY, INK, ORANGE, STYLE, date_axis, literal, stamp

_FORMATS = ("pdf", "png", "svg", "eps", "ps", "jpg", "jpeg", "tif", "tiff")
_MOST_PAIRED = 20


class RegionCurves(NamedTuple):
    """By draw and date, in people. ``suffix`` goes after the stem of the region's files."""

    suffix: str
    dates: pd.DatetimeIndex
    cases: np.ndarray
    infections: np.ndarray


def write_figures(
    new_path: Callable[[str], Path],
    note: str,
    setup: Setup,
    curves: list[RegionCurves],
    values: np.ndarray,
    correlations: np.ndarray | None,
) -> None:
    """``new_path`` gives the path for a file's name, and ``note`` is stamped on every figure."""
    keys, panel = setup.keys, setup.panel

    @contextmanager
    def saved(stem: str, kind: object, inches: tuple[float, float] = (8, 5), panels: int = 1) -> Iterator[np.ndarray]:
        with mpl.style.context("default"), mpl.rc_context(STYLE):
            figure = mpl.figure.Figure(figsize=inches, layout="constrained" if panels == 1 else None)
            yield figure.subplots(panels, panels, squeeze=False)
            stamp(figure.axes[panels - 1], note)
            figure.savefig(new_path(f"{stem}.{kind if kind in _FORMATS else 'pdf'}"), dpi=150)

    for region, curve in enumerate(curves):
        both = np.concatenate([panel.cases[region], setup.later[region]])
        averaged, known = running_average(panel.cases[region], setup.model.smooth), len(panel.dates)
        later = pd.Series(running_average(both, setup.model.smooth), pd.date_range(panel.dates[0], periods=len(both)))
        later = later[known : len(curve.dates)]
        for block, kind, stem in (("ppopts", "newcases", "predictions"), ("infopts", "inf", "infections")):
            name = safe_name(str(keys.get(f"{block}.fout_{kind}", getattr(setup.outputs, stem)))) + curve.suffix
            with saved(name, keys.get(f"{block}.figtype", "pdf")) as ((ax,),):
                _quantile_lines(
                    ax, keys, block, kind, curve.dates, curve.cases if kind == "newcases" else curve.infections
                )
                if kind == "newcases":
                    ax.plot(panel.dates, averaged, "o", color=INK, markersize=4, label="Data")
                    ax.plot(later.index, later, "o", color=ORANGE, markersize=4, label="Later data" * bool(len(later)))
                ax.legend(title=literal(panel.names[region]))
        with saved(f"{safe_name(panel.regions[region])}_case_data", keys.get("ppopts.figtype", "pdf")) as ((ax,),):
            ax.plot(panel.dates, panel.cases[region], "o", color=GREY, markersize=4, label="Reported")
            ax.plot(panel.dates, averaged, color=BLUE, label="As fitted")
            ax.set_ylabel("New cases a day")
            date_axis(ax)
            ax.legend(title=literal(panel.names[region]))
    size = min(len(setup.columns), _MOST_PAIRED)
    with saved("kde", "pdf", (2 + size, 2 + size), size) as panels:
        plots.pairs(panels, values[:, :size], setup.columns[:size], correlations)


def _quantile_lines(ax: Axes, keys: Keys, block: str, kind: str, dates: pd.DatetimeIndex, draws: np.ndarray) -> None:
    try:
        _draw_as_asked(ax, keys, block, kind, dates, draws)
    except (ValueError, TypeError, IndexError, KeyError, AttributeError) as error:
        message = f"{keys.path}: the plot keys of {block} cannot be used ({error}), so the figure has the usual look."
        warnings.warn(message, DataWarning, stacklevel=2)
        ax.clear()
        _draw_as_asked(ax, Keys(keys.path, {}), block, kind, dates, draws)


def _draw_as_asked(ax: Axes, keys: Keys, block: str, kind: str, dates: pd.DatetimeIndex, draws: np.ndarray) -> None:
    levels = keys.get(f"{block}.quantile_{kind}", [0.025, 0.5, 0.975])
    styles = keys.get(f"{block}.linetype_{kind}", ["C0-" if level == 0.5 else "C0--" for level in levels])
    widths = keys.get(f"{block}.linewidth_{kind}", [1.5] * len(levels))
    ax.fill_between(dates, *np.quantile(draws, [0.25, 0.75], axis=0), color=BLUE, alpha=0.15, linewidth=0)
    for level, style, width in zip(levels, styles, widths, strict=True):
        ax.plot(dates, np.quantile(draws, level, axis=0), str(style), linewidth=float(width), label=f"{level:.1%}")
    labels = keys.get(f"{block}.xylbl_{kind}", ["Date", 11, "Infections a day" if kind == "inf" else "Cases a day", 11])
    limits = keys.get(f"{block}.xylim_{kind}", [dates[0], None, 1, None])
    ax.set_xlim(min(pd.Timestamp(limits[0]), dates[-2]), dates[-1])
    if kind == "inf":
        ax.set_yscale(keys.get(f"{block}.xy_scale", [None, "log"])[1])
        ax.set_ylim(bottom=float(limits[2]) if 0 < float(limits[2]) < np.median(draws, axis=0).max() else None)
    date_axis(ax)
    sizes = keys.get(f"{block}.xyticklbl_{kind}", [10, 10])
    for i, axis in enumerate((ax.xaxis, ax.yaxis)):
        axis.set_label_text(literal(labels[2 * i]), fontsize=float(labels[2 * i + 1]))
        axis.set_tick_params(labelsize=float(sizes[i]))
