"""Search for the constants of the forecaster's running estimates and later steps, on Johns Hopkins's county files.

python benchmarks/forecaster_constants.py "$SPACETIME_SIR_SHARED/data/jhu" [--states SC,NM] [--rounds 3] [--weekly]

Each constant in turn is moved up and down, and a move is kept if it improves the score by more than a thousandth. The
search starts from the constants in use or, with --scatter, from random ones. ``Tracking`` is scored by the log density
of the counts one step ahead, and ``Dynamics`` by the WIS of weekly totals one to four weeks ahead. The origins are
every second Saturday from 8 August to 28 November 2020. The scores are flat near their best, so compare the scores
printed, and expect other digits in the constants.
"""

import argparse
import warnings
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd
from forecasts import SIX, SIX_STATES, in_weeks, read_states
from scipy.special import expit, logit

import spacetime_sir as sts
from spacetime_sir.core.forecast import DEFAULT_LEVELS
from spacetime_sir.evaluation.scores import weighted_interval_score
from spacetime_sir.inference.hmc.split import normal_approximation
from spacetime_sir.models.forecaster.recent.constants import DAILY, WEEKLY
from spacetime_sir.models.forecaster.recent.projection import Projection
from spacetime_sir.models.forecaster.recent.regression import regressions, track

ORIGINS = pd.date_range("2020-08-08", "2020-11-28", freq="14D")
WEEKS, PATHS, LEAST_GAIN = 4, 200, 1e-3
SHARES = ("memory", "catch_up", "habit", "feedback", "to_", "damping")


def moved(constants, name, step):
    """A share moves on the logit scale, and any other constant on the log scale."""
    value = getattr(constants, name)
    if not any(word in name for word in SHARES):
        return replace(constants, **{name: value * np.exp(step)})
    most = 0.5 if name == "silence_habit" else 1.0
    return replace(constants, **{name: most * expit(logit(value / most) + step)})


def search(in_use, loss, rounds, scatter):
    rng, best = np.random.default_rng(0), in_use
    for name in asdict(in_use):
        best = moved(best, name, scatter * rng.standard_normal())
    first = least = loss(best)
    for step in 0.5 * 0.7 ** np.arange(rounds):
        for name in asdict(best):
            for candidate in (moved(best, name, step), moved(best, name, -step)):
                if (found := loss(candidate)) < least * (1 - LEAST_GAIN):
                    best, least = candidate, found
                    break
    print(f"\n{type(best).__name__}: in use {loss(in_use):.4f}, at the start {first:.4f}, found {least:.4f}")
    print(pd.DataFrame({"in use": asdict(in_use), "found": asdict(best)}).round(3).to_string(), flush=True)


def tracking_loss(panels, constants):
    """Minus the mean log density, at the priors' means."""

    def loss(tracking):
        candidate, losses = replace(constants, tracking=tracking), []
        for panel in panels:
            (state,) = regressions(track(panel, constants.window, candidate))
            losses.append(-state.log_densities(state.split(state.start[None]), state.shocks(state.start[None])).mean())
        return np.mean(losses)

    return loss


def dynamics_loss(panels, futures, constants):
    """The geometric mean WIS. Each regression is fitted once, by its normal approximation."""
    fits = []
    for panel in panels:
        window = track(panel, constants.window, constants)
        (state,) = regressions(window)
        mode, root = normal_approximation(state, state.start)
        draws = mode + np.random.default_rng(0).standard_normal((PATHS, len(mode))) @ root
        fits.append((window, state.split(draws[:, None])))

    def loss(dynamics):
        scores = []
        for (window, coefficients), future in zip(fits, futures, strict=True):
            paths = Projection(window, coefficients, dynamics, np.random.default_rng(0)).paths(WEEKS * constants.cycle)
            totals = paths.reshape(PATHS, -1, WEEKS, constants.cycle).sum(axis=3)
            scores.append(weighted_interval_score(np.quantile(totals, DEFAULT_LEVELS, axis=0), future).mean())
        return np.exp(np.log(scores).mean())

    return loss


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--states", default=SIX)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--weekly", action="store_true", help="the constants for weekly counts")
    parser.add_argument("--scatter", type=float, default=0.0, help="the sd of the start, on the log or logit scale")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sts.DataWarning)
    states = read_states(options.folder / SIX_STATES, options.states).values()
    panels = [panel.between(end=origin) for panel in states for origin in ORIGINS]
    later = [panel.between(end=origin + pd.Timedelta(weeks=WEEKS)) for panel in states for origin in ORIGINS]
    futures = [in_weeks(panel).cases[:, -WEEKS:] for panel in later]
    constants, panels = (WEEKLY, list(map(in_weeks, panels))) if options.weekly else (DAILY, panels)
    # Every third origin, since the windows of neighbouring ones overlap.
    search(constants.tracking, tracking_loss(panels[2::3], constants), options.rounds, options.scatter)
    search(constants.dynamics, dynamics_loss(panels, futures, constants), options.rounds, options.scatter)


if __name__ == "__main__":
    main()
