"""Where risk is raised: the map by date, raw ratios beside smoothed risks, and how sure each excess is."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spacetime_sir.core.naming import model_name
from spacetime_sir.models.county.regression.likelihoods import uses_ranges
from spacetime_sir.models.county.risk_patterns import RiskPatterns
from spacetime_sir.plots import risk_maps
from spacetime_sir.plots.intervals import interval_rows
from spacetime_sir.plots.maps import layout_of
from spacetime_sir.plots.risk_mapping import arrangement, spread_dates
from spacetime_sir.plots.risks import ratio_ticks, shrinkage
from spacetime_sir.plots.style import GREY, region_labels
from spacetime_sir.report import wording
from spacetime_sir.report.families.county.atlas import atlas
from spacetime_sir.report.families.county.mapped import Mapped, stamped
from spacetime_sir.report.page import Block, Fact, Figure, Section, Table
from spacetime_sir.report.risks import LIKELY, raised_finding

_RANKED_REGIONS = 15


def facts(mapped: Mapped) -> list[Fact]:
    patterns, panel = mapped.patterns, mapped.fit.panel
    if len(panel.regions) == 1:
        return []
    label = "Raised risk" if patterns.threshold == 1 else f"Risk above {patterns.threshold:g}"
    chances = {label: patterns.regions["prob_raised"].to_numpy()}
    if patterns.has_dates:
        latest = f"{label}, {panel.period.label(patterns.dates[-1])}"
        chances = {f"{label}, all dates": chances[label], latest: patterns.grid("prob_raised")[:, -1]}
    detail = f"of {len(panel.regions):,} {wording.nouns(panel)[1]}, with probability over {LIKELY:.0%}"
    return [Fact(name, f"{(x > LIKELY).sum():,}", detail) for name, x in chances.items()]


def section(mapped: Mapped) -> Section:
    patterns = mapped.patterns
    blocks: list[Block] = [_definition(mapped), *filter(None, [_gaps(mapped)])]
    if mapped.has_map or patterns.has_dates:
        blocks.append(atlas(patterns, has_map=mapped.has_map))
    if mapped.has_map:
        blocks += [*([_small_maps(mapped)] if patterns.has_dates else []), *_maps(mapped)]
    if len(patterns.regions) > 1:
        blocks += [*_charts(mapped), _table(mapped)]
    return Section("Where risk is raised" if mapped.against_standard else "The map over time", blocks)


def _definition(mapped: Mapped) -> str:
    patterns, panel = mapped.patterns, mapped.fit.panel
    noun, model = wording.nouns(panel)[0], model_name(mapped.name)
    rule = f"Risk counts as raised where it is above {patterns.threshold:g} with probability over {LIKELY:.0%}."
    if not mapped.against_standard:
        return (
            f"Under {model} the map changes. Here a {noun}'s relative risk is the part of transmission that belongs to "
            "the place: its spatial effect and its interaction together. Its expected count is what the rest of the "
            f"model gives, the lag included. {rule} {raised_finding(patterns)}"
        )
    from_population = panel.expected is None or getattr(mapped.fit.model, "likelihood", None) == "binomial"
    standard = "its population had the overall rate" if from_population else "it had the standard rates"
    pooled = ", which is pooled over all the dates" * (from_population and patterns.has_dates)
    return (
        f"A {noun}'s expected count is what it would see if {standard}{pooled}. The raw ratio of observed to expected "
        f"swings widely where counts are small. The smoothed relative risk, from {model}, weighs that ratio against "
        f"what the rest of the data say. {rule}"
    )


def _gaps(mapped: Mapped) -> str:
    """What became of the cells that have no count."""
    panel, unknown = mapped.fit.panel, np.isnan(mapped.patterns.grid("observed"))
    ranged = np.zeros_like(unknown)
    if panel.least_cases is not None and uses_ranges(getattr(mapped.fit.model, "likelihood", "poisson"), panel):
        ranged = ~np.isnan(panel.least_cases[:, -unknown.shape[1] :])
    notes = {
        "suppressed, and the model uses the range that each lies in": ranged.sum(),
        "missing, and the risk there is predicted from the rest": (unknown & ~ranged).sum(),
    }
    told = [f"{wording.counted(count, 'count is', 'counts are')} {note}." for note, count in notes.items() if count]
    return " ".join([*told, "Raw ratios use only the counts that are known."]) if told else ""


def _small_maps(mapped: Mapped) -> Figure:
    shown, dates = len(spread_dates(mapped.patterns)), len(mapped.patterns.dates)
    _, width, height = arrangement(layout_of(mapped.fit.panel), shown)
    caption = f"{shown} of the {dates:,} {mapped.fit.panel.period.noun(2)}, on one scale. " * (shown < dates)
    return Figure(
        "risk-by-date",
        "Smoothed risk over time",
        lambda ax: risk_maps(mapped.fit, ax=ax),
        f"{caption}risk.csv has every {wording.nouns(mapped.fit.panel)[0]} and date.",
        height=1.15 + 6.8 * min(height / width, 1.2),
        wide=True,
    )


def _maps(mapped: Mapped) -> list[Figure]:
    when, threshold = ", all dates together" * mapped.patterns.has_dates, mapped.patterns.threshold
    return [
        mapped.map("raw-ratio", f"Raw ratio{when}", "ratio", "Small places take the extreme colours by chance."),
        mapped.map("risk", f"Smoothed risk{when}", "mean", "On the same scale. The projection is equal-area."),
        mapped.map(
            "prob-raised",
            f"Probability of a risk above {threshold:g}{when}",
            "prob_raised",
            "The darkest red marks where risk counts as raised. In pale places it could be on either side.",
        ),
    ]


def _charts(mapped: Mapped) -> list[Figure]:
    regions, nouns = mapped.patterns.regions, wording.nouns(mapped.fit.panel)[1]
    caption = "The fewer cases are expected, the less a raw ratio says, and the further the model moves it."
    charts = [Figure("shrinkage", "What smoothing does", stamped(mapped.fit, partial(shrinkage, regions)), caption)]
    if not mapped.has_map:
        count = min(len(regions), _RANKED_REGIONS)
        draw = stamped(mapped.fit, partial(_draw_highest, mapped.patterns, count))
        title, height = f"The {count} {nouns} at highest risk", 1.0 + 0.17 * max(count, 6)
        charts.insert(0, Figure("risk", title, draw, "Smoothed risks and their 95% intervals.", height=height))
    return charts


def _draw_highest(patterns: RiskPatterns, count: int, ax: Axes) -> None:
    top = patterns.regions.nlargest(count, "mean")
    interval_rows(ax, region_labels(list(top.index), list(top["name"])), top["mean"], top["lower"], top["upper"])
    ax.axvline(patterns.threshold, color=GREY, linewidth=0.8)
    ax.set(xscale="log", xlabel="Relative risk")
    ratio_ticks(ax.xaxis)


def _table(mapped: Mapped) -> Table:
    patterns, chance = mapped.patterns, f"P(above {mapped.patterns.threshold:g})"
    headings = {"name": "Region", "region": "Id", "observed": "Observed", "expected": "Expected", "ratio": "Raw ratio"}
    headings |= {"mean": "Risk", "lower": "2.5%", "upper": "97.5%", "prob_raised": chance}
    rows: pd.DataFrame = patterns.regions.sort_values("mean", ascending=False).reset_index()
    return Table(
        rows[list(headings)].rename(columns=headings),
        f"{wording.nouns(mapped.fit.panel)[1].capitalize()}, highest risk first",
        "All dates together, as in risk_by_region.csv." if patterns.has_dates else "risk.csv has every model's.",
        formats=dict.fromkeys(headings.values(), ",.2f") | {"Observed": ",.0f", "Expected": ",.1f"},
        folded=mapped.has_map,
    )
