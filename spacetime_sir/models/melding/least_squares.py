"""The plain fit that melding is measured against: unweighted least squares over one window's compartments."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from spacetime_sir.models.melding.dynamics import COMPARTMENTS, D, E, I, R, S, Start, as_reported, run
from spacetime_sir.models.melding.model import RATES, Melding

_STEP = 1e-5
# Where the search starts: each rate as a share of its range, and the exposed as a share of the active.
_FIRST_SHARES = {"beta": 0.1, "gamma": 0.05, "death_rate": 0.005, "sigma": 0.5, "reinfection": 0.5}
_FIRST_EXPOSED = 0.2


class LeastSquares(NamedTuple):
    """The fitted compartments by (compartment, day), and the rates. NaN if too few days were seen."""

    path: np.ndarray
    rates: dict[str, float]


def fit_least_squares(model: Melding, observed: np.ndarray) -> LeastSquares:
    names, (count, days) = RATES[model.compartments], observed.shape
    complete = np.flatnonzero(~np.isnan(observed).any(axis=0))
    if len(complete) < 2:
        return LeastSquares(np.full_like(observed, np.nan), dict.fromkeys(names, np.nan))
    seen, first, latent = ~np.isnan(observed), observed[:, complete[0]], "sigma" in names
    # Every unknown is of order one: compartments as departures from the first day, and rates as parts of their range.
    size = max(1.0, float(np.nanmax(observed[1])))
    ranges = {"sigma": (1 / model.latent_period[1], 1 / model.latent_period[0]), "reinfection": (0, model.reinfection)}
    bounds = {name: ranges.get(name, (0, 1)) for name in names}

    def unpack(x: np.ndarray) -> Start:
        state = np.zeros((len(COMPARTMENTS), x.shape[1]))
        state[[S, I, R, D][:count]] = first[:, None] + size * x[:count]
        if latent:
            state[E] = size * x[count]
            state[S] -= state[E]
        shares = zip(bounds.items(), x[-len(names) :], strict=True)
        return Start(state, {name: low + (high - low) * share for (name, (low, high)), share in shares})

    def fitted(x: np.ndarray) -> np.ndarray:
        return as_reported(run(*unpack(x), days), model.compartments)

    def jacobian(x: np.ndarray) -> np.ndarray:
        shifts = _STEP * np.eye(len(x))
        above, below = np.split(fitted(x[:, None] + np.hstack([shifts, -shifts]))[seen], 2, axis=1)
        return (above - below) / (2 * _STEP * size)

    start = [0.0] * count + [_FIRST_EXPOSED] * latent + [_FIRST_SHARES[name] for name in names]
    lower = [*(-first / size), *[0.0] * (latent + len(names))]
    upper = [np.inf] * (count + latent) + [1.0] * len(names)
    best = least_squares(
        lambda x: (fitted(x[:, None])[..., 0] - observed)[seen] / size,
        # The search cannot leave a bound that it starts on, as it would with an empty compartment.
        np.maximum(start, np.add(lower, 1e-3)),
        jacobian,
        bounds=(lower, upper),
        ftol=1e-9,
        gtol=1e-13,
        max_nfev=1000,
    ).x[:, None]
    return LeastSquares(fitted(best)[..., 0], {name: float(rate[0]) for name, rate in unpack(best).rates.items()})
