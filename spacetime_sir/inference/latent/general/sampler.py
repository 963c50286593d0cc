"""Warm-up, and chains on threads."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from spacetime_sir.core.model import Sampling
from spacetime_sir.core.workers import map_threads
from spacetime_sir.inference.latent.general.density import given_theta
from spacetime_sir.inference.latent.general.kept import KeptInteraction
from spacetime_sir.inference.latent.general.laplace import find_mode
from spacetime_sir.inference.latent.general.layout import Layout, Slopes
from spacetime_sir.inference.latent.general.moves import Block, Run, Tuning, run_chain
from spacetime_sir.inference.latent.general.surrogate import build_surrogate
from spacetime_sir.inference.latent.general.whitening import frame_at
from spacetime_sir.inference.latent.model import LatentModel
from spacetime_sir.inference.latent.proposals import Proposal, warm_up_windows

# Compiled code cannot be interrupted or show progress, so it runs for about this many draws of a cell at a time.
_BATCH_CELLS = 1_500_000
_SETTLING_DRAWS, _STATES_A_CHAIN = 4, 30
# Theta starts with a random walk, since Laplace's centre can be many deviations off.
_WALKING_WINDOWS, _WALKING_STEPS = 2, 2
_MOST_REACH, _MOST_JOINT_STEPS = 3.0, 4
_JOINT_ACCEPTANCE, _FIRST_TURN, _LEAST_TURN, _MOST_TURN = 0.35, 1.3, 0.15, 1.9
_SLOWEST_TURN, _THETA_AUTOCORRELATION = 1.1, 0.55  # What a draw should achieve; the turn is in radians.
_TRUST_AT = 300  # With so many draws of theta, their covariance counts as much as the earlier one.


@dataclass
class _Chain:
    y: np.ndarray
    theta: np.ndarray
    rng: np.random.Generator


class GeneralSampler:
    def __init__(self, model: LatentModel, sampling: Sampling, *, warm_up: bool = True) -> None:
        self.model, self.progress, self.layout = model, sampling.progress, Layout(model)
        self.surrogate, self.proposal = find_mode(self.layout)
        self.step, self.reach, self.joint_steps = 0.3, 1.0, np.ones(2)
        # A jump of theta keeps the cosine of its block's turn as its autocorrelation.
        self.turns = np.full(2, _FIRST_TURN)
        self.chains = [self._start(rng) for rng in np.random.default_rng(sampling.seed).spawn(sampling.chains)]
        self.values = np.empty((sampling.chains, 0, model.summing_map.shape[0]))
        self.scales = np.empty((sampling.chains, 0, len(self.proposal.centre)))
        if warm_up:
            self._warm_up()
        self.interaction = None
        if model.interaction is not None:
            self.interaction = KeptInteraction(self.layout, sampling.chains, self.surrogate.anchor.effects)

    def posterior_with(self, length: int) -> xr.Dataset:
        """Carry the chains on until each has so many draws."""
        done, batch = self.values.shape[1], int(np.clip(_BATCH_CELLS / self.model.offset.size, 5, 500))
        self.values, self.scales = (np.pad(x, [(0, 0), (0, length - done), (0, 0)]) for x in (self.values, self.scales))
        if self.interaction is not None:
            self.interaction.lengthen(length)
        tuning = Tuning(self.step, self.reach, self._blocks(), adapt=False, leniency=0.0)
        for first in range(done, length, batch):
            stop = min(first + batch, length)
            map_threads(partial(self._record, tuning, first, stop), range(len(self.chains)))
            self.progress(stop, length)
        return self.model.to_posterior(self.values, self.scales)

    def cells_have_converged(self) -> bool:
        return self.interaction is None or self.interaction.diagnostics().shortfall <= 1

    def _record(self, tuning: Tuning, first: int, stop: int, chain: int) -> None:
        run = self._advance(tuning, stop - first, self.interaction is not None, self.chains[chain])
        self.values[chain, first:stop] = (self.model.summing_map @ run.zs[:, : self.layout.term_size].T).T
        self.scales[chain, first:stop] = self.layout.density.hyperprior.natural(run.thetas)
        if self.interaction is not None:
            self.interaction.add(chain, first, run.zs, run.effects)

    def _advance(self, tuning: Tuning, count: int, with_effects: bool, chain: _Chain) -> Run:
        fixed = self.layout.density, self.surrogate, tuning
        run = run_chain(*fixed, chain.y, chain.theta, count, with_effects * self.model.offset.size, chain.rng)
        chain.y, chain.theta = run.y, run.thetas[-1].copy()
        return run

    def _start(self, rng: np.random.Generator) -> _Chain:
        theta = self.proposal.widened_draw(rng)
        if not np.isfinite(frame_at(self.layout.density, self.surrogate, theta).laplace):
            theta = self.proposal.centre
        return _Chain(np.zeros(self.layout.size + self.model.shape[0] * self.layout.lanes.used), theta, rng)

    def _warm_up(self) -> None:
        windows = warm_up_windows(self.model.offset.size)
        for window, count in enumerate(windows, start=1):
            walking, last = window <= _WALKING_WINDOWS, window == len(windows)
            tuning = Tuning(self.step, self.reach, self._blocks(walking=walking), adapt=True, leniency=0.0)
            runs = map_threads(partial(self._window, tuning, count, not last), self.chains)
            self.step = float(np.exp(np.mean([np.log(run.step) for run in runs])))
            thetas = np.concatenate([run.thetas[count // (2 if walking else 5) :] for run in runs])
            self.proposal = self.proposal.fitted_to(
                thetas, trust=(window > 1) * len(thetas) / (len(thetas) + _TRUST_AT)
            )
            if not walking:
                self._balance(runs)
            if not last:
                self._rebuild(runs)

    def _balance(self, runs: list[Run]) -> None:
        """Spend more on whatever mixes slowly: longer paths for the effects, and more steps for a block of theta."""
        excess = np.mean([run.accepted for run in runs], axis=0) - _JOINT_ACCEPTANCE
        self.turns = np.clip(self.turns * np.exp(2 * excess), _LEAST_TURN, _MOST_TURN)
        values = np.array([(self.model.summing_map @ run.zs[:, : self.layout.term_size].T).T for run in runs])
        slowest = np.quantile(_autocorrelations(values), 0.999)
        self.reach = float(np.clip(self.reach * _SLOWEST_TURN / np.arccos(slowest), 1, _MOST_REACH))
        of_theta = np.split(_autocorrelations(np.array([run.thetas for run in runs])), [self.layout.term_slots])
        needed = np.log(_THETA_AUTOCORRELATION) / np.log([block.max(initial=0.01) for block in of_theta])
        self.joint_steps = np.clip(np.round(self.joint_steps * needed), 1, _MOST_JOINT_STEPS)

    def _window(self, tuning: Tuning, count: int, with_effects: bool, chain: _Chain) -> Run:
        """y means something else under each surrogate, so the chain starts afresh from the approximate mode.

        From there a path's error in energy has one sign in every coordinate, so the first few are judged leniently.
        """
        chain.y = np.zeros(len(chain.y))
        still = tuning.blocks[0]._replace(steps=0)
        settling = Tuning(0.7 * tuning.step, 1.0, (still, still), adapt=True, leniency=5 + 0.02 * len(chain.y))
        self._advance(settling, _SETTLING_DRAWS, False, chain)
        return self._advance(tuning, count, with_effects, chain)

    def _rebuild(self, runs: list[Run]) -> None:
        """Around the mean of the later draws, with their mean slopes and curvatures."""
        count = len(runs[0].zs)
        chosen = slice(count // 4, None, 1 + count // (2 * _STATES_A_CHAIN))
        log_scale = given_theta(self.layout.density, self.proposal.centre).log_scale
        states = [effects for run in runs for effects in run.effects[chosen]]
        totals = np.zeros((3, *self.model.shape))
        for effects in states:
            for total, part in zip(totals, (effects, *self.layout.slopes(effects, log_scale)), strict=True):
                total += part.reshape(total.shape)
        mean_effects, *slopes = totals / len(states)
        anchor = self.layout.state(np.mean([run.zs[chosen] for run in runs], axis=(0, 1)), mean_effects)
        self.surrogate = build_surrogate(self.layout, anchor, self.proposal.centre, Slopes(*slopes))

    def _blocks(self, *, walking: bool = False) -> tuple[Block, Block]:
        cut, size = self.layout.term_slots, len(self.proposal.centre)
        return self._block(slice(0, cut), 0, walking), self._block(slice(cut, size), 1, walking)

    def _block(self, slots: slice, number: int, walking: bool) -> Block:
        """From the normal approximation to theta, given the other block."""
        centre, spread = self.proposal.centre, self.proposal.spread
        precision = np.linalg.inv(spread @ spread.T)
        covariance = np.linalg.inv(precision[slots, slots])
        regression = -covariance @ precision[slots]
        regression[:, slots] = 0.0
        left = Proposal(
            centre[slots] - regression @ centre, np.linalg.cholesky(covariance), float(np.cos(self.turns[number]))
        )
        steps = min(2 * len(covariance), _WALKING_STEPS if walking else int(self.joint_steps[number]))
        return Block(
            slots.start,
            regression,
            left._replace(spread=1.5 * left.spread, jump_share=0.0) if walking else left,
            steps,
            number == 1,
        )


def _autocorrelations(draws: np.ndarray) -> np.ndarray:
    """Of each quantity at lag 1, from draws by chain, draw and quantity."""
    jumps = np.square(np.diff(draws, axis=1)).mean(axis=(0, 1))
    return (1 - jumps / (2 * draws.var(axis=(0, 1)) + 1e-300)).clip(-0.99, 0.99)
