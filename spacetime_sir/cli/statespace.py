"""spacetime-sir statespace"""

from __future__ import annotations

import sys
import warnings
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import click

from spacetime_sir.cli.fitting import announce
from spacetime_sir.cli.inputs import Inputs, input_options
from spacetime_sir.cli.options import (
    choice_option,
    engine_option,
    executor_options,
    fitting_options,
    horizon_option,
    subcommand,
)
from spacetime_sir.cli.priors import prior_option
from spacetime_sir.cli.unmapped import read_unmapped
from spacetime_sir.core.errors import DataWarning, InputError

if TYPE_CHECKING:
    from spacetime_sir.core.panel import Panel
    from spacetime_sir.models.statespace.model import Likelihood
    from spacetime_sir.priors import Prior

_MANY_REGIONS = 10


def _following(inputs: Inputs, panel: Panel) -> Panel | None:
    """The counts after the last fitted day, if the file has any."""
    from spacetime_sir.data.reading import read_panel

    if "end" in inputs.arguments:
        start = f"{panel.dates[-1] + timedelta(1):%Y-%m-%d}"
        later = inputs.arguments.copy()
        later.update(start=start, end=None, period=None, by_week=False, refresh=False)
        # The user has been told once how the file is read.
        with warnings.catch_warnings(), suppress(InputError):
            warnings.simplefilter("ignore", DataWarning)
            return read_panel(**later)
    return None


@subcommand(
    "statespace",
    example="spacetime-sir statespace us-states.csv --region Tennessee --start 2020-03-08 --end 2020-08-29",
)
@input_options
@click.option("--models", metavar="A,B", help="Any of: sir-constant, sir-two-period, seir-constant, seir-two-period.")
@click.option("--switch-date", metavar="DATE", help="The first day of the second reporting period.  [default: day 29]")
@choice_option(
    "--likelihood", ("truncated-normal", "negative-binomial"), "The counts' distribution", first_is_default=True
)
@prior_option
@horizon_option(4, unit="weeks")
@engine_option("guided", "bootstrap", text="The particle filter")
@executor_options
@fitting_options
def command(
    inputs: Inputs,
    models: str | None,
    switch_date: str | None,
    likelihood: Likelihood | None,
    priors: dict[str, Prior],
    horizon: int,
    engine: str | None,
    workers: int | None,
    scheduler: str | None,
    out: Path,
    seed: int | None,
    draws: int | None,
    no_report: bool,
) -> None:
    """Weigh SIR against SEIR, with a drifting contact rate, on weekly counts.

    The counts must be daily or weekly. Weeks begin on --start; forecast hubs want a Sunday. Counts after --end are held
    out, and set beside the forecasts.
    """
    from spacetime_sir.cli.first_run import compiling_ahead
    from spacetime_sir.core.period import Period
    from spacetime_sir.core.terminal import progress_bar
    from spacetime_sir.evaluation import statespace as study
    from spacetime_sir.evaluation.horizons import PATHS, settle_horizon
    from spacetime_sir.models.statespace.model import variants
    from spacetime_sir.models.statespace.weeks import from_first_day, hub_note, in_weeks
    from spacetime_sir.report.folder import check_writable
    from spacetime_sir.report.results import write_results
    from spacetime_sir.report.terminal import ranking_text

    check_writable(out)
    names = None if models is None else [name.strip().lower() for name in models.split(",")]
    chosen = variants(names, switch_date=switch_date, likelihood=likelihood, priors=priors)
    panel = from_first_day(read_unmapped(inputs))
    horizon = settle_horizon(panel, horizon, Period.WEEK)
    if note := hub_note(in_weeks(panel)):
        warnings.warn(note, DataWarning, stacklevel=1)
    if len(panel.regions) > _MANY_REGIONS:
        click.echo(f"Fitting {len(panel.regions):,} regions one by one. --region or --by picks fewer.", err=True)
    with compiling_ahead(list(chosen.values()), panel, engine), progress_bar("Particle MCMC") as progress:
        fits = study.fit_side_by_side(
            chosen,
            panel,
            seed=seed,
            draws=draws,
            engine=engine,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    forecasts = {name: fit.forecast(horizon, draws=PATHS) for name, fit in fits.items()}
    tables = {"evidence": study.evidence_table(fits), "monte_carlo_errors": study.error_table(fits)}
    if (later := _following(inputs, panel)) is not None and len(held_out := study.held_out_table(forecasts, later)):
        tables["held_out"] = held_out
    write_results(fits, out, forecasts=forecasts, tables=tables, report=not no_report, arguments=sys.argv[1:])
    click.echo(ranking_text(fits))
    if len(fits) > 1:
        click.echo(f"\n{study.probability_text(tables['evidence'])}")
    announce(out, no_report)
