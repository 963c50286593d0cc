"""A model joined to a panel: the columns of its linear predictors, its lagged counts and its distances."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.graph import Graph
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.models.endemic_epidemic.likelihood import ENDEMIC, Data, Values
from spacetime_sir.models.endemic_epidemic.model import COMPONENTS, EndemicEpidemic, LinearPredictor

INTERCEPT, TREND, POPULATION = "intercept", "trend", "log_population"
EVERY = "weekday"  # In place of a component, for a column that all of them share.
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday")
_DEFAULT_LAGS = {Period.DAY: 7, Period.WEEK: 4}


class Column(NamedTuple):
    """One term of one component. ``values`` are by (date, region), with length 1 where they do not vary."""

    component: str
    term: str
    values: np.ndarray  # Less the centre.
    centre: float
    sd: float

    @property
    def name(self) -> str:
        return f"{self.component}_{self.term}"


class Parameters(NamedTuple):
    """Each has a row for each draw. The same layout holds derivatives."""

    coefficients: np.ndarray  # Of the centred columns.
    effects: np.ndarray  # By (draw, component, region).
    decay: np.ndarray
    lag_ratio: np.ndarray
    psi: np.ndarray


class Design:
    """Dates run on for ``ahead`` periods after the panel's last."""

    def __init__(self, model: EndemicEpidemic, panel: Panel, ahead: int = 0) -> None:
        self.model, self.panel, self.ahead = model, panel, ahead
        self.regions, self.dates = len(panel.regions), len(panel.dates)
        self.lags = model.lags or _DEFAULT_LAGS.get(panel.period, 1)
        self.share = panel.require_population() / panel.require_population().sum()
        self.predictors = {
            name: terms for name, terms in model.predictors.items() if name != "imported" or len(panel.graph.edges)
        }

    @cached_property
    def cycles(self) -> tuple[float, ...]:
        if isinstance(self.model.cycle, tuple):
            return self.model.cycle
        year = self.panel.period.per_year
        return (float(year),) if year > 1 and self.dates >= int(year) else ()

    @cached_property
    def columns(self) -> list[Column]:
        return [
            self._column(component, term, values, centred=centred)
            for component, terms in self.predictors.items()
            for centred, found in ((False, self._fixed_terms(terms)), (True, self._slopes(terms)))
            for term, values in found
        ] + list(self._weekdays())

    def _weekdays(self) -> Iterator[Column]:
        """Sunday's effect is minus the sum of the others."""
        asked = self.model.weekday
        if asked:
            self.panel.require_period("An effect of the weekday", Period.DAY)
        if asked or (asked is None and self.panel.period is Period.DAY and self.dates > 14):
            days = (self.panel.dates[0].day_of_week + self._steps) % 7
            for day, name in enumerate(_WEEKDAYS):
                yield Column(EVERY, name, 1.0 * (days == day) - (days == len(_WEEKDAYS)), 0.0, 1.0)

    def _column(self, component: str, term: str, values: np.ndarray, *, centred: bool) -> Column:
        if (values == values[:1]).all():
            values = values[:1]
        elif (values == values[:, :1]).all():
            values = values[:, :1]
        past = values[: self.dates]
        centre, sd = (float(past.mean()), float(past.std())) if centred else (0.0, 1.0)
        return Column(component, term, values - centre, centre, sd)

    @cached_property
    def _steps(self) -> np.ndarray:
        return np.arange(self.dates + self.ahead, dtype=float)[:, None]

    def _fixed_terms(self, terms: LinearPredictor) -> Iterator[tuple[str, np.ndarray]]:
        """The intercept and the harmonics, which have a scale of their own."""
        yield INTERCEPT, np.ones((1, 1))
        if terms.harmonics and not self.cycles:
            raise InputError(
                f"{self.dates} {self.panel.period.noun(self.dates)} hold no yearly cycle for the harmonics to follow. "
                "Give the cycle's length, or leave the harmonics out."
            )
        for cycle in self.cycles:
            count = 1 if terms.harmonics is None else terms.harmonics
            if 2 * count > cycle:
                raise InputError(f"A cycle of {cycle:g} steps has room for {int(cycle / 2)} harmonics, not {count}.")
            for s in range(1, count + 1):
                angle, label = 2 * np.pi * s * self._steps / cycle, f"{s}_of_{cycle:.4g}"
                if 2 * s < cycle:  # At half the cycle the sine is zero at every step.
                    yield f"sin_{label}", np.sin(angle)
                yield f"cos_{label}", np.cos(angle)

    def _slopes(self, terms: LinearPredictor) -> Iterator[tuple[str, np.ndarray]]:
        panel = self.panel
        if terms.trend:
            yield TREND, self._steps / panel.period.per_year
        if terms.population and np.ptp(self.share) > 0:
            yield POPULATION, np.log(self.share)[None]
        for name in [*panel.covariates, *panel.factors] if terms.covariates == "all" else terms.covariates:
            yield from self._covariate(name)

    def _covariate(self, name: str) -> Iterator[tuple[str, np.ndarray]]:
        panel = self.panel
        if name in panel.covariates:
            past = np.broadcast_to(panel.covariates[name].reshape(self.regions, -1), panel.cases.shape)
            if (gaps := ~np.isfinite(past).all(axis=1)).any():
                raise InputError(f"The covariate {name} is missing or infinite in {panel.named(gaps)}. Fill it in.")
            yield name, (np.hstack([past, panel.covariate_ahead(name, self.ahead)]) if self.ahead else past).T
        elif name not in panel.factors:
            known = listing([*panel.covariates, *panel.factors]) or "none"
            raise InputError(f"There is no covariate {name!r}; the panel has {known}. Add it with --covariate.")
        elif (labels := panel.factors[name]).ndim > 1:
            raise InputError(f"The covariate {name} is text that changes by date. Give it as columns of 0 and 1.")
        else:
            for level in np.unique(labels)[1:]:
                yield f"{name}_{level}".replace("/", "-"), (labels == level).astype(float)[None]

    @cached_property
    def centring(self) -> np.ndarray:
        """C such that ``coefficients @ C`` are those of the centred columns. Only the intercepts change."""
        matrix = np.eye(len(self.columns))
        intercepts = {x.component: k for k, x in enumerate(self.columns) if x.term == INTERCEPT}
        for k, column in enumerate(self.columns):
            if column.centre:
                matrix[k, intercepts[column.component]] = column.centre
        return matrix

    def _terms_along(self, axis: int, length: int) -> np.ndarray:
        """By (column, component, place on the axis), with zeros for the columns that vary in other ways."""
        terms = np.zeros((len(self.columns), len(COMPONENTS), length))
        for k, column in enumerate(self.columns):
            by_date = len(column.values) > 1
            if k not in self.by_cell and by_date == (axis == 0):
                rows = slice(None) if column.component == EVERY else COMPONENTS.index(column.component)
                terms[k, rows] = column.values.ravel()
        return terms

    @cached_property
    def by_date(self) -> np.ndarray:
        return self._terms_along(0, self.dates + self.ahead)

    @cached_property
    def by_region(self) -> np.ndarray:
        """The intercepts are among these."""
        return self._terms_along(1, self.regions)

    @cached_property
    def by_cell(self) -> list[int]:
        """The positions of the columns that vary by both date and region."""
        return [k for k, column in enumerate(self.columns) if min(column.values.shape) > 1]

    @cached_property
    def counts(self) -> np.ndarray:
        """What the likelihood sees, by (region, date). The first date is conditioned on, as in the county models."""
        return np.hstack([np.full((self.regions, 1), np.nan), self.panel.cases[:, 1:]])

    @cached_property
    def orders(self) -> np.ndarray:
        """The borders that a case crosses from each region to each other; 0 where it does not travel."""
        most = 1 if self.model.weights == "neighbours" else self.model.max_order or self.regions
        return _neighbourhood_orders(self.panel.graph, most if "imported" in self.predictors else 0)

    @cached_property
    def data(self) -> Data:
        # The last known count stands in for a missing one, and the first for those before the start.
        known = pd.DataFrame(self.panel.cases.T).ffill().fillna(0.0).to_numpy()
        history = np.vstack([known[:1].repeat(self.lags, axis=0), known, np.zeros((self.ahead, self.regions))])
        distinct, repeats = np.unique(self.counts[~np.isnan(self.counts)], return_counts=True)
        cells = [self.columns[k] for k in self.by_cell]
        return Data(
            counts=self.counts.T.copy(),
            history=history.copy(),
            distinct=distinct,
            repeats=repeats.astype(float),
            covariates=np.array([x.values for x in cells]).reshape(-1, self.dates + self.ahead, self.regions).copy(),
            components=np.array([COMPONENTS.index(x.component) for x in cells], dtype=np.int64),
            orders=self.orders,
            normalise=bool(self.model.normalise),
        )

    @cached_property
    def _multiplier(self) -> np.ndarray:
        """By (component, region): f for the endemic one, and 0 for one that the model lacks."""
        multiplier = np.array([np.full(self.regions, float(name in self.predictors)) for name in COMPONENTS])
        multiplier[ENDEMIC] = self.share
        return multiplier

    def values(self, parameters: Parameters) -> Values:
        """What the kernels take."""
        coefficients, draws = parameters.coefficients, len(parameters.psi)

        def summed(terms: np.ndarray) -> np.ndarray:
            return (coefficients @ terms.reshape(len(terms), -1)).reshape(draws, len(COMPONENTS), -1)

        lag_weights = parameters.lag_ratio[:, None] ** np.arange(self.lags)
        return Values(
            by_region=self._multiplier * np.exp(summed(self.by_region) + parameters.effects),
            by_date=np.exp(summed(self.by_date)),
            slopes=coefficients[:, self.by_cell].copy(),
            lag_weights=lag_weights / lag_weights.sum(axis=1, keepdims=True),
            decay=parameters.decay.copy(),
            size=1 / parameters.psi,
        )

    def values_adjoint(self, parameters: Parameters, values: Values, d_values: Values) -> Parameters:
        """From the derivatives that ``log_likelihood`` gives to those by each parameter."""
        draws, count = parameters.coefficients.shape
        d_coefficients = d_values.by_region.reshape(draws, -1) @ self.by_region.reshape(count, -1).T
        d_coefficients += d_values.by_date.reshape(draws, -1) @ self.by_date.reshape(count, -1).T
        d_coefficients[:, self.by_cell] += d_values.slopes
        lags, weights = np.arange(self.lags), values.lag_weights
        d_log_ratio = (d_values.lag_weights * weights * (lags - (weights @ lags)[:, None])).sum(axis=1)
        d_ratio, d_psi = d_log_ratio / parameters.lag_ratio, -d_values.size / parameters.psi
        return Parameters(d_coefficients, d_values.by_region, d_values.decay, d_ratio, d_psi)


def _neighbourhood_orders(graph: Graph, most: int) -> np.ndarray:
    orders = np.zeros((len(graph), len(graph)), dtype=np.uint16)
    reached = front = np.eye(len(graph), dtype=bool)
    for order in range(1, most + 1):
        front = (graph.adjacency @ front > 0) & ~reached
        if not front.any():
            break
        orders[front], reached = order, reached | front
    return orders
