"""The No-U-Turn sampler (Hoffman and Gelman 2014, JMLR 15, 1593), as nutpie implements it.

Each transition draws a momentum p and follows H(x, p) = -log density(x) + p' M^-1 p / 2 by leapfrog steps, doubling
the path until it turns back on itself. Warm-up adapts the step size and the mass matrix M.

This module runs the chains until they converge. All that differs between PyMC 5 and 6, or ArviZ 0 and 1, stays here.
"""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypedDict, Unpack

import numpy as np
import nutpie
import xarray as xr

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.model import Sampling
from spacetime_sir.core.workers import core_count
from spacetime_sir.inference.diagnostics.convergence import draw_until_converged
from spacetime_sir.inference.hmc.callbacks import CompiledDensity
from spacetime_sir.inference.hmc.nutpie_internals import native_model, reporting_model

if TYPE_CHECKING:
    import pymc as pm

DIVERGENCE_LIMIT = 0.01
POSITION = "position"
_POLL_MILLISECONDS = 50
# nutpie gained `progress_callback` and `adaptation` in a release that needs Python 3.12.
_ARGUMENTS = frozenset(inspect.signature(nutpie.sample).parameters)
_Trace = Mapping[str, xr.Dataset | xr.DataTree]


class Options(TypedDict, total=False):
    """How to sample. Those not described are ``nutpie.sample``'s.

    Attributes:
        first, cap: Draws per chain: at the first check of convergence, and at most.
        low_rank: Adapt to the strongest correlations as well as to the scales.
        derive: Turns the draws into the posterior that is checked and kept.
    """

    first: int
    cap: int
    low_rank: bool
    derive: Callable[[xr.Dataset], xr.Dataset]
    tune: int
    target_accept: float
    maxdepth: int
    mass_matrix_eigval_cutoff: float
    mass_matrix_gamma: float


class Sampled(NamedTuple):
    """ArviZ's groups ``posterior`` and ``sample_stats``; then what become ``Fit.statistics`` and ``Fit.problems``."""

    groups: dict[str, xr.Dataset]
    statistics: xr.Dataset
    problems: tuple[str, ...]


def sample_nuts(model: pm.Model, names: Sequence[str], sampling: Sampling, **options: Unpack[Options]) -> Sampled:
    """Sample a PyMC model, and keep the variables in ``names``."""
    with interpreted():
        compiled = nutpie.compile_pymc_model(model, var_names=list(names))
    try:
        return _sample(compiled, names, sampling, **options)
    except RuntimeError as error:
        with interpreted():
            terms = model.point_logps()
        refuse_start([name for name, value in terms.items() if not np.isfinite(value)], error)
        raise


def sample_density(
    density: CompiledDensity,
    start: Callable[[np.random.Generator], np.ndarray],
    sampling: Sampling,
    **options: Unpack[Options],
) -> Sampled:
    """Sample a compiled log density, from points that ``start`` draws. The draws are the variable POSITION."""

    def seeded(seed: int) -> np.ndarray:
        return start(np.random.default_rng(seed))

    model = native_model(density, seeded, POSITION) or _python_model(density, seeded)
    return _sample(model, [POSITION], sampling, **options)


def _python_model(density: CompiledDensity, start: Callable[[int], np.ndarray]) -> object:
    """nutpie's public route. It goes through the interpreter, which costs several times what a small density does."""
    from nutpie.compiled_pyfunc import from_pyfunc

    def keep(position: np.ndarray) -> dict[str, np.ndarray]:
        return {POSITION: position.copy()}

    size = len(start(0))
    return from_pyfunc(
        size, lambda: density, lambda *_: keep, [np.dtype(float)], [(size,)], [POSITION], make_initial_point_fn=start
    )


def refuse_start(broken: Sequence[str], error: Exception) -> None:
    """Raise ``InputError`` if there are terms of the log density that are not finite where the chains start."""
    if broken:
        raise InputError(
            f"Sampling cannot start, because the log density of {listing(broken)} is not finite at the starting "
            "point. Check that the priors allow values that could have given these data."
        ) from error


