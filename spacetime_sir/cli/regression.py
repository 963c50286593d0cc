"""The flags that compose a county model or a risk model, and the settings that they stand for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import click

import spacetime_sir as sts
from spacetime_sir.cli.fitting import SPATIAL_PRIORS, spatial_prior
from spacetime_sir.cli.options import Decorator, choice_option, grouped, stacked
from spacetime_sir.cli.priors import prior_option
from spacetime_sir.core.errors import InputError

INTERACTIONS = ("I", "II", "III", "IV", "ar1")
RISK_LIKELIHOODS = ("poisson", "negative-binomial", "binomial")
COUNTY_LIKELIHOODS = (*RISK_LIKELIHOODS, "lognormal")


def _varying(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    varying: dict[str, str] = {}
    for text in texts:
        name, _sign, how = (part.strip() for part in text.rpartition("="))
        if not name or how not in ("region", "time", "both"):
            raise InputError(f"--varying is {text!r}. Write it as NAME=region or NAME=time, such as trend=region.")
        varying[name] = how if varying.get(name, how) == how else "both"
    return varying


def effect_options(likelihoods: tuple[str, ...]) -> Decorator:
    """Those that both kinds of model take."""
    return stacked(
        choice_option("--likelihood", likelihoods, "The counts' distribution"),
        choice_option("--spatial", SPATIAL_PRIORS, "The effect by region"),
        choice_option("--time", ("independent", "rw1", "rw2", "none"), "The effect by date"),
        choice_option("--interaction", (*INTERACTIONS, "none"), "The effect by both, which lets the map change"),
        click.option(
            "--varying",
            multiple=True,
            callback=_varying,
            metavar="NAME=region|time",
            help="Let a coefficient vary: that of a covariate, of trend or, in the ladder, of lag. Repeatable.",
        ),
        click.option(
            "--season",
            is_flag=False,
            flag_value="",
            metavar="[COLUMN]",
            help="Add a curve over the year; with a column of the counts, one for each group of regions.",
        ),
        click.option("--weekday", is_flag=True, default=None, help="Add an effect for each day of the week."),
        prior_option,
    )


transmission_options = stacked(
    choice_option("--neighbours", ("none", "pooled", "separate", "only"), "The neighbours' part in the lag"),
    choice_option("--mixing", ("density", "frequency"), "Whether the lag is a number or a share infected"),
    click.option("--smooth", type=int, metavar="DAYS", help="Fit centred means, with the lognormal likelihood."),
    click.option("--asymptomatic-share", type=float, metavar="X", help="Of all infections.  [default: 0.25]"),
    click.option("--recovery-rate", type=float, metavar="X", help="[default: 0.1]"),
    click.option("--as-published", is_flag=True, default=None, help="The paper's own form, flaws included."),
)

cross_validation_option = grouped(
    "Run",
    click.option(
        "--cross-validate",
        type=click.Choice(["cells", "regions"]),
        is_flag=False,
        flag_value="cells",
        help="Rank by five refits, each with a fifth of the cells (the default) or of the regions held out.",
    ),
)


def settings_from(flags: Mapping[str, Any]) -> dict[str, Any]:
    """A model's arguments, from the words that the flags were given."""
    settings = dict(flags)
    if "spatial" in flags:
        settings["spatial"] = spatial_prior(flags["spatial"])
    if "time" in flags:
        kinds = {"independent": sts.Independent(), "rw1": sts.RandomWalk(1), "rw2": sts.RandomWalk(2)}
        settings["time"] = kinds.get(flags["time"])
    if "interaction" in flags:
        settings["interaction"] = {name.lower(): name for name in INTERACTIONS}.get(flags["interaction"].lower())
    if "season" in flags:
        settings["season"] = {"": True, "none": False}.get(flags["season"], flags["season"])
    return settings
