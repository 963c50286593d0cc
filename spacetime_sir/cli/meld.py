"""spacetime-sir meld"""

from __future__ import annotations

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import click

from spacetime_sir.cli.fitting import announce, fit_all
from spacetime_sir.cli.inputs import Inputs, given, input_options
from spacetime_sir.cli.options import engine_option, fitting_options, grouped, horizon_option, subcommand
from spacetime_sir.cli.priors import prior_option
from spacetime_sir.cli.unmapped import read_unmapped
from spacetime_sir.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from spacetime_sir.core.fit import Fit
    from spacetime_sir.priors import Prior


def _days(_: click.Context, __: click.Parameter, text: str | None) -> tuple[float, ...] | None:
    try:
        return None if text is None else tuple(float(part) for part in re.split(r"(?<=\d)\s*[-,:]", text))
    except ValueError:
        raise InputError(f"--latent-period is {text!r}. Give days as a range such as 4.5-5.8, or one number.") from None


@subcommand(
    "meld", example="spacetime-sir meld dpc-covid19-ita-andamento-nazionale.csv --population 60000000 --model seird"
)
@input_options
@click.option(
    "--model",
    "compartments",
    type=click.Choice(["sir", "sird", "seird"], case_sensitive=False),
    default="sird",
    help="The compartments. seird adds a latent period.",
    show_default=True,
)
@click.option("--window", type=int, metavar="DAYS", help="How long the rates stay constant.  [default: 7]")
@prior_option
@click.option(
    "--alpha", type=float, metavar="X", help="Weight of the rates' priors against the outputs'.  [default: 0.5]"
)
@click.option("--latent-period", callback=_days, metavar="A-B", help="In days, for seird.  [default: 4.5-5.8]")
@click.option("--drift", type=float, metavar="X", help="Typical weekly change in a rate's logarithm.  [default: 0.25]")
@horizon_option(14, unit="days")
@engine_option("imis", "resampling")
@grouped(
    "Run", click.option("--samples", type=int, metavar="N", help="Samples of each window's prior.  [default: 10000]")
)
@fitting_options
def command(
    inputs: Inputs,
    compartments: Literal["sir", "sird", "seird"],
    priors: dict[str, Prior],
    latent_period: tuple[float, ...] | None,
    engine: str | None,
    horizon: int,
    out: Path,
    seed: int | None,
    draws: int | None,
    no_report: bool,
    **settings: float | None,
) -> None:
    """Fit SIR, SIRD or SEIRD window by window, by Bayesian melding.

    The counts must be daily, with active or recovered cases. A prior on an output, such as --prior
    'R_0=lognormal(1.5,0.5)', is pooled with what the rates' priors imply. The outputs are R_0, R_t, infectious_period,
    fatality, growth and active. A prior on beta, gamma or death_rate replaces what earlier windows found.
    """
    import spacetime_sir as sts
    from spacetime_sir.report.folder import check_writable

    if latent_period and compartments != "seird":
        raise InputError(f"{compartments.upper()} has no latent period. Add --model seird.")
    model = sts.Melding(compartments, priors=_respelt(priors), **given({**settings, "latent_period": latent_period}))
    check_writable(out)
    fits = fit_all({"melding": model}, read_unmapped(inputs), seed=seed, draws=draws, engine=engine)
    fit = fits["melding"]
    errors = model.errors(fit)
    sts.write_results(
        fits,
        out,
        forecasts={"melding": fit.forecast(horizon)},
        tables={"errors": errors.drop(columns="coverage"), "windows": model.windows(fit)},
        report=not no_report,
        arguments=sys.argv[1:],
    )
    click.echo(_summary(fit, errors))
    announce(out, no_report)


def _respelt(priors: dict[str, Prior]) -> dict[str, Prior]:
    from spacetime_sir.models.melding.model import FREE_RATES, OUTPUTS

    def plain(name: str) -> str:
        return re.sub("[-_]", "", name.lower())

    known = {plain(name): name for name in (*OUTPUTS, *FREE_RATES)}
    return {known.get(plain(name), name): prior for name, prior in priors.items()}


def _summary(fit: Fit, errors: pd.DataFrame) -> str:
    from spacetime_sir.evaluation.caveats import SIMULATED

    plain, melded = (rows for _, rows in errors.groupby("method"))
    lines = [fit.model.describe(), "", "Compartment  Least-squares RMSE  Melding RMSE  Inside the 95% band"]
    for name, first, second, held in zip(
        plain["compartment"], plain["rmse"], melded["rmse"], melded["coverage"], strict=True
    ):
        lines.append(f"{name:<11}  {first:>18,.1f}  {second:>12,.1f}  {held:>19.1%}")
    return "\n".join([*lines, "", fit.verdict(), *[SIMULATED] * fit.panel.simulated])
