"""spacetime-sir report"""

from pathlib import Path

import click

from spacetime_sir.cli.options import subcommand


@subcommand("report", example="spacetime-sir report results")
@click.argument("folder", type=Path, metavar="DIR")
def command(folder: Path) -> None:
    """Write the report again, from the saved fits.

    DIR is the --out folder of an earlier command, with or without --no-report. Nothing is refitted, and the input
    files are not needed.
    """
    from spacetime_sir.report.rebuild import rebuild_report

    click.echo(rebuild_report(folder))
