"""spacetime-sir what-if"""

import sys
from pathlib import Path

import click

from spacetime_sir.cli.fitting import announce
from spacetime_sir.cli.options import horizon_option, no_report_option, out_option, subcommand
from spacetime_sir.core.errors import InputError


@subcommand("what-if", example="spacetime-sir what-if germany all=-5 2020-04-25=1.5")
@click.argument("source", type=Path, metavar="DIR")
@click.argument("texts", nargs=-1, required=True, metavar="SCENARIO...")
@click.option("--model", metavar="NAME", help="Which of the folder's models.  [default: the best]")
@horizon_option(28, unit="days", most=365)
@out_option(None, shown="what-if, inside DIR")
@no_report_option
def command(source: Path, texts: tuple[str, ...], model: str | None, horizon: int, out: Path, no_report: bool) -> None:
    """Replay a change-point fit with other changes.

    DIR is the --out folder of changepoints, or one of its saved fits. Nothing is refitted. A SCENARIO is one of
    these, or several joined by commas:

    \b
      2=-5            change 2 comes five days earlier
      all=3           every change comes three days later
      2020-04-25=1.5  a further change multiplies the rate by 1.5
    """
    from spacetime_sir.evaluation.caveats import SIMULATED
    from spacetime_sir.report.families.changepoints.what_if import Scenarios, open_fit
    from spacetime_sir.report.folder import check_writable

    fit = open_fit(source, model)
    scenarios = Scenarios(fit, texts, horizon)
    home = source if source.is_dir() else source.parent.parent if source.parent.name == "fits" else source.parent
    out = out or home / "what-if"
    if out.resolve() == home.resolve():
        raise InputError(f"The scenarios would replace the fits in {home}. Choose another --out.")
    check_writable(out)
    scenarios.write(out, report=not no_report, arguments=sys.argv[1:])
    notes = [*[fit.verdict()] * (not fit.converged), *[SIMULATED] * fit.panel.simulated]
    click.echo("\n".join([*scenarios.sentences(), *notes]))
    announce(out, no_report)
