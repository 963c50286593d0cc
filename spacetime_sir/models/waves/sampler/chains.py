"""The chains of a wave model: from modes to proposals, and from proposals to draws.

Each region's modes are searched for, and their Laplace approximations make its first proposal. Warm-up then refits the
proposal to the draws of all chains, in windows of growing length, and gives more updates to the regions that mix
slowly. Draws are kept only from a run during which nothing is tuned.

The proposal is a fitted mixture with heavy-tailed defences, after Giordani and Kohn (2010), JCGS 19.
"""

import math
from typing import NamedTuple

import numpy as np

from spacetime_sir.core.fit import STATISTICS
from spacetime_sir.core.model import Sampling
from spacetime_sir.core.workers import map_threads
from spacetime_sir.inference.diagnostics.summaries import summarise_array
from spacetime_sir.inference.mixtures import Mixture, blend, fit_mixture
from spacetime_sir.models.waves.coordinates import is_ordered
from spacetime_sir.models.waves.curves import PER_WAVE
from spacetime_sir.models.waves.likelihood import LN_SIGMA_A, LN_SIGMA_M, LN_TAU2
from spacetime_sir.models.waves.problem import Problem
from spacetime_sir.models.waves.sampler.block import block_of
from spacetime_sir.models.waves.sampler.modes import find_modes
from spacetime_sir.models.waves.sampler.state import State, Trace, state_at
from spacetime_sir.models.waves.sampler.sweeps import Proposals, Tuning, run_chain
from spacetime_sir.models.waves.spatial_errors import Network

_WINDOWS, _MOST_REPEATS = (40, 80, 160, 280, 360), 5  # A window is repeated while the log likelihood still rises.
_MOST_SEARCHES = 6
_RIVAL_GAP = 10.0  # Chains start from every joint mode whose log likelihood is this near the best.
_MOST_UPDATES, _MOST_THINNING = 40, 8
_MOST_FITTED_DRAWS = 4000
_ACCURATE_SHARE = 0.75  # Of the trajectories, which the step sizes are tuned to.
_AIMED_TIME = 3.0  # The autocorrelation time: draws for each effective one.


class _JointMode(NamedTuple):
    log_likelihood: float
    state: State
    modes: list[Mixture]  # Each region's, given the state's shared parameters.