def _sample(
    model: object,
    names: Sequence[str],
    sampling: Sampling,
    *,
    first: int = 1000,
    cap: int = 8000,
    low_rank: bool = False,
    derive: Callable[[xr.Dataset], xr.Dataset] = lambda posterior: posterior,
    tune: int = 1000,
    **options: object,
) -> Sampled:
    settings = {"save_warmup": False, "progress_bar": False} | options
    if low_rank:
        settings |= (
            {"adaptation": "low_rank"} if "adaptation" in _ARGUMENTS else {"low_rank_modified_mass_matrix": True}
        )
    seeds = np.random.SeedSequence(sampling.seed).generate_state(sampling.chains)
    chains = [_Chain(model, tune, sampling.draws or cap, settings | {"seed": int(seed)}) for seed in seeds]
    groups: dict[str, xr.Dataset] = {}

    def posterior_with(length: int) -> xr.Dataset:
        goal = tune + length
        while waiting := [chain for chain in chains if not chain.has_reached(goal)]:
            sampling.progress(sum(min(chain.done, goal) for chain in chains), len(chains) * goal)
            for chain in waiting[: core_count()]:
                chain.advance(goal)
        sampling.progress(len(chains) * goal, len(chains) * goal)
        traces = [chain.trace() for chain in chains]
        for group, kept in (("posterior", list(names)), ("sample_stats", ["diverging", "energy", "n_steps"])):
            parts = [_dataset(trace[group], kept, length) for trace in traces]
            groups[group] = xr.concat(parts, "chain").assign_coords(chain=np.arange(len(parts)))
        del traces, parts
        groups["posterior"] = derive(groups["posterior"])
        return groups["posterior"]

    try:
        _, statistics, problems = draw_until_converged(posterior_with, sampling.draws, first=first, cap=cap)
    finally:
        for chain in chains:
            chain.stop()
    if (share := float(groups["sample_stats"]["diverging"].mean())) > DIVERGENCE_LIMIT:
        problems += (f"{share:.1%} of the transitions diverged, so part of the posterior may be missing.",)
    return Sampled(groups, statistics, problems)


class _Running(Protocol):
    """What ``nutpie.sample`` returns when it does not block."""

    def wait(self, *, timeout: float) -> _Trace: ...
    def inspect(self) -> _Trace: ...
    def pause(self) -> None: ...
    def resume(self) -> None: ...
    def cancel(self) -> None: ...


class _Chain:
    """One chain in a thread of nutpie's, while this thread reports progress and stays open to Ctrl-C.

    nutpie cannot extend a finished chain, so each is started for the most draws that it may need and paused on the way.
    If it cannot report how far it has come, it is run afresh to each new length, which gives the same draws.
    """

    def __init__(self, model: object, tune: int, most: int, settings: Mapping[str, object]) -> None:
        self._model, self._tune, self._most, self._settings = model, tune, most, settings
        self._running: _Running | None = None
        self._finished: _Trace = {}
        self._paused, self._planned, self.done = False, 0, 0

    def _note(self, done: int) -> None:
        self.done = done

    def has_reached(self, goal: int) -> bool:
        return self._planned >= goal if self._running is None else self._paused and self.done > goal

    def _start(self, goal: int) -> _Running:
        model, settings, self._planned = self._model, dict(self._settings), self._tune + self._most
        if "progress_callback" in _ARGUMENTS:
            settings["progress_callback"] = lambda chains: self._note(chains[0].finished_draws)
        elif reporting := reporting_model(model, self._note, _POLL_MILLISECONDS):
            model = reporting
        else:
            self._planned = goal
        settings |= {"tune": self._tune, "draws": self._planned - self._tune, "progress_rate": _POLL_MILLISECONDS}
        return nutpie.sample(model, chains=1, cores=1, blocking=False, **settings)

    def advance(self, goal: int) -> None:
        """Run for a moment, and pause if past ``goal`` draws, warm-up included."""
        if self._running is None:
            self._running = self._start(goal)
        elif self._paused:
            self._running.resume()
        self._paused = False
        try:
            self._finished = self._running.wait(timeout=_POLL_MILLISECONDS / 1000)
            self._running, self.done = None, self._planned
        except TimeoutError:
            if self._running is not None and self.done > goal:
                with suppress(RuntimeError):  # It finished meanwhile, which the next wait finds out.
                    self._running.pause()
                    self._paused = True

    def trace(self) -> _Trace:
        return self._finished if self._running is None else self._running.inspect()

    def stop(self) -> None:
        if self._running is not None:
            with suppress(RuntimeError, ValueError):  # A sampler that failed has stopped already.
                self._running.cancel()
            self._running = None


@contextmanager
def interpreted() -> Iterator[None]:
    """Have PyTensor compile nothing. Shapes, constants and starting points are computed only once each."""
    import pytensor

    with warnings.catch_warnings(), pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        warnings.simplefilter("ignore")  # Advice about compilers, which users cannot act on.
        yield


def _dataset(group: xr.Dataset | xr.DataTree, names: list[str], draws: int) -> xr.Dataset:
    whole = group.to_dataset() if isinstance(group, xr.DataTree) else group
    return whole[names].isel(draw=slice(draws)).drop_attrs()
