"""Waves: bands over time, pairs of parameters, their distance correlations, and counts against a forecast."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.ticker import MaxNLocator

from spacetime_sir.plots.intervals import interval_rows
from spacetime_sir.plots.style import BLUE, GREY, INK, ORANGE, RED, date_axis, literal, plain_numbers, region_labels

_GRID = 100


def band(ax: Axes, dates: pd.DatetimeIndex, draws: np.ndarray, label: str, colour: str, opacity: float) -> None:
    """The 95% interval of draws by date."""
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    ax.fill_between(dates, lower, upper, color=colour, alpha=opacity, linewidth=0, label=label)


def finish_timeline(ax: Axes, label: str, last_seen: pd.Timestamp, highest: float | None = None) -> None:
    ax.axvline(date2num(last_seen), color=GREY, linewidth=0.8, linestyle=":")
    ax.set_ylim(0, min(ax.get_ylim()[1], highest or np.inf))
    ax.set_ylabel(label)
    ax.yaxis.set_major_formatter(plain_numbers())
    date_axis(ax)
    ax.figure.legend(loc="outside lower center", ncols=3, handlelength=1.1, columnspacing=1.1)


def pairs(panels: np.ndarray, draws: np.ndarray, names: Sequence[str], titles: np.ndarray | None = None) -> None:
    """Each parameter's density, and below them those of each pair, on a square array of Axes."""
    size = len(names)
    letters = 8 if size <= 6 else 6
    for (row, column), ax in np.ndenumerate(panels):
        if column > row:
            ax.set_axis_off()
            continue
        if row == column:
            (points,), density = _density(draws[:, [row]])
            ax.fill_between(points, density, color=BLUE, alpha=0.5, linewidth=0)
            ax.set_ylim(bottom=0)
        else:
            grid, density = _density(draws[:, [column, row]])
            ax.contourf(
                *grid, density.T / density.max(), levels=[0.02, 0.1, 0.25, 0.5, 0.75, 1], cmap="Blues", vmin=-0.2
            )
            if titles is not None:
                ax.text(
                    0.97, 0.97, f"{titles[row, column]:.2f}", transform=ax.transAxes, ha="right", va="top", size=letters
                )
        ax.margins(x=0)
        for axis, name, shown in ((ax.xaxis, column, row == size - 1), (ax.yaxis, row, column == 0 and row > 0)):
            if shown:
                axis.set_major_locator(MaxNLocator(3))
                axis.set_major_formatter("{x:.4g}")
                axis.set_label_text(literal(names[name], most=22).replace("[", "\n["), fontsize=letters - 1)
            else:
                axis.set_ticks([])
        ax.tick_params(labelsize=letters - 1)
        ax.tick_params(axis="x", labelrotation=45)


def _density(draws: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """A Gaussian kernel estimate with Scott's bandwidth, over all but the most extreme draws, up to a factor."""
    from scipy.signal import fftconvolve

    ranges = np.quantile(draws, [0.001, 0.999], axis=0).T
    counts, edges = np.histogramdd(draws, _GRID, ranges.tolist())
    steps = np.array([x[1] - x[0] for x in edges])
    covariance = np.atleast_2d(np.cov((draws.clip(*ranges.T) / steps).T)) * len(draws) ** (-2 / (draws.shape[1] + 4))
    offsets = np.stack(np.meshgrid(*[np.arange(-30, 31)] * len(steps), indexing="ij"), axis=-1)
    kernel = np.exp(-0.5 * ((offsets @ np.linalg.inv(covariance + 0.3 * np.eye(len(steps)))) * offsets).sum(axis=-1))
    return [(x[1:] + x[:-1]) / 2 for x in edges], fftconvolve(counts, kernel, mode="same").clip(min=0)


def correlation_grid(ax: Axes, correlations: np.ndarray, names: Sequence[str]) -> None:
    """The strict lower triangle."""
    shown = np.where(np.tri(len(names), k=-1, dtype=bool), correlations, np.nan)[1:, :-1]
    image = ax.imshow(shown, cmap="Blues", vmin=0, vmax=1)
    labels, letters = [literal(name, most=24) for name in names], 9 if len(names) <= 10 else 6.5
    ax.set_xticks(range(len(shown)), labels[:-1], rotation=60, ha="right", rotation_mode="anchor", fontsize=letters)
    ax.set_yticks(range(len(shown)), labels[1:], fontsize=letters)
    for (row, column), value in np.ndenumerate(shown if len(names) <= 10 else []):
        if column <= row:
            ax.text(
                column, row, f"{value:.2f}", ha="center", va="center", size=7, color="white" if value > 0.6 else INK
            )
    ax.figure.colorbar(image, ax=ax, shrink=0.7, label="Distance correlation")


def alert_rows(ax: Axes, alerts: pd.DataFrame) -> None:
    """Each region's forecast total with its 95% interval, and the total that was then reported."""
    labels = region_labels(list(alerts["region"]), list(alerts["name"]))
    rows = np.asarray(interval_rows(ax, labels, alerts["median"], alerts["lower"], alerts["upper"]))
    for flag, colour, label in (("above", RED, "Above"), ("below", ORANGE, "Below"), ("none", INK, "Not flagged")):
        if (chosen := (alerts["flag"] == flag).to_numpy()).any():
            ax.plot(alerts["cases"][chosen], rows[chosen], "x", color=colour, label=label, zorder=5)
    if alerts[["cases", "upper"]].to_numpy().max() > 10 * max(alerts["lower"].min(), 1):
        ax.set_xscale("symlog", linthresh=1, linscale=0.4)
        ax.set_xlim(left=-0.2)
    ax.xaxis.set_major_formatter(plain_numbers())
    ax.set_xlabel("Cases: forecast with 95% interval, and reported (x)")
    ax.figure.legend(loc="outside lower center", ncols=3)
