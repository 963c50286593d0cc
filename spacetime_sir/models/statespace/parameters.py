"""The parameters and their priors. All four models share them, so that their evidences compare models, not priors."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from spacetime_sir.core.errors import InputError
from spacetime_sir.priors import Gamma, Prior, TruncatedNormal, Uniform

# Those of Spannaus and others.
DEFAULT_PRIORS: dict[str, Prior] = {
    "infectious_period": TruncatedNormal(5.058, 1.519, 2.228, 11.8),
    "latent_period": Gamma(1.058, 1 / 2.174),
    "volatility": Uniform(0, 1),
    "initial_log_transmission_rate": Uniform(-5, 1),
    "initial_log_infectious": Uniform(-16, -9),
    "initial_log_exposed": Uniform(-16, -9),
    "initial_removed": TruncatedNormal(0.5, 0.15, 0, 1),
    "early_reporting": Uniform(0, 0.5),
    "reporting": Uniform(0.3, 1),
    "overdispersion": Uniform(0, 0.5),
}
# One value of each parameter, which kernels read by name: ``parameters.volatility``.
Parameters = np.record
_RECORD = np.dtype([(name, float) for name in DEFAULT_PRIORS], align=True)
_SHARES = ("initial_removed", "early_reporting", "reporting")
_SEEDS = ("initial_log_infectious", "initial_log_exposed")
_SHORTEST_INFECTIOUS_PERIOD = 0.5


def check_prior(name: str, prior: object) -> None:
    if not isinstance(prior, Prior):
        raise InputError(
            f"The prior of {name} is {prior!r}. Give one from spacetime_sir.priors, such as Uniform(0, 1)."
        )
    distribution = prior.to_scipy()
    lower, upper = distribution.support()
    low, high = distribution.ppf([0.001, 0.999])
    if name in _SHARES:
        allowed, need = lower >= 0 and upper <= 1, "between 0 and 1"
    elif name in _SEEDS:
        allowed, need = high <= 0, "below 0, as it is the log of a share"
    elif name == "initial_log_transmission_rate":
        allowed, need = low >= -18 and high <= 9, "between -18 and 9"
    elif name == "infectious_period":
        allowed, need = lower >= 0 and low >= _SHORTEST_INFECTIOUS_PERIOD, "above half a day"
    else:
        allowed, need = lower >= 0, "above 0"
    if not allowed:
        raise InputError(f"The prior {prior} does not suit {name}. Give one that lies {need}.")


def priors_for(
    names: Sequence[str], chosen: Mapping[str, Prior], counts: np.ndarray, population: float
) -> dict[str, Prior]:
    """The default for the seed suits the start of an outbreak. If the first count rules that out, its range moves."""
    priors = dict(DEFAULT_PRIORS)
    first = counts[~np.isnan(counts)][0]
    level = math.log(max(first, 1) / population)
    if level < -16 or (level > -9 and first > 0):
        top = min(round(level) + 3, 0)
        priors |= dict.fromkeys(_SEEDS, Uniform(top - 7, top))
    return {name: chosen.get(name, priors[name]) for name in names}


def parameter_rows(values: Mapping[str, np.ndarray]) -> np.ndarray:
    """A vector of ``Parameters``. What a model lacks is 0, and a latent period of 0 means SIR."""
    rows = np.zeros(len(values["reporting"]), _RECORD)
    for name in DEFAULT_PRIORS.keys() & values.keys():
        rows[name] = values[name]
    return rows
