"""Which models a command fits: --models and --add."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import click

import spacetime_sir as sts
from spacetime_sir.cli.endemic_epidemic import ENDEMIC_EPIDEMIC, endemic_epidemic
from spacetime_sir.cli.inputs import Inputs
from spacetime_sir.cli.options import Callback, Decorator, engine_option, stacked
from spacetime_sir.cli.regression import (
    COUNTY_LIKELIHOODS,
    INTERACTIONS,
    RISK_LIKELIHOODS,
    effect_options,
    settings_from,
    transmission_options,
)
from spacetime_sir.core.errors import InputError, listing, require_choice

if TYPE_CHECKING:
    from spacetime_sir.core.model import Model
    from spacetime_sir.core.panel import Panel
    from spacetime_sir.models.county.regression.model import Regression

LADDER, EXTENDED = ("1", "2", "3", "4", "5"), ("6", "7", "8")
RISK_MODELS = ("independent", "icar", "bym2", "main", *INTERACTIONS)
_BASELINES = ("baseline", "last-week", "mean-7", "earlier-years")
_FAMILIES = {
    "forecaster": "Forecaster",
    ENDEMIC_EPIDEMIC: "EndemicEpidemic",
    "waves": "Waves",
    "changepoints": "ChangePoints",
    "statespace": "StateSpace",
    "melding": "Melding",
}
# --add cannot take these. Any other built-in name yields to it, so a new one never breaks a user's command.
_RESERVED = (*LADDER, "baseline", "last-week", "mean-7", "forecaster", "waves", "changepoints", "statespace", "melding")


@click.command(add_help_option=False)
@effect_options(COUNTY_LIKELIHOODS)
@transmission_options
@click.option("--base", type=click.Choice([*LADDER, *EXTENDED, *RISK_MODELS, ENDEMIC_EPIDEMIC]))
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
    base: str  # What an addition starts from, unless it says.
    grouping: tuple[str, ...] = ()  # Columns that were read only to group the seasons.

    def models(self, panel: Panel, default: Sequence[str] = LADDER) -> dict[str, Model]:
        """The chosen models, or else the default ones, followed by those that --add names."""
        from spacetime_sir.models.county.ladder import without_repeats
        from spacetime_sir.models.county.regression.model import Regression

        names = list(dict.fromkeys([*(self.names or default), *self.additions]))
        rungs = {*LADDER, *EXTENDED} - {*self.additions}
        models = without_repeats({name: self._model(name, panel) for name in names}, panel, rungs)
        regressions = [model for model in models.values() if isinstance(model, Regression)]
        taken = {field.name for model in regressions for field in fields(model)}
        if idle := [name for name in self.flags if name not in taken] + ["engine"] * bool(self.engine and not taken):
            flag = idle[0].replace("priors", "prior").replace("_", "-")
            raise InputError(f"--{flag} sets up a county model, and none is chosen. Add one with --models or --add.")
        if unused := [name for name in self.flags.get("priors", ()) if all(name not in x.priors for x in regressions)]:
            raise InputError(f"No chosen model has the parameter {listing(unused)}. Use a name from parameters.csv.")
        return models

    def _model(self, name: str, panel: Panel) -> Model:
        if ENDEMIC_EPIDEMIC in self.additions.get(name, ()):
            return self.additions[name][ENDEMIC_EPIDEMIC]
        if name in self.additions:
            return self._regression(panel, **{"base": self.base} | self.additions[name])
        if name in _BASELINES:
            return sts.Baseline(name)  # type: ignore[arg-type, unused-ignore]
        if name in _FAMILIES:
            return getattr(sts, _FAMILIES[name])._default_for(click.get_current_context().info_name)
        return self._regression(panel, name)

    def _regression(self, panel: Panel, base: str, **own: Any) -> Regression:
        from spacetime_sir.models.county.ladder import rung
        from spacetime_sir.models.county.regression.requirements import parameter_names
        from spacetime_sir.models.county.risk.ladder import risk_rung

        county = base in (*LADDER, *EXTENDED)
        known = {field.name for field in fields(sts.CountyModel if county else sts.RiskModel)}
        if foreign := [key.replace("_", "-") for key in own if key not in known]:
            raise InputError(f"--add gives {listing(foreign)} to a risk model, which has no lag. Give it base=3.")
        settings = settings_from({key: x for key, x in self.flags.items() if key in known} | own | {"priors": {}})
        model = rung(base, panel, settings) if county else risk_rung(base, panel, settings)
        if "covariates" not in own:
            model = replace(model, covariates=tuple(name for name in model.covariates if name not in self.grouping))
        shared = self.flags.get("priors", {})
        parameters = parameter_names(model, panel) if shared else []
        return replace(model, priors={x: shared[x] for x in shared if x in parameters} | own.get("priors", {}))


def _set_by_user(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None and value != {}}


def _additions(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, dict[str, Any]]:
    additions: dict[str, dict[str, Any]] = {}
    for text in texts:
        name, _colon, settings = (part.strip() for part in text.partition(":"))
        if not name or set(name) & set(",="):
            raise InputError(f"--add is {text!r}. Write it as NAME:KEY=VALUE,... such as mine:spatial=bym2,time=rw1.")
        if name in (*_RESERVED, *additions):
            raise InputError(f"There already is a model called {name}. Give --add another name.")
        words = [f"--{word.strip()}" for word in re.split(r",(?![^(]*\))", settings) if word.strip()]
        try:
            if f"--base={ENDEMIC_EPIDEMIC}" in words:  # It has keys of its own.
                additions[name] = {ENDEMIC_EPIDEMIC: endemic_epidemic(words)}
            else:
                additions[name] = _set_by_user(_addition.make_context("--add", words).params)
        except click.UsageError as error:
            raise InputError(f"--add {text}: {error.format_message().replace('--', '')}") from None
    return additions


def _with_season_groups(inputs: Inputs, choice: ModelChoice) -> tuple[Inputs, ModelChoice]:
    """--season COLUMN names a covariate, or else a column of the counts, which has to be read."""
    given = inputs.arguments.get("covariates", {})
    seasons = (settings_from(x).get("season") for x in (choice.flags, *choice.additions.values()))
    columns = {name: name for name in seasons if isinstance(name, str) and name not in given}
    if not columns:
        return inputs, choice
    return Inputs(inputs.arguments | {"covariates": given | columns}), replace(choice, grouping=tuple(columns))


def _options(names: Sequence[str], listed: str, base: str, flag_options: Decorator) -> Decorator:
    """Options that a command receives as the one keyword ``choice``. They go below ``input_options``."""
    flags = [str(option.name) for option in _addition.params if option.name not in ("base", "covariates")]

    def decorate(command: Callback) -> Callback:
        @functools.wraps(command)
        def collect(inputs: Inputs, models: str | None, add: dict[str, Any], engine: str | None, **values: Any) -> None:
            chosen = () if models is None else tuple(name.strip() for name in models.split(","))
            for name in chosen:
                require_choice("A name in --models", name, dict.fromkeys([*names, *add]))
            given = _set_by_user({name: values.pop(name, None) for name in flags})
            inputs, choice = _with_season_groups(inputs, ModelChoice(chosen, add, given, engine, base))
            command(inputs=inputs, choice=choice, **values)

        return stacked(
            click.option("--models", metavar="A,B", help=f"Any of: {listed}."),
            click.option(
                "--add",
                multiple=True,
                callback=_additions,
                metavar="NAME:KEY=VALUE,...",
                help="A model of your own, such as mine:spatial=leroux,time=rw2. The keys are the flags below, "
                f"base (the model to start from; default {base}) and covariates (A+B, or none). Repeatable.",
            ),
            flag_options,
            engine_option("fast", "pymc", text="The sampler of the county and risk models"),
        )(collect)

    return decorate


model_options = _options(
    [*LADDER, *EXTENDED, *RISK_MODELS, *_FAMILIES, *_BASELINES],
    ", ".join(["1 to 8", *RISK_MODELS, *_FAMILIES, *_BASELINES]),
    "3",
    stacked(effect_options(COUNTY_LIKELIHOODS), transmission_options),
)
risk_options = _options(RISK_MODELS, ", ".join(RISK_MODELS), "main", effect_options(RISK_LIKELIHOODS))
