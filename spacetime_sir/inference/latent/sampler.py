"""The fast sampler for a ``LatentModel``: warm-up, and chains on threads."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from spacetime_sir.core.model import Sampling
from spacetime_sir.core.workers import map_threads
from spacetime_sir.inference.latent.gaussian import approximate, project, remainder, to_latent
from spacetime_sir.inference.latent.laplace import find_mode
from spacetime_sir.inference.latent.model import LatentModel
from spacetime_sir.inference.latent.moves import Tuning, run_chain
from spacetime_sir.inference.latent.surrogate import SurrogateBuilder

_WARM_UP = (15, 25, 40, 40)
_SMALL_TABLE = 30_000
# Compiled code cannot be interrupted or show progress, so it runs for about this many cell visits at a time.
_BATCH_WORK = 100_000_000
# With more transports refused than this, the approximation is poor enough for the centred move to earn its cost.
_MOST_REFUSED = 0.15
_Run = tuple[np.ndarray, np.ndarray, float, float]


@dataclass
class _Chain:
    x: np.ndarray
    theta: np.ndarray
    rng: np.random.Generator


class FastSampler:
    def __init__(self, model: LatentModel, sampling: Sampling) -> None:
        self.model, self.progress, self.builder = model, sampling.progress, SurrogateBuilder(model)
        self.surrogate, theta, covariance = find_mode(self.builder)
        self.tuning = Tuning(0.4, theta, np.linalg.cholesky(covariance), *self._transport_plan(), centred=True)
        self.chains = [self._start(rng) for rng in np.random.default_rng(sampling.seed).spawn(sampling.chains)]
        self.values = np.empty((sampling.chains, 0, model.summing_map.shape[0]))
        self.hyperparameters = np.empty((sampling.chains, 0, len(theta)))
        self._warm_up()

    def posterior_with(self, length: int) -> xr.Dataset:
        """Carry the chains on until each has so many draws."""
        done = self.values.shape[1]
        self.values, self.hyperparameters = (
            np.pad(x, [(0, 0), (0, length - done), (0, 0)]) for x in (self.values, self.hyperparameters)
        )
        work = (self.model.observed.size + 10 * len(self.builder.pattern.rows)) * (1 + 2 / self.tuning.step)
        batch = int(np.clip(_BATCH_WORK / work, 20, 2500))
        for first in range(done, length, batch):
            stop = min(first + batch, length)
            for chain, (xs, thetas, *_) in enumerate(self._advance(stop - first, adapt=False)):
                self.values[chain, first:stop] = (self.model.summing_map @ xs.T).T
                self.hyperparameters[chain, first:stop] = self.builder.hyperprior.natural(thetas)
            self.progress(stop, length)
        return self.model.to_posterior(self.values, self.hyperparameters)

    def _transport_plan(self) -> tuple[int, int]:
        """Steps of theta in a transport, and draws between transports: both keep factoring to a share of the time."""
        pattern = self.builder.pattern
        affordable = (8 * self.model.observed.size + 16 * len(pattern.rows) + 20_000) / (
            pattern.factor_cost() + 10 * len(pattern.rows)
        )
        most = 2 * len(self.builder.hyperprior.rates) - 1
        return int(np.clip(affordable - 1, 1, max(most, 1))), int(np.clip(round(2 / affordable), 1, 4))

    def _start(self, rng: np.random.Generator) -> _Chain:
        """A widened draw of the approximation, so that R-hat can expose a chain that fails to forget it."""
        theta = self.tuning.centre + np.clip(1.5 * self.tuning.spread @ rng.normal(size=len(self.tuning.centre)), -1, 1)
        gaussian = approximate(self.surrogate, theta)
        y = 1.2 * rng.standard_normal(len(self.surrogate.anchor))
        project(gaussian.forbidden, y)
        # Where a likelihood is one-sided, a Gaussian draw can land so far up its wall that no step would be accepted.
        floor = remainder(self.model.target, self.surrogate, self.surrogate.anchor)[0] - 10 - len(y) / 4
        for _ in range(30):
            x = to_latent(self.surrogate, gaussian, y)
            if remainder(self.model.target, self.surrogate, x)[0] > floor:
                break
            y *= 0.8
        return _Chain(x, theta, rng)

    def _advance(self, count: int, *, adapt: bool) -> list[_Run]:
        def advance(chain: _Chain) -> _Run:
            state = chain.x, chain.theta
            xs, thetas, step, refused = run_chain(
                self.model.target, self.surrogate, self.tuning, *state, count, adapt, chain.rng
            )
            chain.x, chain.theta = xs[-1].copy(), thetas[-1].copy()
            return xs, thetas, step, refused

        return map_threads(advance, self.chains)

    def _warm_up(self) -> None:
        stretch = 3 if self.model.observed.size < _SMALL_TABLE else 1
        for window, count in enumerate(_WARM_UP, start=1):
            xs, thetas, steps, refused = zip(*self._advance(stretch * count, adapt=True), strict=True)
            self.tuning = self.tuning._replace(step=float(np.exp(np.log(steps).mean())))
            if window > 1:
                self._tune_proposal(np.concatenate(thetas))
            if window < len(_WARM_UP):
                states = np.concatenate([x[len(x) // 4 :] for x in xs])
                self.surrogate = self.builder.around(states[:: 1 + len(states) // 200])
                for chain in self.chains:
                    chain.x[-1] = self.surrogate.constraints[-1, :-1] @ chain.x[:-1]
        self.tuning = self.tuning._replace(centred=bool(np.mean(refused) > _MOST_REFUSED))

    def _tune_proposal(self, thetas: np.ndarray) -> None:
        centre, spread = thetas.mean(axis=0), self.tuning.spread
        covariance = 0.85 * (thetas - centre).T @ (thetas - centre) / len(thetas) + 0.15 * spread @ spread.T
        self.tuning = self.tuning._replace(centre=centre, spread=np.linalg.cholesky(covariance))
