"""The waves' part of the report: their curves, what the data leave open, and regions that left the forecast."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spacetime_sir.core.fit import Fit
from spacetime_sir.core.naming import cases_label, distinct_names, model_title
from spacetime_sir.models.waves import parameters
from spacetime_sir.models.waves.curves import PER_WAVE
from spacetime_sir.models.waves.model import Waves, wave_names, waves_of
from spacetime_sir.models.waves.observations import running_average
from spacetime_sir.models.waves.predictive import Draws
from spacetime_sir.models.waves.summaries import distance_correlations, parameter_draws, wave_summary
from spacetime_sir.plots import waves as plots
from spacetime_sir.plots.style import BLUE, INK, ORANGE, PALETTE
from spacetime_sir.report import wording
from spacetime_sir.report.contents import Results
from spacetime_sir.report.families.waves.findings import ALERTS, alert_finding, undetermined_finding
from spacetime_sir.report.families.waves.names import label
from spacetime_sir.report.families.waves.names import meaning as meaning
from spacetime_sir.report.page import Block, Callout, Figure, Section, Table
from spacetime_sir.report.sections.explorer import counts_with_total, explorer, layer
from spacetime_sir.report.sections.forecast import FORECAST

_DRAWS, _MOST_REGIONS, _MOST_PAIRED, _MOST_CORRELATED, _MOST_ALERTS = 1000, 3, 6, 20, 40


def _best(results: Results) -> tuple[str, Fit]:
    return next((name, fit) for name, fit in results.fits.items() if isinstance(fit.model, Waves))


def findings(results: Results) -> list[Callout]:
    found = [alert_finding(results.tables[ALERTS])] if _has_alerts(results) else []
    return found + (
        [x for x in [undetermined_finding(results.best)] if x] if isinstance(results.best.model, Waves) else []
    )


def _has_alerts(results: Results) -> bool:
    return ALERTS in results.tables and {"flag", "cases", "days_above"} <= set(results.tables[ALERTS])


def sections(results: Results) -> list[Section]:
    name, fit = _best(results)
    forecasts = results.forecast is not None and results.forecast.model == name
    ahead = len(results.forecast.dates) if results.forecast is not None and forecasts else 0
    caution = (
        "The forecast lets the fitted waves run their course. It cannot foresee a new one, so it tends to fall, and "
        "is too sure of that."
    )
    return [
        Section("Waves", _curve_blocks(name, fit, ahead)),
        Section("Dependence between parameters", _dependence_blocks(name, fit)),
        Section(ALERTS.capitalize(), _alert_blocks(results.tables[ALERTS]) if _has_alerts(results) else []),
        Section(FORECAST, [Callout("Waves do not recur by themselves", caution, "warning")] if forecasts else []),
    ]


def _largest(fit: Fit) -> list[int]:
    return [int(i) for i in np.argsort(-np.nansum(fit.panel.cases, axis=1), kind="stable")[:_MOST_REGIONS]]


def _curve_blocks(name: str, fit: Fit, ahead: int) -> list[Block]:
    panel, draws = fit.panel, Draws.of(fit).thinned(min(_DRAWS, max(200, 10_000_000 // fit.panel.cases.size)))
    steps, rng = range(len(panel.dates) + ahead), np.random.default_rng(fit.seed)
    dates, reported = draws.dates(steps), counts_with_total(panel)
    expected, predicted = (
        np.concatenate([x, x.sum(axis=1, keepdims=True)], axis=1)
        for x in (draws.expected(steps), draws.predicted(rng, steps).clip(min=0))
    )

    def cases(row: int, ax: Axes) -> None:
        plots.band(ax, dates, predicted[:, row], "With noise", BLUE, 0.18)
        plots.band(ax, dates, expected[:, row], "Expected", BLUE, 0.6)
        counts = running_average(reported[row], draws.model.smooth)
        ax.plot(
            panel.dates,
            counts,
            "o",
            color=INK,
            markersize=2,
            label="Averaged" if draws.model.smooth > 1 else "Reported",
        )
        plots.finish_timeline(ax, cases_label(panel.period), panel.dates[-1], 3 * np.nanmax(counts))

    def infections(row: int, ax: Axes) -> None:
        few, regions = draws.thinned(300), slice(row, row + 1) if row < len(panel.regions) else slice(None)
        each = [few.only(wave).infections(steps, regions).sum(axis=1) for wave in range(draws.model.waves)]
        plots.band(ax, dates, total := np.sum(each, axis=0), "95% interval", ORANGE, 0.3)
        ax.plot(dates, median := np.median(total, axis=0), color=INK, linewidth=1.4, label="Median")
        for wave, values in enumerate(each if len(each) > 1 else []):
            colour = PALETTE[(wave + 2) % len(PALETTE)]
            ax.plot(dates, np.median(values, axis=0), "--", color=colour, linewidth=1, label=f"Wave {wave + 1}")
        plots.finish_timeline(ax, f"Infections a {panel.period.noun()}", panel.dates[-1], 3 * median.max())

    blocks: list[Block] = [
        f"{model_title(name)} is {fit.model.describe()}. The dark band holds the expected count with 95% probability "
        "(PRIME's push-forward), and the pale one adds the noise of reporting. Infections lead cases by the incubation "
        "period, and count only those that are later reported."
    ]
    for row in [len(panel.regions)] * (len(panel.regions) > 1) + _largest(fit):
        region, place = (
            (*panel.regions, panel.total_id)[row],
            (*distinct_names(panel).values(), wording.place(panel))[row],
        )
        blocks.append(Figure(f"waves-cases-{region}", f"{place}: cases", partial(cases, row)))
        blocks.append(Figure(f"waves-infections-{region}", f"{place}: infections", partial(infections, row)))
    if len(panel.regions) > _MOST_REGIONS:
        series = fit.series().query("quantity == 'infections'")
        infected = {x: series[x].to_numpy().reshape(len(reported), -1) for x in ("mean", "lower", "upper")}
        layers = [
            layer("With noise", "band", "#dbe7f3", dates, *np.quantile(predicted, [0.025, 0.975], axis=0)),
            layer("Expected", "band", "#7fabd3", dates, *np.quantile(expected, [0.025, 0.975], axis=0)),
            layer("Infections", "line", ORANGE, panel.dates, infected["mean"]),
            layer("Reported", "dots", INK, panel.dates, reported),
        ]
        blocks.append(explorer(panel, layers, "Both bands and the mean infections, for any region."))
    return [*blocks, _wave_table(fit)]


def _wave_table(fit: Fit) -> Table:
    summary, names = wave_summary(fit).reset_index(), distinct_names(fit.panel)
    columns = {"wave": "Wave", "peak": "Peak of infections", "peak_lower": "From", "peak_upper": "To"}
    columns |= {"size": "Cases in all", "size_lower": "At least", "size_upper": "At most"}
    table = summary[list(columns)].rename(columns=columns)
    table.insert(0, "Region", summary["region"].map(names))
    caption = "Medians and 95% intervals. A wave's cases include those before and after the data."
    formats = dict.fromkeys(list(columns.values())[-3:], ",.0f")
    return Table(table, "Each wave", caption, formats=formats, folded=len(table) > 12)


def _dependence_blocks(name: str, fit: Fit) -> list[Block]:
    model, panel = waves_of(fit), fit.panel
    names, errors = wave_names(model.waves), parameters.error_names(model, panel)
    suffixes = [parameters.region_suffixes(panel)[i] for i in _largest(fit)]
    blocks: list[Block] = [
        "Distance correlation is 0 for independent parameters and 1 for those tied by a straight line, and it sees "
        "curved ties too. A wave's start, shape and scale can make up for each other, so read them together."
        + f" The pairs are those of {panel.names[_largest(fit)[0]]}, which has the most cases."
        * (len(suffixes) > 1)
    ]
    for wave in range(model.waves):
        paired = [*(x + suffixes[0] for x in names[PER_WAVE * wave :][:PER_WAVE]), *errors[-2:]][:_MOST_PAIRED]
        draw = partial(_draw_pairs, parameter_draws(fit, paired), [label(fit, x, with_place=False) for x in paired])
        caption = (
            "Posterior densities, in the units of the table of parameters. Each pair shows its distance correlation."
        )
        size = len(paired)
        title = f"{model_title(name)}: the parameters of wave {wave + 1}"
        blocks.append(Figure(f"waves-pairs-{wave + 1}", title, draw, caption, height=5, panels=(size, size)))
    regions = max(1, (_MOST_CORRELATED - len(errors)) // len(names))
    shown = [*(x + suffix for suffix in suffixes[:regions] for x in names), *errors]
    correlations, labels = _correlations(parameter_draws(fit, shown)), [label(fit, x) for x in shown]
    grid = partial(plots.correlation_grid, correlations=correlations, names=labels)
    return [*blocks, Figure("waves-correlations", f"{model_title(name)}: distance correlations", grid, height=4.6)]


def _correlations(draws: np.ndarray) -> np.ndarray:
    return distance_correlations(draws[:: max(1, len(draws) // _DRAWS)])


def _draw_pairs(draws: np.ndarray, names: list[str], panels: np.ndarray) -> None:
    plots.pairs(panels, draws, names, _correlations(draws))


def _alert_blocks(alerts: pd.DataFrame) -> list[Block]:
    shown = alerts.head(_MOST_ALERTS)
    caption = (
        "The forecast comes from a fit that did not see these dates. A region is flagged if its total leaves the 99% "
        "interval, or if three of its counts leave their 95% intervals on one side."
    )
    draw = partial(plots.alert_rows, alerts=shown)
    return [
        Figure("waves-alerts", "The latest counts and their forecast", draw, caption, height=1.7 + 0.17 * len(shown))
    ]
