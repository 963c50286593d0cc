"""The chains of a wave model: from modes to proposals, and from proposals to draws.

Each region's modes are searched for, and their Laplace approximations make its first proposal. Warm-up then refits the
proposal to the draws of all chains, in windows of growing length, and gives more moves to the regions that mix
slowly. Draws are kept only from a run during which nothing is tuned.
"""

import math

import numpy as np

from spacetime_sir.core.fit import STATISTICS
from spacetime_sir.core.model import Sampling
from spacetime_sir.core.workers import map_threads
from spacetime_sir.inference.diagnostics.summaries import summarise_array
from spacetime_sir.inference.mixtures import Mixture, blend, fit_mixture
from spacetime_sir.models.waves.block import State, block_of, refresh_curves
from spacetime_sir.models.waves.coordinates import LOWER, UPPER, is_ordered
from spacetime_sir.models.waves.modes import find_modes
from spacetime_sir.models.waves.parameters import SIGMA
from spacetime_sir.models.waves.problem import Problem
from spacetime_sir.models.waves.sweeps import Plan, Trace, run_chain

_WINDOWS = (40, 80, 160, 280, 360)
_MOST_TURNS, _MOST_REPEATS = 6, 5
_RIVAL_GAP = 10.0  # In log likelihood.
_MOST_ROUNDS, _MOST_THINNING = 40, 8
_MOST_FITTED_DRAWS = 4000
_ACCURATE_SHARE = 0.75
_AIMED_TIME = 3.0  # Draws for each effective one.


