"""How models compare, where they err, and whether their chains mixed."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.naming import model_title, parameter_labels
from spacetime_sir.core.period import Period
from spacetime_sir.evaluation.caveats import caveat, criterion_name
from spacetime_sir.plots.intervals import interval_rows
from spacetime_sir.plots.style import (
    BLUE,
    GREY,
    PALETTE,
    RED,
    axes,
    date_axis,
    few_ticks,
    from_zero,
    legend_under,
    literal,
    plain_numbers,
    region_labels,
    stamp,
)

_TRACE_POINTS = 500


def ranking(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each model's distance from the best, give or take two standard errors.

    Args:
        table: From ``compare``.
        ax: The Axes to draw on. Left unset, a new figure is made.
    """
    ax = axes(ax, height=1.2 + 0.4 * len(table))
    labels = [literal(model_title(name), most=28) for name in table.index]
    delta, reach = table["delta"].to_numpy(dtype=float), 2 * table["delta_se"].fillna(0).to_numpy(dtype=float)
    interval_rows(ax, labels, delta, delta - reach, delta + reach)
    for label, converged in zip(ax.get_yticklabels(), table["converged"], strict=True):
        if not converged:
            label.set(color=RED, fontweight="bold")
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_xlabel(f"Difference in {criterion_name(table)} from the best model")
    stamp(ax, caveat(converged=table["converged"].all()))
    return ax


def trace(fit: Fit, parameter: str, *, ax: Axes | None = None) -> Axes:
    """Draw each chain's values of one parameter, in the order in which they were sampled.

    Args:
        fit: A fit that kept its draws.
        parameter: A row of ``Fit.diagnostics``, such as ``lag`` or ``spatial_effect[45001]``.
        ax: The Axes to draw on. Left unset, a new figure is made.
    """
    draws = parameter_draws(fit, parameter)
    if draws is None:
        raise InputError(f"The fit has no draws of {parameter!r}. Choose one of: {listing(fit.diagnostics().index)}.")
    ax = axes(ax, height=2.5)
    shown = np.arange(0, draws.shape[1], max(1, draws.shape[1] // _TRACE_POINTS))
    for chain, values in enumerate(draws):
        ax.plot(shown + 1, values[shown], color=PALETTE[chain % len(PALETTE)], linewidth=0.5, alpha=0.75)
    ax.set(xlabel="Draw", ylabel=region_labels([parameter], parameter_labels(fit, [parameter]), most=32)[0])
    ax.margins(x=0)
    ax.yaxis.set(major_locator=few_ticks(), major_formatter=plain_numbers())
    stamp(ax, caveat(converged=fit.converged, simulated=fit.panel.simulated))
    return ax


def parameter_draws(fit: Fit, parameter: str) -> np.ndarray | None:
    """Draws with shape (chain, draw), or None if the fit kept none."""
    if "posterior" not in fit.draws.children:
        return None
    for name, variable in fit.draws["posterior"].to_dataset().data_vars.items():
        if parameter.startswith(str(name)) and {"chain", "draw"} <= set(variable.dims):
            ordered = variable.transpose("chain", "draw", ...)
            if ordered.ndim == 2 and parameter == name:
                return ordered.to_numpy()
            if ordered.ndim > 2:
                cells = pd.MultiIndex.from_product([ordered.get_index(dim).astype(str) for dim in ordered.dims[2:]])
                if parameter in (labels := [f"{name}[{','.join(cell)}]" for cell in cells]):
                    return ordered.to_numpy().reshape(*ordered.shape[:2], -1)[:, :, labels.index(parameter)]
    return None


def fitted_against_reported(
    reported: np.ndarray, fitted: np.ndarray, lower: np.ndarray, upper: np.ndarray, *, ax: Axes | None = None
) -> Axes:
    """A point and an interval for each count, on scales that hold both zeros and thousands."""
    ax = axes(ax)
    top = 1.3 * max(np.nanmax([reported, fitted, upper]), 1)
    ax.plot([0, top], [0, top], color=GREY, linewidth=0.8)
    ax.vlines(reported, lower, upper, color=BLUE, alpha=0.3, linewidth=0.8)
    ax.plot(reported, fitted, "o", color=BLUE, markersize=3, clip_on=False)
    ax.set(xscale="symlog", yscale="symlog", xlim=(0, top), ylim=(0, top), xlabel="Reported", ylabel="Fitted")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(plain_numbers())
    return ax


def error_lines(
    errors: Mapping[str, pd.Series], label: str, *, period: Period = Period.DAY, ax: Axes | None = None
) -> Axes:
    """A line over time for each model, the first of them in bold."""
    ax = axes(ax)
    for rank, (name, values) in enumerate(errors.items()):
        style = {"linewidth": 1.8, "zorder": 3} if rank == 0 else {"linewidth": 0.8, "alpha": 0.8}
        (line,) = ax.plot(values.index, values, color=PALETTE[rank % len(PALETTE)])
        line.set(label=literal(model_title(name), 24), **style)
    from_zero(ax)
    ax.set_ylabel(label)
    ax.yaxis.set_major_formatter(plain_numbers())
    date_axis(ax, period)
    legend_under(ax, 3 if max(map(len, errors), default=0) < 7 else 2)
    return ax
