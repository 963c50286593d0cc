"""Observed against fitted counts, the errors between them, and all else that varies in time."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spacetime_sir.core.fit import Fit
from spacetime_sir.core.naming import cases_label, model_name, model_title
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.evaluation.checks import Predictive, fitted_means
from spacetime_sir.plots import trajectory
from spacetime_sir.plots.diagnostics import error_lines, fitted_against_reported
from spacetime_sir.plots.series import observed_counts
from spacetime_sir.plots.style import BLUE, INK, ORANGE
from spacetime_sir.report import wording
from spacetime_sir.report.contents import Results, series_of
from spacetime_sir.report.hooks import PLAIN, family_of
from spacetime_sir.report.page import Block, Explorer, Fact, Figure, Section
from spacetime_sir.report.sections.explorer import counts_with_total, explorer, layer

FITTED = "Observed and fitted"
_BAND = "#c9dcee"


def recent_facts(panel: Panel) -> list[Fact]:
    if panel.period is Period.SINGLE:
        return []
    totals, (count, noun) = observed_counts(panel, panel.total_id), wording.recent(panel.period)
    latest, earlier = totals.iloc[-count:], totals.iloc[-2 * count : -count]
    if latest.count() < count:
        return []
    comparable = earlier.count() == count and earlier.sum() > 0
    change = f"{latest.sum() / earlier.sum() - 1:+,.1%} on the {noun} before" if comparable else ""
    when = "the last week" if noun == "week" else panel.period.label(panel.dates[-1])
    return [Fact(f"Cases in {when}", f"{latest.sum():,.0f}", change)]


def fitted_section(results: Results) -> Section:
    name, fit, panel = results.best_name, results.best, results.panel
    if len(panel.dates) == 1:
        return Section(FITTED, _one_period(results))
    blocks: list[Block] = []
    if name in results.predictive:
        blocks.append(_predictive_explorer(name, panel, results.predictive[name]))
    elif np.isfinite(means := fitted_means(fit)).any():
        lower, upper = (np.vstack([fitted_means(fit, end), np.nan * means[0]]) for end in ("lower", "upper"))
        layers = [
            layer("95% interval of the mean", "band", _BAND, panel.dates, lower, upper),
            layer("Fitted", "line", BLUE, panel.dates, np.vstack([means, means.sum(axis=0)])),
            layer("Reported", "dots", INK, panel.dates, counts_with_total(panel)),
        ]
        blocks.append(explorer(panel, layers, _fit_caption(name, panel)))
    if "fitted" in overall_quantities(fit):
        caption = "The band is the uncertainty of the expected count, so single counts may well lie outside it."
        title = f"{model_title(name)}: " + ("the fitted total" if len(panel.regions) > 1 else "fitted counts")
        blocks.append(Figure("fitted", title, lambda ax: trajectory(fit, ax=ax), caption))
    if results.predictive:
        errors = {
            model: pd.Series(np.sqrt(_mean(checked.squared_error, axis=0)), panel.dates)
            for model, checked in results.predictive.items()
        }
        caption = (
            "The error of the fitted count, averaged over the regions. It grows with the counts, and a spike often "
            "marks a backlog or an outbreak. squared_errors.csv has it by region too, with the predictive error."
        )
        draw = partial(_draw_errors, errors, panel.period)
        blocks.append(Figure("errors", "Error over time", draw, caption))
    return Section(FITTED, blocks)


def _draw_errors(errors: dict[str, pd.Series], period: Period, ax: Axes) -> None:
    error_lines(errors, "Root mean squared error (cases)", period=period, ax=ax)


def _one_period(results: Results) -> list[Block]:
    """With no time to draw along, each region is a point."""
    if (checked := results.predictive.get(results.best_name)) is None:
        return []
    columns = [
        x[: len(results.panel.regions), 0] for x in (checked.observed, checked.mean, checked.lower, checked.upper)
    ]
    caption = (
        f"A point for each {wording.nouns(results.panel)[0]}, with its 95% predictive interval. If the model is right, "
        "nearly every interval crosses the diagonal."
    )
    title = f"{model_title(results.best_name)}: fitted and reported cases"
    return [Figure("fitted", title, lambda ax: fitted_against_reported(*columns, ax=ax), caption)]


def _fit_caption(name: str, panel: Panel) -> str:
    return f"{cases_label(panel.period)}, and the fit of {model_name(name)}."


def _predictive_explorer(name: str, panel: Panel, checked: Predictive) -> Explorer:
    observed, mean = (np.vstack([x, _sum(x)]) for x in (checked.observed, checked.mean))
    reported, seen = counts_with_total(panel), ~np.isnan(observed)
    # A model may be fitted to the last few weeks of a long panel.
    shown = np.s_[:, max(0, seen.any(axis=0).argmax() - 7) :]
    dates = panel.dates[shown[1]]
    layers = [
        layer("95% predictive interval", "band", _BAND, dates, checked.lower[shown], checked.upper[shown]),
        layer("Fitted", "line", BLUE, dates, mean[shown]),
        layer("Reported", "dots", INK, dates, reported[shown]),
    ]
    if not np.allclose(
        np.where(np.isnan(checked.observed), panel.cases, checked.observed), panel.cases, equal_nan=True
    ):
        layers.append(layer("As modelled", "dots", ORANGE, dates, observed[shown]))
        layers[2]["colour"] = "#9aa4ae"
    inside = ((observed >= checked.lower) & (observed <= checked.upper)).sum(axis=1)
    errors = np.sqrt(_mean((observed - mean) ** 2, axis=1))
    summaries = [
        f"{held:,} of {count:,} counts inside the band · root mean squared error {wording.number(error)}"
        if count
        else ""
        for held, count, error in zip(inside, seen.sum(axis=1), errors, strict=True)
    ]
    caption = f"{_fit_caption(name, panel)} If the model is right, the band holds at least 95% of the counts."
    return explorer(panel, layers, caption, summaries=summaries)


def error_tables(results: Results) -> dict[str, pd.DataFrame]:
    """Each model's errors by region, with no date, and by date, for all the regions together."""
    panel, parts = results.panel, []
    places: list[dict[str, object]] = [{"region": panel.total_id, "date": panel.dates}, {"region": panel.regions}]
    for name, checked in results.predictive.items():
        for axis, place in enumerate(places):
            errors = {"mse": _mean(checked.squared_error, axis), "mspe": _mean(checked.predictive_error, axis)}
            parts.append(pd.DataFrame({"model": name, **place, **errors}).dropna(subset="mse"))
    return {"squared_errors": pd.concat(parts, ignore_index=True)} if parts else {}