class Chains:
    """``features`` is the table of default priors, by region."""

    def __init__(self, problem: Problem, features: np.ndarray, sampling: Sampling) -> None:
        self.problem, self.features, self.progress = problem, features, sampling.progress
        self.regions, self.size = problem.tables.shape[:2]
        self.rng, *self.chain_rngs = np.random.default_rng(sampling.seed).spawn(sampling.chains + 1)
        self.steps, self.rounds = np.full(self.regions, 0.4), np.full(self.regions, 1.0 if self.size == 4 else 2.0)
        self.widths, self.thinning = np.ones(len(problem.error_guess)), 1
        self.modes: list[Mixture] = []
        self.proposals: list[Mixture] = []
        self.states: list[State] = []
        self.remembered = np.empty((0, self.regions, self.size))

    def warm_up(self) -> None:
        summits = sorted(map(self._settle, self._error_guesses()), key=lambda summit: -summit[0])
        rivals = [summit for summit in summits if summit[0] > summits[0][0] - _RIVAL_GAP]
        for chain, rng in reversed(list(enumerate(self.chain_rngs))):
            _, centre, self.modes = rivals[chain % len(rivals)]
            self.proposals = [blend([(1.0, modes)], flattening=0.3) for modes in self.modes]
            self.states.insert(0, self._scattered(centre, rng))
        windows, height = list(_WINDOWS), -np.inf
        for window in range(len(_WINDOWS) + _MOST_REPEATS):
            trace = self.run(length := windows.pop(0), tuning=True)
            latest = trace.log_likelihood[:, length // 2 :]
            earlier, height = height, latest.mean()
            rising = height > earlier + 3 + latest.std(axis=1).mean()
            if window in (1, 2) or (window and rising):
                self._search(self.states[int(latest.mean(axis=1).argmax())])
            slowest = self.adapt(trace, settled=window >= 2 and not rising)
            if window >= 2 and rising:
                windows.insert(0, length)
            elif not windows or (length >= _WINDOWS[-2] and slowest < 2.5 * _AIMED_TIME):
                break

    def _error_guesses(self) -> list[np.ndarray]:
        """Gaussian errors can be mostly additive or mostly multiplicative, and each suits other waves."""
        guess, table = self.problem.error_guess, self.problem.error_table
        if guess[SIGMA + 1] == -np.inf:
            return [guess]
        own_pairs = (len(guess) - SIGMA) // 2
        shifts = [np.array([0, 2 * a, 0, *[a, m] * own_pairs]) for a, m in ((-5, 1), (1, -3))]
        margin = 0.01 * (table[:, UPPER] - table[:, LOWER])
        others = np.clip(guess + shifts, table[:, LOWER] + margin, table[:, UPPER] - margin)
        return [guess, *np.where(guess == -np.inf, guess, others)]

    def _settle(self, errors: np.ndarray) -> tuple[float, State, list[Mixture]]:
        """The modes depend on the shared parameters and those on the modes, so they are found in turns.

        Returns the log likelihood that is reached, the state there, and the regions' modes.
        """
        problem, cells = self.problem, self.problem.observed.values.shape
        state = State(
            z=np.zeros((self.regions, self.size)),
            errors=errors.copy(),
            incubation=problem.incubation_ranges.mean(axis=1),
            pooling=np.tile([0.0, 1.0, 0.0], (self.size if problem.pooled else 0, 1)),
            curves=np.zeros(cells),
            spatial_error=np.zeros(cells),
        )
        height = -np.inf
        for _ in range(_MOST_TURNS):
            self._search(state)
            state.z[:] = [modes.means[0] for modes in self.modes]
            refresh_curves(problem, state)
            trace = self._empty_trace(state, 20)
            run_chain(problem, Plan.of(self.modes, self.steps, 0 * self.rounds, self.widths, 1), state, trace, self.rng)
            earlier, height = height, trace.log_likelihood[10:].mean()
            if height < earlier + 5:
                break
        return float(height), state, self.modes

    @staticmethod
    def _empty_trace(state: State, *sizes: int) -> Trace:
        return Trace(*(np.empty((*sizes, *shape)) for shape in [*(x.shape for x in state[:4]), ()]))

    def _search(self, state: State) -> None:
        starts = int((2 + self.size) * np.clip(12 / self.regions, 1, 4))
        rngs = self.rng.spawn(self.regions)

        def search(region: int) -> Mixture:
            known = np.vstack([state.z[region], *(self.modes[region].means if self.modes else ())])
            return find_modes(block_of(self.problem, state, region), self.features[region], known, starts, rngs[region])

        self.modes = map_threads(search, range(self.regions))

    def _scattered(self, centre: State, rng: np.random.Generator) -> State:
        """Chains start apart, and often in different modes, so that R-hat can tell if they fail to meet."""
        state = State(*(x.copy() for x in centre))
        for region, mixture in enumerate(self.proposals):
            mode = rng.choice(len(mixture.weights), p=mixture.weights)
            z = mixture.means[mode] + np.linalg.cholesky(mixture.covariances[mode]) @ rng.standard_normal(self.size) / 2
            state.z[region] = z if is_ordered(self.problem.tables[region], z) else mixture.means[mode]
        refresh_curves(self.problem, state)
        return state

    def run(self, length: int, *, tuning: bool = False) -> Trace:
        trace = self._empty_trace(self.states[0], len(self.states), length)
        plan = Plan.of(self.proposals, self.steps, self.rounds, self.widths, self.thinning)
        # Short stretches keep the progress bar and Ctrl-C alive.
        work = self.thinning * self.rounds.sum() * self.size**1.5 * self.states[0].curves.shape[1]
        stretch = int(np.clip(2e6 / work, 1, 20 if tuning else length))
        for first in range(0, length, stretch):

            def advance(chain: int, first: int = first) -> np.ndarray:
                part = Trace(*(x[chain, first : first + stretch] for x in trace))
                return run_chain(self.problem, plan, self.states[chain], part, self.chain_rngs[chain])

            accurate = np.mean(map_threads(advance, range(len(self.states))), axis=0)
            if tuning:
                self.steps *= np.exp(1.5 * (accurate - _ACCURATE_SHARE) * math.sqrt(stretch / 20))
                self.steps.clip(0.01, 1.2, out=self.steps)
            self.progress(min(first + stretch, length), 0 if tuning else length)
        return trace

    def adapt(self, trace: Trace, *, settled: bool) -> float:
        """Refit the proposals to a run, and return its longest autocorrelation time.

        A ``settled`` run is past the chains' first descent. It counts in later refits too, and its slow regions get
        more moves.
        """
        chains, length = trace.z.shape[:2]
        stride, rngs = math.ceil(chains * length / _MOST_FITTED_DRAWS), self.rng.spawn(self.regions)
        fresh = trace.z[:, length // 8 :: stride].reshape(-1, self.regions, self.size)
        together = np.concatenate([fresh, self.remembered])

        def refit(region: int) -> Mixture:
            draws = together[:, region]
            broad = Mixture(np.ones(1), draws.mean(axis=0)[None], 2 * np.cov(draws.T)[None] + 1e-8 * np.eye(self.size))
            fitted = fit_mixture(draws, 2 * self.size, rngs[region])
            return blend([(0.8, fitted), (0.15, self.modes[region]), (0.05, broad)], flattening=0.5)

        self.proposals = map_threads(refit, range(self.regions))
        used = np.isfinite(self.problem.error_guess)
        self.widths[used] = 6 * trace.errors[:, length // 2 :, used].std(axis=(0, 1)) + 1e-6
        if not settled:
            self.remembered = together[:0]
            return math.inf
        self.remembered = together[::2]
        by_region = _autocorrelation_times(trace.z).reshape(self.regions, -1).max(axis=1)
        shared = max(_autocorrelation_times(x).max(initial=1) for x in (trace.errors[:, :, used], *trace[2:4]))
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
        self.rounds = (self.rounds * growth * min(self.thinning / thinning, 1.5)).clip(1, _MOST_ROUNDS)
        self.thinning = thinning


def _autocorrelation_times(draws: np.ndarray) -> np.ndarray:
    chains, length = draws.shape[:2]
    sizes = summarise_array(draws.reshape(chains, length, math.prod(draws.shape[2:])))[:, STATISTICS.index("ess")]
    return np.nan_to_num(chains * length / sizes.clip(min=1), nan=1.0)
