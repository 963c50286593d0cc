"""What a fit's draws imply: infections, expected cases (the push-forward) and cases with noise. All are in people."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import gammainc

from spacetime_sir.core.fit import Fit
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.workers import one_blas_thread
from spacetime_sir.models.waves import observations as seen
from spacetime_sir.models.waves import parameters
from spacetime_sir.models.waves.curves import PER_WAVE, SIZE, START, expected_cases
from spacetime_sir.models.waves.likelihood import LAMBDA, LN_ALPHA, LN_SIGMA_A, LN_TAU2, log_densities
from spacetime_sir.models.waves.model import Waves, wave_names, waves_of
from spacetime_sir.models.waves.problem import Problem, network_of, problem_of

_VALUES_AT_ONCE = 1_000_000
_LARGEST_MEAN = 1e15  # NumPy's Poisson sampler refuses much more.


@dataclass(frozen=True, eq=False)
class Draws:
    """``waves`` has shape (draw, region, wave, 4): the start in days after day0, N, k and theta."""

    model: Waves
    panel: Panel
    problem: Problem
    waves: np.ndarray
    errors: np.ndarray
    incubation: np.ndarray

    @classmethod
    def of(cls, fit: Fit) -> Draws:
        return cls.of_posterior(waves_of(fit), fit.panel, fit.draws["posterior"].to_dataset())

    @classmethod
    def of_posterior(cls, model: Waves, panel: Panel, posterior: xr.Dataset) -> Draws:
        """The chains lie end to end."""
        problem, count = problem_of(model, panel), posterior.sizes["chain"] * posterior.sizes["draw"]

        def columns(names: list[str], otherwise: np.ndarray) -> np.ndarray:
            pairs = zip(names, otherwise, strict=True)
            return np.column_stack([np.ravel(posterior[x]) if x in posterior else np.full(count, y) for x, y in pairs])

        waves = np.stack([posterior[name].to_numpy() for name in wave_names(model.waves)], axis=-1)
        waves = waves.reshape(count, len(panel.regions), model.waves, PER_WAVE)
        waves[:, :, 1:, START] += waves[:, :, :1, START]
        errors = columns(parameters.error_slots(model, panel), problem.error_priors.initial)
        incubation = columns(list(parameters.INCUBATION), problem.least_incubation)
        return cls(model, panel, problem, waves, errors, incubation)

    def __len__(self) -> int:
        return len(self.waves)

    def take(self, rows: np.ndarray) -> Draws:
        return replace(self, waves=self.waves[rows], errors=self.errors[rows], incubation=self.incubation[rows])

    def sample(self, count: int, rng: np.random.Generator) -> Draws:
        return self.take(rng.choice(len(self), count, replace=count > len(self)))

    def thinned(self, most: int) -> Draws:
        return self.take(np.linspace(0, len(self) - 1, min(most, len(self))).astype(int))

    def only(self, wave: int) -> Draws:
        return replace(self, waves=self.waves[:, :, wave : wave + 1])

    def batches(self) -> list[np.ndarray]:
        """The positions of the draws, few enough in each batch for all their curves to be held at once."""
        count = math.ceil(len(self) * self.panel.cases.size / _VALUES_AT_ONCE)
        return np.array_split(np.arange(len(self)), min(count, len(self)))

    def dates(self, steps: range) -> pd.DatetimeIndex:
        return self.panel.period.shift(self.panel.dates[:1], np.array(steps))

    def _from(self, steps: range, regions: slice) -> np.ndarray:
        """The waves in people, and in days after the first that ``steps`` cover."""
        waves = self.waves[:, regions].copy()
        waves[..., START] -= self.problem.first_day + steps.start * self.panel.step
        waves[..., SIZE] *= seen.people_per_size(self.panel)[regions, None]
        return waves

    def expected(self, steps: range | None = None, regions: slice = slice(None)) -> np.ndarray:
        """By draw, region and step. ``steps`` counts from the panel's first date, and is by default all of them."""
        steps = steps or range(len(self.panel.dates))
        waves = self._from(steps, regions)
        return expected_cases(waves, self.incubation, self.problem.delays, len(steps), self.problem.step)

    def infections(self, steps: range | None = None, regions: slice = slice(None)) -> np.ndarray:
        """The people infected during each step."""
        steps = steps or range(len(self.panel.dates))
        ends, total = self.panel.step * np.arange(len(steps) + 1) - 1, np.zeros(1)
        for wave in np.moveaxis(self._from(steps, regions), 2, 0):
            start, size, shape, scale = np.moveaxis(wave, -1, 0)[..., None]
            total = total + size * np.diff(gammainc(shape, np.maximum(ends - start, 0) / scale))
        return total.clip(min=0)

    def log_densities(self, dtype: type = float) -> np.ndarray:
        """Each observation's, given the others; by draw, region and step."""
        network, people = network_of(self.model, self.panel), seen.people_per_observation(self.model, self.panel)
        densities: np.ndarray = np.empty((len(self), *self.panel.cases.shape), dtype)
        for rows in self.batches():
            curves = self.take(rows).expected() / people[:, None]
            densities[rows] = log_densities(self.problem.observed, network, curves, self.errors[rows])
        return densities

    @one_blas_thread
    def predicted(self, rng: np.random.Generator, steps: range | None = None) -> np.ndarray:
        """With the likelihood's noise, fresh on each day. Gaussian values can be negative."""
        steps = steps or range(len(self.panel.dates))
        means = self.expected(steps)
        if self.model.likelihood == "gaussian":
            weights = seen.error_weights(self.model, self.panel)
            return means + self._gaussian_noise(means, rng) / weights[np.clip(steps, 0, len(weights) - 1)]
        if self.model.likelihood == "negative-binomial":
            alpha = np.exp(self.errors[:, LN_ALPHA, None, None])
            means = rng.gamma(alpha, means / alpha)
        return rng.poisson(means.clip(max=_LARGEST_MEAN)).astype(float)

    def _gaussian_noise(self, means: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        people, slots = seen.people_per_observation(self.model, self.panel)[:, None], self.problem.observed.sigma_slots
        additive, multiplicative = np.exp(self.errors[:, slots, None]), np.exp(self.errors[:, slots + 1, None])
        noise = (additive * people + multiplicative * means) * rng.standard_normal(means.shape)
        if self.problem.observed.spatial:
            # D - lambda W has the same eigenvectors for every lambda, once it is scaled by D.
            roots = np.sqrt(np.maximum(self.panel.graph.degrees, 1.0))
            spectrum, vectors = np.linalg.eigh(self.panel.graph.adjacency.toarray() / np.outer(roots, roots))
            sds = np.sqrt(np.exp(self.errors[:, LN_TAU2, None]) / (1 - self.errors[:, LAMBDA, None] * spectrum))
            shared = (vectors / roots[:, None]) @ (sds[:, :, None] * rng.standard_normal(means.shape))
            noise += people * (slots == LN_SIGMA_A)[:, None] * shared
        return noise
