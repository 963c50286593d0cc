"""The report on a backtest."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes

from spacetime_sir.core.naming import model_name, model_title
from spacetime_sir.core.period import Period
from spacetime_sir.evaluation.caveats import NOT_CONVERGED
from spacetime_sir.evaluation.results import REFERENCE, Backtest
from spacetime_sir.plots import backtests
from spacetime_sir.report import wording
from spacetime_sir.report.backtest import (
    HEADINGS,
    backtest_finding,
    comparison_finding,
    fit_summary,
    ranked,
    read_backtest,
    revisions_note,
    suppressed_note,
)
from spacetime_sir.report.page import Block, Callout, Fact, Figure, Page, Section, Table
from spacetime_sir.report.record import Record
from spacetime_sir.report.sections import provenance
from spacetime_sir.report.sections.maps import map_figure

_LEAST_COVERAGE = 0.9


def load_page(folder: Path, record: Record) -> Page:
    return backtest_page(read_backtest(folder, record), record)


def backtest_page(result: Backtest, record: Record) -> Page:
    pooled, origins, unit = ranked(result), result.fits["reference_date"], result.period.noun()
    rivals = [name for name in pooled["model_id"] if name != REFERENCE and name in result.converged]
    best, horizon = pooled.iloc[0], int(result.details["horizon"].max())
    label = wording.day if result.period in (Period.DAY, Period.WEEK) else result.period.label
    dates = " to ".join(dict.fromkeys(label(date) for date in (origins.min(), origins.max())))
    ahead = f"{'1 to ' * (horizon > 1)}{wording.counted(horizon, unit)} ahead"
    return Page(
        title=f"{wording.place(result.panel)}: backtest",
        subtitle=f"{wording.counted(origins.nunique(), 'origin')}, {dates} · {ahead}",
        headline=backtest_finding(result),
        findings=_findings(result, pooled),
        facts=[
            Fact("Relative WIS", f"{best['relative_wis']:.2f}", f"{model_title(best['model_id'])}; the baseline is 1"),
            Fact("Inside the 95% interval", f"{best['coverage_95']:.0%}", f"and {best['coverage_50']:.0%} in the 50%"),
            Fact("Forecasts scored", f"{best['count']:,}", "for each model"),
            *provenance.repair_facts(record),
        ],
        sections=[
            _skill(result, pooled, has_rivals=len(pooled) > 1),
            _comparison(result),
            _regions(result, rivals),
            _calibration(result, [name for name in pooled["model_id"] if name in result.converged]),
            _total(result, rivals or [REFERENCE]),
            _fits(result),
            *provenance.closing_sections(record),
        ],
        unconverged=[name for name, ok in result.converged.items() if not ok],
        simulated=result.panel.simulated,
    )


def _findings(result: Backtest, pooled: pd.DataFrame) -> list[Callout]:
    findings = []
    if not all(result.converged.values()):
        findings.append(Callout(NOT_CONVERGED, result.verdict().removeprefix(f"{NOT_CONVERGED}: "), "bad"))
    if result.teams:
        findings.append(Callout("Against other teams", comparison_finding(result)))
    narrow = pooled[(pooled["coverage_95"] < _LEAST_COVERAGE) & ~pooled["model_id"].isin([REFERENCE, *result.teams])]
    if len(narrow):
        shares = wording.joined(f"{row.coverage_95:.0%} for {model_name(row.model_id)}" for row in narrow.itertuples())
        text = f"The share of counts inside the 95% intervals was {shares}."
        findings.append(Callout("Intervals too narrow", text, "warning"))
    if note := suppressed_note(result):
        findings.append(Callout("Suppressed counts", note, "warning"))
    if not result.panel.simulated:
        findings.append(
            Callout("Counts as first published" if result.as_released else "Revised data", revisions_note(result))
        )
    return findings


def _skill(result: Backtest, pooled: pd.DataFrame, *, has_rivals: bool) -> Section:
    text = (
        "The weighted interval score (WIS) is an error in cases that rewards narrow intervals and punishes misses; "
        "lower is better. Relative WIS divides a model's mean by that of the baseline, which repeats the last count. "
        "Large regions weigh most in a mean. CRPS is the like error from all the simulated paths. The log score is "
        "minus the log of the probability given to the count, so it weighs all regions alike; lower is better."
    )
    blocks: list[Block] = [text, _table(pooled, "All horizons together")]
    if has_rivals:
        blocks += [
            Figure(f"wis-by-{name}", f"Relative WIS by {name}", _drawn(backtests.relative_wis, result, by), height=3.6)
            for name, by in (("horizon", "horizon"), ("date", "reference_date"))
        ]
    return Section("Skill", [*blocks, _table(result.scores(), "By horizon", folded=True)])


def _comparison(result: Backtest) -> Section:
    title = "Against other teams"
    if not result.teams:
        return Section(title, [])
    text = (
        "The other teams' forecasts were read from their hub files. The rest of this page covers only the forecasts "
        "that every model made, while each row here covers all that its two models share. Below 1, the first is "
        "better. Quantiles give no CRPS, log score or PIT."
    )
    pairs = result.pairwise()
    headings = {"against": "Against", "wis_against": "Its WIS", "origins": "Origins", "origins_won": "Origins won"}
    shown = pairs[pairs["against"].isin(result.teams)]
    shown = shown.rename(columns=headings | {name: heading for name, (heading, _) in HEADINGS.items()})
    formats = dict(HEADINGS.values()) | {"Its WIS": ",.2f", "Origins": "d", "Origins won": "d"}
    return Section(title, [text, Table(shown, caption="comparison.csv has every pair.", formats=formats)])


def _regions(result: Backtest, rivals: list[str]) -> Section:
    panel, blocks = result.panel, list[Block]()
    if len(panel.regions) == 1 or not rivals:
        return Section("By region", blocks)
    table = result.scores("location")
    first = table[table["model_id"] == rivals[0]].sort_values("relative_wis", ascending=False)
    wins = (first["relative_wis"] < 1).sum()
    blocks.append(f"{model_title(rivals[0])} beat the baseline in {wins:,} of {wording.counted(len(first), 'region')}.")
    if panel.shapes is not None and not (panel.shapes.is_empty | panel.shapes.isna()).all():
        caption = "Below 1, the model beat the baseline. A grey region has no ratio."
        for name in rivals:
            draw = _drawn(backtests.relative_wis_map, result, name)
            blocks.append(map_figure(f"wis-map-{name}", f"{model_title(name)}: relative WIS", draw, panel, caption))
    names = first["location"].map(dict(zip(panel.regions, panel.names, strict=True)))
    shown = pd.concat([names.rename("Region"), first.rename(columns={"location": "Id"})], axis=1)
    blocks.append(
        _table(shown.drop(columns="model_id"), f"{model_title(rivals[0])} by region, worst first", folded=True)
    )
    return Section("By region", blocks)


def _calibration(result: Backtest, models: list[str]) -> Section:
    text = (
        "A calibrated forecast has a flat histogram of the probability integral transform (PIT). A U shape means "
        "intervals that are too narrow, a hump too wide, and a slope a bias. Coverage counts an interval's ends as "
        "inside, so with small counts it runs above the nominal share."
    )
    caption = "Solid lines are the 95% intervals, and dashed lines the 50%."
    coverage = Figure("coverage", "Coverage", _drawn(backtests.interval_coverage, result), caption, height=3.6)
    histograms = [
        Figure(f"pit-{name}", f"{model_title(name)}: PIT", _drawn(backtests.pit_histogram, result, name))
        for name in models
    ]
    return Section("Calibration", [text, coverage, *histograms])


def _total(result: Backtest, models: list[str]) -> Section:
    several = len(result.panel.regions) > 1
    lower, middle, upper = backtests.total_levels(result)
    centre = "median" if middle == 0.5 else f"{middle:.0%} quantile"
    caption = f"Reported counts in black; each origin's {centre} and {upper - lower:.0%} interval in blue."
    blocks: list[Block] = [
        Figure(f"total-{name}", f"{model_title(name)}", _drawn(backtests.total_forecasts, result, name), caption)
        for name in models
    ]
    if several and len(scores := result.scores(None, total=True)):
        blocks.append(_table(scores.sort_values("wis"), "Scores of the total, which the other scores leave out"))
    return Section("All regions together" if several else "The forecasts", blocks)


def _fits(result: Backtest) -> Section:
    headings = ["Model", "Largest R-hat", "Least ESS", "Seconds", "All converged"]
    table = fit_summary(result).reset_index().set_axis(headings, axis=1)
    formats = {"Largest R-hat": ".3f", "Least ESS": ",.0f", "Seconds": ",.1f"}
    return Section("The fits", [result.verdict(), Table(table, caption="origins.csv has every fit.", formats=formats)])


def _table(scores: pd.DataFrame, title: str, *, folded: bool = False) -> Table:
    shown = scores[[name for name in scores if name not in HEADINGS] + [name for name in HEADINGS if name in scores]]
    shown = shown.rename(columns={name: heading for name, (heading, _) in HEADINGS.items()})
    return Table(shown, title, formats=dict(HEADINGS.values()), folded=folded)


def _drawn(plot: Callable[..., Axes], *arguments: Backtest | str) -> Callable[[Axes], Axes]:
    return lambda ax: plot(*arguments, ax=ax)