class Chains:
    """``features`` is the table of default priors, by region."""

    def __init__(self, problem: Problem, network: Network | None, features: np.ndarray, sampling: Sampling) -> None:
        self.problem, self.network, self.features, self.progress = problem, network, features, sampling.progress
        self.regions, self.size = problem.tables.shape[:2]
        self.rng, *self.chain_rngs = np.random.default_rng(sampling.seed).spawn(sampling.chains + 1)
        self.step_sizes = np.full(self.regions, 0.4)
        self.updates = np.full(self.regions, 1.0 if self.size == PER_WAVE else 2.0)
        self.slice_widths, self.thinning = np.ones(len(problem.error_priors.initial)), 1
        self.modes: list[Mixture] = []
        self.proposals: list[Mixture] = []
        self.states: list[State] = []
        self.earlier_draws = np.empty((0, self.regions, self.size))

    def warm_up(self) -> None:
        self._start()
        windows, level = list(_WINDOWS), -np.inf
        for window in range(len(_WINDOWS) + _MOST_REPEATS):
            trace = self.run(length := windows.pop(0), warming_up=True)
            latest = trace.log_likelihood[:, length // 2 :]
            earlier, level = level, latest.mean()
            rising = level > earlier + 3 + latest.std(axis=1).mean()
            if window in (1, 2) or (window and rising):
                self._search(self.states[int(latest.mean(axis=1).argmax())])
            slowest = self.adapt(trace, stationary=window >= 2 and not rising)
            if window >= 2 and rising:
                windows.insert(0, length)
            elif not windows or (length >= _WINDOWS[-2] and slowest < 2.5 * _AIMED_TIME):
                break

    def _start(self) -> None:
        found = sorted(map(self._joint_mode, self._initial_errors()), key=lambda mode: -mode.log_likelihood)
        rivals = [mode for mode in found if mode.log_likelihood > found[0].log_likelihood - _RIVAL_GAP]
        for chain, rng in reversed(list(enumerate(self.chain_rngs))):  # The best one's proposals are left in place.
            _, centre, self.modes = rivals[chain % len(rivals)]
            self.proposals = [blend([(1.0, modes)], flattening=0.3) for modes in self.modes]
            self.states.insert(0, self._dispersed(centre, rng))

    def _initial_errors(self) -> list[np.ndarray]:
        """Gaussian errors can be mostly additive or mostly multiplicative, and each suits other waves."""
        priors = self.problem.error_priors
        if priors.initial[LN_SIGMA_M] == -np.inf:
            return [priors.initial]
        shifts = np.zeros((2, len(priors.initial)))
        shifts[:, LN_SIGMA_A::2], shifts[:, LN_SIGMA_M::2] = [[-5], [1]], [[1], [-3]]
        shifts[:, LN_TAU2] = 2 * shifts[:, LN_SIGMA_A]
        return [priors.initial, *priors.inside(priors.initial + shifts)]

    def _joint_mode(self, errors: np.ndarray) -> _JointMode:
        """The regions' modes depend on the shared parameters and those on the modes, so they are found in turns."""
        problem, level = self.problem, -np.inf
        incubation = problem.least_incubation + problem.incubation_spans / 2
        pooling = np.tile([0.0, 1.0, 0.0], (self.size if problem.pooled else 0, 1))
        state = state_at(problem, np.zeros((self.regions, self.size)), errors, incubation, pooling)
        shared_only = Tuning(self.step_sizes, np.zeros(self.regions, np.int64), self.slice_widths, 1)
        for _ in range(_MOST_SEARCHES):
            self._search(state)
            state.z[:] = [modes.means[0] for modes in self.modes]
            trace = Trace.empty(state, 20)
            run_chain(problem, self.network, Proposals.of(self.modes), shared_only, state, trace, self.rng)
            earlier, level = level, trace.log_likelihood[10:].mean()
            if level < earlier + 5:
                break
        return _JointMode(float(level), state, self.modes)

    def _search(self, state: State) -> None:
        starts = int((2 + self.size) * np.clip(12 / self.regions, 1, 4))
        rngs = self.rng.spawn(self.regions)

        def search(region: int) -> Mixture:
            known = np.vstack([state.z[region], *(self.modes[region].means if self.modes else ())])
            block = block_of(self.problem, self.network, state, region)
            return find_modes(block, self.features[region], known, starts, rngs[region])

        self.modes = map_threads(search, range(self.regions))

    def _dispersed(self, centre: State, rng: np.random.Generator) -> State:
        """Chains start apart, and often in different modes, so that R-hat can tell if they fail to meet."""
        state = State(*(x.copy() for x in centre))
        for region, mixture in enumerate(self.proposals):
            mode = rng.choice(len(mixture.weights), p=mixture.weights)
            z = mixture.means[mode] + np.linalg.cholesky(mixture.covariances[mode]) @ rng.standard_normal(self.size) / 2
            state.z[region] = z if is_ordered(self.problem.tables[region], z) else mixture.means[mode]
        return state

    def run(self, length: int, *, warming_up: bool = False) -> Trace:
        trace, proposals = Trace.empty(self.states[0], len(self.states), length), Proposals.of(self.proposals)
        tuning = Tuning(self.step_sizes, np.rint(self.updates).astype(np.int64), self.slice_widths, self.thinning)
        # Short batches keep the progress bar and Ctrl-C alive.
        work = self.thinning * self.updates.sum() * self.size**1.5 * self.states[0].curves.shape[1]
        batch = int(np.clip(2e6 / work, 1, 20 if warming_up else length))
        for first in range(0, length, batch):

            def advance(chain: int, first: int = first) -> np.ndarray:
                part, rng = Trace(*(x[chain, first : first + batch] for x in trace)), self.chain_rngs[chain]
                return run_chain(self.problem, self.network, proposals, tuning, self.states[chain], part, rng)

            accurate = np.mean(map_threads(advance, range(len(self.states))), axis=0)
            if warming_up:
                self.step_sizes *= np.exp(1.5 * (accurate - _ACCURATE_SHARE) * math.sqrt(batch / 20))
                self.step_sizes.clip(0.01, 1.2, out=self.step_sizes)
            self.progress(min(first + batch, length), 0 if warming_up else length)
        return trace

    def adapt(self, trace: Trace, *, stationary: bool) -> float:
        """Refit the proposals to a run, and return its longest autocorrelation time.

        A ``stationary`` run counts in later refits too, and its slow regions get more updates.
        """
        chains, length = trace.z.shape[:2]
        stride, rngs = math.ceil(chains * length / _MOST_FITTED_DRAWS), self.rng.spawn(self.regions)
        fresh = trace.z[:, length // 8 :: stride].reshape(-1, self.regions, self.size)
        together = np.concatenate([fresh, self.earlier_draws])

        def refit(region: int) -> Mixture:
            draws = together[:, region]
            broad = Mixture(np.ones(1), draws.mean(axis=0)[None], 2 * np.cov(draws.T)[None] + 1e-8 * np.eye(self.size))
            fitted = fit_mixture(draws, 2 * self.size, rngs[region])
            return blend([(0.8, fitted), (0.15, self.modes[region]), (0.05, broad)], flattening=0.5)

        self.proposals = map_threads(refit, range(self.regions))
        used = np.isfinite(self.problem.error_priors.initial)
        self.slice_widths[used] = 6 * trace.errors[:, length // 2 :, used].std(axis=(0, 1)) + 1e-6
        self.earlier_draws = together[::2] if stationary else together[:0]
        if not stationary:
            return math.inf
        by_region = _autocorrelation_times(trace.z).reshape(self.regions, -1).max(axis=1)
        shared_draws = trace.errors[:, :, used], trace.incubation, trace.pooling
        shared = max(_autocorrelation_times(draws).max(initial=1) for draws in shared_draws)
        self._share_effort(by_region, shared)
        return max(by_region.max(), shared)

    def _share_effort(self, by_region: np.ndarray, shared: float) -> None:
        # What slows most regions alike is their pull on each other, which only more sweeps can overcome. If the shared
        # parameters are little slower than the slowest region, that region is the likelier cause.
        common = max(min(shared, float(np.median(by_region))), shared - 2 * by_region.max())
        if self.problem.pooled:  # Its scales pull on every region, however well each seems to mix.
            common = max(common, 0.7 * shared)
        thinning = int(np.clip(round(self.thinning * min(common / (2 * _AIMED_TIME), 2)), 1, _MOST_THINNING))
        growth = np.clip(by_region / max(_AIMED_TIME, common if self.regions > 1 else 0), 0.5, 2.5)
        self.updates = (self.updates * growth * min(self.thinning / thinning, 1.5)).clip(1, _MOST_UPDATES)
        self.thinning = thinning


def _autocorrelation_times(draws: np.ndarray) -> np.ndarray:
    chains, length = draws.shape[:2]
    sizes = summarise_array(draws.reshape(chains, length, math.prod(draws.shape[2:])))[:, STATISTICS.index("ess")]
    return np.nan_to_num(chains * length / sizes.clip(min=1), nan=1.0)
