"""One state's posterior. For region i on day t, with the tracker's rates r, exposure e and terms x:

    log mean = log(e sum of weight r) + x . mean + shock[t]
    log size = x . size
    logit P(silent) = x . silence
    shock[t] = exp(x . shock) sinh(0.7 z[t]) / 0.7, with z standard normal: Johnson's heavy-tailed distribution

Every term comes from earlier days, so the likelihood is a product of one-step forecasts. A day on which most of the
state was silent has no shock; otherwise a vast negative one would compete with silence to explain the zeros.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import accumulate

import numpy as np
from scipy.special import gammaln, softmax

from spacetime_sir.core.panel import Panel
from spacetime_sir.inference.hmc.split import Evaluation, Jump
from spacetime_sir.models.forecaster.recent.constants import MOSTLY_SILENT, SHOCK_TAIL, Constants
from spacetime_sir.models.forecaster.recent.coordinates import Coordinates, to_parameters, with_priors
from spacetime_sir.models.forecaster.recent.likelihood import Cells, Linear, log_likelihood
from spacetime_sir.models.forecaster.recent.priors import Priors
from spacetime_sir.models.forecaster.recent.tracking import Tracker

LINEAR_PARTS = ("mean", "size", "silence")
# The fresh values that ``shock_jump`` tries, spread widely enough to reach a second mode.
_CANDIDATES, _CANDIDATE_SD = 12, 2.5

Coefficients = dict[str, np.ndarray]


def heavy_tailed(normal: np.ndarray) -> np.ndarray:
    return np.sinh(SHOCK_TAIL * normal) / SHOCK_TAIL


def _normal_score(heavy: np.ndarray) -> np.ndarray:
    return np.arcsinh(SHOCK_TAIL * heavy) / SHOCK_TAIL


@dataclass(frozen=True)
class Window:
    """The steps that are fitted. Arrays end in the axes (region, date), but for the two that the brake uses."""

    cases: np.ndarray
    rates: np.ndarray
    terms: Mapping[str, np.ndarray]
    silent: np.ndarray
    usual: np.ndarray  # Each region's mean count.
    daily_per_thousand: np.ndarray | float  # What one case in a step comes to.
    tracker: Tracker


# A fit, its series and its forecasts all ask for the same one.
@lru_cache(maxsize=1)
def track(panel: Panel, steps: int, constants: Constants) -> Window:
    """Run the tracker to the panel's end, and keep what it knew before each of the last ``steps``."""
    cases = panel.cases[:, -(steps + constants.lead_in) :]
    first = cases.shape[1] - steps
    tracker = Tracker(panel, min(constants.cycle, first), constants, cases.shape[1])
    rates, terms, silent = [], [], []
    for time, counts in enumerate(cases.T):
        if time >= first:
            rates.append(tracker.rates * tracker.next_exposure())
            terms.append(tracker.terms())
        tracker.observe(counts)
        silent.append(tracker.silent)
    return Window(
        cases=cases[:, first:],
        rates=np.stack(rates, axis=-1),
        terms={name: np.stack([step[name] for step in terms], axis=-1) for name in terms[0]},
        silent=np.stack(silent[first:], axis=-1),
        usual=np.nansum(cases, axis=1) / np.maximum((~np.isnan(cases)).sum(axis=1), 1),
        daily_per_thousand=0.0 if panel.population is None else 1000 / panel.period.days / panel.population,
        tracker=tracker,
    )


