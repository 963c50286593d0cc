"""Figures of a change-point fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from spacetime_sir.core.fit import Fit
from spacetime_sir.models.changepoints.parameters import PHASE, Parameter, base_name
from spacetime_sir.models.changepoints.paths import posterior_of, problem_of
from spacetime_sir.models.changepoints.problem import Problem
from spacetime_sir.models.changepoints.summaries import Course, shared_draws
from spacetime_sir.plots.style import BLUE, GREY, INK, ORANGE, PALETTE, date_axis, few_ticks, literal, plain_numbers

_LABELS = {"growth_rate": "Growth a day, λ - μ", "fitted": "New cases a day", "cumulative": "Cases in all"}
_SCENARIO_COLOURS = (*PALETTE[1:6], INK)


def overview(axes: Sequence[Axes], course: Course, scenarios: Mapping[str, Course] | None = None) -> None:
    """The growth rate, daily cases and cumulative cases, on three Axes. Scenarios put the counts on log scales."""
    growth, daily, cumulative = axes
    for ax, (quantity, label) in zip(axes, _LABELS.items(), strict=True):
        _fitted_and_forecast(ax, course, quantity, labelled=ax is daily or (ax is cumulative and bool(scenarios)))
        for i, (name, other) in enumerate((scenarios or {}).items()):
            _band(ax, other.bands[quantity], _SCENARIO_COLOURS[i % len(_SCENARIO_COLOURS)], literal(name), "--", 0.12)
        if quantity in course.reported:
            ax.plot(course.reported[quantity], "o", color=INK, markersize=2.2, label="Reported")
            ax.set_yscale("log") if scenarios else ax.set_ylim(bottom=0)
        ax.set_ylabel(label)
        _finish(ax, course)
    if not course.earlier:
        cumulative.set_ylabel(f"Cases since {course.reported.index[0].day} {course.reported.index[0]:%B}")
    growth.axhline(0, color=INK, linewidth=0.7)
    _mark_last_informed(growth, course)
    if scenarios:
        daily.set_ylim(bottom=max(daily.get_ylim()[0], 0.5))
        cumulative.legend(loc="lower right", fontsize=8)
    else:
        noisy = course.bands["counts"]
        shade = daily.fill_between(noisy.index, noisy[0.025], noisy[0.975], color=GREY, alpha=0.16, linewidth=0)
        shade.set(label="95% of counts", zorder=0.8)
        # A forecast's upper edge can dwarf everything that was seen.
        for ax, quantity, reach in ((daily, "fitted", noisy), (cumulative, "cumulative", course.bands["cumulative"])):
            seen = max(course.reported[quantity].max(), course.bands[quantity][0.5].max())
            ax.set_ylim(0, 1.05 * max(min(reach[0.975].max(), 2 * seen), seen))
        daily.legend(loc="upper left", fontsize=8)
    for ax in (growth, daily):
        ax.tick_params(labelbottom=False)


def reproduction_number(ax: Axes, course: Course) -> Axes:
    _fitted_and_forecast(ax, course, "R_t", labelled=False)
    ax.axhline(1, color=INK, linewidth=0.7)
    ax.set(ylabel="Reproduction number", ylim=(0, None))
    _finish(ax, course)
    _mark_last_informed(ax, course)
    return ax


def _band(ax: Axes, band: pd.DataFrame, colour: str, label: str, style: str = "-", alpha: float = 0.25) -> None:
    ax.fill_between(band.index, band[0.025], band[0.975], color=colour, alpha=alpha, linewidth=0)
    ax.plot(band[0.5], style, color=colour, linewidth=1.4, label=label)


def _fitted_and_forecast(ax: Axes, course: Course, quantity: str, *, labelled: bool) -> None:
    band, last = course.bands[quantity], course.reported.index[-1]
    _band(ax, band.loc[:last], BLUE, "Fitted" * labelled)
    _band(ax, band.loc[last:], "#5d4a9c", "Forecast" * labelled, alpha=0.18)


def _finish(ax: Axes, course: Course) -> None:
    dates = course.bands["R_t"].index
    ax.set_xlim(dates[0], dates[-1])
    ax.yaxis.set_major_formatter(plain_numbers())
    date_axis(ax)
    if len(dates) < 130:  # Changes are read off to the day.
        ax.xaxis.set_major_locator(mdates.DayLocator((1, 15)))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{mdates.num2date(x):%d %b}".lstrip("0")))


def _mark_last_informed(ax: Axes, course: Course) -> None:
    mark = mdates.date2num(course.last_informed)
    ax.axvline(mark, color=GREY, linewidth=0.9, linestyle=":")
    left, right = ax.get_xlim()
    roomy = right - mark > 0.25 * (right - left)
    text = f"No data on the rate\nafter {course.last_informed.day} {course.last_informed:%B}"
    label = ax.annotate(text, (mark, 1), (4 if roomy else -4, -2), ("data", "axes fraction"), "offset points")
    label.set(ha="left" if roomy else "right", va="top", fontsize=8, color=GREY)


def shown_parameters(fit: Fit) -> list[Parameter]:
    """Those with a prior and one value for all the regions."""
    problem = problem_of(fit)
    return [x for x in problem.shared if x.column >= 0] + ([] if problem.several else problem.starting_state[:1])


def priors_and_posteriors(axes: np.ndarray, fit: Fit) -> None:
    """A panel for each of ``shown_parameters``. Spare Axes are hidden."""
    problem, parameters = problem_of(fit), shown_parameters(fit)
    for ax, parameter in zip(np.ravel(axes), parameters, strict=False):
        draws = posterior_of(fit)[problem.shared_name(parameter)].to_numpy().ravel() - parameter.origin
        name = parameter.name
        if parameter.relative:
            draws = draws / shared_draws(fit, problem.rate_before(parameter).name)
            name = name.replace("_", "_factor_")
        _prior_and_posterior(ax, problem, parameter, name, draws)
    for ax in np.ravel(axes)[len(parameters) :]:
        ax.set_axis_off()


def _prior_and_posterior(ax: Axes, problem: Problem, parameter: Parameter, name: str, draws: np.ndarray) -> None:
    least, lower, median, upper, most = np.quantile(draws, [0.002, 0.025, 0.5, 0.975, 0.998])
    reach = 1.5 * (most - least)
    low, high = np.clip(parameter.quantile([0.02, 0.95]), least - reach, most + reach)
    grid = np.linspace(min(low, least), max(high, most), 200)
    turns = 2 * np.pi * np.arange(-3, 4) if name == PHASE else [0.0]
    prior = np.sum([parameter.density(grid + turn) for turn in turns], axis=0)
    dated = base_name(name) == "transient_day"
    shift = mdates.date2num(problem.origin) + parameter.origin if dated else 0.0
    ax.hist(draws + shift, 30, range=(least + shift, most + shift), density=True, color=BLUE, alpha=0.55)
    ax.plot(grid + shift, prior, color=ORANGE, linewidth=1.3)
    if dated:
        texts = [f"{mdates.num2date(round(x + shift)):%d %b}".lstrip("0") for x in (median, lower, upper)]
        ax.xaxis.set(major_locator=MaxNLocator(3, integer=True), major_formatter=mdates.DateFormatter("%d %b"))
    else:
        texts = [
            f"{x:,.0f}" if abs(x) >= 100 else f"{x:.3g}" if abs(x) >= 1 else f"{x:.2g}" for x in (median, lower, upper)
        ]
        ax.xaxis.set(major_locator=MaxNLocator(3) if grid[-1] > 999 else few_ticks(), major_formatter=plain_numbers())
    ax.set_title("{}\n{} ({} to {})".format(name, *texts), fontsize=8)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    ax.tick_params(labelsize=7.5)
