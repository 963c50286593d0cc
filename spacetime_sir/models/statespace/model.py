"""The state-space SIR and SEIR models of Spannaus, Papamarkou, Erwin and Christian (arXiv:2012.15306)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import ClassVar, Literal, get_args

from spacetime_sir.core.errors import InputError, require_choice
from spacetime_sir.models.family import FamilyModel
from spacetime_sir.models.statespace.parameters import DEFAULT_PRIORS, check_prior
from spacetime_sir.priors import Prior

Likelihood = Literal["truncated-normal", "negative-binomial"]


@dataclass(frozen=True, kw_only=True)
class StateSpace(FamilyModel):
    """An epidemic whose log contact rate is a Brownian motion, seen through weekly counts and fitted by particle MCMC.

    It needs daily or weekly counts. Days are summed into weeks that end on the panel's last day, so the fit's panel and
    its forecasts are weekly. Each region is an epidemic of its own. ``compare`` ranks these models by their evidence.
    The engine "guided" steers the filter's particles towards the counts; "bootstrap" does not, and needs far more.

    Args:
        compartments: "seir" adds a latent period.
        reporting: Whether the share of infections that is reported is "constant" or "two-period".
        switch_date: The first day of the second period, taken to the nearest start of a week. By default, day 29.
        likelihood: The distribution of a week's count, given its infections.
        priors: Replacements for the default priors, by the parameter's name.

    >>> StateSpace(compartments="seir", reporting="two-period", switch_date="2020-04-07").describe()
    'state-space SEIR, two-period reporting'
    """

    _ranked_by: ClassVar[str] = "log_evidence"
    engines: ClassVar[tuple[str, ...]] = ("guided", "bootstrap")

    compartments: Literal["sir", "seir"] = "sir"
    reporting: Literal["constant", "two-period"] = "constant"
    switch_date: date | str | None = None
    likelihood: Likelihood = "truncated-normal"
    priors: Mapping[str, Prior] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        require_choice("compartments", self.compartments, ("sir", "seir"))
        require_choice("reporting", self.reporting, ("constant", "two-period"))
        require_choice("likelihood", self.likelihood, get_args(Likelihood))
        if self.switch_date is not None:
            if self.reporting == "constant":
                raise InputError('A switch date needs reporting="two-period". Ask for that, or leave the date out.')
            object.__setattr__(self, "switch_date", _day(self.switch_date))
        if not isinstance(self.priors, Mapping):
            raise InputError('Give priors by name, such as {"initial_removed": priors.Beta(1, 99)}.')
        object.__setattr__(self, "priors", dict(self.priors))
        for name, prior in self.priors.items():
            require_choice("The name of a prior", name, parameter_names(self))
            check_prior(name, prior)

    def describe(self) -> str:
        """A short phrase for tables and reports."""
        likelihood = ", negative binomial" if self.likelihood == "negative-binomial" else ""
        return f"state-space {self.compartments.upper()}, {self.reporting} reporting{likelihood}"


def parameter_names(model: StateSpace) -> list[str]:
    absent = ["latent_period", "initial_log_exposed"] * (model.compartments == "sir")
    absent += ["early_reporting"] * (model.reporting == "constant")
    return [name for name in DEFAULT_PRIORS if name not in absent]


def variants(
    names: Sequence[str] | None, *, switch_date: str | None, likelihood: Likelihood | None, priors: Mapping[str, Prior]
) -> dict[str, StateSpace]:
    """The named models, or else all four. Each takes the settings that apply to it, and each setting must apply."""
    likelihood = likelihood or StateSpace.likelihood
    every = {
        f"{compartments}-{reporting}": StateSpace(compartments=compartments, reporting=reporting, likelihood=likelihood)
        for compartments in ("sir", "seir")
        for reporting in ("constant", "two-period")
    }
    chosen = {}
    for name in every if names is None else names:
        require_choice("A name in --models", name, every)
        model = every[name]
        own = {key: prior for key, prior in priors.items() if key in parameter_names(model)}
        chosen[name] = replace(model, priors=own, switch_date=None if model.reporting == "constant" else switch_date)
    for key in priors:
        known = dict.fromkeys(parameter for model in chosen.values() for parameter in parameter_names(model))
        require_choice("The name of a prior", key, known)
    if switch_date is not None and all(model.reporting == "constant" for model in chosen.values()):
        raise InputError("--switch-date needs a two-period model. Add one to --models, or leave the date out.")
    return chosen


def _day(value: date | str) -> date:
    try:
        return date.fromisoformat(str(value).strip()[:10])
    except ValueError:
        raise InputError(f"The switch date is {value!r}. Write it as 2020-04-07.") from None
