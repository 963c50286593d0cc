"""Joint paths. Each step draws the common growth and then the counts, which feed the terms of the next step."""

from typing import NamedTuple

import numpy as np

from spacetime_sir.models.forecaster.seasonal import constants as c
from spacetime_sir.models.forecaster.seasonal.course import years_of
from spacetime_sir.models.forecaster.seasonal.design import Design
from spacetime_sir.models.forecaster.seasonal.regression import MOST_LOG_SIZE

# Paths times regions. A step holds about a hundred arrays of this size.
_BATCH = 30_000


class Coefficients(NamedTuple):
    """Each has a row for each draw."""

    region: np.ndarray
    size: np.ndarray
    course: np.ndarray
    shock: np.ndarray
    growth: np.ndarray  # On each date that was fitted.


def draw_counts(log_mean: np.ndarray, log_size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    size = np.exp(np.clip(log_size, -MOST_LOG_SIZE, MOST_LOG_SIZE))
    return rng.poisson(np.exp(log_mean) * rng.standard_gamma(size) / size).astype(float)


def paths(design: Design, draws: Coefficients, steps: int, rng: np.random.Generator) -> np.ndarray:
    """Of shape (draw, region, step). Dates at the panel's end that have no counts are simulated too, and left out."""
    panel, count = design.panel, len(draws.shock)
    first = design.span.stop
    years = years_of(panel.period.after(panel.dates[first - 1], design.unreported + steps))
    covariates = {name: x[:, first:] for name, x in design.covariates(steps).items()}
    most = np.log(c.MOST_RECORDS * (max(design.levels.max(), design.course.usual) + 1) / design.shares.weights)[:, None]
    result, batch = np.empty((len(years), count, len(panel.regions))), max(_BATCH // len(panel.regions), 1)
    for start in range(0, count, batch):
        some = Coefficients(*(x[start : start + batch] for x in draws))
        memory, past, counts = design.memory, design.past, _latest(design, len(some.shock), rng)
        for step in range(len(years)):
            memory, past = (
                design.shares.after(memory, counts),
                design.course.after(past, design.shares.weights @ counts),
            )
            now = slice(step, step + 1)
            terms = design.predict(memory, past, years[now], {name: x[:, now] for name, x in covariates.items()})
            shocks = np.exp((terms.shock * some.shock.T).sum(axis=0)) * rng.standard_normal(len(some.shock))
            growth = (terms.course * some.course.T).sum(axis=0) + shocks
            log_mean = terms.offset + growth + _combined(some.region, terms.region)
            counts = draw_counts(np.minimum(log_mean, most), _combined(some.size, terms.size), rng)
            result[step, start : start + batch] = counts.T
    return result[design.unreported :].transpose(1, 2, 0)


def _combined(coefficients: np.ndarray, terms: np.ndarray) -> np.ndarray:
    return np.einsum("tp,trp->rp", np.ascontiguousarray(coefficients.T), terms)


def _latest(design: Design, count: int, rng: np.random.Generator) -> np.ndarray:
    """The last counts, as each path takes them to be: off by one earlier release's surprises, of either sign."""
    surprises = design.revisions.surprises
    if not surprises.size:
        return design.latest.repeat(count, axis=1)
    return design.latest * np.exp(rng.choice([-1, 1], count) * rng.choice(surprises, count, axis=1))
