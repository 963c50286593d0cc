"""The kernels that every fit ends with, which another process can compile while a first run compiles its sampler."""

import numpy as np

from spacetime_sir.inference.diagnostics.criteria import terms_of
from spacetime_sir.inference.diagnostics.summaries import summarise_array
from spacetime_sir.numerics.compiled import awaits_compiling


def cache_is_empty() -> bool:
    return awaits_compiling(terms_of)


def compile_diagnostics() -> None:
    noise = np.random.default_rng(0).normal(size=(2, 100, 1))
    summarise_array(noise)
    terms_of(noise.reshape(2, -1), 1)
