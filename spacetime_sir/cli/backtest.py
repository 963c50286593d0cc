"""spacetime-sir backtest"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spacetime_sir.cli.fitting import announce
from spacetime_sir.cli.forecast import forecast_options
from spacetime_sir.cli.inputs import Inputs, input_options
from spacetime_sir.cli.models import ModelChoice, model_options
from spacetime_sir.cli.options import executor_options, fitting_options, grouped, subcommand
from spacetime_sir.core.errors import InputError

if TYPE_CHECKING:
    from spacetime_sir.core.panel import Panel

_UNFINISHED = "unfinished-backtest"
# The input options that name other files than the counts, which the truth does without.
_NOT_FOR_TRUTH = ("source", "refresh", "offline", "deaths", "recovered", "covariates", "history")
# Nor does it need these, except to sum its strata.
_FOR_RATES = ("population", "min_population", "expected")

_backtest_options = grouped(
    "Forecast",
    click.option(
        "--origins",
        metavar="FIRST:LAST:STEP",
        help="The last day that each fit sees, such as 2020-08-03:2020-12-17:8. STEP is in days, or in the counts' "
        "months, quarters or years.  [default: the latest 12 that can be scored, or every release]",
    ),
    click.option("--window", type=click.IntRange(min=1), metavar="N", help="Each fit sees only so much, as in STEP."),
    click.option("--truth", metavar="FILE", help="Score against these counts, which are read as COUNTS is."),
    click.option(
        "--known", multiple=True, metavar="COVARIATE", help="Its later values were known in advance. Repeatable."
    ),
    click.option(
        "--hub-forecasts",
        multiple=True,
        type=Path,
        metavar="PATH",
        help="Score other teams' submissions too: a file, or a folder of them. Repeatable.",
    ),
    click.option("--target", metavar="NAME", help="Which target of --hub-forecasts to score."),
)


@subcommand(
    "backtest",
    example="""
    spacetime-sir backtest us-counties.csv --state SC --origins 2020-08-03:2020-12-17:8 --horizon 1
    spacetime-sir backtest vintages.csv --truth truth.csv --levels hub --hub-forecasts model-output/FluSight-ensemble
    """,
)
@input_options
@forecast_options
@_backtest_options
@model_options
@executor_options
@fitting_options
def command(
    inputs: Inputs,
    choice: ModelChoice,
    truth: str | None,
    levels: str | None,
    hub_forecasts: tuple[Path, ...],
    out: Path,
    no_report: bool,
    **options: Any,
) -> None:
    """Forecast from past dates, and score the forecasts against what followed.

    The default model is the forecaster, and baseline always runs beside the models as their yardstick. To resume an
    interrupted backtest, run the same command again.
    """
    from spacetime_sir.core.forecast import DEFAULT_LEVELS, rising_levels
    from spacetime_sir.core.terminal import progress_bar
    from spacetime_sir.evaluation.backtesting import backtest
    from spacetime_sir.evaluation.trials import Checkpoint
    from spacetime_sir.report.backtest import backtest_text
    from spacetime_sir.report.backtest_folder import write_backtest
    from spacetime_sir.report.folder import check_writable

    check_writable(out)
    options |= {"levels": rising_levels(DEFAULT_LEVELS if levels is None else levels)}
    panel = inputs.read()
    options |= {"truth": truth and _read_truth(inputs, truth), "hub_forecasts": hub_forecasts or None}
    models, saved = choice.models(panel, default=("forecaster",)), Checkpoint(out / _UNFINISHED)
    counts: list[int] = []
    try:
        with progress_bar("Fits") as bar:

            def progress(done: int, planned: int) -> None:
                if done and not counts:
                    click.echo(f"Resuming: {done} of {planned} fits are already done.", err=True)
                counts.append(done)
                bar(done, planned)

            result = backtest(
                models, panel, engine=choice.engine, checkpoint=saved.folder, progress=progress, **options
            )
        write_backtest(result, out, report=not no_report, arguments=sys.argv[1:])
    except BaseException:
        if counts and counts[-1]:
            click.echo(f"{counts[-1]} finished fits are kept in {saved.folder}. The same command resumes.", err=True)
        raise
    saved.clear()
    click.echo(backtest_text(result))
    announce(out, no_report)


def _read_truth(inputs: Inputs, file: str) -> Panel:
    unused = _NOT_FOR_TRUTH + (() if inputs.arguments.get("strata") else _FOR_RATES)
    arguments = {name: value for name, value in inputs.arguments.items() if name not in unused}
    if "where" in arguments:  # The truth is later than any one release that the counts were cut to.
        arguments["where"] = {name: value for name, value in arguments["where"].items() if name != "as_of"}
    try:
        return Inputs(arguments).read(counts=file)
    except InputError as error:
        raise InputError(f"--truth {file}, which is read with the options of COUNTS: {error}") from None
