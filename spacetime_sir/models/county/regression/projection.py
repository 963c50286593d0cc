"""Carrying a regression's effects to dates that it has not seen. Draws lie on the last axis of every array."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from spacetime_sir.core.draws import spread_draws
from spacetime_sir.core.fit import SPATIAL_EFFECT, Fit
from spacetime_sir.core.panel import Panel
from spacetime_sir.inference.latent.model import INTERACTION, Interaction, LatentModel
from spacetime_sir.models.county.regression.covariates import covariates_ahead, season_groups, season_of, trend
from spacetime_sir.models.county.regression.fitted import draws_of
from spacetime_sir.models.county.regression.model import TREND, Regression
from spacetime_sir.models.county.regression.structure import (
    INTERCEPT,
    SEASON_EFFECT,
    WEEKDAY_EFFECT,
    by_region,
    by_time,
)
from spacetime_sir.spatial.car import SIGMA, Independent
from spacetime_sir.spatial.fields import RHO
from spacetime_sir.spatial.interactions import PHI, Course
from spacetime_sir.spatial.walks import RandomWalk

Values = Mapping[str, np.ndarray]
# An independent time effect drawn from its prior would forget the current level, so recent ones stand in for it.
_RECENT_DATES = 7


class Projection(NamedTuple):
    """The effects and covariates on some dates. Those by date lie along these dates, and not the fitted ones."""

    model: Regression
    panel: Panel
    latent: LatentModel
    dates: pd.DatetimeIndex
    values: Values
    columns: Values  # By region and date. The lags are not among them, since they depend on the path.
    interactions: Iterator[np.ndarray]  # Date by date, by region and draw.

    @property
    def scale(self) -> np.ndarray:
        return next((self.values[name] for name in self.latent.dispersion), np.ones(1))

    def levels(self) -> Iterator[np.ndarray]:
        """Date by date, the linear predictor by region and draw, without the offset and the lags."""
        values, season = self.values, self.model.season
        constant = np.zeros((len(self.panel.regions), 1)) + values.get(INTERCEPT, 0) + values.get(SPATIAL_EFFECT, 0)
        by_date = [name for name, x in self.latent.terms.items() if x.dims == ("date",) and name not in self._slopes()]
        group = season_groups(season, self.panel)[1] if isinstance(season, str) else Ellipsis
        for step, date in enumerate(self.dates):
            level = constant + sum(self.effect_of(name, x[:, step, None], step) for name, x in self.columns.items())
            if WEEKDAY_EFFECT in values:
                level = level + values[WEEKDAY_EFFECT][date.day_of_week]
            if season:
                level = level + values[SEASON_EFFECT][group, season_of(self.panel.period, self.dates)[step], :]
            yield level + sum(values[name][step] for name in by_date) + next(self.interactions, 0.0)

    def effect_of(self, coefficient: str, covariate: np.ndarray, step: int) -> np.ndarray:
        """With the coefficient's variation by region and by time."""
        effect = self.values[coefficient] * covariate
        if coefficient not in self.model.varying:
            return effect
        walk = self.values[by_time(coefficient)][step] if self.model.varies(coefficient, "time") else 0.0
        centre = self.latent.coefficients[coefficient].covariate.mean()
        return effect + (self.values.get(by_region(coefficient), 0.0) + walk) * (covariate - centre)

    def _slopes(self) -> list[str]:
        return [by_time(name) for name in self.model.varying]


def project(
    model: Regression, fit: Fit, fitted_columns: Values, steps: int, draws: int, rng: np.random.Generator
) -> Projection:
    """To the ``steps`` periods after the last. ``fitted_columns`` are the covariates as they were fitted."""
    panel, latent, kept = fit.panel, model._latent(fit.panel), draws_of(fit)
    chosen = spread_draws(kept, draws)
    if latent.interaction is not None:
        kept[INTERACTION] = kept[INTERACTION].isel(date=-1, drop=True)
    values = {str(name): np.moveaxis(x.to_numpy().reshape(-1, *x.shape[2:])[chosen], 0, -1) for name, x in kept.items()}
    seen = latent.cells.seen.reshape(latent.shape).any(axis=0)
    for name, term in latent.terms.items():
        if term.dims == ("date",):
            prior = RandomWalk() if name in map(by_time, model.varying) else model.time
            past = values[name][seen] if isinstance(prior, Independent) else values[name]
            values[name] = _continued(prior, past, values[term.names[SIGMA]], steps, rng)
    columns = covariates_ahead(fitted_columns, panel, steps)
    if TREND in latent.coefficients:
        columns[TREND] = trend(panel.period, latent.shape[1], steps)[:, -steps:]
    ahead = interaction_course(latent.interaction, values, values[INTERACTION], rng) if latent.interaction else iter(())
    return Projection(model, panel, latent, panel.period.after(panel.dates[-1], steps), values, columns, ahead)


def _continued(
    prior: Independent | RandomWalk | None, past: np.ndarray, sigma: np.ndarray, steps: int, rng: np.random.Generator
) -> np.ndarray:
    if not isinstance(prior, RandomWalk):
        recent = past[-_RECENT_DATES:]
        return np.take_along_axis(recent, rng.integers(len(recent), size=(steps, len(sigma))), axis=0)
    changes = sigma * rng.standard_normal((steps, len(sigma)))
    if prior.order == 2:
        changes = past[-1] - past[-2] + changes.cumsum(axis=0)
    return past[-1] + changes.cumsum(axis=0)


def interaction_course(
    interaction: Interaction, values: Values, last: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Draws of the interaction on each date after that of ``last``, without end."""
    (component,), own = interaction.field.components, {key: values[name] for key, name in interaction.names.items()}
    carried = own[PHI] if interaction.course == Course.AUTOREGRESSIVE else float(interaction.course == Course.WALK)
    while True:
        if RHO in own:
            fresh = np.concatenate([component.draws(rng, 1, rho) for rho in own[RHO]])
        else:
            fresh = component.draws(rng, len(own[SIGMA]))
        last = carried * last + own[SIGMA] * fresh.T
        yield last
