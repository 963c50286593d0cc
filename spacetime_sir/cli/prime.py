"""spacetime-sir prime"""

import sys
from dataclasses import replace
from pathlib import Path

import click

from spacetime_sir.cli.fitting import announce, fit_all
from spacetime_sir.cli.inputs import print_reading
from spacetime_sir.cli.options import fitting_options, grouped, subcommand, whole_numbers
from spacetime_sir.cli.waves import earlier_fit, priors_from_option
from spacetime_sir.core.errors import InputError


@subcommand("prime", example="spacetime-sir prime setup_NM.json --out results")
@click.argument("setup_file", metavar="SETUP.json", type=Path)
@grouped(
    "Map",
    click.option("--adjacency", metavar="FILE", help="Pairs of neighbouring region tags.  [default: as PRIME assumes]"),
)
@priors_from_option
@grouped(
    "Run",
    click.option("--next-setup", type=int, metavar="WAVES", help="Also write a setup with priors from this fit."),
    click.option(
        "--groups", callback=whole_numbers, metavar="A,B", help="Sizes of parameter groups in distanceCorr.txt."
    ),
)
@fitting_options
def command(
    setup_file: Path,
    adjacency: str | None,
    priors_from: Path | None,
    next_setup: int | None,
    groups: tuple[int, ...] | None,
    out: Path,
    seed: int | None,
    draws: int | None,
    no_report: bool,
) -> None:
    """Run a PRIME setup file, and write PRIME's outputs beside the usual ones.

    Sampling goes on until the chains converge, whatever nsteps says.
    """
    from spacetime_sir.models.waves.alerts import alerts
    from spacetime_sir.models.waves.prime.next_setup import check_next_waves
    from spacetime_sir.models.waves.prime.setup import read_setup
    from spacetime_sir.report.families.waves.findings import ALERTS, waves_text
    from spacetime_sir.report.families.waves.prime import add_prime_files
    from spacetime_sir.report.folder import check_writable
    from spacetime_sir.report.results import results_folder

    check_writable(out)
    setup = read_setup(setup_file, adjacency)
    print_reading(setup.panel.reading)
    if priors_from is not None:
        setup = replace(setup, model=setup.model.after(earlier_fit(priors_from), setup.panel))
    if next_setup is not None:
        check_next_waves(setup, next_setup)
    size = len(setup.columns) + len(setup.spare)
    if groups and (sum(groups) != size or not all(groups)):
        raise InputError(f"--groups adds up to {sum(groups)}. Give sizes above 0 that add up to the {size} parameters.")
    name, horizon = str(setup.model.waves), setup.outputs.horizon
    fits = fit_all({name: setup.model}, setup.panel, seed=seed, draws=draws)
    later = setup.later[:, :horizon]
    tables = {ALERTS: alerts(fits[name], later)} if later.size else {}
    forecasts = {name: fits[name].forecast(horizon)} if horizon else {}
    with results_folder(fits, out, forecasts, tables, report=not no_report, arguments=sys.argv[1:]) as folder:
        add_prime_files(setup, fits[name], folder, figures=not no_report, groups=groups, next_waves=next_setup)
    click.echo(waves_text(fits, tables.get(ALERTS)))
    announce(out, no_report)
