"""Search for the constants of the forecaster's seasonal model, and show where each data set puts its coefficients.

python benchmarks/seasonal_constants.py "$SPACETIME_SIR_SHARED" [--rounds 1] [--only flusight,measles]

The score is the geometric mean, over the data sets, of the total WIS at a spread of origins. Each constant in turn is
moved up and down, as in forecaster_constants.py; a round takes about ten minutes, and --rounds 0 only scores. Fits stop
at the posterior's mode. The scores are flat near their best, so expect other digits in the constants. The priors' means
are round numbers near the middle of the coefficients shown, and their sds cover most of the data sets.
"""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from forecaster_constants import search
from seasons import SEASONS, read_covid, read_dengue, read_districts, read_flusight

import spacetime_sir as sts
from spacetime_sir.core.forecast import SUBMISSION_LEVELS
from spacetime_sir.evaluation.scores import weighted_interval_score
from spacetime_sir.evaluation.vintages import as_released, first_releases
from spacetime_sir.models.forecaster.seasonal import constants
from spacetime_sir.models.forecaster.seasonal.design import Design
from spacetime_sir.models.forecaster.seasonal.posterior import fitted_steps
from spacetime_sir.models.forecaster.seasonal.projection import Coefficients, paths
from spacetime_sir.models.forecaster.seasonal.regression import Regression

PATHS = 400


class Origin(NamedTuple):
    panel: sts.Panel
    later: np.ndarray


def origins_of(panel, steps, horizon):
    return [Origin(panel.between(end=panel.dates[k - 1]), panel.cases[:, k : k + horizon]) for k in steps]


def data_sets(shared):
    truth, sets = read_flusight(shared, "truth.csv"), {}
    for season in SEASONS:
        panel = read_flusight(shared, f"vintages-{season}.csv.gz")
        sets[f"flusight {season}"] = origins = [
            Origin(as_released(panel, as_of).between(end=end), truth.cases[:, truth.dates > end][:, :4])
            for end, as_of in list(first_releases(panel).items())[::2]
        ]
        sets[f"flusight {season} without history"] = [Origin(replace(x, history=None), later) for x, later in origins]
    return sets | {
        "germany": origins_of(read_districts(shared, "germany"), (316, 320, 324, 366, 370, 374), 1),
        "measles": origins_of(read_districts(shared, "measles"), range(65, 78), 1),
        "dengue": origins_of(read_dengue(shared), range(180, 238, 3), 3),
        "covid": origins_of(read_covid(shared), range(54, 80, 4), 4),
    }


def at_mode(panel, tuned, rng):
    design = Design(panel, fitted_steps(sts.Forecaster(), panel), tuned)
    regression = Regression(design)
    mode = np.tile(regression.find_mode(), (PATHS, 1))
    given = next(regression.given(mode[:1]))
    _, course, growth = map(np.array, zip(*(regression.draw(given, rng) for _ in range(PATHS)), strict=True))
    return design, Coefficients(
        mode[:, regression.region], mode[:, regression.size], course, mode[:, regression.shock], growth
    )


def total_wis(origins, tuned):
    total = 0.0
    for seed, (panel, later) in enumerate(origins):
        rng = np.random.default_rng(seed)
        quantiles = np.quantile(paths(*at_mode(panel, tuned, rng), later.shape[1], rng), SUBMISSION_LEVELS, axis=0)
        total += np.nansum(weighted_interval_score(quantiles, later, SUBMISSION_LEVELS))
    return total


def coefficients(sets):
    """At each data set's last origin, beside the priors."""
    priors = {"region": constants.REGION_PRIORS, "size": constants.SIZE_PRIORS, "course": constants.COURSE_PRIORS}
    priors["shock"] = constants.SHOCK_PRIORS
    rows = {(part, term): prior for part, terms in priors.items() for term, prior in terms.items()}
    table = pd.DataFrame(rows, ["prior mean", "prior sd"]).T
    for name, origins in sets.items():
        if origins[-1].panel.history is None:
            _, found = at_mode(origins[-1].panel, constants.TUNED, np.random.default_rng(0))
            means = [getattr(found, part).mean(axis=0)[: len(terms)] for part, terms in priors.items()]
            table[name.removesuffix(" without history")] = np.concatenate(means)
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--only", default="", help="the data sets whose names start so")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sts.DataWarning)
    sets = {name: x for name, x in data_sets(options.shared).items() if name.startswith(tuple(options.only.split(",")))}
    print(coefficients(sets).round(2).to_string())
    search(
        constants.TUNED,
        lambda tuned: np.exp(np.mean([np.log(total_wis(x, tuned)) for x in sets.values()])),
        options.rounds,
        0.0,
    )


if __name__ == "__main__":
    main()
