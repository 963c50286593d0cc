"""Priors that a model's parameters can be given.

>>> round(float(Exponential(4.6).to_scipy().sf(1)), 2)
0.01
"""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from types import ModuleType
from typing import TYPE_CHECKING

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.spec import Spec

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable
    from scipy.stats.distributions import rv_frozen

__all__ = [
    "Beta",
    "Exponential",
    "Gamma",
    "GammaPrecision",
    "HalfCauchy",
    "HalfNormal",
    "LogNormal",
    "Normal",
    "StudentT",
    "TruncatedNormal",
    "Uniform",
]
_SIGNED = ("mean", "lower", "upper")
_PYMC_NAMES = {"mean": "mu", "sd": "sigma", "scale": "sigma", "df": "nu", "rate": "lam"}


@dataclass(frozen=True)
class Prior(Spec):
    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if name in _SIGNED:
                allowed = math.isfinite(value) or (isinstance(self, TruncatedNormal) and name != "mean")
            else:
                allowed = 0 < value < math.inf
            if not allowed:
                kind = "finite" if name in _SIGNED else "positive"
                raise InputError(f"The {name} of {type(self).__name__} must be a {kind} number, not {value}.")
        if not getattr(self, "lower", 0) < getattr(self, "upper", 1):
            raise InputError(f"{self} is empty. Give a lower bound below the upper one.")

    def to_pymc(self, name: str, **options: object) -> TensorVariable:
        """A variable ``name`` with this prior in the current PyMC model, which takes ``options`` such as dims."""
        import pymc as pm

        return getattr(pm, type(self).__name__)(name, **self._pymc_arguments(), **options)

    def to_scipy(self) -> rv_frozen:
        """The same prior as a frozen SciPy distribution."""
        from scipy import stats

        return self._scipy(stats)

    def _pymc_arguments(self) -> dict[str, float]:
        return {_PYMC_NAMES.get(name, name): value for name, value in asdict(self).items()}

    def _scipy(self, stats: ModuleType) -> rv_frozen:
        raise NotImplementedError


@dataclass(frozen=True)
class Normal(Prior):
    """The normal distribution, by its ``mean`` and standard deviation ``sd``."""

    mean: float
    sd: float

    def _scipy(self, stats: ModuleType) -> rv_frozen:
        return stats.norm(self.mean, self.sd)


@dataclass(frozen=True)
class StudentT(Prior):
    """Student's t with ``df`` degrees of freedom, centred on ``mean`` and stretched by ``scale``."""

    df: float
    mean: float
    scale: float

    def _scipy(self, stats: ModuleType) -> rv_frozen:
        return stats.t(self.df, self.mean, self.scale)


@dataclass(frozen=True)
class TruncatedNormal(Prior):
    """A normal cut to lie from ``lower`` to ``upper``. ``mean`` and ``sd`` are those before the cut."""

    mean: float
    sd: float
    lower: float = 0.0
    upper: float = math.inf

    def _pymc_arguments(self) -> dict[str, float]:
        return {name: value for name, value in super()._pymc_arguments().items() if math.isfinite(value)}

    def _scipy(self, stats: ModuleType) -> rv_frozen:
        return stats.truncnorm(
            (self.lower - self.mean) / self.sd, (self.upper - self.mean) / self.sd, self.mean, self.sd
        )


@dataclass(frozen=True)
class LogNormal(Prior):
    """Its logarithm is normal, with the mean log(``median``) and the standard deviation ``sigma``."""

    median: float
    sigma: float

    def _pymc_arguments(self) -> dict[str, float]:
        return {"mu": math.log(self.median), "sigma": self.sigma}

    def _scipy(self, stats: ModuleType) -> rv_frozen:
        return stats.lognorm(self.sigma, scale=self.median)


@dataclass(frozen=True)
class Uniform(Prior):
    """Flat from ``lower`` to ``upper``."""

    lower: float
    upper: float

    def _scipy(self, stats: ModuleType) -> rv_frozen:
        return stats.uniform(self.lower, self.upper - self.lower)


@dataclass(frozen=True)
class Beta(Prior):
    """The beta distribution on 0 to 1, with the mean ``alpha`` / (``alpha`` + ``beta``)."""

    alpha: float
    beta: float

    def _scipy(self, stats: ModuleType) -> rv_frozen:
        return stats.beta(self.alpha, self.beta)


@dataclass(frozen=True)
class Gamma(Prior):
    """The gamma distribution, with the mean ``shape`` / ``rate``."""

    shape: float
    rate: float

    def _pymc_arguments(self) -> dict[str, float]:
        return {"alpha": self.shape, "beta": self.rate}

    def _scipy(self, stats: ModuleType) -> rv_frozen:
        return stats.gamma(self.shape, scale=1 / self.rate)


@dataclass(frozen=True)
class HalfCauchy(Prior):
    """The positive half of a Cauchy distribution, whose median is ``scale``."""

    scale: float

    def _pymc_arguments(self) -> dict[str, float]:
        return {"beta": self.scale}

    def _scipy(self, stats: ModuleType) -> rv_frozen:
        return stats.halfcauchy(scale=self.scale)


@dataclass(frozen=True)
class ScalePrior(Prior):
    """A prior on a standard deviation."""


@dataclass(frozen=True)
class GammaPrecision(ScalePrior):
    """1 / sd^2 has a gamma distribution with this ``shape`` and ``rate``."""

    shape: float
    rate: float

    def to_pymc(self, name: str, **options: object) -> TensorVariable:
        """The sd ``name`` and its precision in the current PyMC model, which takes ``options`` such as dims."""
        import pymc as pm

        precision = pm.Gamma(f"{name}_precision", self.shape, self.rate, **options)
        return pm.Deterministic(name, precision**-0.5, dims=options.get("dims"))

    def _scipy(self, stats: ModuleType) -> rv_frozen:
        return stats.gengamma(self.shape, -2, scale=math.sqrt(self.rate))


@dataclass(frozen=True)
class HalfNormal(ScalePrior):
    """The positive half of a normal distribution whose standard deviation is ``scale``."""

    scale: float

    def _scipy(self, stats: ModuleType) -> rv_frozen:
        return stats.halfnorm(scale=self.scale)


@dataclass(frozen=True)
class Exponential(ScalePrior):
    """On a standard deviation this is the penalised-complexity prior: P(sd > x) = exp(-``rate`` x)."""

    rate: float

    def _scipy(self, stats: ModuleType) -> rv_frozen:
        return stats.expon(scale=1 / self.rate)
