"""Melding's part of the report: rates by window, compartments, and how priors and data bear on each other."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from spacetime_sir.core.fit import Fit
from spacetime_sir.models.melding import fitted
from spacetime_sir.models.melding.model import FREE_RATES, Melding, output_priors
from spacetime_sir.plots import melding as plots
from spacetime_sir.plots.style import GREY
from spacetime_sir.report import wording
from spacetime_sir.report.contents import Results
from spacetime_sir.report.page import Block, Callout, Figure, Section
from spacetime_sir.report.sections.forecast import FORECAST

_MOST_REGIONS = 4
_POOR_FIT = 2.0
_OUTPUT_NAMES = {
    "R_0": "R₀",
    "R_t": "Rₜ",
    "infectious_period": "the infectious period",
    "fatality": "the fatality",
    "growth": "the rate of growth",
    "active": "the active cases",
}
_MEANINGS = {
    "beta": "Infections a day by one active case",
    "gamma": "Share of the active who recover each day",
    "death_rate": "Share of the active who die each day",
    "sigma": "One over the latent period",
    "reinfection": "Rate of infection of the recovered",
    "R_0": "Infections by one case, if all were susceptible",
    "R_t": "Infections by one case, on the window's last day",
}


def meaning(fit: Fit, parameter: str) -> str:
    return _MEANINGS.get(parameter.partition("[")[0], "People on the window's first day")


def _best(results: Results) -> tuple[Fit, Melding]:
    return next((fit, fit.model) for fit in results.fits.values() if isinstance(fit.model, Melding))


def headline(results: Results) -> str:
    fit, model = _best(results)
    if len(results.fits) > 1 or len(fit.panel.regions) > 1:
        return ""
    last = fit.statistics["R_t"].isel(region=0, window=-1)
    median, lower, upper = last.sel(statistic=["median", "lower", "upper"]).to_numpy()
    verdict = "growing" if lower > 1 else "shrinking" if upper < 1 else "neither clearly growing nor shrinking"
    return (
        f"In the {model.window} days from {wording.day(pd.Timestamp(last['window'].item()))}, the epidemic was "
        f"{verdict}: Rₜ was {median:.2f} (95% interval {lower:.2f} to {upper:.2f})."
    )


def findings(results: Results) -> list[Callout]:
    fit, model = _best(results)
    windows, found = fit.draws["windows"].to_dataset(), []
    if windows["collapsed"].any():
        text = (
            f"A few samples carry most of the weight in {_which(fit, windows['collapsed'])}. Intervals there are false."
        )
        found.append(Callout("The weights have collapsed", text, "bad"))
    if (clash := windows["priors_conflict"].astype(bool)).any():
        text = (
            f"The prior on {_pooled_outputs(model)} disagrees with what the rates' priors imply in "
            f"{_which(fit, clash)}. Overlap falls to {float(windows['overlap'].min()):.2f}, where 1 is agreement. "
            "The estimates there are a compromise that neither supports."
        )
        found.append(Callout("The two priors conflict", text, "warning"))
    if (rough := windows["warned"].astype(bool) & ~clash).any():
        text = (
            f"The posterior lies far out in the rates' priors in {_which(fit, rough)}, so the pooling there is rough."
        )
        found.append(Callout("The data surprise the priors", text, "warning"))
    melded, plain = (_errors(fit).loc[(method, "I"), "rmse"] for method in ("melding", "least-squares"))
    if melded > _POOR_FIT * plain + 1:
        text = (
            f"The error in active cases is {wording.number(melded)}, against {wording.number(plain)} for least "
            "squares. A prior may be holding the fit away from the data, or the counts jump in ways taken for noise."
        )
        found.append(Callout("The fit is far from the counts", text, "warning"))
    return found


def _pooled_outputs(model: Melding) -> str:
    return wording.joined(_OUTPUT_NAMES[name] for name in output_priors(model))


def _errors(fit: Fit) -> pd.DataFrame:
    return Melding.errors(fit).set_index(["method", "compartment"])


def _which(fit: Fit, flagged: xr.DataArray) -> str:
    region, window = np.argwhere(flagged.to_numpy())[0]
    first = _window_name(str(flagged["window"][window].item()))
    first += f" in {fit.panel.names[region]}" if len(fit.panel.regions) > 1 else ""
    return first if flagged.sum() == 1 else f"{int(flagged.sum()):,} windows, first in {first}"


def _window_name(label: str) -> str:
    return "the forecast's window" if label == "latest" else f"the window from {wording.day(pd.Timestamp(label))}"


def sections(results: Results) -> list[Section]:
    fit, model = _best(results)
    paths = fitted.compartments(model, fit)
    shown = [int(i) for i in np.argsort(-np.nansum(fit.panel.cases, axis=1), kind="stable")[:_MOST_REGIONS]]
    rates: list[Block] = [
        f"Rates are constant within each window of {model.window} days. A case counts as active until its recovery or "
        "death is reported, which can be weeks after it stops infecting. That stretches R₀ and Rₜ away from 1, so "
        "trust which side of 1 they lie on more than their size."
    ]
    if len(shown) < len(fit.panel.regions):
        rates.append(f"The figures show the {len(shown)} regions with the most cases. series.csv has them all.")
    pooling = (
        f"The prior on {_pooled_outputs(model)} is pooled with the one that the rates' priors imply, "
        f"which has the weight {model.alpha:g}."
        if output_priors(model)
        else "No output has a prior of its own, so nothing is pooled and this is ordinary Bayesian inference."
    )
    forecast = (
        f"The forecast runs on from a fit to the last {model.window} days' cases, recoveries and deaths. Transmission "
        "drifts at random, and the weekly rhythm of the earlier reports continues."
    )
    advice = "A week's rates, carried forward, can do worse than repeating last week. Before acting on this, run"
    caution = Callout("Treat this forecast with caution", advice, "warning", "spacetime-sir backtest")
    return [
        Section("Rates by window", [*rates, *(figure for i in shown for figure in _rates(fit, model, i))]),
        Section("Compartments", [figure for i in shown for figure in _compartments(fit, model, paths, i)]),
        Section("Priors and data", [pooling, *(figure for i in shown for figure in _overlaps(fit, i))]),
        Section("Errors", _error_blocks(fitted.errors(model, fit))),
        Section(FORECAST, [forecast, caution] if results.forecast is not None else []),
    ]


def _figure(
    fit: Fit,
    region: int,
    name: str,
    title: str,
    draw: Callable[[list[Axes]], None],
    caption: str,
    panels: tuple[int, int],
    height: float,
) -> Figure:
    if len(fit.panel.regions) > 1:
        name, title = f"{name}-{fit.panel.regions[region]}", f"{fit.panel.names[region]}: {title[0].lower()}{title[1:]}"
    return Figure(
        name, title, lambda axes: draw(list(np.ravel(axes))), caption, wide=True, panels=panels, height=height
    )


def _rates(fit: Fit, model: Melding, region: int) -> list[Figure]:
    statistics = fit.statistics.isel(region=region)
    plain = fit.draws["compartments"].to_dataset()["least_squares_rates"].isel(region=region)
    names = [name for name in FREE_RATES if name in statistics]

    def numbers(panels: list[Axes]) -> None:
        for ax, name in zip(panels, ("R_0", "R_t"), strict=True):
            plots.by_window(ax, statistics[name], model.window)
            ax.axhline(1, color=GREY, linewidth=0.8)

    def rates(panels: list[Axes]) -> None:
        for ax, name in zip(panels, names, strict=True):
            plots.by_window(ax, statistics[name], model.window, plain.sel(rate=name).to_numpy())
        plots.legend_below(panels)

    caption = "Medians and 95% intervals, on a log scale."
    return [
        _figure(fit, region, "reproduction", "Reproduction numbers", numbers, caption, panels=(2, 1), height=4.0),
        _figure(
            fit, region, "rates", "Rates a day", rates, caption, panels=(len(names), 1), height=0.7 + 1.6 * len(names)
        ),
    ]


def _compartments(fit: Fit, model: Melding, paths: xr.Dataset, region: int) -> list[Figure]:
    def draw(panels: list[Axes], residual: bool) -> None:
        for i, ax in enumerate(panels):
            if i < paths.sizes["compartment"]:
                plots.compartment(ax, paths.isel(region=region, compartment=i), residual=residual)
            else:
                ax.set_visible(False)
        plots.legend_below(panels)

    notes = {"sir": " The recovered include the dead.", "seird": " The susceptible include the exposed."}
    caption = "MAP is the most probable single trajectory." + notes.get(model.compartments, "")
    closer = "The same, less the posterior mean. The band is where a report is expected to fall."
    layout = (2, 2), 4.8
    return [
        _figure(fit, region, "compartments", "Fitted and reported", partial(draw, residual=False), caption, *layout),
        _figure(fit, region, "residuals", "Departures from the fit", partial(draw, residual=True), closer, *layout),
    ]


def _overlaps(fit: Fit, region: int) -> list[Figure]:
    """The last whole window, and the one whose priors agree least."""
    windows = fit.draws["windows"].to_dataset().isel(region=region).drop_sel(window="latest")
    chosen = {windows.sizes["window"] - 1: "overlap"}
    if windows["overlap"].notnull().any():
        chosen.setdefault(int(np.nanargmin(windows["overlap"].to_numpy())), "overlap-least")
    figures = []
    for position, name in chosen.items():
        window = windows.isel(window=position)
        caption = "Boxes hold 50% and lines 95%. Those that barely meet disagree."
        if np.isfinite(overlap := float(window["overlap"])):
            least = ", the least of any window" if name == "overlap-least" else ""
            caption += f" The two priors' overlap is {overlap:.2f}{least}."
        rows = -(-window.sizes["quantity"] // 3)
        title = f"Priors and data in {_window_name(str(window['window'].item()))}"
        draw = partial(plots.overlap_boxes, boxes=window["boxes"])
        figures.append(_figure(fit, region, name, title, draw, caption, panels=(rows, 3), height=0.8 + 1.4 * rows))
    return figures


def _error_blocks(errors: pd.DataFrame) -> list[Block]:
    melded = errors[errors["method"] == "melding"]
    held = [f"{share:.1%} for {name}" for name, share in zip(melded["compartment"], melded["coverage"], strict=True)]
    text = (
        f"The share of reports inside melding's 95% band is {wording.joined(held)}. These are the counts that it was "
        "fitted to, so expect more than 95%."
    )
    caption = "Least squares minimises the sum of these errors' squares, so it is the mark to come close to."
    return [text, Figure("rmse", "Error by compartment", partial(plots.error_bars, errors=errors), caption)]
