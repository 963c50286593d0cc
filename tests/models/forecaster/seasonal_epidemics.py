"""Simulated yearly epidemics with known means, made without the forecaster's own equations."""

from dataclasses import replace

import numpy as np
import small_map
from models.forecaster.epidemics import POPULATION, counts

import spacetime_sir as sts


def dates_of(steps, period="week", start="2011-12-31"):
    return sts.Period(period).after(start, steps)


def means(dates, peak=0.1, height=1e-3, seed=0):
    """Waves that peak at this time of year, with a height that varies from one year to the next."""
    years = (dates.year + dates.day_of_year / 365.25).to_numpy() - peak
    heights = np.exp(0.25 * np.random.default_rng(seed).standard_normal(100))[np.round(years).astype(int) % 100]
    return height * POPULATION[:, None] * (0.03 + heights * np.exp(5 * (np.cos(2 * np.pi * years) - 1)))


def panel_of(cases, period="week", start="2011-12-31", **changes):
    dates = dates_of(cases.shape[1], period, start)
    panel = sts.Panel(graph=small_map.graph(), dates=dates, period=period, cases=cases, population=POPULATION)
    return replace(panel, **changes)


def seasonal(steps=120, period="week", peak=0.1, height=1e-3, **changes):
    return panel_of(counts(means(dates_of(steps, period), peak, height)), period, **changes)
