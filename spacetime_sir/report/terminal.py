"""Results as text for a terminal."""

import textwrap
from collections.abc import Mapping

import numpy as np
import pandas as pd

from spacetime_sir.core.fit import Fit
from spacetime_sir.evaluation.caveats import NOT_CONVERGED, SIMULATED, criterion_name
from spacetime_sir.evaluation.comparison import compare
from spacetime_sir.report.findings import is_ranked, likelihood_finding, pareto_finding, ranking_finding, trust_finding


def ranking_text(fits: Mapping[str, Fit]) -> str:
    """The ranking as a table for a terminal, and the finding in plain words."""
    ranking = compare(fits)
    criterion = str(ranking.attrs.get("criterion") or "waic")
    digits = ",.2f" if criterion == "log_evidence" else ",.1f"
    formats = {"dic": ("DIC", ",.1f"), "waic": ("WAIC", ",.1f"), criterion: (criterion_name(ranking), digits)}
    if is_ranked(ranking):
        formats |= {"delta": ("Behind", digits), "delta_se": ("SE", digits)}
    formats |= {"max_rhat": ("R-hat", ".3f"), "min_ess": ("ESS", ",.0f"), "seconds": ("Seconds", ",.1f")}
    columns = {"Model": list(ranking.index)}
    for name, (heading, style) in formats.items():
        if name in ranking and ranking[name].notna().any():
            columns[heading] = ["" if np.isnan(x) else format(x, style) for x in ranking[name].astype(float)]
    columns[""] = ["" if ok else NOT_CONVERGED for ok in ranking["converged"]]

    trust = trust_finding(fits, ranking)
    paragraphs = [ranking_finding(fits, ranking), f"{trust.title}. {trust.text}"]
    for caution in filter(None, [likelihood_finding(fits, ranking), pareto_finding(fits, ranking)]):
        paragraphs.append(f"{caution.title}. {caution.text} {caution.code}")
    if any(fit.panel.simulated for fit in fits.values()):
        paragraphs.append(f"{SIMULATED}: these counts describe no real epidemic.")
    return printable([text_table(pd.DataFrame(columns)), "", *map(wrapped, paragraphs)])


def text_table(cells: pd.DataFrame) -> str:
    """Text cells in columns: the first to the left, and the rest to the right."""
    columns = [[str(name), *column] for name, column in cells.items()]
    padded = [[(cell.rjust if i else cell.ljust)(max(map(len, x))) for cell in x] for i, x in enumerate(columns)]
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def printable(lines: list[str]) -> str:
    """Names come from files, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in "\n".join(lines))


def wrapped(text: str) -> str:
    """For a terminal. Flags such as --no-report stay whole."""
    return textwrap.fill(text, 110, break_on_hyphens=False)
