"""spacetime-sir forecast"""

import sys
from pathlib import Path

import click

from spacetime_sir.cli.fitting import announce, fit_all, fitting_options, stacked
from spacetime_sir.cli.inputs import Inputs, input_options
from spacetime_sir.cli.models import ModelChoice, model_options

target_options = stacked(
    click.option("--horizon", type=int, metavar="H", help="Forecast steps 1 to H.  [default: 7 days, or 4 weeks]"),
    click.option("--weekly", is_flag=True, help="Forecast weekly totals, Sunday to Saturday."),
)


@click.command("forecast")
@input_options
@target_options
@model_options
@fitting_options
def command(
    inputs: Inputs,
    horizon: int | None,
    weekly: bool,
    choice: ModelChoice,
    out: Path,
    seed: int | None,
    draws: int | None,
    no_report: bool,
) -> None:
    """Forecast each region's new cases, and their total.

    The forecast starts after the last date in the data, or after --end. The default model is the forecaster.
    """
    from spacetime_sir.core.draws import choose_seed
    from spacetime_sir.core.fit import Fit
    from spacetime_sir.evaluation import targets
    from spacetime_sir.report.folder import check_writable
    from spacetime_sir.report.outlook import outlook_text
    from spacetime_sir.report.results import write_results

    check_writable(out)
    panel = inputs.read()
    step = 7 if weekly else panel.step
    horizon = targets.settle_horizon(panel, horizon, step)
    panel = targets.up_to_origin(panel, step)
    models = choice.models(panel, default=("forecaster",))
    panels = {name: targets.panel_for(model, panel, step) for name, model in models.items()}
    for name, model in models.items():
        model._check(panels[name])
    fits: dict[str, Fit] = {}
    forecasts, seed = {}, choose_seed(seed)
    for name, model in models.items():
        fits |= fit_all({name: model}, panels[name], seed=seed, draws=draws, engine=choice.engine)
        forecasts[name] = targets.forecast_from(fits[name], horizon, step)
    write_results(targets.rankable(fits), out, forecasts=forecasts, report=not no_report, arguments=sys.argv[1:])
    click.echo(outlook_text(fits, forecasts))
    announce(out, no_report)
