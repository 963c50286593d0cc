"""What is refused before any sampling."""

from collections import Counter

import numpy as np

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.models.endemic_epidemic.design import EVERY, Column, Design

NAME = "The endemic-epidemic model"
LEAST_DATES = 6
# The weights and the sampler's normal approximation are dense, so their cost grows as the square and the cube.
MOST_REGIONS = 800
_RESERVED = ("sigma", "rho", "spatial_effect")


def check_counts(panel: Panel) -> None:
    panel.require_period(NAME, *(period for period in Period if period is not Period.SINGLE))
    if len(panel.dates) < LEAST_DATES:
        raise InputError(f"{NAME} needs {LEAST_DATES} dates or more, not {len(panel.dates)}. Widen --start and --end.")
    if len(panel.regions) > MOST_REGIONS:
        raise InputError(
            f"{NAME} takes up to {MOST_REGIONS} regions, and there are {len(panel.regions):,}. "
            "Fit part of the map, or larger regions."
        )
    if not np.nansum(panel.cases[:, 1:]) > 0:
        raise InputError(
            f"There are no cases in {panel.period.span(panel.dates[1:])}, so there is nothing to fit. "
            "Choose other dates with --start and --end."
        )
    if (fractional := (panel.cases[:, 1:] % 1 > 0).any(axis=1)).any():
        raise InputError(f"{NAME} needs whole counts, and {panel.named(fractional)} has fractions. Give raw counts.")
    if panel.least_cases is not None and (suppressed := ~np.isnan(panel.least_cases).all(axis=1)).any():
        raise InputError(
            f"{NAME} cannot use the suppressed counts in {panel.named(suppressed)}, and leaving out small counts would "
            "raise every rate. Sum to longer periods or larger regions before they are suppressed."
        )


def check_design(design: Design) -> None:
    if design.lags >= design.dates:
        raise InputError(
            f"{design.lags} lags need more than {design.dates} dates. Ask for fewer lags, or widen the dates."
        )
    repeated = {name for name, count in Counter(x.name for x in design.columns).items() if count > 1}
    for column in design.columns:
        if column.name in repeated or column.term in _RESERVED or set(column.term) & set("/[]\0"):
            raise InputError(f"A covariate cannot be called {column.term!r}: the model uses that name or sign.")
        if not column.sd > 1e-12 * abs(column.centre):
            raise InputError(f"The covariate {column.term} is the same everywhere and always. Leave it out.")
    for component in design.predictors:
        _check_independent([x for x in design.columns if x.component in (component, EVERY)], design)


def _check_independent(columns: list[Column], design: Design) -> None:
    shape = design.dates, design.regions
    scaled = np.array([np.broadcast_to(x.values / x.sd, shape).ravel() for x in columns])
    values, vectors = np.linalg.eigh(scaled @ scaled.T / scaled.shape[1])
    if values[0] < 1e-10:
        tied = [x.name for x, weight in zip(columns, vectors[:, 0], strict=True) if abs(weight) > 1e-4]
        raise InputError(f"The terms {listing(tied)} determine one another exactly. Drop one of them.")
