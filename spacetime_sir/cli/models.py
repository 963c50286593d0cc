"""Which models a command fits: --models, --add, and the flags that compose a county model."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import click

import spacetime_sir as sts
from spacetime_sir.cli.fitting import SPATIAL_PRIORS, choice_option, spatial_prior, stacked
from spacetime_sir.cli.priors import prior_option
from spacetime_sir.core.errors import InputError, listing, require_choice

if TYPE_CHECKING:
    from spacetime_sir.core.model import Model
    from spacetime_sir.core.panel import Panel
    from spacetime_sir.models.county.model import CountyModel

LADDER = ("1", "2", "3", "4", "5")
_BASELINES = ("baseline", "last-week", "mean-7", "earlier-years")
_FAMILIES = {
    "forecaster": "Forecaster",
    "waves": "Waves",
    "changepoints": "ChangePoints",
    "statespace": "StateSpace",
    "melding": "Melding",
}

_county_options = stacked(
    choice_option("--likelihood", ("poisson", "negative-binomial", "lognormal"), "The counts' distribution"),
    choice_option("--spatial", SPATIAL_PRIORS, "The effect by region"),
    choice_option("--time", ("independent", "rw1", "rw2", "none"), "The effect by day"),
    choice_option("--neighbours", ("none", "pooled", "separate", "only"), "The neighbours' part in the lag"),
    choice_option("--mixing", ("density", "frequency"), "Whether the lag is a number or a share infected"),
    click.option("--weekday", is_flag=True, default=None, help="Add an effect for each day of the week."),
    click.option("--smooth", type=int, metavar="DAYS", help="Fit centred means, with the lognormal likelihood."),
    click.option("--asymptomatic-share", type=float, metavar="X", help="Of all infections.  [default: 0.25]"),
    click.option("--recovery-rate", type=float, metavar="X", help="[default: 0.1]"),
    click.option("--as-published", is_flag=True, default=None, help="The paper's own form, flaws included."),
    prior_option,
)


@click.command(add_help_option=False)
@_county_options
@click.option("--base", type=click.Choice(LADDER), default="3")
@click.option(
    "--covariates", callback=lambda _, __, x: x if x is None else () if x in ("", "none") else tuple(x.split("+"))
)
def _addition() -> None:
    """Never run: it parses the settings of one --add."""


@dataclass(frozen=True)
class ModelChoice:
    names: tuple[str, ...]
    additions: dict[str, dict[str, Any]]
    flags: dict[str, Any]
    engine: str | None

    def models(self, panel: Panel, default: Sequence[str] = LADDER) -> dict[str, Model]:
        """The chosen models, or else the default ones, followed by those that --add names."""
        from spacetime_sir.models.county.ladder import without_repeats

        names = list(dict.fromkeys([*(self.names or default), *self.additions]))
        models = without_repeats({name: self._model(name, panel) for name in names}, panel)
        county = [model for model in models.values() if isinstance(model, sts.CountyModel)]
        if not county and (self.flags or self.engine):
            flag = next(iter(self.flags), "engine").replace("priors", "prior").replace("_", "-")
            raise InputError(f"--{flag} sets up a county model, and none is chosen. Add one with --models or --add.")
        if unused := [name for name in self.flags.get("priors", ()) if all(name not in x.priors for x in county)]:
            raise InputError(f"No chosen model has the parameter {listing(unused)}. Use a name from parameters.csv.")
        return models

    def _model(self, name: str, panel: Panel) -> Model:
        if name in _BASELINES:
            return sts.Baseline(name)  # type: ignore[arg-type, unused-ignore]
        if name in _FAMILIES:
            return getattr(sts, _FAMILIES[name])._default_for(click.get_current_context().info_name)
        return self._county_model(panel, **self.additions.get(name, {"base": name}))

    def _county_model(self, panel: Panel, base: str, **own: Any) -> CountyModel:
        from spacetime_sir.models.county.ladder import rung
        from spacetime_sir.models.county.requirements import parameter_names

        settings: dict[str, Any] = self.flags | own | {"priors": {}}
        if "spatial" in settings:
            settings["spatial"] = spatial_prior(settings["spatial"])
        if "time" in settings:
            kinds = {"independent": sts.Independent(), "rw1": sts.RandomWalk(1), "rw2": sts.RandomWalk(2)}
            settings["time"] = kinds.get(settings["time"])
        model = rung(base, panel, settings)
        shared = {name: x for name, x in self.flags.get("priors", {}).items() if name in parameter_names(model, panel)}
        return replace(model, priors=shared | own.get("priors", {}))


def _set_by_user(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None and value != {}}


def _additions(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, dict[str, Any]]:
    additions: dict[str, dict[str, Any]] = {}
    for text in texts:
        name, _colon, settings = (part.strip() for part in text.partition(":"))
        if not name or set(name) & set(",="):
            raise InputError(f"--add is {text!r}. Write it as NAME:KEY=VALUE,... such as mine:spatial=bym2,time=rw1.")
        if name in (*LADDER, *_BASELINES, *_FAMILIES, *additions):
            raise InputError(f"There already is a model called {name}. Give --add another name.")
        words = [f"--{word.strip()}" for word in re.split(r",(?![^(]*\))", settings) if word.strip()]
        try:
            additions[name] = _set_by_user(_addition.make_context("--add", words).params)
        except click.UsageError as error:
            raise InputError(f"--add {text}: {error.format_message().replace('--', '')}") from None
    return additions


def model_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options to a command, which receives them as the one keyword ``choice``."""
    flags = [str(option.name) for option in _addition.params if option.name not in ("base", "covariates")]

    @functools.wraps(command)
    def collect(*args: Any, models: str | None, add: dict[str, Any], engine: str | None, **values: Any) -> Any:
        names = () if models is None else tuple(name.strip() for name in models.split(","))
        for name in names:
            require_choice("A name in --models", name, [*LADDER, *add, *_FAMILIES, *_BASELINES])
        choice = ModelChoice(names, add, _set_by_user({name: values.pop(name) for name in flags}), engine)
        return command(*args, choice=choice, **values)

    return stacked(
        click.option("--models", metavar="A,B", help=f"Any of: 1 to 5, {', '.join([*_FAMILIES, *_BASELINES])}."),
        click.option(
            "--add",
            multiple=True,
            callback=_additions,
            metavar="NAME:KEY=VALUE,...",
            help="A county model of your own, such as mine:spatial=bym2,time=rw1,weekday. The keys are the flags "
            "below, base (1 to 5; default 3) and covariates (A+B, or none). Repeatable.",
        ),
        _county_options,
        choice_option("--engine", ("fast", "pymc"), "The county models' sampler"),
    )(collect)
