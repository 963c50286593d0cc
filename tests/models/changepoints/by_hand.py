"""The model's equations in plain loops and SciPy densities, sharing no code with the product; and simulated panels."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import spacetime_sir as sts

START = pd.Timestamp("2020-03-04")  # A Wednesday, so that a weekday counted the wrong way shows.
TRUTH = {
    "lambda_0": 0.3,
    "lambda_1": 0.08,
    "lambda_2": 0.17,
    "transient_day_1": 34.0,
    "transient_day_2": 62.0,
    "transient_len_1": 4.0,
    "transient_len_2": 4.0,
    "mu": 0.125,
    "delay": 10.0,
    "weekend_factor": 0.35,
    "offset_modulation": 1.3,
    "I_begin": 60.0,
}
RUN_IN = 24


def lognormal(lags, median, scale):
    return np.exp(-(np.log(lags / median) ** 2) / (2 * scale**2)) / lags


def rate(values, model, t):
    scale = (lambda x: x) if model.as_published else np.log
    total, k = scale(values["lambda_0"]), 1
    while f"lambda_{k}" in values:
        passed = (t - values[f"transient_day_{k}"]) / values[f"transient_len_{k}"]
        done = np.clip(passed, 0, 1) if model.as_published else expit(4 * passed)
        total, k = total + (scale(values[f"lambda_{k}"]) - scale(values[f"lambda_{k - 1}"])) * done, k + 1
    return total if model.as_published else np.exp(total)


def reports(values, model, days, population, run_in=RUN_IN):
    """The expected reports before and after the weekly dip."""
    seir = model.compartments == "seir"
    exposed, new = list(values["new_E_begin"]) if seir else [], []
    infectious = values["I_begin"]
    susceptible = population - infectious - sum(exposed)
    onset = lognormal(np.arange(1, 11), values.get("median_incubation", 4), 0.4)
    for t in range(run_in + days):
        flow = rate(values, model, t) * susceptible * infectious / population
        new.append(np.average(exposed[:-11:-1], weights=onset) if seir else flow)
        exposed.append(flow)
        susceptible, infectious = susceptible - flow, infectious + new[-1] - values["mu"] * infectious
    ends = run_in + np.arange(days)
    if model.delay == "sharp" or (model.delay is None and model.as_published):
        raw = np.interp(ends - values["delay"], np.arange(len(new)), new)
    else:
        kernels = (lognormal(t - np.arange(t), values["delay"], values.get("scale_delay", 0.3)) for t in ends)
        raw = np.array([np.average(new[: len(kernel)], weights=kernel) for kernel in kernels])
    if model.weekday == "none":
        return raw, raw
    weekdays = pd.date_range(START, periods=days).day_of_week.to_numpy()
    if model.weekday == "step":
        dip = np.isin(weekdays + 1, model.weekend_days)
    else:
        dip = 1 - np.abs(np.sin(np.pi * weekdays / 7 + values["offset_modulation"] / 2))
    return raw, raw * (1 - dip * (1 - values["weekend_factor"] if model.as_published else values["weekend_factor"]))


def log_densities(values, model, counts, population, run_in=RUN_IN):
    raw, expected = reports(values, model, len(counts), population, run_in)
    if model.likelihood == "negative-binomial":
        size = values["overdispersion"] ** -2
        return stats.nbinom.logpmf(counts, size, size / (size + expected))
    scale = values["sigma_obs"] * np.sqrt((raw if model.as_published else expected) + values.get("offset_obs", 1))
    return stats.t.logpdf(counts, values.get("nu", 4), expected, scale)


def panel_of(cases, population=5e6):
    """Regions in a row, each bordering the next."""
    cases = np.atleast_2d(cases)
    regions = [f"r{i}" for i in range(len(cases))]
    return sts.Panel(
        graph=sts.Graph.from_pairs(pairwise(regions), regions),
        dates=pd.date_range(START, periods=cases.shape[1]),
        cases=cases,
        population=np.full(len(cases), population),
        simulated=True,
    )


def simulated(truths=(TRUTH,), days=70, size=60, seed=0):
    means = np.array([reports(truth, sts.ChangePoints(), days, 5e6)[1] for truth in truths])
    return panel_of(np.random.default_rng(seed).negative_binomial(size, size / (size + means)))


def date_of(day):
    return START + pd.Timedelta(days=day - RUN_IN)
