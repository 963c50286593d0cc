"""A model that keeps the panels that it is given, and simulated counts for any period."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

import spacetime_sir as sts
from spacetime_sir.core.model import Model


def spy():
    """A model that repeats the last count, and the list that gathers its panels."""
    seen = []

    @dataclass(frozen=True)
    class Spy(Model):
        def _sample(self, panel, sampling):
            seen.append(panel)
            return sts.Fit(model=self, panel=panel, draws=xr.DataTree(), statistics=xr.Dataset())

        def _forecast(self, fit, steps, draws, rng):
            for name in fit.panel.covariates:
                fit.panel.covariate_ahead(name, steps)
            return np.tile(fit.panel.cases[:, -1:], (draws, 1, steps))

    return Spy(), seen


def counts_by(period, length=40, regions=("01", "02", "06"), **fields):
    """From the period after Saturday 2022-12-31."""
    cases = np.random.default_rng(0).poisson(50, (len(regions), length))
    dates = sts.Period(period).after("2022-12-31", length)
    return sts.Panel(graph=sts.Graph(regions), dates=dates, period=period, **({"cases": cases} | fields))
