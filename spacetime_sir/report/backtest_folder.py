"""A backtest's output folder."""

from __future__ import annotations

from os import PathLike

import numpy as np
import pandas as pd

from spacetime_sir.core.model import fit
from spacetime_sir.evaluation.results import Backtest
from spacetime_sir.models.baselines.model import Baseline
from spacetime_sir.report.backtest import PANEL_FILE, fit_summary, ranked
from spacetime_sir.report.folder import expendable, output_folder
from spacetime_sir.report.record import Arguments, run_record
from spacetime_sir.report.tables import with_notes, write_csv


def write_backtest(
    result: Backtest, out: str | PathLike[str], *, report: bool = True, arguments: Arguments = None
) -> None:
    """Write the tables, run.json and the report into ``out``, whole or not at all."""
    tables = {
        "forecast": result.forecasts,
        "scores": result.scores(),
        "score_details": result.details,
        "origins": result.fits,
        "ladder": _ladder(result),
    }
    if result.teams:
        tables["comparison"] = result.pairwise()
    converged = result.converged
    more = {"converged": all(converged.values()), "target_step": result.step, "as_released": result.as_released}
    record = run_record(result.panel, page="backtest", seed=result.seed, arguments=arguments, **more)
    with output_folder(out, record) as folder:
        for name, table in tables.items():
            write_csv(with_notes(table, converged, simulated=result.panel.simulated), folder / f"{name}.csv")
        fit(Baseline(), result.panel, seed=result.seed).save(folder / PANEL_FILE)
        if report:
            with expendable("The report"):
                from spacetime_sir.report.pages.backtest import backtest_page
                from spacetime_sir.report.render import write_page

                write_page(backtest_page(result, record), folder)


def _ladder(result: Backtest) -> pd.DataFrame:
    """Ranked by WIS. The criteria are empty, because the fits saw different counts."""
    table = ranked(result).set_index("model_id")[["wis", "relative_wis"]]
    table = table.drop(index=result.teams)
    criteria = pd.DataFrame(np.nan, table.index, ["dic", "p_d", "waic", "p_waic", "waic_se", "loo"])
    return criteria.join(fit_summary(result)).join(table).reset_index(names="model")
