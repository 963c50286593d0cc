"""Estimate the means of the forecaster's priors from Johns Hopkins's county files, and print them.

python benchmarks/forecaster_priors.py "$SPACETIME_SIR_SHARED/data/jhu"

The six states count from July to December 2020, and the TUNING states in June and July. What sets a forecast's centre
is fitted to them all at once, with large counties weighted up as they are in the score. What sets its spread is the
average of fits to single states.
"""

import argparse
import warnings
from pathlib import Path
from pprint import pprint

import numpy as np
import pandas as pd
from forecasts import NATION, SIX, SIX_STATES, TUNING, in_weeks, read_states

import spacetime_sir as sts
from spacetime_sir.inference.hmc.split import Evaluation, normal_approximation
from spacetime_sir.models.forecaster.recent.constants import DAILY, WEEKLY
from spacetime_sir.models.forecaster.recent.regression import Regression, track

SPREAD = ("size", "backlog", "shock")


def with_means(priors, means, parts):
    values = iter(means)
    found = {part: {k: (round(float(next(values)), 2), sd) for k, (_, sd) in x.items()} for part, x in priors.items()}
    return priors | {part: found[part] for part in parts}


def pooled(windows, priors):
    """The mode of one regression for all the states, without shocks and under all but flat priors."""
    flat = {part: {name: (mean, 5.0) for name, (mean, _) in terms.items()} for part, terms in priors.items()}
    states = [Regression(window, np.arange(len(window.cases)), flat) for window in windows]
    for state, window in zip(states, windows, strict=True):
        weights = (window.rates[2] + 0.3) ** 0.7
        state.cells.weight[:] *= 10 * (weights / weights.sum(axis=0)).ravel()
        shocks = state.coordinates
        shocks.shocked[:], shocks.information[:], shocks.typical_gain[:] = 0, 0, 1

    def log_posterior(points):
        results = [state(np.pad(points, ((0, 0), (0, state.dates)))) for state in states]
        return Evaluation(sum(x.value for x in results), sum(x.gradient[:, : points.shape[1]] for x in results))

    mode = normal_approximation(log_posterior, states[0].coordinates.prior_mean).mode
    return with_means(priors, mode, [part for part in priors if part not in SPREAD])


def averaged(windows, priors):
    states = [Regression(window, np.arange(len(window.cases)), priors) for window in windows]
    modes = [normal_approximation(state, state.start).mode[: -state.dates] for state in states]
    return with_means(priors, np.mean(modes, axis=0), SPREAD)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", sts.DataWarning)
    ends = pd.date_range(end="2020-12-19", periods=4, freq="42D")
    panels = [panel.between(end=end) for panel in read_states(folder / SIX_STATES, SIX).values() for end in ends]
    panels += [panel.between(end="2020-07-25") for panel in read_states(folder / NATION, TUNING).values()]
    for constants, stepped in ((DAILY, panels), (WEEKLY, map(in_weeks, panels))):
        windows = [track(panel, 42 // constants.days, constants) for panel in stepped]
        priors = pooled(windows, constants.priors)
        for _ in range(3):
            priors = averaged(windows, priors)
        pprint(priors, sort_dicts=False)


if __name__ == "__main__":
    main()
