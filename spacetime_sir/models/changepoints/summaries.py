"""What tables and figures say of a change-point fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from spacetime_sir.core.draws import spread_draws
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.population import changing_population_note
from spacetime_sir.models.changepoints.paths import posterior_of, problem_of, quantities, region_paths
from spacetime_sir.models.changepoints.problem import DAY

LEVELS = (0.025, 0.5, 0.975)
CHANGE_COLUMNS = [
    *("region", "change", "date", "earliest_date", "latest_date"),
    *("factor", "lower", "upper", "prob_decrease", "r_before", "r_after"),
]
_DRAWS = 1000
_MOST_MISSING = 0.1


def shared_draws(fit: Fit, name: str) -> np.ndarray:
    """The draws of a parameter, or of its shared level, or its fixed value."""
    posterior = posterior_of(fit)
    for key in (name, f"{name}_L1"):
        if key in posterior:
            return posterior[key].to_numpy().ravel()
    problem = problem_of(fit)
    column = next(parameter.column for parameter in problem.parameters if parameter.name == name)
    return np.full(posterior.sizes["chain"] * posterior.sizes["draw"], problem.fixed_row[column])


def last_informed_date(fit: Fit) -> pd.Timestamp:
    """The last day less the upper quartile of the delay, and any incubation. Later infections are mostly unreported."""
    lag = shared_draws(fit, "delay")
    if problem_of(fit).variant.seir:
        lag = lag + shared_draws(fit, "median_incubation")
    return (fit.panel.dates[-1] - float(np.quantile(lag, 0.75)) * DAY).round("D")


def run_in_caution(fit: Fit) -> str:
    """What to say if the run-in proved too short for the delay that was estimated; else nothing."""
    problem = problem_of(fit)
    if problem.variant.sharp:
        return ""
    excess = np.log(shared_draws(fit, "delay") / (problem.run_in + 0.5)) / shared_draws(fit, "scale_delay")
    if (share := float(ndtr(excess).mean())) < _MOST_MISSING:
        return ""
    return (
        f"{share:.0%} of the first day's reports would come from before the run-in of {problem.run_in} days, which "
        "biases the first days. Give a longer --run-in."
    )


def cautions(fit: Fit) -> dict[str, str]:
    """Those that apply, by their titles."""
    found = {
        "The run-in is short": run_in_caution(fit),
        "The population is held fixed": changing_population_note(fit.panel),
    }
    return {title: text for title, text in found.items() if text}


def change_table(fit: Fit) -> pd.DataFrame:
    """Each change's date and the factor by which it multiplied the rate, as medians with 95% intervals.

    ``r_before`` and ``r_after`` are the rate over ``mu``. With several regions, the total's rows are the shared level.
    """
    problem, posterior, panel = problem_of(fit), posterior_of(fit), fit.panel
    mu, rows = shared_draws(fit, "mu"), []

    def draws(name: str, region: str | None) -> np.ndarray:
        if region is None or f"{name}_L2" not in posterior:
            return shared_draws(fit, name)
        return posterior[f"{name}_L2"].sel(region=region).to_numpy().ravel()

    places = (
        [(panel.total_id, None), *((x, x) for x in panel.regions)] if problem.several else [(panel.regions[0], None)]
    )
    for label, region in places:
        for k in range(1, len(problem.change_days) + 1):
            before, after = draws(f"lambda_{k - 1}", region), draws(f"lambda_{k}", region)
            days = np.quantile(draws(f"transient_day_{k}", region), [0.5, 0.025, 0.975]).round()
            factors = np.quantile(after / before, [0.5, 0.025, 0.975])
            numbers = np.median(before / mu), np.median(after / mu)
            rows.append(
                [label, k, *(problem.origin + x * DAY for x in days), *factors, np.mean(after < before), *numbers]
            )
    return pd.DataFrame(rows, columns=CHANGE_COLUMNS)


@dataclass(frozen=True, eq=False)
class Course:
    """The only region or the total, from the run-in to some days after the data.

    Attributes:
        bands: By quantity, a frame by date with a column for each of ``LEVELS``. ``fitted`` is the expected count,
            ``counts`` has the noise of observation too, and ``cumulative`` adds up the expected counts.
        reported: The counts, and their running total from ``earlier``, the cases known before the first date.
        totals: Draws of the expected cases from the first date to the last of all.
    """

    bands: dict[str, pd.DataFrame]
    reported: pd.DataFrame
    earlier: float
    totals: np.ndarray
    last_informed: pd.Timestamp


def course(fit: Fit, ahead: int) -> Course:
    problem, panel = problem_of(fit), fit.panel
    dates, first = pd.date_range(problem.origin, periods=problem.days + ahead), problem.run_in
    rng, chosen = np.random.default_rng(fit.seed), spread_draws(posterior_of(fit), _DRAWS, repeat=False)
    for _, found in quantities(fit, _DRAWS, ahead):  # The total comes last.
        expected, rates = found["fitted"][:, first:], {name: found[name] for name in ("growth_rate", "R_t")}
    noisy = np.sum([paths.observe(rng, slice(first, None)) for paths in region_paths(fit, chosen, ahead)], axis=0)
    counts = pd.DataFrame(panel.cases).sum(min_count=1).set_axis(panel.dates)
    running = panel.extras.get("confirmed", np.zeros((1, 1)))[:, 0]
    earlier = max(np.nansum(running) - np.nansum(panel.cases[:, 0]), 0.0)
    draws = rates | {"fitted": expected, "counts": noisy, "cumulative": earlier + expected.cumsum(axis=1)}
    bands = {
        name: pd.DataFrame(np.quantile(x, LEVELS, axis=0).T, dates[-x.shape[1] :], list(LEVELS))
        for name, x in draws.items()
    }
    reported = pd.DataFrame({"fitted": counts, "cumulative": earlier + counts.cumsum()})
    return Course(bands, reported, earlier, expected.sum(axis=1), last_informed_date(fit))
