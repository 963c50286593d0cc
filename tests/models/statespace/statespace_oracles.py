"""The state-space model written again in plain NumPy and SciPy, and simulated panels from it."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.integrate import solve_ivp

from spacetime_sir import Graph, Panel

ORDINARY = {
    "infectious_period": 5.0,
    "latent_period": 0.0,
    "volatility": 0.05,
    "initial_log_transmission_rate": -0.6,
    "initial_log_infectious": -10.0,
    "initial_log_exposed": -10.0,
    "initial_removed": 0.4,
    "early_reporting": 0.3,
    "reporting": 0.6,
    "overdispersion": 0.1,
}


def solved_incidence(values, noise):
    """Weekly incidence as a share of the population, by an adaptive stiff solver. ``noise`` has a value a day."""
    infectious_period, latent_period = values["infectious_period"], values["latent_period"]
    log_rates = values["initial_log_transmission_rate"] + values["volatility"] * np.cumsum([0, *noise])
    susceptible = 1 - values["initial_removed"]
    exposed = susceptible * np.exp(values["initial_log_exposed"]) if latent_period else 0.0
    infectious = (susceptible - exposed) * np.exp(values["initial_log_infectious"])

    def rates(day, state):
        s, e, i, _ = state
        infections = np.exp(np.interp(day, np.arange(len(log_rates)), log_rates)) * s * i
        onsets = e / latent_period if latent_period else infections
        return -infections, infections - onsets, onsets - i / infectious_period, onsets

    start = susceptible - exposed - infectious, exposed, infectious, 0
    ends = np.arange(0, len(noise) + 1, 7)
    solution = solve_ivp(rates, (0, len(noise)), start, "LSODA", ends, rtol=1e-8, atol=1e-15, max_step=0.5)
    return np.diff(solution.y[3])


def count_law(likelihood, mean, reported, overdispersion):
    if likelihood == "negative-binomial":
        return stats.nbinom(overdispersion**-2, 1 / (1 + overdispersion**2 * mean))
    sd = np.sqrt(np.maximum((1 - reported) * mean + (overdispersion * mean) ** 2, 1))
    return stats.truncnorm(-mean / sd, np.inf, mean, sd)


def simulated_counts(weeks, seed, population=5e6):
    rng = np.random.default_rng(seed)
    mean = 0.6 * population * solved_incidence(ORDINARY, rng.standard_normal(7 * weeks))
    return count_law("truncated-normal", mean, 0.6, 0.1).rvs(random_state=rng).round()


def panel_of(counts, population=5e6, step=7):
    counts = np.atleast_2d(counts)
    return Panel(
        graph=Graph.from_pairs([], list("ABCDEF")[: len(counts)]),
        dates=pd.date_range("2020-03-07", periods=counts.shape[1], freq=f"{step}D"),
        step=step,
        cases=counts,
        population=np.full(len(counts), population),
        simulated=True,
    )
