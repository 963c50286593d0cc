"""spacetime-sir ladder"""

import sys
from dataclasses import replace
from pathlib import Path

import click

from spacetime_sir.cli.fitting import announce, fit_all
from spacetime_sir.cli.inputs import Inputs, input_options
from spacetime_sir.cli.models import EXTENDED, LADDER, ModelChoice, model_options
from spacetime_sir.cli.options import fitting_options, subcommand
from spacetime_sir.cli.regression import cross_validation_option
from spacetime_sir.core.errors import InputError


def _shares(_: click.Context, __: click.Parameter, text: str | None) -> tuple[float, ...]:
    try:
        shares = () if text is None else tuple(dict.fromkeys(float(word) for word in text.split(",")))
        if all(0 <= share < 1 for share in shares):
            return shares
    except ValueError:
        pass
    raise InputError(f"--sensitivity is {text!r}. Give shares from 0 to below 1, such as 0.1,0.25,0.5.")


@subcommand(
    "ladder",
    example="""
    spacetime-sir ladder us-counties.csv --state SC \\
        --start 2020-04-02 --end 2020-06-29 --extended
    """,
)
@input_options
@model_options
@click.option("--extended", is_flag=True, help="Add Models 6 to 8: overdispersion, local transmission, a changing map.")
@click.option(
    "--sensitivity",
    "shares",
    callback=_shares,
    metavar="A,B",
    help="Refit the best county model at these asymptomatic shares, into sensitivity.csv.",
)
@cross_validation_option
@fitting_options
def command(
    inputs: Inputs,
    choice: ModelChoice,
    extended: bool,
    shares: tuple[float, ...],
    cross_validate: str | None,
    out: Path,
    seed: int | None,
    draws: int | None,
    no_report: bool,
) -> None:
    """Fit and rank the county models, map the unexplained risk, and forecast the next period."""
    import spacetime_sir as sts
    from spacetime_sir.report.folder import check_writable
    from spacetime_sir.report.terminal import ranking_text

    check_writable(out)
    panel = inputs.read()
    if extended:
        choice = replace(choice, names=(*(choice.names or LADDER), *EXTENDED))
    models = choice.models(panel)
    county = {name: model for name, model in models.items() if isinstance(model, sts.CountyModel)}
    if shares and not county:
        raise InputError("--sensitivity varies a county model, and none is chosen. Add one with --models.")
    fits = fit_all(
        models, panel, seed=seed, draws=draws, engine=choice.engine, held_out=cross_validate, report=not no_report
    )
    tables = {}
    if shares:
        best = next(name for name in sts.compare(fits).index if name in county)
        options = {"seed": fits[best].seed, "draws": draws, "engine": choice.engine}
        tables["sensitivity"] = sts.sensitivity({best: county[best]}, panel, shares, **options)
    sts.write_results(fits, out, tables=tables, report=not no_report, arguments=sys.argv[1:])
    click.echo(ranking_text(fits))
    announce(out, no_report)
