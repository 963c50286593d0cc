"""spacetime-sir waves"""

from __future__ import annotations

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import spacetime_sir as sts
from spacetime_sir.cli.fitting import announce, fit_all
from spacetime_sir.cli.inputs import Inputs, given, input_options
from spacetime_sir.cli.options import choice_option, fitting_options, grouped, horizon_option, subcommand, whole_numbers
from spacetime_sir.cli.priors import prior_option
from spacetime_sir.core.errors import DataWarning, InputError

if TYPE_CHECKING:
    import pandas as pd

    from spacetime_sir.core.fit import Fit
    from spacetime_sir.models.waves.model import Waves, Weights


def _weights(_: click.Context, __: click.Parameter, text: str | None) -> Weights | None:
    if text is None:
        return None
    form, *numbers = text.split(",")
    try:
        return (form.strip().lower(), *map(float, numbers))
    except ValueError:
        raise InputError(f"--weights is {text!r}. Write it as linear,0.2 or gaussian,0.2,14.") from None


priors_from_option = click.option(
    "--priors-from",
    type=Path,
    metavar="PATH",
    help="Take the waves' priors from an earlier output folder or saved fit.",
)


def earlier_fit(path: Path) -> Fit:
    """What --priors-from names: a saved fit, or the best in an output folder."""
    if not path.is_dir():
        return sts.load(path)
    fits = [fit for fit in map(sts.load, sorted(path.glob("fits/*.nc"))) if isinstance(fit.model, sts.Waves)]
    if not fits:
        raise InputError(f"There is no fit of waves under {path / 'fits'}. Name a folder that waves or prime wrote.")
    return min(fits, key=lambda fit: fit.criteria["waic"])


@subcommand("waves", example='spacetime-sir waves us-states.csv --region "New Mexico" --end 2020-11-10 --waves 1,2,3')
@input_options
@click.option(
    "--waves",
    "--models",
    "numbers",
    default="1,2,3",
    show_default=True,
    callback=whole_numbers,
    metavar="A,B",
    help="The numbers of waves to fit and rank.",
)
@choice_option(
    "--likelihood",
    ("negative-binomial", "poisson", "gaussian"),
    "Of counts, or for gaussian of rates",
    first_is_default=True,
)
@choice_option("--error", ("additive-multiplicative", "additive"), "The Gaussian error", first_is_default=True)
@click.option("--no-spatial-errors", is_flag=True, default=None, help="Make Gaussian errors independent.")
@click.option("--pooled", is_flag=True, default=None, help="Let each region's waves borrow from its neighbours'.")
@choice_option("--incubation", ("fixed", "uncertain"), "The incubation's parameters", first_is_default=True)
@click.option("--incubation-median", type=float, metavar="DAYS", help="If fixed.  [default: 5.1]")
@click.option(
    "--incubation-sigma", type=float, metavar="X", help="The sd of its logarithm, if fixed.  [default: 0.418]"
)
@click.option("--smooth", type=int, metavar="DAYS", help="Fit centred running averages, such as 7.")
@click.option(
    "--weights", callback=_weights, metavar="FORM", help="Trust early days less: linear,0.2 or gaussian,0.2,14."
)
@click.option("--day0", metavar="DATE", help="The date that t0 counts from.  [default: the first]")
@prior_option
@priors_from_option
@horizon_option("two weeks", unit="days or weeks", most=366)
@grouped(
    "Forecast",
    click.option(
        "--holdout",
        type=click.IntRange(min=0),
        metavar="H",
        help="Refit the best model without the last H days or weeks, and flag regions whose counts then leave its "
        "forecast; 0 skips this.  [default: one week]",
    ),
)
@fitting_options
def command(
    inputs: Inputs,
    numbers: tuple[int, ...],
    priors_from: Path | None,
    horizon: int | None,
    holdout: int | None,
    out: Path,
    seed: int | None,
    draws: int | None,
    no_report: bool,
    **options: Any,
) -> None:
    """Fit waves of infection behind the cases, rank their number, and forecast.

    The counts must be daily or weekly.
    """
    from spacetime_sir.models.waves.observations import require_days_or_weeks
    from spacetime_sir.report.families.waves.findings import ALERTS, waves_text
    from spacetime_sir.report.folder import check_writable
    from spacetime_sir.report.results import write_results

    options = given(options)
    _refuse_idle(options)
    options["spatial_errors"] = not options.pop("no_spatial_errors", False)
    models = {str(number): sts.Waves(number, **options) for number in numbers}
    check_writable(out)
    panel = inputs.read()
    require_days_or_weeks(panel)
    if priors_from is not None:
        earlier = earlier_fit(priors_from)
        models = {name: model.after(earlier, panel) for name, model in models.items()}
    if holdout is not None and holdout >= len(panel.dates):
        raise InputError(f"--holdout is {holdout}, and the data have only {len(panel.dates)} dates. Hold out fewer.")
    fits = fit_all(models, panel, seed=seed, draws=draws)
    best = sts.compare(fits).index[0]
    flagged = _alerts(models[best], fits[best], 7 // panel.step if holdout is None else holdout, draws)
    forecasts = {name: fit.forecast(horizon or 14 // panel.step) for name, fit in fits.items()}
    tables = {} if flagged is None else {ALERTS: flagged}
    write_results(fits, out, forecasts=forecasts, tables=tables, report=not no_report, arguments=sys.argv[1:])
    click.echo(waves_text(fits, flagged))
    announce(out, no_report)


def _refuse_idle(options: dict[str, object]) -> None:
    if options.get("likelihood") != "gaussian" and options.keys() & {"error", "no_spatial_errors"}:
        raise InputError("--error and --no-spatial-errors need --likelihood gaussian. Add it, or drop them.")
    if options.get("incubation") == "uncertain" and options.keys() & {"incubation_median", "incubation_sigma"}:
        raise InputError("--incubation uncertain samples the median and sigma. Drop it, or the flags that fix them.")


def _alerts(model: Waves, best: Fit, holdout: int, draws: int | None) -> pd.DataFrame | None:
    from spacetime_sir.models.waves.alerts import alerts

    if not holdout:
        return None
    try:
        known = best.panel.between(end=best.panel.dates[-holdout - 1])
        (earlier,) = fit_all({"without the latest counts": model}, known, seed=best.seed, draws=draws).values()
    except (InputError, IndexError):
        message = "No region is checked against the forecast, as --holdout leaves too few counts to fit."
        warnings.warn(message, DataWarning, stacklevel=2)
        return None
    return alerts(earlier, best.panel.cases[:, -holdout:])
