"""The forecaster's part of the report: what its coefficients mean, and what stands behind a forecast."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import DateFormatter, MonthLocator

from spacetime_sir.core.fit import Fit
from spacetime_sir.models.forecaster.backend import is_seasonal
from spacetime_sir.models.forecaster.model import Forecaster
from spacetime_sir.models.forecaster.seasonal.constants import HARMONICS
from spacetime_sir.models.forecaster.seasonal.design import has_history, usable_counts
from spacetime_sir.models.forecaster.seasonal.fitted import design_behind, season
from spacetime_sir.report.contents import Results
from spacetime_sir.report.page import Callout, Figure, Section

_PARTS = {
    "log_weight": "Weight of",
    "log_mean": "Expected count:",
    "log_size": "Precision of a count:",
    "logit_silence": "Odds of no report:",
    "logit_backlog": "Odds of a backlog:",
    "log_shock_scale": "Size of state-wide shocks:",
}
_TERMS = {
    "short": "the region's latest rate",
    "medium": "the region's recent rate",
    "long": "the region's longer-run rate",
    "neighbours": "the rate per head among the neighbours",
    "state": "the rate per head in the state",
    "intercept": "base level",
    "level": "the size of the counts",
    "growth": "the state's growth",
    "short_growth": "the state's latest growth",
    "own_short_growth": "the region's latest growth",
    "nearby_growth": "growth among the neighbours",
    "weekday": "the state's weekday factor",
    "own_weekday": "the region's weekday factor",
    "after_silence": "no report last time",
    "catch_up": "reports overdue",
    "state_catch_up": "reports overdue across the state",
    "surprise": "the last error",
    "surprise_size": "the size of the last error",
    "state_surprise": "the state's last error",
    "week_old_surprise": "the error a week earlier",
    "week_old_state_surprise": "the state's error a week earlier",
    "noise": "the region's past noise",
    "state_noise": "the state's past noise",
    "often_silent": "recent missed reports",
    "weekday_silent": "missed reports on this weekday",
}
_SEASONAL_PARTS = {
    "course": "Common growth:",
    "log_shock_sd": "Size of common shocks:",
    "share": "A region's share:",
    "log_size": "Precision of a count:",
}
_SEASONAL_TERMS = {
    "intercept": "base level",
    "level": "the common level",
    "peak": "the height of a peak",
    "depletion": "the cases of recent months",
    "growth": "the last growth",
    "earlier_growth": "the growth before that",
    "earliest_growth": "the two growths before those",
    "few": "how few the cases are",
    "latest": "its latest share over its recent one",
    "short": "its recent share over its medium-run one",
    "medium": "its medium-run share over its long-run one",
    "long": "its long-run share over its usual one",
    "usual": "its usual share over that of the population",
    "neighbours_latest": "the latest change among its neighbours",
    "neighbours_short": "the recent change among its neighbours",
    "neighbours_medium": "its neighbours' excess",
    "wider_latest": "the latest change within two borders",
    "wider_medium": "the excess within two borders",
    "own_season": "its change at this time of earlier years",
    "noise": "the region's past noise",
    "expected": "the size of the count",
    "jump": "the size of the last jump",
    "per_head": "the region's cases per head",
} | {f"{wave}{k}": f"the season (harmonic {k})" for wave in ("sin", "cos") for k in range(1, HARMONICS + 1)}
# A correction below this is not worth a sentence.
_LEAST_REVISION = 0.005


def meaning(fit: Fit, parameter: str) -> str:
    parts, words = (_SEASONAL_PARTS, _SEASONAL_TERMS) if is_seasonal(fit) else (_PARTS, _TERMS)
    part, _, labels = parameter.rstrip("]").partition("[")
    terms = labels.split(",")[-1].split(":")
    if part not in parts or not set(terms) <= set(words):
        return ""
    return f"{parts[part]} {' times '.join(words[term] for term in terms)}"


def _seasonal_fit(results: Results) -> Fit | None:
    return next((fit for fit in results.fits.values() if isinstance(fit.model, Forecaster) and is_seasonal(fit)), None)


def findings(results: Results) -> list[Callout]:
    if fit := _seasonal_fit(results):
        basis = _seasonal_basis(fit)
    else:
        basis = (
            "The forecaster extends recent counts and reporting habits. It knows nothing of holidays, new measures or "
            "new variants, and its priors come from COVID-19 in US counties in 2020."
        )
    text = f"{basis} To see how it would have done on these data, run:"
    return [Callout("What the forecast rests on", text, code="spacetime-sir backtest")]


def _seasonal_basis(fit: Fit) -> str:
    panel, design = fit.panel, design_behind(fit)
    period, sources = panel.period, f"the counts of {panel.period.span(panel.dates[design.fitted])}"
    if panel.history is not None and has_history(panel):
        sources += f" and the history of {period.span(panel.history.dates)}"
    sentences = [f"The forecaster learnt the seasons from {sources}. It cannot foresee a season unlike those."]
    latest = np.nan_to_num(panel.cases[:, -1])
    revision = latest @ np.expm1(design.revisions.expected[:, -1]) / max(latest.sum(), 1)
    if abs(revision) >= _LEAST_REVISION:
        direction = "up" if revision > 0 else "down"
        sentences.append(
            f"From earlier releases, it expects the last counts to be revised {direction} by {abs(revision):.0%}."
        )
    if (unreported := (panel.cases[:, -1] == 0) & np.isnan(usable_counts(panel)[:, -1])).any():
        sentences.append(f"It takes the sudden last zero in {panel.named(unreported)} for a report that never came.")
    return " ".join(sentences)


def sections(results: Results) -> list[Section]:
    if (fit := _seasonal_fit(results)) is None:
        return []
    period, effect = fit.panel.period, 100 * np.expm1(season(fit))

    def draw(ax: Axes) -> None:
        ax.axhline(0, color="0.6", linewidth=0.8)
        (line,) = ax.plot(effect.index, effect["mean"])
        ax.fill_between(effect.index, effect["lower"], effect["upper"], color=line.get_color(), alpha=0.2, linewidth=0)
        ax.xaxis.set(major_locator=MonthLocator(), major_formatter=DateFormatter("%b"))
        ax.set_ylabel(f"Growth in a {period.noun()}, %")
        ax.margins(x=0)

    caption = (
        f"What the time of year adds to a {period.noun()}'s growth in the year ahead, with its 95% interval, when "
        "cases are at their mean. Above zero it pushes them up. Momentum carries each push on into later dates."
    )
    return [Section("The season", [Figure("season", "Growth by time of year", draw, caption)])]
