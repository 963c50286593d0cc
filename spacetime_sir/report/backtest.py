"""A backtest read back from its folder, and its scores in plain words."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.naming import model_name, model_title
from spacetime_sir.core.period import Period
from spacetime_sir.evaluation.caveats import SIMULATED
from spacetime_sir.evaluation.results import REFERENCE, Backtest
from spacetime_sir.evaluation.trials import DIAGNOSTICS, SCORES
from spacetime_sir.report import wording
from spacetime_sir.report.record import RECORD, Record
from spacetime_sir.report.tables import read_csv
from spacetime_sir.report.terminal import printable, text_table, wrapped

# The baseline's fit is nothing but the panel, which the report needs again.
PANEL_FILE = "fits/baseline.nc"
_TEAMS_NAMED = 3
HEADINGS = {
    "model_id": ("Model", ""),
    "horizon": ("Horizon", "d"),
    "wis": ("WIS", ",.2f"),
    "relative_wis": ("Relative WIS", ".3f"),
    "crps": ("CRPS", ",.2f"),
    "log_score": ("Log score", ".2f"),
    "coverage_50": ("In 50%", ".1%"),
    "coverage_95": ("In 95%", ".1%"),
    "count": ("Forecasts", ","),
    "note": ("Note", ""),
}


def read_backtest(folder: Path, record: Record) -> Backtest:
    """The result again, from its folder and run.json."""
    if record.get("target_step") not in [period.days for period in Period]:
        raise InputError(f"{folder / RECORD} is damaged. Run the backtest again.")
    cell = ("model_id", "reference_date", "horizon", "target_end_date", "location")
    # Earlier releases wrote no log score.
    details = read_csv(folder / "score_details.csv", *cell, "observed", *set(SCORES) - {"log_score"})
    return Backtest(
        panel=Fit.load(folder / PANEL_FILE).panel,
        forecasts=read_csv(folder / "forecast.csv", *cell, "output_type_id", "value"),
        details=details.assign(log_score=details.get("log_score", np.nan)),
        fits=read_csv(folder / "origins.csv", *cell[:2], *DIAGNOSTICS),
        step=record["target_step"],
        seed=record["seed"],
        as_released=bool(record.get("as_released")),
    )


def ranked(result: Backtest) -> pd.DataFrame:
    """The scores over all horizons, best first."""
    return result.scores(None).sort_values("wis", kind="stable", ignore_index=True)


def fit_summary(result: Backtest) -> pd.DataFrame:
    """Each model's worst diagnostics and total time."""
    worst = {"max_rhat": "max", "min_ess": "min", "seconds": "sum", "converged": "all"}
    return result.fits.groupby("model_id", sort=False).agg(worst)


def backtest_finding(result: Backtest) -> str:
    """Which model forecast best, by how much, and how often."""
    table = ranked(result).set_index("model_id")
    best, origins = table.index[0], wording.counted(result.scored()["reference_date"].nunique(), "origin")
    coverage = f"95% intervals held {table['coverage_95'].iloc[0]:.0%} of the counts."
    if len(table) == 1:
        return f"Only the baseline was tested, at {origins}. Its {coverage}"
    if not table["relative_wis"].iloc[0] < 1:
        return f"No model beat the baseline over {origins}. Its 95% intervals held {_held(table)} of the counts."
    by_date = result.scores("reference_date")
    wins = (by_date.loc[by_date["model_id"] == best, "relative_wis"] < 1).sum()
    return (
        f"{model_title(best)} forecast best: its weighted interval score is {1 - table['relative_wis'].iloc[0]:.0%} "
        f"below the baseline's, and it beat the baseline at {wins} of {origins}. Its {coverage}"
    )


def comparison_finding(result: Backtest) -> str:
    """How the best of the fitted models stands to each other team, on the forecasts that the two share."""
    ours = next(name for name in ranked(result)["model_id"] if name in result.converged)
    pairs = result.pairwise()
    pairs = pairs[(pairs["model_id"] == ours) & pairs["against"].isin(result.teams)].sort_values("relative_wis")
    ratios = [
        f"{row.relative_wis:.2f} times that of {row.against} (lower at {row.origins_won} of {row.origins} origins)"
        for row in pairs.tail(_TEAMS_NAMED).iloc[::-1].itertuples()
    ]
    others = " comparison.csv has the other teams." if len(pairs) > _TEAMS_NAMED else ""
    return f"On the same forecasts, the score of {model_name(ours)} is {wording.joined(ratios)}.{others}"


def _held(table: pd.DataFrame) -> str:
    return f"{table.loc[REFERENCE, 'coverage_95']:.0%}"


def revisions_note(result: Backtest) -> str:
    """Whether the fits had the advantage of revised counts."""
    if result.as_released:
        return "Each fit saw the counts as they were first published, and is scored against later ones."
    note = "The counts are as they stand today, revisions included, so forecasts made in real time would score worse."
    return note + " The other teams had no such advantage." * bool(result.teams)


def suppressed_note(result: Backtest) -> str:
    """Empty unless the scores leave out counts that are known only as a range."""
    least = result.panel.least_cases
    if least is None or np.isnan(least).all():
        return ""
    return "Suppressed counts are not scored, so the scores say little of the regions with the fewest cases."


def backtest_text(result: Backtest) -> str:
    """The pooled scores as a table for a terminal, and the finding."""
    table = ranked(result)
    cells = {
        heading: ["" if pd.isna(value) else format(value, style) for value in table[name]]
        for name, (heading, style) in HEADINGS.items()
        if name in table
    }
    paragraphs = [backtest_finding(result), *([comparison_finding(result)] if result.teams else []), result.verdict()]
    if result.panel.simulated:
        paragraphs.append(f"{SIMULATED}: these counts describe no real epidemic.")
    else:
        paragraphs.append(revisions_note(result))
    paragraphs.append(suppressed_note(result))
    return printable([text_table(pd.DataFrame(cells)), "", *(wrapped(text) for text in paragraphs if text)])
