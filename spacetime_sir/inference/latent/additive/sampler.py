"""Warm-up, and chains on threads."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from spacetime_sir.core.model import Sampling
from spacetime_sir.core.workers import map_threads
from spacetime_sir.inference.latent.additive.gaussian import approximate, remainder, to_latent
from spacetime_sir.inference.latent.additive.laplace import find_mode, precision_given_x
from spacetime_sir.inference.latent.additive.likelihood import HELPER, LOG_SCALE
from spacetime_sir.inference.latent.additive.moves import Run, Tuning, run_chain
from spacetime_sir.inference.latent.additive.surrogate import SurrogateBuilder
from spacetime_sir.inference.latent.constraints import project
from spacetime_sir.inference.latent.model import LatentModel
from spacetime_sir.inference.latent.proposals import warm_up_windows

# Compiled code cannot be interrupted or show progress, so it runs for about this many cell visits at a time.
_BATCH_WORK = 100_000_000
# With more joint moves refused than this, the approximation is poor enough for the centred move to earn its cost.
_MOST_REFUSED = 0.15
# If x shrinks the variance of theta by this factor, the draws of the centred move are worth half their number.
_MOST_NARROWING = 1.5
# A scale whose log has a larger sd may come near zero, and into a funnel that only the joint move can leave.
_WIDEST_THETA = 0.15


@dataclass
class _Chain:
    x: np.ndarray
    theta: np.ndarray
    rng: np.random.Generator


class AdditiveSampler:
    def __init__(self, model: LatentModel, sampling: Sampling) -> None:
        self.model, self.progress, self.builder = model, sampling.progress, SurrogateBuilder(model)
        self.surrogate, proposal = find_mode(self.builder)
        self.tuning = Tuning(0.4, proposal, *self._plan_joint_moves(), centred=True)
        self.chains = [self._start(rng) for rng in np.random.default_rng(sampling.seed).spawn(sampling.chains)]
        self.values = np.empty((sampling.chains, 0, model.summing_map.shape[0]))
        self.scales = np.empty((sampling.chains, 0, len(proposal.centre) + len(model.dispersion)))
        self._warm_up()

    def posterior_with(self, length: int) -> xr.Dataset:
        """Carry the chains on until each has so many draws."""
        done = self.values.shape[1]
        self.values, self.scales = (np.pad(x, [(0, 0), (0, length - done), (0, 0)]) for x in (self.values, self.scales))
        work = (self.model.offset.size + 10 * len(self.builder.pattern.rows)) * (1 + 2 / self.tuning.step)
        batch = int(np.clip(_BATCH_WORK / work, 20, 2500))
        for first in range(done, length, batch):
            stop = min(first + batch, length)
            for chain, run in enumerate(self._advance(stop - first, adapt=False)):
                self.values[chain, first:stop] = (self.model.summing_map @ run.xs[:, :LOG_SCALE].T).T
                dispersion = np.exp(run.xs[:, [LOG_SCALE] * len(self.model.dispersion)])
                self.scales[chain, first:stop] = np.hstack([self.builder.hyperprior.natural(run.thetas), dispersion])
            self.progress(stop, length)
        return self.model.to_posterior(self.values, self.scales)

    def _plan_joint_moves(self) -> tuple[int, int]:
        """Steps of theta in a joint move, and draws between such moves: both keep factoring to a share of the time."""
        pattern = self.builder.pattern
        draw_cost = 8 * self.model.offset.size + 16 * len(pattern.rows) + 20_000
        affordable = draw_cost / (pattern.factor_cost() + 10 * len(pattern.rows))
        most = len(self.builder.hyperprior.forms) + 2
        return int(np.clip(affordable - 1, 1, most)), int(np.clip(round(2 / affordable), 1, 4))

    def _suits_one_factor(self) -> bool:
        """Whether factoring is dear, theta is well known, and it is nearly as uncertain given x as on the whole."""
        spread = self.tuning.proposal.spread
        if self.tuning.theta_steps > 1 or not len(spread) or np.linalg.norm(spread, axis=1).max() > _WIDEST_THETA:
            return False
        precision = np.mean([precision_given_x(self.builder, chain.x, chain.theta) for chain in self.chains], axis=0)
        return bool(np.linalg.eigvalsh(spread.T @ precision @ spread).max() < _MOST_NARROWING)

    def _start(self, rng: np.random.Generator) -> _Chain:
        """A widened draw of the approximation, so that R-hat can expose a chain that fails to forget it."""
        theta, likelihood = self.tuning.proposal.widened_draw(rng), self.builder.likelihood
        gaussian = approximate(self.surrogate, theta)
        y = 1.2 * rng.standard_normal(len(self.surrogate.anchor))
        project(gaussian.forbidden, y)
        # Where a likelihood is one-sided, a Gaussian draw can land so far up its wall that no step would be accepted.
        floor = remainder(likelihood, self.surrogate, self.surrogate.anchor)[0] - 10 - len(y) / 4
        for _ in range(30):
            x = to_latent(self.surrogate, gaussian, y)
            if remainder(likelihood, self.surrogate, x)[0] > floor:
                break
            y *= 0.8
        return _Chain(x, theta, rng)

    def _advance(self, count: int, *, adapt: bool) -> list[Run]:
        def advance(chain: _Chain) -> Run:
            fixed = self.builder.likelihood, self.surrogate, self.tuning
            run = run_chain(*fixed, chain.x, chain.theta, count, adapt, chain.rng)
            chain.x, chain.theta = run.xs[-1].copy(), run.thetas[-1].copy()
            return run

        return map_threads(advance, self.chains)

    def _warm_up(self) -> None:
        windows = warm_up_windows(self.model.offset.size)
        for window, count in enumerate(windows, start=1):
            runs = self._advance(count, adapt=True)
            self.tuning = self.tuning._replace(step=float(np.exp(np.mean([np.log(run.step) for run in runs]))))
            if window == 1:
                self.tuning = self.tuning._replace(one_factor=self._suits_one_factor())
            else:
                thetas = np.concatenate([run.thetas for run in runs])
                self.tuning = self.tuning._replace(proposal=self.tuning.proposal.fitted_to(thetas))
            if window < len(windows):
                states = np.concatenate([run.xs[count // 4 :] for run in runs])
                self.surrogate = self.builder.around(states[:: 1 + len(states) // 200])
                for chain in self.chains:  # The helper's constraint has changed with the surrogate.
                    chain.x[HELPER] = self.surrogate.constraints[-1, :HELPER] @ chain.x[:HELPER]
        self.tuning = self.tuning._replace(centred=bool(np.mean([run.refused for run in runs]) > _MOST_REFUSED))
