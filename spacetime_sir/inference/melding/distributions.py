"""Named SciPy distributions, taken together as one."""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from spacetime_sir.core.errors import InputError
from spacetime_sir.priors import Prior


@runtime_checkable
class Continuous(Protocol):
    """What melding needs of a frozen SciPy distribution."""

    def rvs(self, size: int, random_state: np.random.Generator) -> ArrayLike: ...
    def logpdf(self, x: np.ndarray) -> np.ndarray: ...


@runtime_checkable
class Discrete(Protocol):
    def rvs(self, size: int, random_state: np.random.Generator) -> ArrayLike: ...
    def logpmf(self, x: np.ndarray) -> np.ndarray: ...


Distribution = Prior | Continuous | Discrete
Priors = Mapping[str, Distribution] | Mapping[str | tuple[str, ...], Distribution]


class Product:
    """Independent distributions by name. A multivariate one goes under a tuple of names."""

    def __init__(self, priors: Priors) -> None:
        if not isinstance(priors, Mapping):
            raise InputError(f"Priors are a dict of distributions by name, not a {type(priors).__name__}.")
        self.names: list[str] = []
        self._parts: list[tuple[slice, Continuous | Discrete]] = []
        discrete: list[bool] = []
        for key, given in priors.items():
            names = list(key) if isinstance(key, tuple) else [key]
            prior = given.to_scipy() if isinstance(given, Prior) else given
            if not isinstance(prior, Continuous | Discrete):
                raise InputError(
                    f"The prior of {key} is {prior!r}. Give a distribution such as scipy.stats.norm(0, 1)."
                )
            if repeated := set(names) & set(self.names):
                raise InputError(f"{min(repeated)} has two priors. Give it one.")
            self._parts.append((slice(len(self.names), len(self.names) + len(names)), prior))
            self.names += names
            discrete += [hasattr(prior, "logpmf")] * len(names)
        self.discrete = np.array(discrete, dtype=bool)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        points = np.empty((count, len(self.names)))
        for columns, prior in self._parts:
            values = np.reshape(prior.rvs(size=count, random_state=rng), (count, -1))
            if values.shape != points[:, columns].shape:
                raise InputError(
                    f"The prior of {', '.join(self.names[columns])} has {values.shape[1]} dimensions. "
                    "Put it under a tuple with a name for each."
                )
            points[:, columns] = values
        return points

    def log_density(self, points: np.ndarray) -> np.ndarray:
        total = np.zeros(len(points))
        for columns, prior in self._parts:
            values = points[:, columns.start] if columns.stop - columns.start == 1 else points[:, columns]
            with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
                total += prior.logpmf(values) if hasattr(prior, "logpmf") else prior.logpdf(values)
        return np.where(np.isfinite(total), total, -np.inf)

    def columns(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """The values of these names, as an array of shape (count, name)."""
        return np.column_stack([values[name] for name in self.names]).astype(float)
