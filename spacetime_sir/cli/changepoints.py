"""spacetime-sir changepoints"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from spacetime_sir.cli.first_run import compiling_change_points
from spacetime_sir.cli.fitting import announce, fit_all, spatial_prior
from spacetime_sir.cli.inputs import Inputs, given, input_options
from spacetime_sir.cli.options import (
    choice_option,
    engine_option,
    fitting_options,
    horizon_option,
    subcommand,
    whole_numbers,
)
from spacetime_sir.cli.priors import prior_option
from spacetime_sir.core.errors import InputError

if TYPE_CHECKING:
    from spacetime_sir.priors import Prior

_EXAMPLE = """
spacetime-sir changepoints time_series_covid19_confirmed_global.csv --region Germany --population 83000000 \\
    --start 2020-03-02 --end 2020-04-21 --change 2020-03-09 --change 2020-03-16 --change 2020-03-23 --out germany
"""


def _fixed(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, float]:
    try:
        return {name.strip(): float(value) for name, value in (text.split("=") for text in texts)}
    except ValueError:
        raise InputError(f"--fix is {' '.join(texts)!r}. Write each as NAME=NUMBER, such as mu=0.125.") from None


@subcommand("changepoints", example=_EXAMPLE)
@input_options
@click.option(
    "--change",
    "dates",
    multiple=True,
    metavar="DATE",
    help="The rough date of a change. Repeatable, earliest first. With none, the changes are placed from the data.",
)
@click.option("--models", "numbers", callback=whole_numbers, metavar="A,B", help="Fit only these numbers of changes.")
@choice_option("--compartments", ("sir", "seir"), "Whether there is an incubation period", first_is_default=True)
@choice_option("--delay", ("lognormal", "sharp"), "Spread over days, or one shift", first_is_default=True)
@choice_option("--weekday", ("abs-sine", "step", "none"), "The weekly dip in reports", first_is_default=True)
@click.option("--weekend-days", callback=whole_numbers, metavar="A,B", help="For a step; Monday is 1.  [default: 6,7]")
@choice_option(
    "--likelihood", ("student-t", "negative-binomial"), "Small counts need the second", first_is_default=True
)
@choice_option("--spatial", ("none", "leroux", "bym2", "icar", "proper-car"), "Pools the rates", first_is_default=True)
@click.option("--run-in", type=int, metavar="DAYS", help="Simulated before the first count.  [default: by the delay]")
@prior_option
@click.option("--fix", multiple=True, callback=_fixed, metavar="NAME=NUMBER", help="Hold a parameter. Repeatable.")
@click.option("--as-published", is_flag=True, help="The paper's own form and priors.")
@horizon_option(28, unit="days", most=365)
@engine_option("fast", "pymc", text="Both sample the same posterior")
@fitting_options
def command(
    inputs: Inputs,
    dates: tuple[str, ...],
    numbers: tuple[int, ...] | None,
    spatial: str | None,
    priors: dict[str, Prior],
    fix: dict[str, float],
    engine: str | None,
    horizon: int,
    out: Path,
    seed: int | None,
    draws: int | None,
    no_report: bool,
    **settings: object,
) -> None:
    """Find when transmission changed, and by how much, from daily counts.

    Fits a model with no change, one with the first, and so on up to all of them. Each is named by its number of
    changes, and they are ranked by LOO. Afterwards, what-if replays a fit with other changes.
    """
    if both := sorted(set(priors) & set(fix)):
        raise InputError(f"{both[0]} has both --prior and --fix. Keep one.")
    with compiling_change_points(engine):
        import pandas as pd

        import spacetime_sir as sts
        from spacetime_sir.models.changepoints.ladder import change_ladder
        from spacetime_sir.models.changepoints.summaries import change_table
        from spacetime_sir.report.families.changepoints import change_sentences
        from spacetime_sir.report.folder import check_writable
        from spacetime_sir.report.terminal import ranking_text

        fullest = sts.ChangePoints(
            dates or None, spatial=spatial_prior(spatial), priors=priors | fix, **given(settings)
        )
        check_writable(out)
        panel = inputs.read()
        models = change_ladder(fullest, panel, numbers)
    fits = fit_all(models, panel, seed=seed, draws=draws, engine=engine)
    ranked = list(sts.compare(fits).index)
    changes = {name: table for name in ranked if len(table := change_table(fits[name]))}
    tables = {"changes": pd.concat(changes, names=["model"]).droplevel(1)} if changes else {}
    forecasts = {name: fits[name].forecast(horizon) for name in ranked}
    sts.write_results(fits, out, forecasts=forecasts, tables=tables, report=not no_report, arguments=sys.argv[1:])
    click.echo(ranking_text(fits))
    if sentences := change_sentences(fits[ranked[0]]):
        click.echo("\n".join(["", f"Under Model {ranked[0]}, with 95% intervals:", *sentences]))
    announce(out, no_report)
