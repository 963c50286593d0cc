"""The parameters of each variant: their names, priors, ranges, and how they vary between regions."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit, ndtr
from scipy.stats.distributions import rv_frozen

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.models.changepoints import layout as at
from spacetime_sir.models.changepoints.model import ChangePoints
from spacetime_sir.priors import Beta, GammaPrecision, HalfCauchy, HalfNormal, LogNormal, Normal, Prior

PHASE, START, START_RATIO, EXPOSED = "offset_modulation", "I_begin", "I_begin_ratio_log", "new_E_begin"
Setting = Prior | float
Level = Literal["common", "pooled", "own"]
_INDEX = re.compile(r"_\d+")
_LIBRARY: dict[str, Setting] = {
    "lambda": LogNormal(0.2, 0.5),
    "transient_day": Normal(0, 2),
    "transient_len": LogNormal(4, 0.5),
    "mu": LogNormal(1 / 8, 0.2),
    "delay": LogNormal(10, 0.2),
    "scale_delay": 0.3,
    "weekend_factor": LogNormal(0.3, 0.5),
    # Wrapped around the circle, this is the von Mises density with concentration 0.01, to within 3 parts in 100,000.
    PHASE: Normal(0, math.sqrt(-2 * math.log(0.005))),
    "sigma_obs": HalfCauchy(30),
    "nu": 4.0,
    "offset_obs": 1.0,
    "overdispersion": LogNormal(0.3, 0.75),
    "median_incubation": Normal(4, 1),
    START: HalfCauchy(100),
    START_RATIO: Normal(0, 2),
    EXPOSED: HalfCauchy(50),
    "rho": Beta(1, 1),
}
_KEPT_TOTAL = 0.7 * 0.3 / 0.17**2 - 1
_PAPER: dict[str, Setting] = {
    "lambda": LogNormal(1 / 16, 0.5),
    "lambda_0": LogNormal(0.4, 0.5),
    "lambda_1": LogNormal(0.2, 0.5),
    "lambda_2": LogNormal(1 / 8, 0.5),
    "transient_day": Normal(0, 1),
    "transient_day_1": Normal(0, 3),
    "transient_len": LogNormal(3, 0.3),
    "delay": LogNormal(8, 0.2),
    "weekend_factor": Beta(0.7 * _KEPT_TOTAL, 0.3 * _KEPT_TOTAL),
    "sigma_obs": HalfCauchy(10),
}
_EVERY_CHANGE = ("transient_day", "transient_len", "lambda_factor")
_PLACED_DAY = Normal(0, 3)


def is_sharp(model: ChangePoints) -> bool:
    """Whether every report is delayed by the same time."""
    return model.as_published if model.delay is None else model.delay == "sharp"


def base_name(name: str) -> str:
    """The name without its change's number. A prior under it serves every change."""
    return _INDEX.sub("", name)


@dataclass(frozen=True)
class Parameter:
    """One column of a region's row. The prior is cut to ``domain``.

    Attributes:
        column: -1 for a hyperparameter, which is in no row.
        level: With several regions: one value for all, values scattered about a shared one, or unrelated values.
        origin: Added to a value of the prior. A change's day has its prior relative to the date given.
        relative: The prior is on the ratio of this rate to the one before.
    """

    name: str
    column: int
    setting: Setting
    level: Level = "common"
    domain: tuple[float, float] = (0.0, math.inf)
    origin: float = 0.0
    relative: bool = False

    @property
    def prior(self) -> Prior:
        assert isinstance(self.setting, Prior)
        return self.setting

    @property
    def fixed(self) -> bool:
        return not isinstance(self.setting, Prior)

    @cached_property
    def _distribution(self) -> rv_frozen:
        return self.prior.to_scipy()

    @cached_property
    def bounds(self) -> tuple[float, float]:
        lower, upper = self._distribution.support()
        return max(lower, self.domain[0]), min(upper, self.domain[1])

    @cached_property
    def _mass(self) -> tuple[float, float]:
        return tuple(self._distribution.cdf(self.domain))

    def quantile(self, level: ArrayLike) -> np.ndarray:
        if not isinstance(self.setting, Prior):
            return np.full(np.shape(level), self.setting)
        return self._distribution.ppf(self._mass[0] + np.asarray(level) * (self._mass[1] - self._mass[0]))

    def density(self, values: np.ndarray) -> np.ndarray:
        inside = (values > self.domain[0]) & (values < self.domain[1])
        return np.where(inside, self._distribution.pdf(values), 0.0) / (self._mass[1] - self._mass[0])

    def link(self, value: np.ndarray) -> np.ndarray:
        """To the unbounded scale on which the parameter is sampled and pooled: as it is, its log, or its logit."""
        lower, upper = self.bounds
        if math.isinf(lower):
            return value if math.isinf(upper) else np.log(upper - value)
        return np.log(value - lower) if math.isinf(upper) else logit((value - lower) / (upper - lower))

    def unlink(self, free: float) -> float:
        lower, upper = self.bounds
        if math.isinf(lower):
            return free if math.isinf(upper) else upper - np.exp(free)
        return lower + (np.exp(free) if math.isinf(upper) else (upper - lower) * expit(free))

    @cached_property
    def width(self) -> float:
        """The prior's standard deviation on that scale, or what stands in for it."""
        return float(np.ptp(self.link(self.quantile(ndtr([-1.0, 1.0]))))) / 2

    def check(self) -> None:
        lower, upper = self.domain
        if isinstance(self.setting, GammaPrecision):
            raise InputError(f"GammaPrecision cannot be the prior of {self.name}. Choose another, such as LogNormal.")
        if not (lower < self.setting < upper if isinstance(self.setting, float) else np.ptp(self._mass) > 0.01):
            raise InputError(
                f"{self.name} must lie between {lower:g} and {upper:g}, which {self.setting} all but rules out. "
                "Give a prior or a value within that range."
            )


