"""Melding in one window of one region."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from spacetime_sir.inference.melding.melded import BOX_LEVELS, BOX_SOURCES, Values
from spacetime_sir.inference.melding.sampler import meld_quietly
from spacetime_sir.models.melding import dynamics
from spacetime_sir.models.melding.beliefs import FREE_RATES, Beliefs, natural
from spacetime_sir.models.melding.dynamics import COMPARTMENTS, RATES, I, S
from spacetime_sir.models.melding.noise import Noise

if TYPE_CHECKING:
    from spacetime_sir.models.melding.model import Melding

OUTPUTS = ("R_0", "R_t", "infectious_period", "fatality", "growth", "active")
SERIES = ("cases", "active", "recovered", "dead")
DIAGNOSTICS = (
    "ess",
    "max_weight",
    "distinct",
    "steps",
    "overlap",
    "priors_conflict",
    "log_evidence",
    "log_evidence_se",
)
_MOST_BETA = 10.0
_LEAST_REMOVAL = 1e-6


@dataclass(frozen=True, eq=False)
class Window:
    """What is kept of a window. Draws are on the last axis.

    Attributes:
        state, rates: The first day's compartments, and the rates.
        noise, accumulating: For each of ``SERIES``, the scale and the kind of its errors.
        map: The reported compartments by day, at the highest posterior density.
        boxes: Shape (quantity, source, level), for the quantities of ``boxed``.
    """

    state: np.ndarray
    rates: Values
    noise: np.ndarray
    accumulating: np.ndarray
    map: np.ndarray
    boxes: np.ndarray
    diagnostics: dict[str, float]
    problems: tuple[str, ...]
    conflicts: tuple[str, ...]

    def parameters(self, days: int) -> Values:
        basic, effective = dynamics.reproduction_numbers(dynamics.run(self.state, self.rates, days)[:, -1], self.rates)
        values = self.rates | {"R_0": basic, "R_t": effective}
        absent = {"exposed": "sigma" not in self.rates, "dead": "death_rate" not in self.rates}
        values |= {f"initial_{k}": x for k, x in zip(COMPARTMENTS, self.state, strict=True) if not absent.get(k)}
        return values


def boxed(model: Melding) -> list[str]:
    """The quantities whose priors, likelihood and posterior are set side by side."""
    rates = [name for name in RATES[model.compartments] if name in FREE_RATES]
    return list(dict.fromkeys([*rates, "R_0", "active", *model._output_priors]))


def meld_window(
    model: Melding,
    observed: np.ndarray,
    population: float,
    beliefs: Beliefs,
    engine: str,
    draws: int,
    rng: np.random.Generator,
    weekdays: np.ndarray | None = None,
) -> Window:
    """Fit I, R and D; S follows from them, so it would count them twice.

    Args:
        observed: Shape (reported compartment, day).
        weekdays: For the window that a forecast starts from, the factors by which each day's cases, recoveries and
            deaths are reported. That window is fitted to the cases in the place of I, since they are what it predicts.
    """
    days = observed.shape[1]
    fitted_to = [1 if weekdays is None else 0, *range(2, len(observed))]
    noises = [Noise(*each) for each in zip(dynamics.with_cases(observed), beliefs.accumulating, strict=False)]

    def simulate(**inputs: np.ndarray) -> Values:
        # The priors' far tails overflow, and NaN is how they are ruled out.
        with np.errstate(all="ignore"):
            state, rates = natural(inputs, model, population)
            removal = rates["gamma"] + rates.get("death_rate", 0.0)
            possible = (state[S] > 0) & (rates["beta"] < _MOST_BETA) & (removal > _LEAST_REMOVAL) & (removal < 1)
            path = dynamics.run(state, rates, days)
            basic, effective = dynamics.reproduction_numbers(path[:, -1], rates)
            series = dynamics.with_cases(dynamics.as_reported(path, model.compartments))
            if weekdays is not None:
                totals = series[fitted_to]
                series[fitted_to, 1:] = totals[:, :1] + np.cumsum(
                    weekdays[:, 1:, None] * np.diff(totals, axis=1), axis=1
                )
            return {f"{name}_value": rates[name] for name in FREE_RATES if name in rates} | {
                "R_0": np.where(possible, basic, np.nan),
                "R_t": effective,
                "infectious_period": 1 / removal,
                "fatality": rates.get("death_rate", 0.0) / removal,
                "growth": np.log(path[I, -1] / path[I, 0]) / (days - 1),
                "active": path[I, -1],
                "series": series.T,
            }

    def log_likelihood(values: Values) -> np.ndarray:
        return np.sum([noises[i].log_likelihood(values["series"].T[i]) for i in fitted_to], axis=0)

    melded = meld_quietly(
        simulate,
        beliefs.priors(model),
        model._output_priors,
        log_likelihood,
        model.alpha,
        engine,
        model.samples,
        draws,
        runs=1,
        rng=rng,
    )
    state, rates = natural(melded.draws, model, population)
    errors = [noise.draw(x, rng) for noise, x in zip(noises, melded.draws["series"].T, strict=True)]
    names = [f"{name}_value" if name in FREE_RATES else name for name in boxed(model)]
    boxes = melded.boxes(names).reindex([(name, source) for name in names for source in BOX_SOURCES])
    return Window(
        state=state,
        rates=rates,
        noise=np.array([scale for scale, _ in errors]),
        accumulating=np.array([kind for _, kind in errors]),
        map=dynamics.as_reported(dynamics.run(*natural(melded.map, model, population), days), model.compartments),
        boxes=boxes.to_numpy().reshape(len(names), len(BOX_SOURCES), len(BOX_LEVELS)),
        diagnostics={name: float(getattr(melded, name)) for name in DIAGNOSTICS},
        problems=melded.problems,
        conflicts=melded.conflicts,
    )


def carried(model: Melding, window: Window, days: int) -> Beliefs:
    """The priors of a window that starts so many days after this one."""
    state = dynamics.run(window.state, window.rates, days + 1)[:, -1]
    drift = model.drift * np.sqrt(days / 7)
    return Beliefs.vague(model.compartments).after(state, window.rates, window.accumulating, drift)
