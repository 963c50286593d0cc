"""What is refused before any sampling."""

import math

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import InputError
from spacetime_sir.models.changepoints.parameters import is_sharp
from spacetime_sir.models.changepoints.problem import Problem

LEAST_DAYS = 14
_LEAST_DELAY_SCALE = 0.05


def check_problem(problem: Problem) -> None:
    _check_counts(problem)
    _check_timeline(problem)
    _check_graph(problem)
    for parameter in (*problem.parameters, *problem.starting_state):
        parameter.check()
    for parameter in problem.hyperparameters:  # Their defaults come from the priors above.
        parameter.check()
    problem.settings.refuse_unused()
    if not is_sharp(problem.model) and problem.delays[1].quantile(0.5) < _LEAST_DELAY_SCALE:
        raise InputError(
            f"A scale_delay below {_LEAST_DELAY_SCALE} puts all the weight on one whole day, which leaves the sampler "
            "no gradient to follow. Use --delay sharp, which interpolates between days."
        )


def _check_counts(problem: Problem) -> None:
    panel, counts = problem.panel, problem.counts
    period = f"from {panel.dates[0]:%Y-%m-%d} to {panel.dates[-1]:%Y-%m-%d}"
    population, seen, cases = panel.require_population(), ~np.isnan(counts), np.nansum(counts, axis=1)
    if not cases.any():
        raise InputError(
            f"Every count {period} is zero or missing, so there is no transmission to estimate. "
            "Choose another period or region."
        )
    if (days := int(seen[cases > 0].any(axis=0).sum())) < LEAST_DAYS:
        raise InputError(
            f"There are {days} days with counts {period}, and the change-point model needs {LEAST_DAYS}. "
            "Give an earlier --start or a later --end."
        )
    if (crowded := cases >= population).any():
        raise InputError(f"There are as many cases as people in {panel.named(crowded)}. Check --population.")
    if problem.model.likelihood == "negative-binomial":
        if (broken := (seen & (counts != np.round(counts))).any(axis=1)).any():
            raise InputError(
                f"The negative binomial needs whole counts, and {panel.named(broken)} has fractions. "
                "Give the unsmoothed counts, or use --likelihood student-t."
            )
    # Past four zeros in five, the density rises without limit as the scale shrinks, and it misleads well before.
    elif (sparse := (counts > 0).sum(axis=1) < np.maximum(seen.sum(axis=1), 1) / 3).any():
        raise InputError(
            f"Over two thirds of the counts {period} are zero or missing in {panel.named(sparse)}, which the "
            "Student-t likelihood cannot fit. Use --likelihood negative-binomial, or a later --start."
        )


def _check_timeline(problem: Problem) -> None:
    dates, changes = problem.panel.dates, problem.model.changes
    for change in changes if isinstance(changes, tuple) else ():
        if not dates[0] <= pd.Timestamp(change).normalize() <= dates[-1]:
            raise InputError(
                f"The change on {change} lies outside the data, which run from {dates[0]:%Y-%m-%d} to "
                f"{dates[-1]:%Y-%m-%d}. Correct the date, or widen --start and --end. "
                "For a change after the data, fit without it and then use what-if."
            )
    if problem.run_in < (needed := math.ceil(problem.delays[0].quantile(0.975))):
        raise InputError(
            f"A run-in of {problem.run_in} days is too short: the prior lets the reporting delay reach {needed} days, "
            f"so the first counts would come from infections before the model starts. Give --run-in {needed} or more, "
            "or a prior with shorter delays."
        )


def _check_graph(problem: Problem) -> None:
    if problem.model.spatial is not None and not len(problem.panel.graph.edges):
        raise InputError(
            "Pooling over a graph needs regions that border one another, and there are none here. "
            "Give --state, --shapes or --adjacency, or leave --spatial out."
        )
