"""Melding in one window of one region."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from spacetime_sir.inference.melding.melded import BOX_LEVELS, BOX_SOURCES, Values
from spacetime_sir.inference.melding.sampler import meld_quietly
from spacetime_sir.inference.melding.settings import Settings
from spacetime_sir.models.melding import dynamics
from spacetime_sir.models.melding.dynamics import COMPARTMENTS, I, S
from spacetime_sir.models.melding.inputs import WindowPrior, natural
from spacetime_sir.models.melding.model import FREE_RATES, RATES, Melding, output_priors
from spacetime_sir.models.melding.noise import Noise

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
        last_day = dynamics.run(self.state, self.rates, days)[:, -1]
        values = self.rates | dynamics.reproduction_numbers(last_day, self.rates)
        absent = {"exposed": "sigma" not in self.rates, "dead": "death_rate" not in self.rates}
        values |= {f"initial_{k}": x for k, x in zip(COMPARTMENTS, self.state, strict=True) if not absent.get(k)}
        return values


def boxed(model: Melding) -> list[str]:
    """The quantities whose priors, likelihood and posterior are set side by side."""
    rates = [name for name in RATES[model.compartments] if name in FREE_RATES]
    return list(dict.fromkeys([*rates, "R_0", "active", *output_priors(model)]))


def meld_window(
    model: Melding,
    observed: np.ndarray,
    population: float,
    prior: WindowPrior,
    settings: Settings,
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
    fitted_to = _fitted_series(len(observed), by_cases=weekdays is not None)
    noises = [Noise(*each) for each in zip(dynamics.with_cases(observed), prior.accumulating, strict=False)]

    def log_likelihood(values: Values) -> np.ndarray:
        return np.sum([noises[i].log_likelihood(values["series"].T[i]) for i in fitted_to], axis=0)

    simulate = partial(_simulate, model, population, days, weekdays)
    melded = meld_quietly(simulate, prior.distributions(model), output_priors(model), log_likelihood, settings, rng)
    state, rates = natural(melded.draws, model, population)
    errors = [noise.draw(x, rng) for noise, x in zip(noises, melded.draws["series"].T, strict=True)]
    names = [f"{name}_value" if name in FREE_RATES else name for name in boxed(model)]
    boxes = melded.boxes(names).reindex([(name, source) for name in names for source in BOX_SOURCES])
    return Window(
        state=state,
        rates=rates,
        noise=np.array([x.scale for x in errors]),
        accumulating=np.array([x.accumulating for x in errors]),
        map=dynamics.as_reported(dynamics.run(*natural(melded.map, model, population), days), model.compartments),
        boxes=boxes.to_numpy().reshape(len(names), len(BOX_SOURCES), len(BOX_LEVELS)),
        diagnostics={name: float(getattr(melded, name)) for name in DIAGNOSTICS},
        problems=melded.problems,
        conflicts=melded.conflicts,
    )


def _fitted_series(count: int, *, by_cases: bool) -> list[int]:
    """Positions among the first ``count`` of ``SERIES``: all but one of the cases and the active."""
    return [i for i, name in enumerate(SERIES[:count]) if name != ("active" if by_cases else "cases")]


# The priors' far tails overflow, and NaN is how they are ruled out.
@np.errstate(all="ignore")
def _simulate(
    model: Melding, population: float, days: int, weekdays: np.ndarray | None, /, **inputs: np.ndarray
) -> Values:
    """The outputs, the rates on their own scale, and ``series`` by (sample, day, one of ``SERIES``)."""
    state, rates = natural(inputs, model, population)
    removal = rates["gamma"] + rates.get("death_rate", 0.0)
    possible = (state[S] > 0) & (rates["beta"] < _MOST_BETA) & (removal > _LEAST_REMOVAL) & (removal < 1)
    path = dynamics.run(state, rates, days)
    numbers = dynamics.reproduction_numbers(path[:, -1], rates)
    series = dynamics.with_cases(dynamics.as_reported(path, model.compartments))
    if weekdays is not None:
        rows = _fitted_series(len(series), by_cases=True)
        totals = series[rows]
        series[rows, 1:] = totals[:, :1] + np.cumsum(weekdays[:, 1:, None] * np.diff(totals, axis=1), axis=1)
    return {f"{name}_value": rates[name] for name in FREE_RATES if name in rates} | {
        "R_0": np.where(possible, numbers["R_0"], np.nan),
        "R_t": numbers["R_t"],
        "infectious_period": 1 / removal,
        "fatality": rates.get("death_rate", 0.0) / removal,
        "growth": np.log(path[I, -1] / path[I, 0]) / (days - 1),
        "active": path[I, -1],
        "series": series.T,
    }


def next_prior(model: Melding, window: Window, days: int) -> WindowPrior:
    """The priors of a window that starts so many days after this one."""
    state = dynamics.run(window.state, window.rates, days + 1)[:, -1]
    drift = model.drift * np.sqrt(days / 7)
    return WindowPrior.vague(model.compartments).after(state, window.rates, window.accumulating, drift)
