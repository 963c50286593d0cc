"""The settings of --add NAME:base=endemic-epidemic,KEY=VALUE,..."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

import spacetime_sir as sts
from spacetime_sir.cli.fitting import SPATIAL_PRIORS, spatial_prior
from spacetime_sir.cli.priors import prior_option
from spacetime_sir.core.errors import InputError

if TYPE_CHECKING:
    from spacetime_sir.models.endemic_epidemic.model import EndemicEpidemic, LinearPredictor

ENDEMIC_EPIDEMIC = "endemic-epidemic"


def _predictor(text: str) -> LinearPredictor | None:
    """From terms such as trend+harmonics3+humidity+bym2. A word that is no term names a covariate."""
    if text == "none":
        return None
    words = [word.strip() for word in text.split("+")]
    waves = {word: int(found[1] or 1) for word in words if (found := re.fullmatch(r"harmonics(\d*)", word))}
    effects = [word for word in words if word in SPATIAL_PRIORS]
    if len(waves) > 1 or len(effects) > 1:
        raise InputError(f"The terms {text} have more than one number of harmonics or effect by region. Keep one.")
    covariates = [word for word in words if word not in ("1", "trend", "population", *waves, *effects)]
    return sts.LinearPredictor(
        harmonics=sum(waves.values()),
        trend="trend" in words,
        population="population" in words,
        covariates="all" if "covariates" in covariates else covariates,
        spatial=spatial_prior(effects[0]) if effects else None,
    )


def _numbers(_: click.Context, __: click.Parameter, text: str | None) -> list[float] | None:
    return None if text is None else [click.FLOAT(word) for word in text.split("+")]


@click.command(add_help_option=False)
@click.option("--base", expose_value=False)
@click.option("--endemic")
@click.option("--own")
@click.option("--imported")
@click.option("--cycle", callback=_numbers)
@click.option("--weekday", type=bool, is_flag=False, flag_value=True)
@click.option("--weights")
@click.option("--max-order", type=int)
@click.option("--normalise", type=bool, is_flag=False, flag_value=True)
@click.option("--lags", type=int)
@click.option("--flat", is_flag=True)
@prior_option
def _settings() -> None:
    """Never run: it parses the settings of one --add."""


def endemic_epidemic(words: Sequence[str]) -> EndemicEpidemic:
    """From words such as --lags=1. It raises ``click.UsageError`` for an unknown key."""
    given = {key: x for key, x in _settings.make_context("--add", list(words)).params.items() if x is not None}
    if given.pop("flat", False):
        if given["priors"]:
            raise InputError("flat replaces every prior. Give either flat or prior=.")
        given["priors"] = "flat"
    for key in {"endemic", "own", "imported"} & set(given):
        given[key] = _predictor(given[key])
    return sts.EndemicEpidemic(**given)
