"""What a first run has to compile, in two parts that two processes can work on at once. They meet in the cache."""

import numpy as np

from spacetime_sir.inference.diagnostics.first_run import compile_diagnostics
from spacetime_sir.inference.hmc.callbacks import CompiledDensity
from spacetime_sir.models.changepoints.hierarchy import log_posterior
from spacetime_sir.models.changepoints.layout import Variant
from spacetime_sir.models.changepoints.likelihood import fill_paths, simulate
from spacetime_sir.numerics.compiled import awaits_compiling
from spacetime_sir.numerics.packing import pack


def cache_is_empty() -> bool:
    return awaits_compiling(fill_paths)


def compile_model() -> None:
    CompiledDensity.of(log_posterior, pack(nothing=np.empty(0)))
    simulate(np.empty((0, 0)), Variant(*[0] * len(Variant._fields)), 1.0, np.empty(0))


def compile_the_rest() -> None:
    """The diagnostics and the criteria; and nutpie, whose import compiles a part of ArviZ."""
    import spacetime_sir.models.changepoints.engines  # noqa: F401

    compile_diagnostics()
