"""spacetime-sir demo"""

import sys
from pathlib import Path

import click

from spacetime_sir.cli.fitting import announce, fit_all
from spacetime_sir.cli.options import fitting_options, subcommand


@subcommand("demo", example="spacetime-sir demo --out results")
@fitting_options
def command(out: Path, seed: int | None, draws: int | None, no_report: bool) -> None:
    """Run the ladder on a simulated epidemic in South Carolina, and show the truth beside the estimates."""
    click.echo("Simulating an epidemic on the map of South Carolina. A first run compiles for a minute.", err=True)
    import spacetime_sir as sts
    from spacetime_sir.models.county.demo import TRUE_MODEL, simulated_epidemic, truth_table
    from spacetime_sir.report.folder import check_writable
    from spacetime_sir.report.terminal import ranking_text

    check_writable(out)
    seed = 1 if seed is None else seed
    panel, truth = simulated_epidemic(seed)
    fits = fit_all(sts.ladder(panel), panel, seed=seed, draws=draws, report=not no_report)
    table = truth_table(fits[TRUE_MODEL], truth)
    sts.write_results(fits, out, tables={"truth": table}, report=not no_report, arguments=sys.argv[1:])
    shown = table[table["parameter"].isin(fits[TRUE_MODEL].summary().index)].drop(columns="model")
    click.echo(f"{ranking_text(fits)}\n\nThe counts were simulated from Model {TRUE_MODEL}:\n")
    click.echo(shown.to_string(index=False, float_format="{:.3f}".format))
    announce(out, no_report)
