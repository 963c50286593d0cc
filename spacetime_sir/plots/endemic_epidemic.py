"""The components of an endemic-epidemic fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spacetime_sir.core.fit import Fit
from spacetime_sir.core.naming import cases_label, distinct_names
from spacetime_sir.evaluation.caveats import caveat
from spacetime_sir.plots.series import observed_counts
from spacetime_sir.plots.style import (
    BLUE,
    INK,
    ORANGE,
    date_axis,
    few_ticks,
    from_zero,
    legend_under,
    plain_numbers,
    region_labels,
    stamp,
)

_COLOURS = {"endemic": "#aab3bc", "own": BLUE, "imported": ORANGE}
_MANY_DATES = 150


def stacked_components(ax: Axes, fit: Fit, series: pd.DataFrame, region: str) -> None:
    """The expected count of a region or of the total, from the rows of ``Fit.series``, with the reported counts."""
    _stack(ax, fit, series, region)
    ax.set_ylabel(cases_label(fit.panel.period))
    legend_under(ax, 4)
    stamp(ax, caveat(converged=fit.converged, simulated=fit.panel.simulated))


def components_by_region(axes: np.ndarray, fit: Fit, series: pd.DataFrame, regions: Sequence[str]) -> None:
    names = distinct_names(fit.panel)
    for ax, region, label in zip(axes.flat, regions, region_labels(regions, [names[x] for x in regions]), strict=False):
        _stack(ax, fit, series, region)
        ax.set_title(label)
    for ax in axes.flat[len(regions) :]:
        ax.set_visible(False)
    stamp(axes.flat[0], caveat(converged=fit.converged, simulated=fit.panel.simulated))


def _stack(ax: Axes, fit: Fit, series: pd.DataFrame, region: str) -> None:
    means = series[series["region"] == region].pivot(index="date", columns="quantity", values="mean")
    shown, counts = [name for name in _COLOURS if name in means], observed_counts(fit.panel, region)
    colours, labels = [_COLOURS[name] for name in shown], [name.capitalize() for name in shown]
    ax.stackplot(means.index, means[shown].to_numpy().T, colors=colours, labels=labels, linewidth=0)
    ax.plot(counts.index, counts, "o", color=INK, markersize=1.2 if len(counts) > _MANY_DATES else 2, label="Reported")
    from_zero(ax)
    ax.yaxis.set_major_locator(few_ticks())
    ax.yaxis.set_major_formatter(plain_numbers())
    date_axis(ax, fit.panel.period)
