"""spacetime-sir risk"""

import math
import sys
from pathlib import Path

import click

from spacetime_sir.cli.fitting import announce, fit_all
from spacetime_sir.cli.inputs import Inputs, input_options
from spacetime_sir.cli.models import ModelChoice, risk_options
from spacetime_sir.cli.options import fitting_options, subcommand
from spacetime_sir.cli.regression import cross_validation_option, settings_from
from spacetime_sir.core.errors import InputError


@subcommand(
    "risk",
    example="""
    spacetime-sir risk deaths.csv --shapes counties.gpkg \\
        --population people --strata age,sex
    """,
)
@input_options
@risk_options
@click.option("--threshold", type=float, default=1.0, metavar="R", help="A risk above this is raised.  [default: 1]")
@cross_validation_option
@fitting_options
def command(
    inputs: Inputs,
    choice: ModelChoice,
    threshold: float,
    cross_validate: str | None,
    out: Path,
    seed: int | None,
    draws: int | None,
    no_report: bool,
) -> None:
    """Map relative risk against expected counts: where it is raised, and where it is rising.

    For one period it fits and ranks the models independent, icar and bym2. For several it fits main, whose map is the
    same throughout, and five whose map changes: I, II, III, IV and ar1.
    """
    import spacetime_sir as sts
    from spacetime_sir.models.county.risk.ladder import default_names
    from spacetime_sir.report.folder import check_writable
    from spacetime_sir.report.risks import risk_text
    from spacetime_sir.report.terminal import ranking_text

    if not 0 < threshold < math.inf:
        raise InputError(f"--threshold is a relative risk above 0, such as 1 or 1.25, not {threshold}.")
    check_writable(out)
    panel = inputs.read()
    models = choice.models(panel, default=default_names(panel, settings_from(choice.flags)))
    fits = fit_all(
        models, panel, seed=seed, draws=draws, engine=choice.engine, held_out=cross_validate, report=not no_report
    )
    sts.write_results(fits, out, threshold=threshold, report=not no_report, arguments=sys.argv[1:])
    click.echo(risk_text(fits, threshold))
    click.echo(ranking_text(fits))
    announce(out, no_report)
