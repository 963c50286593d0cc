"""The priors on one window's inputs: vague at first, then what the earlier windows found, loosened.

Inputs are on scales that cover the whole line, so that no prior can give a negative rate or compartment:

    cases          log(I + R + D) on the first day
    dead_share     logit of D / (I + R + D)
    active_share   logit of I / (I + R)
    onset          log(sigma E / I)
    beta, gamma, death_rate    logarithms
    sigma, reinfection         logits of where the latent period and the rate lie in their ranges
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from math import lgamma, log, pi
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from spacetime_sir.inference.melding.distributions import Continuous
from spacetime_sir.models.melding.dynamics import D, E, I, R, Rates, Start
from spacetime_sir.models.melding.model import FREE_RATES, RATES, Melding, rate_priors

DEGREES = 4
# The distance between the quartiles of that Student's t.
_QUARTILE_SPAN = 1.4814
# The scale by which even a large compartment may stray, in its logarithm, from where the last window leads.
_STATE_SLACK = 0.1
_LEAST_LOG_RATE = log(1e-5)
# Running totals keep their errors by nature, and wrongly taking them for independent makes intervals too narrow.
_ACCUMULATING_AT_FIRST = 0.9
# Neither kind of error is ever ruled out.
_LEAST_CHANCE = 0.03
# The centre and scale of each input in the first window.
_VAGUE = {
    "cases": (log(1000), 3.0),
    "active_share": (0.0, 3.0),
    "dead_share": (-3.5, 2.0),
    "onset": (log(0.1), 1.5),
    "beta": (log(0.15), 1.0),
    "gamma": (log(0.05), 1.0),
    "death_rate": (log(0.003), 1.5),
}
_UNUSED = {"sir": ("dead_share", "onset", "death_rate"), "sird": ("onset",), "seird": ()}


class WindowPrior(NamedTuple):
    """The centre and scale of a Student's t for each input, and the chance that each series' errors accumulate."""

    inputs: Mapping[str, tuple[float, float]]
    accumulating: np.ndarray

    @classmethod
    def vague(cls, structure: str) -> WindowPrior:
        inputs = {name: x for name, x in _VAGUE.items() if name not in _UNUSED[structure]}
        return cls(inputs, np.full(4, _ACCUMULATING_AT_FIRST))

    def after(self, state: np.ndarray, rates: Rates, accumulating: np.ndarray, drift: float) -> WindowPrior:
        """From posterior draws of the state on the next window's first day, and the rates' drift until then."""
        active, recovered, dead = np.maximum(state[[I, R, D]], 0.5)
        cases = active + recovered + dead
        # Each input's draws, and how far it may stray from them. Small counts stray further.
        found = {
            "cases": (np.log(cases), _slack(cases)),
            "active_share": (np.log(active / recovered), _slack(active, recovered)),
            "dead_share": (np.log(dead / (active + recovered)), _slack(dead)),
            "onset": (np.log(rates.get("sigma", 1) * np.maximum(state[E], 0.5) / active), drift + _slack(state[E])),
        }
        found |= {
            name: (np.maximum(np.log(rates[name]), _LEAST_LOG_RATE), drift) for name in FREE_RATES if name in rates
        }
        inputs = {}
        for name in self.inputs:
            (draws, slack), (_, widest) = found[name], _VAGUE[name]
            low, centre, high = np.quantile(draws, [0.25, 0.5, 0.75])
            inputs[name] = centre, min(np.hypot((high - low) / _QUARTILE_SPAN, slack), widest)
        return WindowPrior(inputs, np.clip(accumulating.mean(axis=-1), _LEAST_CHANCE, 1 - _LEAST_CHANCE))

    def distributions(self, model: Melding) -> dict[str | tuple[str, ...], Continuous]:
        """As ``meld`` takes them. The user's own prior on a rate takes the place of the earlier windows'."""
        students = {name: x for name, x in self.inputs.items() if name not in rate_priors(model)}
        priors: dict[str | tuple[str, ...], Continuous] = {}
        priors[tuple(students)] = _Students(*np.array(list(students.values())).T)
        priors |= {name: _LogOf(prior.to_scipy()) for name, prior in rate_priors(model).items()}
        priors |= {name: _Logistic() for name in RATES[model.compartments] if name not in FREE_RATES}
        return priors


def _slack(*counts: np.ndarray) -> float:
    return float(np.sqrt(_STATE_SLACK**2 + sum(1 / max(np.median(x), 0.5) for x in counts)))


def natural(inputs: Mapping[str, np.ndarray], model: Melding, population: float) -> Start:
    """The first day's compartments and the rates that the inputs stand for."""
    rates = {name: np.exp(inputs[name]) for name in FREE_RATES if name in inputs}
    cases = np.exp(inputs["cases"])
    dead = cases * expit(inputs.get("dead_share", -np.inf))
    active, recovered = ((cases - dead) * expit(sign * inputs["active_share"]) for sign in (1, -1))
    exposed = np.zeros_like(cases)
    if "sigma" in inputs:
        shortest, longest = model.latent_period
        rates["sigma"] = 1 / (shortest + (longest - shortest) * expit(inputs["sigma"]))
        rates["reinfection"] = model.reinfection * expit(inputs["reinfection"])
        exposed = active * np.exp(inputs["onset"]) / rates["sigma"]
    return Start(np.array([population - cases - exposed, exposed, active, recovered, dead]), rates)


# These stand in for SciPy's distributions, whose overhead for each call would be most of a window's time.
@dataclass(frozen=True, eq=False)
class _Students:
    centre: np.ndarray
    scale: np.ndarray

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        return self.centre + self.scale * random_state.standard_t(DEGREES, (size, len(self.centre)))

    def logpdf(self, x: np.ndarray) -> np.ndarray:
        constant = lgamma((DEGREES + 1) / 2) - lgamma(DEGREES / 2) - log(DEGREES * pi) / 2
        shape = np.log((1 + ((x - self.centre) / self.scale) ** 2 / DEGREES).prod(axis=1))
        return (constant - np.log(self.scale)).sum() - (DEGREES + 1) / 2 * shape


class _Logistic:
    """The logit of a uniform variable."""

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        return random_state.logistic(size=size)

    def logpdf(self, x: np.ndarray) -> np.ndarray:
        return -np.abs(x) - 2 * np.log1p(np.exp(-np.abs(x)))


@dataclass(frozen=True, eq=False)
class _LogOf:
    positive: Continuous

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        return np.log(np.maximum(self.positive.rvs(size=size, random_state=random_state), 1e-300))

    def logpdf(self, x: np.ndarray) -> np.ndarray:
        return self.positive.logpdf(np.exp(x)) + x
