"""NUTS through nutpie. All that differs between PyMC 5 and 6, or ArviZ 0 and 1, stays here."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from nutpie.compile_pymc import CompiledPyMCModel

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.model import Sampling
from spacetime_sir.core.workers import core_count
from spacetime_sir.inference.diagnostics.convergence import draw_until_converged
from spacetime_sir.inference.hmc.callbacks import CompiledDensity, position_keeper

DIVERGENCE_LIMIT = 0.01
POSITION = "position"
Sampled = tuple[dict[str, xr.Dataset], xr.Dataset, tuple[str, ...]]
_POLL_MILLISECONDS = 50
# nutpie gained both a progress callback and the argument `adaptation` in a release that needs Python 3.12.
_RECENT = "progress_callback" in inspect.signature(nutpie.sample).parameters


def sample_nuts(model: Any, names: Sequence[str], sampling: Sampling, **options: Any) -> Sampled:
    """The groups ``posterior`` (of a PyMC model's ``names``) and ``sample_stats``, then statistics and problems.

    Args:
        options: ``first`` and ``cap`` for ``draw_until_converged``; ``low_rank`` to adapt to the strongest
            correlations as well as to the scales; ``derive`` to turn the draws into the posterior that is checked and
            kept; and any of ``nutpie.sample``'s.
    """
    with _interpreted():
        compiled = nutpie.compile_pymc_model(model, var_names=list(names))
    try:
        return _sample(compiled, names, sampling, **options)
    except RuntimeError as error:
        with _interpreted():
            terms = model.point_logps()
        refuse_start([name for name, value in terms.items() if not np.isfinite(value)], error)
        raise


def sample_density(
    density: CompiledDensity,
    start: Callable[[np.random.Generator], np.ndarray],
    sampling: Sampling,
    **options: Any,
) -> Sampled:
    """The same for a compiled log density. The draws are the variable POSITION."""
    size = len(start(np.random.default_rng(0)))
    # nutpie's public route for a function goes through Python, which costs several times what a small density does.
    parts = {
        "dims": {},
        "compiled_logp_func": density.function,
        "compiled_expand_func": position_keeper(),
        "initial_point_func": lambda seed: start(np.random.default_rng(seed)),
        "user_data": density.data,
        "n_expanded": size,
        "shape_info": ([POSITION], [slice(size)], [(size,)]),
        "_n_dim": size,
        "_shapes": {POSITION: (size,)},
        "_coords": {},
    }
    compiled = CompiledPyMCModel(**{field.name: parts.get(field.name) for field in fields(CompiledPyMCModel)})
    return _sample(compiled, [POSITION], sampling, **options)


def refuse_start(broken: Sequence[str], error: Exception) -> None:
    """Raise ``InputError`` if there are terms of the log density that are not finite where the chains start."""
    if broken:
        raise InputError(
            f"Sampling cannot start, because the log density of {listing(broken)} is not finite at the starting "
            "point. Check that the priors allow values that could have given these data."
        ) from error


def _sample(
    compiled: Any,
    names: Sequence[str],
    sampling: Sampling,
    *,
    first: int = 1000,
    cap: int = 8000,
    low_rank: bool = False,
    derive: Callable[[xr.Dataset], xr.Dataset] = lambda posterior: posterior,
    **options: Any,
) -> Sampled:
    settings = {"tune": 1000, "draws": sampling.draws or cap, "save_warmup": False, "progress_bar": False} | options
    if low_rank:
        settings |= {"adaptation": "low_rank"} if _RECENT else {"low_rank_modified_mass_matrix": True}
    seeds = np.random.SeedSequence(sampling.seed).generate_state(sampling.chains)
    chains = [_Chain(compiled, settings | {"seed": int(seed)}) for seed in seeds]
    groups: dict[str, xr.Dataset] = {}

    def posterior_with(length: int) -> xr.Dataset:
        goal = settings["tune"] + length
        while waiting := [chain for chain in chains if not chain.has_reached(goal)]:
            sampling.progress(sum(min(chain.done, goal) for chain in chains), len(chains) * goal)
            for chain in waiting[: core_count()]:
                chain.advance(goal)
        sampling.progress(len(chains) * goal, len(chains) * goal)
        traces = [chain.trace() for chain in chains]
        for group, kept in (("posterior", list(names)), ("sample_stats", ["diverging", "energy", "n_steps"])):
            parts = [_dataset(trace[group])[kept].isel(draw=slice(length)) for trace in traces]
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
    return groups, statistics, problems


class _Chain:
    """One chain in a thread of nutpie's, while this thread reports progress and stays open to Ctrl-C.

    nutpie cannot extend a finished chain, so each is started for the most draws that it may need and paused on the way.
    """

    def __init__(self, compiled: Any, settings: dict[str, Any]) -> None:
        self._compiled, self._settings = compiled, settings
        self._running: Any = None
        self._finished: Any = None
        self._paused, self.done = False, 0

    def _note(self, done: int) -> None:
        self.done = done

    def has_reached(self, goal: int) -> bool:
        return self._finished is not None or (self._paused and self.done > goal)

    def advance(self, goal: int) -> None:
        """Run for a moment, and pause if past ``goal`` draws, warm-up included."""
        if self._running is None:
            compiled, settings = self._compiled, dict(self._settings)
            if _RECENT:
                settings["progress_callback"] = lambda chains: self._note(chains[0].finished_draws)
            else:
                compiled = _Reporting(compiled, self._note)
            self._running = nutpie.sample(
                compiled, chains=1, cores=1, blocking=False, progress_rate=_POLL_MILLISECONDS, **settings
            )
        elif self._paused:
            self._running.resume()
        self._paused = False
        try:
            self._finished, self._running = self._running.wait(timeout=_POLL_MILLISECONDS / 1000), None
        except TimeoutError:
            if self.done > goal:
                with suppress(RuntimeError):  # It finished meanwhile, which the next wait finds out.
                    self._running.pause()
                    self._paused = True

    def trace(self) -> Any:
        return self._running.inspect() if self._finished is None else self._finished

    def stop(self) -> None:
        if self._running is not None:
            with suppress(RuntimeError, ValueError):  # A sampler that failed has stopped already.
                self._running.cancel()
            self._running = None


@contextmanager
def _interpreted() -> Iterator[None]:
    """Shapes, constants and starting points are computed once each, so compiling them would only cost seconds."""
    import pytensor

    with warnings.catch_warnings(), pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        warnings.simplefilter("ignore")  # Advice about compilers, which users cannot act on.
        yield


class _Reporting:
    """A compiled model whose sampler reports through the hook that older nutpie keeps for notebooks."""

    def __init__(self, compiled: Any, note: Callable[[int], None]) -> None:
        self._compiled, self._note = compiled, note

    def __getattr__(self, name: str) -> Any:
        return getattr(self._compiled, name)

    def _make_sampler(self, settings: Any, start: Any, cores: int, _: Any, *rest: Any) -> Any:
        progress = nutpie._lib.ProgressType.template_callback(
            _POLL_MILLISECONDS, "{{ total_finished_draws }}", cores, lambda text: self._note(int(text))
        )
        return self._compiled._make_sampler(settings, start, cores, progress, *rest)


def _dataset(group: Any) -> xr.Dataset:
    return (group.to_dataset() if isinstance(group, xr.DataTree) else group).drop_attrs()
