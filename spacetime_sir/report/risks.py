"""Relative risks as files and as sentences, for the terminal and the page alike. Nothing here draws."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from spacetime_sir.core.fit import Fit
from spacetime_sir.core.naming import distinct_names, model_name
from spacetime_sir.core.period import Period
from spacetime_sir.evaluation.caveats import caveat
from spacetime_sir.evaluation.comparison import compare
from spacetime_sir.models.county.regression.model import Regression
from spacetime_sir.models.county.risk.model import RiskModel
from spacetime_sir.models.county.risk_patterns import RiskPatterns, risk_patterns
from spacetime_sir.report import wording
from spacetime_sir.report.terminal import printable, wrapped

LIKELY = 0.95
_NAMED = 3
_MANIFOLD = 10


def with_risks(fits: Mapping[str, Fit]) -> dict[str, Fit]:
    """Those that map a risk: risk models, and county models whose map changes."""
    return {
        name: fit
        for name, fit in fits.items()
        if isinstance(fit.model, RiskModel) or (isinstance(fit.model, Regression) and fit.model.interaction)
    }


def risk_tables(fits: Mapping[str, Fit], threshold: float) -> dict[str, pd.DataFrame]:
    """risk.csv, and risk_by_region.csv if there are several dates; neither if no fit maps a risk."""
    patterns = {name: risk_patterns(fit, threshold) for name, fit in with_risks(fits).items()}
    parts = {
        "risk": {name: x.cells for name, x in patterns.items()},
        "risk_by_region": {name: x.regions.reset_index() for name, x in patterns.items() if x.has_dates},
    }
    return {
        name: pd.concat(frames, names=["model"]).droplevel(1).reset_index() for name, frames in parts.items() if frames
    }


def risk_text(fits: Mapping[str, Fit], threshold: float) -> str:
    """The best model's answer, for a terminal."""
    name = str(compare(fits).index[0])
    note = caveat(converged=fits[name].converged, simulated=fits[name].panel.simulated)
    answer = risk_finding(risk_patterns(fits[name], threshold))
    basis = f"This is by {model_name(name)}, with probability over {LIKELY:.0%}."
    return printable([wrapped(f"{note}. " * bool(note) + f"{answer} {basis}"), ""])


def risk_finding(patterns: RiskPatterns) -> str:
    """Where risk is raised, and where it is rising."""
    return " ".join(filter(None, [raised_finding(patterns), rising_finding(patterns)]))


def raised_finding(patterns: RiskPatterns) -> str:
    regions, panel = patterns.regions, patterns.panel
    subject = "Risk" if panel.period is Period.SINGLE else f"{_over(patterns)}, risk"
    if len(regions) == 1:
        mean, lower, upper = map(ratio, regions.iloc[0][["mean", "lower", "upper"]])
        return f"{subject} is {mean} times that expected (95% interval {lower} to {upper})."
    state = "raised" if patterns.threshold == 1 else f"above {patterns.threshold:g} times that expected"
    raised = regions[regions["prob_raised"] > LIKELY]
    if raised.empty:
        return f"{subject} is not clearly {state} in any of the {_all(patterns)}."
    highest = [f"{name} ({ratio(risk)})" for name, risk in _highest(raised, "mean", "mean", patterns)]
    highest[0] = highest[0].removesuffix(")") + " times that expected)" if patterns.threshold == 1 else highest[0]
    return f"{subject} is {state} in {len(raised):,} of {_all(patterns)}{_among(raised, 'most', highest)}."


def rising_finding(patterns: RiskPatterns) -> str:
    if not patterns.has_dates:
        return ""
    regions, (change, lower, upper) = patterns.regions, patterns.overall_change
    direction = f"{'up' if change > 1 else 'down'} {percent_change(change).lstrip('+-')}"
    overall = direction if lower > 1 or upper < 1 else "not clearly different"
    whole = " overall" * (len(regions) > 1)
    opening = f"Comparing {windows(patterns, 'with')}, it is {overall}{whole}"
    if len(regions) == 1:
        return f"{opening}."
    if not patterns.change_differs:
        return f"{opening}; this model gives every {wording.nouns(patterns.panel)[0]} the same change."
    rising = regions[regions["prob_rising"] > LIKELY]
    if rising.empty:
        return f"{opening}, and is not clearly rising in any {wording.nouns(patterns.panel)[0]}."
    # By the lower limit, since a rise from almost no cases can be huge and yet hardly known.
    clearest = [f"{name} ({percent_change(x)})" for name, x in _highest(rising, "change", "change_lower", patterns)]
    count = wording.counted(len(rising), *wording.nouns(patterns.panel))
    return f"{opening}, and is rising in {count}{_among(rising, 'most clearly', clearest)}."


def windows(patterns: RiskPatterns, link: str) -> str:
    """The periods whose risks are compared, such as "1984 to 1988 against 1979 to 1983"."""
    period, recent, earlier = patterns.panel.period, patterns.dates[patterns.recent], patterns.dates[patterns.earlier]
    if period is Period.YEAR or (len(recent) == 1 and period.days > 7):
        return f"{period.span(recent)} {link} {period.span(earlier)}"
    if len(recent) == 1:
        return f"the last {period.noun()} {link} the one before"
    return f"the last {len(recent)} {period.noun(2)} {link} the {len(recent)} before"


def ratio(value: float) -> str:
    return f"{value:.2f}" if 0.1 <= value < 10 else wording.number(value)


def percent_change(factor: float) -> str:
    """From the later value over the earlier, with its sign. Thousands of per cent are easier read as a multiple."""
    if factor >= _MANIFOLD:
        return f"{factor:,.0f}-fold"
    return format(factor - 1, "+.1%" if abs(factor - 1) < 0.0995 else "+,.0%") if np.isfinite(factor) else ""


def _over(patterns: RiskPatterns) -> str:
    period, dates = patterns.panel.period, patterns.dates
    if not patterns.has_dates:
        when = wording.during(dates[0], period)
        return when[0].upper() + when[1:]
    return f"Over {period.span(dates)}" if period is Period.YEAR else f"Over the {len(dates):,} {period.noun(2)}"


def _all(patterns: RiskPatterns) -> str:
    return wording.counted(len(patterns.panel.regions), *wording.nouns(patterns.panel))


def _highest(regions: pd.DataFrame, shown: str, by: str, patterns: RiskPatterns) -> list[tuple[str, float]]:
    names = distinct_names(patterns.panel)
    return [(names[str(region)], value) for region, value in regions.nlargest(_NAMED, by)[shown].items()]


def _among(regions: pd.DataFrame, superlative: str, named: list[str]) -> str:
    return f"{': ' if len(regions) <= _NAMED else f', {superlative} in '}{wording.joined(named)}"