class Regression:
    """The log posterior of the state whose regions are ``members``. Positions have shape (draw, parameter)."""

    def __init__(self, window: Window, members: np.ndarray, priors: Priors) -> None:
        cases = window.cases[members]
        self.members, self.seen = members, ~np.isnan(cases)
        self.dates, counts = cases.shape[1], np.nan_to_num(cases).ravel()
        self.cells = Cells(
            cases=counts,
            log_factorial=gammaln(counts + 1),
            weight=self.seen.ravel().astype(float),
            rates=np.ascontiguousarray(window.rates[:, members].reshape(len(window.rates), -1)),
            terms=np.stack([window.terms[name][members].ravel() for part in LINEAR_PARTS for name in priors[part]]),
            part_of_term=np.repeat(np.arange(len(LINEAR_PARTS)), [len(priors[part]) for part in LINEAR_PARTS]),
        )
        ends = accumulate(map(len, priors.values()))
        self.slices = {
            name: slice(end - len(part), end) for (name, part), end in zip(priors.items(), ends, strict=True)
        }
        self._every_date = np.arange(self.dates)
        self.coordinates, self.start = self._coordinates_and_start(window, priors)

    def _coordinates_and_start(self, window: Window, priors: Priors) -> tuple[Coordinates, np.ndarray]:
        """A shock that the counts pin down is sampled as it is, and one that they do not as a multiple of its scale."""
        mean, sd = np.array([pair for part in priors.values() for pair in part.values()]).T.copy()
        terms = np.stack([window.terms[name][self.members[0]] for name in priors["shock"]])
        silent = window.silent[self.members]
        shocked = window.tracker.share[self.members] @ silent < MOSTLY_SILENT
        reported, typical = shocked * self.seen * (1 - silent), self.split(mean[None])
        log_mean, log_size, _ = (x.reshape(reported.shape) for x in self.linear(typical, np.zeros((1, self.dates))))
        information = (reported / (np.exp(-log_mean) + np.exp(-log_size))).sum(axis=0)
        scale = np.exp(typical["shock"] @ terms)[0]
        gain = 1 + information * scale**2
        cases = self.cells.cases.reshape(reported.shape)
        counted, expected = ((reported * x).sum(axis=0) for x in (cases, np.exp(log_mean)))
        shocks = (1 - 1 / gain) * np.log((counted + 1) / (expected + 1))
        coordinates = Coordinates(len(window.rates), mean, sd, terms, shocked * 1.0, information, gain)
        return coordinates, np.concatenate([mean, _normal_score(shocks / scale)])

    def split(self, position: np.ndarray) -> Coefficients:
        return {name: position[..., where] for name, where in self.slices.items()}

    def shocks(self, position: np.ndarray) -> np.ndarray:
        flat = np.ascontiguousarray(position).reshape(-1, position.shape[-1])
        parameters, _ = to_parameters(self.coordinates, flat, self._every_date)
        return parameters[:, -self.dates :].reshape(*position.shape[:-1], -1)

    def linear(self, parts: Coefficients, shocks: np.ndarray) -> Linear:
        """By draw and cell."""
        log_mean, log_size, silence = (
            parts[name] @ self.cells.terms[self.cells.part_of_term == i] for i, name in enumerate(LINEAR_PARTS)
        )
        log_mean += np.log(softmax(parts["weight"], axis=1) @ self.cells.rates)
        log_mean.reshape(len(shocks), -1, self.dates)[:] += shocks[:, None]
        return Linear(log_mean, log_size, silence)

    def log_densities(self, parts: Coefficients, shocks: np.ndarray) -> np.ndarray:
        """By draw and cell; zero if missing."""
        weights = softmax(parts["weight"], axis=1)
        parameters = np.hstack([weights, *(parts[name] for name in LINEAR_PARTS), parts["backlog"], shocks])
        values = np.empty((len(shocks), len(self.cells.cases)))
        log_likelihood(self.cells, np.ascontiguousarray(parameters), values)
        return values

    def __call__(self, position: np.ndarray) -> Evaluation:
        """The log posterior, less a constant, and its gradient."""
        position, by_cell = np.ascontiguousarray(position), np.empty((len(position), len(self.cells.cases)))
        parameters, _ = to_parameters(self.coordinates, position, self._every_date)
        slopes = log_likelihood(self.cells, parameters, by_cell)
        return Evaluation(*with_priors(self.coordinates, position, parameters, by_cell, slopes))

    def shock_jump(self, dates: np.ndarray) -> Jump:
        """An exact update of these dates' shocks: choose between each value and fresh ones, by importance weight.

        An odd day can be either a shock or a backlog, and a gradient cannot cross between the two.
        """
        chosen = (np.arange(len(self.members))[:, None] * self.dates + dates).ravel()
        by_cell = {name: x.take(chosen, axis=-1) for name, x in self.cells._asdict().items() if name != "part_of_term"}
        cells = self.cells._replace(**by_cell)
        return partial(self._redraw_shocks, np.ascontiguousarray(dates), cells)

    def _redraw_shocks(
        self, dates: np.ndarray, cells: Cells, position: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        candidates = rng.normal(0, _CANDIDATE_SD, (len(position), _CANDIDATES, len(dates)))
        candidates[:, 0] = position[:, dates - self.dates]
        tried, free = position.repeat(_CANDIDATES, axis=0), candidates.reshape(-1, len(dates))
        tried[:, dates - self.dates] = free
        parameters, log_priors = to_parameters(self.coordinates, tried, dates)
        by_cell = np.empty((len(tried), len(self.members), len(dates)))
        log_likelihood(cells, parameters, by_cell.reshape(len(tried), -1))
        weights = (np.einsum("crd->cd", by_cell) + log_priors + (free / _CANDIDATE_SD) ** 2 / 2).reshape(
            candidates.shape
        )
        chosen, moved = (weights + rng.gumbel(size=weights.shape)).argmax(axis=1, keepdims=True), position.copy()
        moved[:, dates - self.dates] = np.take_along_axis(candidates, chosen, axis=1)[:, 0]
        return moved


def regressions(window: Window) -> list[Regression]:
    """One for each state. States report in their own ways, so they share priors and borders but no coefficient."""
    state, priors = window.tracker.state, window.tracker.constants.priors
    return [Regression(window, np.flatnonzero(state == i), priors) for i in range(state.max() + 1)]
