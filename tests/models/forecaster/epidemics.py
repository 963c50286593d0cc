"""Simulated counts with known rates, made without the forecaster's own equations."""

from dataclasses import replace

import numpy as np
import pandas as pd
import small_map

import spacetime_sir as sts

FIRST_SUNDAY = pd.Timestamp("2021-03-07")
POPULATION = np.array([4e5, 2e5, 9e4, 3e5, 1.5e5, 6e4, 1e5, 2e4, 5e3, 8e4, 3e4, 5e4])


def rates(days=63, growth=0.0, weekdays=(1,) * 7):
    """Five cases a day in 10,000 people, times the growth and the factors from Sunday to Saturday."""
    return 5e-4 * POPULATION[:, None] * np.exp(growth * np.arange(days)) * np.resize(weekdays, days)


def counts(means, seed=0, size=30):
    return np.random.default_rng(seed).negative_binomial(size, size / (size + means)).astype(float)


def panel_of(cases, **changes):
    dates = pd.date_range(FIRST_SUNDAY, periods=cases.shape[1])
    return replace(sts.Panel(graph=small_map.graph(), dates=dates, cases=cases, population=POPULATION), **changes)


def steady(days=63, **changes):
    return panel_of(counts(rates(days)), **changes)


def alone(cases):
    return sts.Panel(graph=sts.Graph(["x"]), dates=pd.date_range("2021-01-01", periods=len(cases)), cases=[cases])