def trajectories_section(results: Results) -> Section:
    """A figure of each other quantity, for a model whose family has no sections of its own."""
    name, fit = results.best_name, results.best
    has_own = family_of(fit).sections is not PLAIN.sections
    quantities = [] if has_own or len(fit.panel.dates) == 1 else overall_quantities(fit)
    return Section(
        "Over time",
        [
            Figure(
                quantity,
                f"{model_title(name)}: {quantity}",
                partial(_draw, fit, quantity),
                "The mean and its 95% interval.",
            )
            for quantity in quantities
            if quantity != "fitted"
        ],
    )


def overall_quantities(fit: Fit) -> list[str]:
    """The quantities of ``Fit.series`` that exist for the total, or for the only region."""
    series = series_of(fit)
    overall = series if len(fit.panel.regions) == 1 else series[series["region"] == fit.panel.total_id]
    return list(overall["quantity"].unique())


def _draw(fit: Fit, quantity: str, ax: Axes) -> None:
    trajectory(fit, quantity, ax=ax)


def _sum(values: np.ndarray) -> np.ndarray:
    return pd.DataFrame(values).sum(min_count=1).to_numpy()


def _mean(values: np.ndarray, axis: int) -> np.ndarray:
    return np.ma.masked_invalid(values).mean(axis=axis).filled(np.nan)
