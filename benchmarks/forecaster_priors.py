"""Estimate the means of the forecaster's priors from Johns Hopkins's county files, and print them.

python benchmarks/forecaster_priors.py ../shared/data/jhu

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
from forecasts import NATION, SIX, SIX_STATES, TUNING, read_states

import spacetime_sir as sts
from spacetime_sir.evaluation.targets import panel_for
from spacetime_sir.inference.hmc.split import normal_approximation
from spacetime_sir.models.forecaster.regression import priors_for, regressions, track

SPREAD = ("size", "backlog", "shock")


def with_means(priors, means, parts):
    values = iter(means)
    found = {part: {k: (round(float(next(values)), 2), sd) for k, (_, sd) in x.items()} for part, x in priors.items()}
    return priors | {part: found[part] for part in parts}


def pooled(histories, priors):
    """The mode of one regression for all the states, without shocks and under all but flat priors."""
    flat = {part: {name: (mean, 5.0) for name, (mean, _) in terms.items()} for part, terms in priors.items()}
    states = [regressions(history, flat)[0] for history in histories]
    for state, history in zip(states, histories, strict=True):
        weights = (history.rates[2] + 0.3) ** 0.7
        state.counts[2] *= 10 * (weights / weights.sum(axis=0)).ravel()
        state.shocked[:], state.information[:], state.typical_gain[:] = False, 0, 1

    def target(points):
        results = [state(np.pad(points, ((0, 0), (0, state.dates)))) for state in states]
        return sum(value for value, _ in results), sum(slope[:, : points.shape[1]] for _, slope in results)

    mode = normal_approximation(target, states[0].prior_mean)[0]
    return with_means(priors, mode, [part for part in priors if part not in SPREAD])


def averaged(histories, priors):
    states = [regressions(history, priors)[0] for history in histories]
    modes = [normal_approximation(state, state.start)[0][: -state.dates] for state in states]
    return with_means(priors, np.mean(modes, axis=0), SPREAD)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", sts.DataWarning)
    ends = pd.date_range(end="2020-12-19", periods=4, freq="42D")
    panels = [panel.between(end=end) for panel in read_states(folder / SIX_STATES, SIX).values() for end in ends]
    panels += [panel.between(end="2020-07-25") for panel in read_states(folder / NATION, TUNING).values()]
    for step in (1, 7):
        stepped = [panel_for(sts.Baseline(), panel, step) for panel in panels]
        histories = [track(panel, 42 // step) for panel in stepped]
        priors = pooled(histories, priors_for(stepped[0]))
        for _ in range(3):
            priors = averaged(histories, priors)
        pprint(priors, sort_dicts=False)


if __name__ == "__main__":
    main()