class Settings:
    """Looks up priors, the user's first, and remembers which names were asked for."""

    def __init__(self, model: ChangePoints) -> None:
        self.given, self.used = model.priors, set[str]()
        placed = {} if isinstance(model.changes, tuple) else {"transient_day": _PLACED_DAY}
        self._layers = [model.priors, placed, _PAPER if model.as_published else {}, _LIBRARY]
        if not model.as_published and "lambda_0" in model.priors and isinstance(model.priors["lambda_0"], Prior):
            self._layers.insert(1, {"lambda": model.priors["lambda_0"]})

    def find(self, name: str) -> Setting | None:
        self.used |= {name, base_name(name)}
        keys = (name, base_name(name))
        return next((layer[key] for layer in self._layers for key in keys if key in layer), None)

    def get(self, name: str, default: Setting | None = None) -> Setting:
        found = self.find(name)
        found = default if found is None else found
        assert found is not None, name
        return found

    def refuse_unused(self) -> None:
        """A prior for every change, or for the scatter between regions, holds trivially where there is none."""
        known = self.used | {*_EVERY_CHANGE, *(f"sigma_{name}_L2" for name in (*self.used, *_EVERY_CHANGE))}
        if unused := [name for name in self.given if name not in known]:
            raise InputError(
                f"This model has no parameter {listing(unused)} to give a prior. "
                f"It has: {listing(sorted(self.used), most=60)}."
            )


def delay_parameters(model: ChangePoints, settings: Settings, run_in: float = math.inf) -> list[Parameter]:
    """The median delay, then its spread unless it is sharp."""
    if is_sharp(model):
        return [Parameter("delay", at.DELAY, settings.get("delay"), "pooled", (0.0, run_in))]
    return [
        Parameter("delay", at.DELAY, settings.get("delay"), "pooled"),
        Parameter("scale_delay", at.DELAY_SCALE, settings.get("scale_delay"), "pooled"),
    ]


def parameters(model: ChangePoints, settings: Settings, change_days: np.ndarray, run_in: int) -> list[Parameter]:
    """All of them, in the order of the tables. ``change_days`` count from the start of the run-in."""

    def named(
        name: str,
        column: int,
        level: Level = "common",
        domain: tuple[float, float] = (0.0, math.inf),
        origin: float = 0,
    ) -> Parameter:
        return Parameter(name, column, settings.get(name), level, domain, origin)

    real, found = (-math.inf, math.inf), [named("lambda_0", at.RATE, "pooled")]
    changes = [(k, at.change_columns(k - 1), float(day)) for k, day in enumerate(change_days, start=1)]
    for k, columns, _ in changes:
        factor = settings.find(f"lambda_factor_{k}")
        if factor is None or (f"lambda_{k}" in settings.given and f"lambda_factor_{k}" not in settings.given):
            found.append(named(f"lambda_{k}", columns.rate_after, "pooled"))
        elif isinstance(factor, LogNormal) and f"lambda_{k}" not in settings.given:
            before = found[-1].setting
            prior = factor if isinstance(before, Prior) else LogNormal(factor.median * before, factor.sigma)
            found.append(
                Parameter(f"lambda_{k}", columns.rate_after, prior, "pooled", relative=isinstance(before, Prior))
            )
        else:
            raise InputError(f"The prior of lambda_factor_{k} must be a LogNormal, and lambda_{k} cannot have one too.")
    found += [named(f"transient_day_{k}", columns.day, "pooled", real, day) for k, columns, day in changes]
    found += [named(f"transient_len_{k}", columns.length, "pooled") for k, columns, _ in changes]
    found += [named("mu", at.MU, domain=(0.0, 1.0)), *delay_parameters(model, settings, run_in)]
    if model.weekday != "none":
        found.append(named("weekend_factor", at.WEEKEND, "pooled", domain=(0.0, 1.0)))
    if model.weekday == "abs-sine":
        found.append(named(PHASE, at.PHASE, domain=real))
    if model.likelihood == "student-t":
        found += [named("sigma_obs", at.NOISE, "own"), named("nu", at.NU), named("offset_obs", at.OFFSET)]
    else:
        found.append(named("overdispersion", at.NOISE, "own"))
    if model.compartments == "seir":
        found.append(named("median_incubation", at.INCUBATION))
    return found


def starting_state(model: ChangePoints, settings: Settings) -> list[Parameter]:
    """The prior of the people infectious at the start, then that of each earlier day's exposures if there are any."""
    seir = model.compartments == "seir"
    if START_RATIO in settings.given or not (seir or model.as_published or START in settings.given):
        found = [Parameter(START_RATIO, at.INFECTIOUS, settings.get(START_RATIO), "own", (-math.inf, math.inf))]
    else:
        found = [Parameter(START, at.INFECTIOUS, settings.get(START), "own")]
    found += [Parameter(EXPOSED, at.EXPOSED, settings.get(EXPOSED), "own")] if seir else []
    for parameter in found:
        if parameter.fixed or parameter.bounds != parameter.domain:
            raise InputError(
                f"The prior of {parameter.name} must allow every value above {parameter.domain[0]:g}, and "
                f"{parameter.setting} does not. Give one without bounds, which may be narrow."
            )
    return found


def scatter(parameter: Parameter, settings: Settings) -> Parameter:
    """The standard deviation between regions of a pooled parameter, on its unbounded scale."""
    name, kind = f"sigma_{parameter.name}_L2", base_name(parameter.name)
    shape = HalfCauchy if kind == "weekend_factor" else HalfNormal
    default = shape(parameter.width * (1 if kind == "transient_day" else 2))
    return Parameter(name, -1, settings.get(name, default))
