"""The settings that every regression on a map has."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Literal

from spacetime_sir.core.errors import InputError, require_choice
from spacetime_sir.core.panel import Panel
from spacetime_sir.models.family import FamilyModel
from spacetime_sir.priors import Prior
from spacetime_sir.spatial.car import Independent, SpatialPrior
from spacetime_sir.spatial.interactions import INTERACTIONS
from spacetime_sir.spatial.walks import RandomWalk

if TYPE_CHECKING:
    from spacetime_sir.inference.latent.model import LatentModel

TREND = "trend"
VARIATIONS = ("region", "time", "both")


@dataclass(frozen=True, kw_only=True)
class Regression(FamilyModel):
    """``CountyModel`` and ``RiskModel`` describe the fields."""

    engines: ClassVar[tuple[str, ...]] = ("fast", "pymc")

    covariates: tuple[str, ...] | Literal["all"] = "all"
    spatial: SpatialPrior | None = None
    time: Independent | RandomWalk | None = None
    interaction: str | None = None
    varying: Mapping[str, str] = field(default_factory=dict, hash=False)
    season: bool | str = False
    weekday: bool = False
    likelihood: str | None = None
    priors: Mapping[str, Prior] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        if not isinstance(self.varying, Mapping):
            raise InputError(f"varying is {self.varying!r}. Give a dict, such as {{'trend': 'region'}}.")
        object.__setattr__(self, "priors", dict(self.priors))
        object.__setattr__(self, "varying", dict(self.varying))
        if not (isinstance(self.covariates, str) and self.covariates == "all"):
            names = [self.covariates] if isinstance(self.covariates, str) else self.covariates
            object.__setattr__(self, "covariates", tuple(dict.fromkeys(() if names is None else names)))
        if not isinstance(self.spatial, SpatialPrior | None):
            raise InputError(f"spatial is {self.spatial!r}. Give a prior such as ICAR() or BYM2(), or None.")
        if not isinstance(self.time, Independent | RandomWalk | None):
            raise InputError(f"time is {self.time!r}. Give Independent(), RandomWalk() or None.")
        if not isinstance(self.season, bool | str):
            raise InputError(f"season is {self.season!r}. Give True, or the name of a covariate that groups regions.")
        if self.interaction is not None:
            require_choice("The interaction", self.interaction, INTERACTIONS)
        for name, how in self.varying.items():
            require_choice(f"What {name} varies by", how, VARIATIONS)
        if self.varies(TREND, "time"):
            raise InputError("A trend that varies in time is a walk. Use --time rw2, or --varying trend=region.")

    def varies(self, name: str, by: Literal["region", "time"]) -> bool:
        """Whether the coefficient ``name`` varies ``by`` region or by time."""
        return self.varying.get(name) in (by, "both")

    def _latent(self, panel: Panel) -> LatentModel:
        """Its columns are the panel's last dates."""
        return self._hook("latent_model")(self, panel)

    def _describe_effects(self, independent_times: str) -> list[str]:
        spatial = "independent" if isinstance(self.spatial, Independent) else type(self.spatial).__name__
        parts = [
            self.covariates and ("any covariates" if self.covariates == "all" else " + ".join(self.covariates)),
            f"{spatial} spatial effect" if self.spatial else "no spatial effect",
            isinstance(self.time, Independent) and independent_times,
            isinstance(self.time, RandomWalk) and f"random walk of order {self.time.order}",
            self.interaction and f"{'' if self.interaction == 'ar1' else 'type '}{self.interaction} interaction",
            *(f"{name} varying by {how.replace('both', 'region and time')}" for name, how in self.varying.items()),
            self.season and ("seasons" if self.season is True else f"seasons by {self.season}"),
            self.weekday and "weekdays",
        ]
        return [part for part in parts if part and isinstance(part, str)]

    def _describe_likelihood(self) -> str:
        return str(self.likelihood).replace("-", " ").replace("poisson", "Poisson")
