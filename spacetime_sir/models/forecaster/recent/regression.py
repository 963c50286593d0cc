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
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

from spacetime_sir.core.panel import Panel
from spacetime_sir.inference.hmc.split import Evaluation, Jump
from spacetime_sir.models.forecaster.recent.constants import MOSTLY_SILENT, SHOCK_TAIL, Constants
from spacetime_sir.models.forecaster.recent.coordinates import Coordinates, add_priors, to_parameters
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


class ShockUnits(NamedTuple):
    """How each step's shock is sampled; ``coordinates`` has the equations."""

    unit: np.ndarray  # The shock over the heavy-tailed value of its parameter; zero if the step has no shock.
    ratio: np.ndarray  # The unit over the shock's scale.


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
        self.shock_terms = np.stack([window.terms[name][members[0]] for name in priors["shock"]])
        self.prior_mean, self.prior_sd = np.array([pair for part in priors.values() for pair in part.values()]).T
        ends = accumulate(map(len, priors.values()))
        self.slices = {
            name: slice(end - len(part), end) for (name, part), end in zip(priors.items(), ends, strict=True)
        }
        self.shocked = window.tracker.share[members] @ window.silent[members] < MOSTLY_SILENT
        self._prepare_shocks(reported=self.shocked * self.seen * (1 - window.silent[members]))
        self.coordinates = Coordinates(
            weights=len(window.rates),
            prior_mean=self.prior_mean.copy(),
            prior_sd=self.prior_sd.copy(),
            shock_terms=self.shock_terms,
            shocked=self.shocked * 1.0,
            information=self.information,
            typical_gain=self.typical_gain,
        )

    def _prepare_shocks(self, reported: np.ndarray) -> None:
        """A shock that the counts pin down is sampled as it is, and one that they do not as a multiple of its scale."""
        typical = self.split(self.prior_mean[None])
        log_mean, log_size, _ = (x.reshape(reported.shape) for x in self.linear(typical, np.zeros((1, self.dates))))
        self.information = (reported / (np.exp(-log_mean) + np.exp(-log_size))).sum(axis=0)
        scale = np.exp(typical["shock"] @ self.shock_terms)[0]
        self.typical_gain = 1 + self.information * scale**2
        cases = self.cells.cases.reshape(reported.shape)
        counted, expected = ((reported * x).sum(axis=0) for x in (cases, np.exp(log_mean)))
        shocks = (1 - 1 / self.typical_gain) * np.log((counted + 1) / (expected + 1))
        self.start = np.concatenate([self.prior_mean, _normal_score(shocks / scale)])

    def split(self, position: np.ndarray) -> Coefficients:
        return {name: position[..., where] for name, where in self.slices.items()}

    def shocks(self, position: np.ndarray) -> np.ndarray:
        return self._units(position).unit * heavy_tailed(position[..., -self.dates :])

    def _units(self, position: np.ndarray) -> ShockUnits:
        scale = np.exp(position[..., self.slices["shock"]] @ self.shock_terms)
        gain = 1 + self.information * scale**2
        ratio = np.sqrt(self.typical_gain / gain)
        return ShockUnits(self.shocked * scale * ratio, ratio)

    def linear(self, parts: Coefficients, shocks: np.ndarray) -> Linear:
        """By draw and cell."""
        log_mean, log_size, silence = (
            parts[name] @ self.cells.terms[self.cells.part_of_term == i] for i, name in enumerate(LINEAR_PARTS)
        )
        log_mean += np.log(softmax(parts["weight"], axis=1) @ self.cells.rates)
        log_mean.reshape(len(shocks), -1, self.dates)[:] += shocks[:, None]
        return Linear(log_mean, log_size, silence)

    def log_densities(self, parts: Coefficients, shocks: np.ndarray, cells: Cells | None = None) -> np.ndarray:
        """By draw and cell; zero if missing. ``cells`` are those of the shocks' dates, if these are not all."""
        cells, weights = cells or self.cells, np.exp(parts["weight"])
        weights /= weights.sum(axis=1, keepdims=True)
        parameters = np.hstack([weights, *(parts[name] for name in LINEAR_PARTS), parts["backlog"], shocks])
        values = np.empty((len(shocks), len(cells.cases)))
        log_likelihood(cells, np.ascontiguousarray(parameters), values)
        return values

    def __call__(self, position: np.ndarray) -> Evaluation:
        """The log posterior, less a constant, and its gradient."""
        position, coordinates = np.ascontiguousarray(position), self.coordinates
        parameters, by_cell = to_parameters(coordinates, position), np.empty((len(position), len(self.cells.cases)))
        slopes = log_likelihood(self.cells, parameters, by_cell)
        values = by_cell.sum(axis=1)
        return Evaluation(values, add_priors(coordinates, position, parameters, slopes, values))

    def shock_jump(self, dates: np.ndarray) -> Jump:
        """An exact update of these dates' shocks: choose between each value and fresh ones, by importance weight.

        An odd day can be either a shock or a backlog, and a gradient cannot cross between the two.
        """
        chosen = (np.arange(len(self.members))[:, None] * self.dates + dates).ravel()
        by_cell = {name: x.take(chosen, axis=-1) for name, x in self.cells._asdict().items() if name != "part_of_term"}
        cells = self.cells._replace(**by_cell)
        return partial(self._redraw_shocks, dates, cells)

    def _redraw_shocks(
        self, dates: np.ndarray, cells: Cells, position: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        candidates = rng.normal(0, _CANDIDATE_SD, (len(position), _CANDIDATES, len(dates)))
        candidates[:, 0] = position[:, dates - self.dates]
        unit, ratio = (x[:, None, dates] for x in self._units(position))
        heavy, parts = heavy_tailed(candidates), self.split(position.repeat(_CANDIDATES, axis=0))
        values = self.log_densities(parts, (unit * heavy).reshape(-1, len(dates)), cells)
        normal = _normal_score(ratio * heavy)
        weights = values.reshape(*candidates.shape[:2], -1, len(dates)).sum(axis=2)
        weights += np.log(np.cosh(SHOCK_TAIL * candidates) / np.cosh(SHOCK_TAIL * normal)) - normal**2 / 2
        weights += (candidates / _CANDIDATE_SD) ** 2 / 2
        chosen, moved = (weights + rng.gumbel(size=weights.shape)).argmax(axis=1, keepdims=True), position.copy()
        moved[:, dates - self.dates] = np.take_along_axis(candidates, chosen, axis=1)[:, 0]
        return moved


def regressions(window: Window) -> list[Regression]:
    """One for each state. States report in their own ways, so they share priors and borders but no coefficient."""
    state, priors = window.tracker.state, window.tracker.constants.priors
    return [Regression(window, np.flatnonzero(state == i), priors) for i in range(state.max() + 1)]
