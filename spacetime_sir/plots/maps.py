"""Choropleth maps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.patches import Patch
from matplotlib.ticker import FixedLocator
from matplotlib.transforms import IdentityTransform

from spacetime_sir.core.errors import InputError, listing, require_choice
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.naming import distinct_names
from spacetime_sir.core.panel import Panel
from spacetime_sir.evaluation.caveats import caveat
from spacetime_sir.plots.projection import MapLayout, map_layout
from spacetime_sir.plots.style import GREY, axes, few_ticks, literal, plain_numbers, stamp

NO_VALUE = "#b9bec4"
PROBABILITY_BREAKS = (0.0, 0.05, 0.2, 0.8, 0.95, 1)
_DIVERGING = "RdBu_r"
_NEUTRAL = 0.92  # The grey of a middle class, which must not pass for the paper on a map with no borders.
_EFFECT_LABELS = {
    "mean": "Log relative risk",
    "lower": "Log relative risk, lower 95% limit",
    "upper": "Log relative risk, upper 95% limit",
    "prob_positive": "Probability that the effect is positive",
}


class RegionPatches(PathCollection):
    """The regions of a map. ``readings`` holds each one's name and value, for the report to show under a pointer."""

    layout: MapLayout
    readings: list[str]


def choropleth(fit: Fit, column: str = "mean", *, ax: Axes | None = None) -> Axes:
    """Map the spatial effect: each region's log relative risk that the rest of the model leaves unexplained.

    Args:
        fit: A fit with a spatial effect, to a panel with shapes.
        column: Of ``Fit.effects``: "mean", the limits "lower" and "upper", or "prob_positive".
        ax: The Axes to draw on. Left unset, a new figure is made.
    """
    require_choice("column", column, _EFFECT_LABELS)
    effects = fit.effects()
    if effects.empty:
        raise InputError("This model has no spatial effect to map. Fit one that has, or use plots.region_map.")
    chance = column == "prob_positive"
    ax = region_map(
        effects.set_index("region")[column],
        fit.panel,
        label=_EFFECT_LABELS[column],
        centre=0.5 if chance else 0.0,
        breaks=PROBABILITY_BREAKS if chance else None,
        ax=ax,
    )
    stamp(ax, caveat(converged=fit.converged, simulated=fit.panel.simulated))
    return ax


def region_map(
    values: pd.Series | Mapping[str, float],
    panel: Panel,
    *,
    label: str = "",
    centre: float | None = None,
    limits: tuple[float, float] | None = None,
    breaks: Sequence[float] | None = None,
    cmap: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map any values, indexed by region id, on an equal-area projection. A region with no value is grey.

    Args:
        values: By region id.
        panel: Supplies the shapes and the names.
        label: For the colour bar.
        centre: Gives a diverging scale that is symmetric about this value.
        limits: The ends of the scale. On a large map they otherwise leave out the most extreme 1% at each end.
        breaks: The bounds of classes, in place of a continuous scale.
        cmap: The name of a matplotlib colour map.
        ax: The Axes to draw on. Left unset, a new figure is made.
    """
    layout, given = layout_of(panel), pd.Series(values, dtype=float)
    if unknown := sorted(set(given.index) - set(panel.regions), key=str):
        raise InputError(f"The values must be indexed by region id, as text. Not on the map: {listing(unknown)}.")
    ordered = np.ma.masked_invalid(given.reindex(list(panel.regions)).to_numpy())
    ax = axes(ax, height=5.0)

    low, high = (breaks[0], breaks[-1]) if breaks else limits or colour_limits(ordered.compressed(), centre)
    cmap = cmap or ("YlOrRd" if centre is None else _DIVERGING)
    colours, norm = mpl.colormaps[cmap], Normalize(low, high)
    if breaks:
        colours = class_colours(breaks, cmap)
        norm = BoundaryNorm(breaks, colours.N)
    patches = RegionPatches(layout.paths, cmap=colours.with_extremes(bad=NO_VALUE), norm=norm, array=ordered)
    patches.set(edgecolor="#59636e", linewidth=float(np.clip(3 / np.sqrt(len(ordered)), 0.06, 0.4)))
    patches.set(transform=ax.transData, offset_transform=IdentityTransform(), joinstyle="round")
    patches.layout = layout
    readings = zip(distinct_names(panel).values(), ordered.filled(np.nan), strict=True)
    patches.readings = [f"{name}: {_reading(value)}" for name, value in readings]
    ax.add_collection(patches, autolim=False)
    ax.update_datalim([(0, 0), (layout.width, layout.height)])
    ax.margins(0.01)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    for name, (left, bottom, right, _) in layout.insets.items():
        ax.text((left + right) / 2, bottom - 0.004, name, ha="center", va="top", fontsize=7, color=GREY)

    known = ordered.compressed()
    extend = ("neither", "min", "max", "both")[int((known < low).any()) + 2 * int((known > high).any())]
    colour_bar(ax, patches, label, breaks, extend)
    if len(known) < len(ordered):
        ax.legend(handles=[Patch(color=NO_VALUE, label="No value")], loc="lower right", frameon=False)
    stamp(ax, caveat(simulated=panel.simulated), complete=False)
    return ax


def layout_of(panel: Panel) -> MapLayout:
    if panel.shapes is None:
        raise InputError("The panel has no shapes to draw. Read it with state= or shapes=.")
    return map_layout(panel.shapes)


def class_colours(breaks: Sequence[float], cmap: str = _DIVERGING) -> ListedColormap:
    """One for each class, short of the darkest, against which borders would be lost."""
    colours = mpl.colormaps[cmap](np.linspace(0.15, 0.85, len(breaks) - 1))
    if cmap == _DIVERGING and len(colours) % 2:
        colours[len(colours) // 2, :3] = _NEUTRAL
    return ListedColormap(colours)


def colour_bar(
    ax: Axes, patches: PathCollection, label: str, breaks: Sequence[float] | None, extend: str = "neither"
) -> None:
    length = 0.9 if breaks and len(breaks) > 7 else 0.7
    bar = ax.figure.colorbar(patches, ax=ax, location="bottom", shrink=length, aspect=32, pad=0.03, extend=extend)
    bar.set_label(literal(label))
    bar.locator, bar.formatter = FixedLocator(breaks) if breaks else few_ticks(), plain_numbers()
    bar.outline.set_visible(False)  # type: ignore[operator]


def colour_limits(values: np.ndarray, centre: float | None) -> tuple[float, float]:
    tail = 0.01 if len(values) > 300 else 0.0
    low, high = np.quantile(values, [tail, 1 - tail]) if len(values) else (0.0, 1.0)
    if centre is None:
        return (low, high) if high > low else (low, low + 1.0)
    reach = max(abs(low - centre), abs(high - centre)) or 1.0
    return centre - reach, centre + reach


def _reading(value: float) -> str:
    if np.isnan(value):
        return "no value"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
