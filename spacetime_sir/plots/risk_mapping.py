"""Maps of relative risk, in classes that lie evenly about 1 on the log scale."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import BoundaryNorm
from matplotlib.transforms import Affine2D, IdentityTransform

from spacetime_sir.core.errors import InputError, require_choice
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.period import Period
from spacetime_sir.evaluation.caveats import caveat
from spacetime_sir.models.county.risk_patterns import RiskPatterns, risk_patterns
from spacetime_sir.plots.maps import NO_VALUE, PROBABILITY_BREAKS, class_colours, colour_bar, layout_of, region_map
from spacetime_sir.plots.projection import MapLayout
from spacetime_sir.plots.style import axes, stamp

# The upper half of each scale, from narrow to wide. The lower half is its reciprocals.
_SCALES = (
    (1.02, 1.05, 1.1, 1.15),
    (1.05, 1.1, 1.2, 1.3),
    (1.1, 1.25, 1.5, 2),
    (1.25, 1.5, 2, 4),
    (1.5, 2, 4, 10),
    (2, 5, 10, 25),
)
_OPEN_END = 1e12
_BY_DATE = {
    "mean": "Relative risk",
    "lower": "Relative risk, lower 95% limit",
    "upper": "Relative risk, upper 95% limit",
    "ratio": "Observed over expected",
    "prob_raised": "Probability that the risk is above {threshold:g}",
}
_CHANGES = {
    "change": "Recent risk over earlier risk",
    "prob_rising": "Probability that the risk is rising",
    "prob_faster": "Probability that the change is above the whole map's",
}
_MANY_REGIONS, _MAPS, _MAPS_IF_MANY = 500, 12, 6
# The gaps between small maps, as shares of the width of the whole figure. The larger holds a label.
_GAP_ACROSS, _GAP_DOWN = 0.015, 0.04


def risk_breaks(risks: np.ndarray) -> tuple[float, ...]:
    """The bounds of nine classes, on the narrowest scale that holds nine in ten of the risks. The ends are open."""
    reach = np.exp(np.quantile(np.abs(np.log(risks)), 0.9))
    upper = next((scale for scale in _SCALES if scale[-1] >= reach), _SCALES[-1])
    return 0.0, *(round(1 / x, 2) for x in reversed(upper)), *upper, _OPEN_END


def risk_map(
    fit: Fit, column: str = "mean", date: str | None = None, *, threshold: float = 1.0, ax: Axes | None = None
) -> Axes:
    """Map the relative risk, on one date or on all together. Raw ratios and smoothed risks share a scale.

    Args:
        fit: Of a ``RiskModel`` or a ``CountyModel``, to a panel with shapes.
        column: Of ``risk_table``: "mean", "lower", "upper", "ratio" or "prob_raised". With no date it may also be
            "change", the risk in the last periods over that in those before, "prob_rising" or "prob_faster".
        date: A day in the period to map, or its name, such as "1988". Left unset, all the dates together.
        threshold: The risk that "prob_raised" is the probability of exceeding.
        ax: The Axes to draw on. Left unset, a new figure is made.
    """
    patterns = risk_patterns(fit, threshold if column == "prob_raised" else None)
    labels = _BY_DATE | (_CHANGES if date is None and patterns.has_dates else {})
    require_choice("column", column, labels)
    if date is None:
        values, risks = patterns.regions[column], patterns.regions["change" if column == "change" else "mean"]
    else:
        values = pd.Series(patterns.grid(column)[:, _position(patterns, date)], list(fit.panel.regions))
        risks = patterns.cells["mean"]
    label, breaks = labels[column].format(threshold=threshold), _breaks(column, risks.to_numpy())
    ax = region_map(values, fit.panel, label=label, centre=1.0, breaks=breaks, ax=ax)
    _leave_ends_open(ax, breaks)
    stamp(ax, caveat(converged=fit.converged, simulated=fit.panel.simulated))
    return ax


def risk_maps(
    fit: Fit,
    column: str = "mean",
    dates: Sequence[str] | None = None,
    *,
    threshold: float = 1.0,
    ax: Axes | None = None,
) -> Axes:
    """Draw a small map of the relative risk for each of several dates, all on one scale.

    Args:
        fit: Of a ``RiskModel`` or a ``CountyModel``, to a panel with shapes and dates.
        column: Of ``risk_table``: "mean", "lower", "upper", "ratio" or "prob_raised".
        dates: A day in each period, or its name. Left unset, up to 12 from the first to the last, or 6 on a large map.
        threshold: The risk that "prob_raised" is the probability of exceeding.
        ax: The Axes to draw on. Left unset, a new figure is made.
    """
    require_choice("column", column, _BY_DATE)
    patterns, layout = risk_patterns(fit, threshold if column == "prob_raised" else None), layout_of(fit.panel)
    if fit.panel.period is Period.SINGLE:
        raise InputError("These counts have no dates. Map them with plots.risk_map.")
    chosen = [dates] if isinstance(dates, str) else dates or ()
    positions = [_position(patterns, date) for date in chosen] or spread_dates(patterns)
    corners, width, height = arrangement(layout, len(positions))
    ax = axes(ax, height=0.9 + 6.2 * height / width)

    breaks = _breaks(column, patterns.cells["mean"].to_numpy())
    colours, many = class_colours(breaks).with_extremes(bad=NO_VALUE), len(layout.regions) > _MANY_REGIONS
    for position, (left, bottom) in zip(positions, corners, strict=True):
        values = np.ma.masked_invalid(patterns.grid(column)[:, position])
        patches = PathCollection(layout.paths, cmap=colours, norm=BoundaryNorm(breaks, colours.N), array=values)
        patches.set(edgecolor="face" if many else "#7b858f", linewidth=0.15, offset_transform=IdentityTransform())
        patches.set_transform(Affine2D().translate(left, bottom) + ax.transData)
        ax.add_collection(patches, autolim=False)
        label = fit.panel.period.label(patterns.dates[position])
        ax.text(left + layout.width / 2, bottom + layout.height + width / 250, label, ha="center", va="bottom", size=8)
    ax.update_datalim([(0, 0), (width, height)])
    ax.margins(0.005)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    colour_bar(ax, patches, _BY_DATE[column].format(threshold=threshold), breaks)
    _leave_ends_open(ax, breaks)
    stamp(ax, caveat(converged=fit.converged, simulated=fit.panel.simulated))
    return ax


def spread_dates(patterns: RiskPatterns) -> list[int]:
    """The positions of a few dates, from the first to the last."""
    most = _MAPS_IF_MANY if len(patterns.panel.regions) > _MANY_REGIONS else _MAPS
    return np.linspace(0, len(patterns.dates) - 1, min(most, len(patterns.dates))).round().astype(int).tolist()


def arrangement(layout: MapLayout, count: int) -> tuple[list[tuple[float, float]], float, float]:
    """Each small map's lower left corner, in reading order, and the width and height of them all."""
    # As few columns as leave the whole about square at most, and one more if that fills the last row.
    fitting = [n for n in range(1, count + 1) if -(-count // n) * layout.height <= 0.95 * n * layout.width] or [count]
    columns = next((n for n in fitting[:2] if count % n == 0), fitting[0])
    rows, breadth = -(-count // columns), columns * layout.width
    across, down = layout.width + _GAP_ACROSS * breadth, layout.height + _GAP_DOWN * breadth
    corners = [(i % columns * across, (rows - 1 - i // columns) * down) for i in range(count)]
    return corners, columns * across - _GAP_ACROSS * breadth, rows * down


def _breaks(column: str, risks: np.ndarray) -> tuple[float, ...]:
    return PROBABILITY_BREAKS if column.startswith("prob_") else risk_breaks(risks)


def _leave_ends_open(ax: Axes, breaks: Sequence[float]) -> None:
    if breaks[-1] == _OPEN_END and (bar := ax.collections[-1].colorbar) is not None:
        bar.set_ticks(breaks[1:-1])
        bar.minorticks_off()


def _position(patterns: RiskPatterns, date: str) -> int:
    period, dates = patterns.panel.period, patterns.dates
    if period is Period.SINGLE:
        raise InputError("These counts have no dates, so leave the date out.")
    names = [period.label(x) for x in dates]
    if str(date) in names:
        return names.index(str(date))
    day = pd.to_datetime(str(date), errors="coerce")
    if pd.isna(day) or not period.shift(dates[:1], -1)[0] < day.normalize() <= dates[-1]:
        raise InputError(f"There is no risk for {date!r}. Give a date within {period.span(dates)}.")
    return int(dates.searchsorted(day.normalize()))
