"""Where the chains start: near what a regression of the counts suggests, within what the priors allow."""

import numpy as np

from spacetime_sir.models.changepoints import layout as at
from spacetime_sir.models.changepoints.parameters import Parameter, base_name
from spacetime_sir.models.changepoints.problem import Problem

_RATE_JITTER = 0.1
_MOST_JITTER = 0.5
_SCATTER_QUANTILE = 0.2


def starts(problem: Problem) -> dict[str, tuple[float, float]]:
    """For each free parameter, on its unbounded scale: the centre of the starting points and how far they stray."""
    trend = problem.regression.fit(problem.change_days - problem.run_in)
    mu = next(float(parameter.quantile(0.5)) for parameter in problem.parameters if parameter.column == at.MU)
    lowest = (np.argmin(trend.weekdays + 0.5 * (np.roll(trend.weekdays, 1) + np.roll(trend.weekdays, -1)))) % 7
    phase = (np.pi - 2 * np.pi * (lowest + problem.variant.first_weekday) / 7) % (2 * np.pi) - np.pi

    def start(parameter: Parameter) -> tuple[float, float]:
        low, guess, high = parameter.quantile([0.001, 0.5, 0.999])
        jitter = min(0.5 * parameter.width, _MOST_JITTER)
        if base_name(parameter.name) == "lambda":
            guess, jitter = (
                max(mu + trend.growth[(parameter.column - at.RATE) // at.PER_CHANGE], 0.25 * mu),
                _RATE_JITTER,
            )
            low, high = (0.0, np.inf) if parameter.relative else (low, high)
        elif parameter.column == at.PHASE:
            guess = min(phase + 2 * np.pi * np.arange(-2, 3), key=lambda x: abs(x - guess))
        elif parameter.name == "sigma_obs":
            guess = 1 + 0.2 * np.sqrt(np.nanmean(problem.counts))
        elif parameter in problem.scatters:
            guess = parameter.quantile(_SCATTER_QUANTILE)
        return float(parameter.link(np.clip(guess, low, high))), jitter

    return {parameter.name: start(parameter) for parameter in (*problem.shared, *problem.own)}
