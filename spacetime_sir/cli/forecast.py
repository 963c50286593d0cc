"""spacetime-sir forecast"""

from __future__ import annotations

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import click

from spacetime_sir.cli.fitting import announce, fit_all
from spacetime_sir.cli.inputs import Inputs, input_options
from spacetime_sir.cli.models import ModelChoice, model_options
from spacetime_sir.cli.options import fitting_options, grouped, horizon_option, subcommand, weekly_option
from spacetime_sir.core.errors import InputError

if TYPE_CHECKING:
    from spacetime_sir.core.fit import Fit
    from spacetime_sir.core.forecast import Forecast
    from spacetime_sir.core.model import Model
    from spacetime_sir.core.panel import Panel
    from spacetime_sir.core.period import Period
    from spacetime_sir.evaluation.hubs.submission import Hub

_SUBMISSIONS = "hub"

forecast_options = grouped(
    "Forecast",
    horizon_option("7 days, 4 weeks, 3 months, 2 quarters or 1 year"),
    weekly_option,
    click.option(
        "--levels",
        metavar="hub|A,B,...",
        help="The quantiles to write and to score: the hubs' 23, or a list.  "
        "[default: 0.025,0.1,0.25,0.5,0.75,0.9,0.975]",
    ),
)
_hub_options = grouped(
    "Forecast",
    click.option("--hub", type=Path, metavar="TASKS.JSON", help="Also write the first model's submission to this hub."),
    click.option("--target", metavar="NAME", help="Which of the hub's targets the counts are."),
    click.option("--team-model", metavar="TEAM-MODEL", help="Your names at the hub, which name the file."),
    click.option("--reference-date", metavar="DATE", help="The hub's round.  [default: the next after the counts]"),
)


@subcommand(
    "forecast",
    example="""
    spacetime-sir forecast us-counties.csv --state SC --horizon 14
    spacetime-sir forecast admissions.csv --hub tasks.json --target "wk inc flu hosp" --team-model myteam-mymodel
    """,
)
@input_options
@forecast_options
@_hub_options
@model_options
@fitting_options
def command(
    inputs: Inputs,
    horizon: int | None,
    weekly: bool,
    levels: str | None,
    choice: ModelChoice,
    out: Path,
    seed: int | None,
    draws: int | None,
    no_report: bool,
    hub: Path | None,
    **about_hub: str | None,
) -> None:
    """Forecast each region's new cases, and their total.

    The forecast starts after the last date in the data, or after --end. The default model is the forecaster.
    """
    from spacetime_sir.core.forecast import DEFAULT_LEVELS, rising_levels
    from spacetime_sir.core.period import Period
    from spacetime_sir.core.terminal import progress_bar
    from spacetime_sir.evaluation import horizons, vintages
    from spacetime_sir.evaluation.comparison import rankable
    from spacetime_sir.report.folder import check_writable
    from spacetime_sir.report.forecasts import forecast_text, tabled
    from spacetime_sir.report.results import results_folder

    check_writable(out)
    chosen_levels = rising_levels(DEFAULT_LEVELS if levels is None else levels)
    entry = _Entry.from_options(hub, **about_hub)
    panel = inputs.read()
    if inputs.arguments.get("end") is not None:
        panel = vintages.as_first_known(panel)
    if entry and entry.hub.period(entry.target) is Period.WEEK and panel.period is Period.DAY:
        weekly = True
    period = horizons.forecast_period(panel, weekly=weekly)
    panel = horizons.up_to_origin(panel, period)
    horizon = horizons.settle_horizon(panel, entry.horizon(panel, period, horizon) if entry else horizon, period)
    models = choice.models(panel, default=("forecaster",))
    fits = _fitted(models, panel, period, seed=seed, draws=draws, engine=choice.engine)
    forecasts, to_submit, refusal, written = {}, None, None, None
    for name, fit in fits.items():
        with progress_bar("Simulating paths"):
            paths = horizons.forecast_from(fit, horizon, period)
            forecasts[name] = tabled(name, paths, fit.panel, chosen_levels)
        to_submit = (to_submit or paths) if entry else None
        del paths
    with results_folder(rankable(fits), out, forecasts, None, report=not no_report, arguments=sys.argv[1:]) as folder:
        try:
            written = entry.write(to_submit, folder / _SUBMISSIONS) if entry and to_submit else None
        except InputError as error:  # The other results are kept, since they show what went wrong.
            refusal = error
    click.echo(forecast_text(fits, forecasts))
    announce(out, no_report)
    if refusal:
        raise refusal
    if written:
        click.echo(f"The submission, by {next(iter(fits))}, is {out / _SUBMISSIONS / written.name}", err=True)


@dataclass(frozen=True)
class _Entry:
    """The options about a hub."""

    hub: Hub
    team_model: str
    target: str | None
    reference_date: str | None

    @classmethod
    def from_options(cls, tasks: Path | None, **given: str | None) -> _Entry | None:
        if tasks is None:
            if stray := [name for name, value in given.items() if value is not None]:
                raise InputError(f"--{stray[0].replace('_', '-')} is for a submission. Add --hub tasks.json.")
            return None
        from spacetime_sir.evaluation.hubs.submission import Hub, require_team_model

        if (team_model := given.pop("team_model")) is None:
            raise InputError("A submission needs your names at the hub. Add --team-model TEAM-MODEL.")
        require_team_model(team_model)
        return cls(Hub(tasks), team_model, **given)

    def horizon(self, panel: Panel, period: Period, given: int | None) -> int:
        """How far to forecast. What would stop the submission is refused here, before any fit."""
        if period is not (wanted := self.hub.period(self.target)):
            raise InputError(f"The hub's target is {wanted.adjective}, and the forecast would be {period.adjective}.")
        needed = self.hub.horizon(panel, self.target, reference_date=self.reference_date, most=given)
        return needed if given is None else given

    def write(self, forecast: Forecast, folder: Path) -> Path:
        return self.hub.write(
            forecast, folder, team_model=self.team_model, target=self.target, reference_date=self.reference_date
        )


def _fitted(
    models: dict[str, Model], panel: Panel, period: Period, *, seed: int | None, draws: int | None, engine: str | None
) -> dict[str, Fit]:
    """Every model is checked before any is fitted. They may see different counts, which ``fit_all`` would refuse."""
    from spacetime_sir.core.draws import choose_seed
    from spacetime_sir.evaluation.horizons import panel_for, require_forecasts

    require_forecasts(models)
    panels = {name: panel_for(model, panel, period) for name, model in models.items()}
    for name, model in models.items():
        model._check(panels[name])
    seed = choose_seed(seed)
    return {
        name: fit_all({name: model}, panels[name], seed=seed, draws=draws, engine=engine)[name]
        for name, model in models.items()
    }
