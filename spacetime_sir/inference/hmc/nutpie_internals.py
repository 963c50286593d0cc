"""All that we use of nutpie beyond its public interface. Each use gives None where it cannot serve.

A changed C interface would crash and not raise, so a release later than those tested is not even tried.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields

import numpy as np
import nutpie
from numba import carray, types

from spacetime_sir.inference.hmc.callbacks import DOUBLES, FINITE, CompiledDensity, Pointer
from spacetime_sir.numerics.compiled import callback

_TESTED = "0.16."
_KEEP = types.int64(types.uint64, types.uint64, DOUBLES, DOUBLES, types.voidptr)


def native_model(density: CompiledDensity, start: Callable[[int], np.ndarray], name: str) -> object | None:
    """A model whose density nutpie calls as a C function, and whose draws are the variable ``name``."""
    if not nutpie.__version__.startswith(_TESTED):
        return None
    size = len(start(0))
    parts = {
        "dims": {},
        "compiled_logp_func": density.function,
        "compiled_expand_func": callback(_keep_position, _KEEP),
        "initial_point_func": start,
        "user_data": density.data.locations,
        "shared_data": density.data.arrays,  # So that they live as long as the sampler does.
        "n_expanded": size,
        "shape_info": ([name], [slice(size)], [(size,)]),
        "_n_dim": size,
        "_shapes": {name: (size,)},
        "_coords": {},
    }
    with suppress(AttributeError, ImportError, TypeError):
        from nutpie.compile_pymc import CompiledPyMCModel

        model = CompiledPyMCModel(**{field.name: parts.get(field.name) for field in fields(CompiledPyMCModel)})
        model._make_model(np.zeros(size))  # What would fail in the sampler fails here.
        return model
    return None


def _keep_position(size: int, _: int, position: Pointer, kept: Pointer, data: Pointer) -> int:
    for i in range(size):
        carray(kept, size)[i] = carray(position, size)[i]
    return FINITE


def reporting_model(model: object, note: Callable[[int], None], milliseconds: int) -> object | None:
    """The model, with a sampler that tells ``note`` its number of draws through the hook that serves notebooks."""
    if nutpie.__version__.startswith(_TESTED):
        with suppress(AttributeError, TypeError):
            hook = nutpie._lib.ProgressType.template_callback
            return _Reporting(model, hook(milliseconds, "{{ total_finished_draws }}", 1, lambda text: note(int(text))))
    return None


class _Reporting:
    def __init__(self, model: object, progress: object) -> None:
        self._model, self._progress = model, progress
        self._make_silent_sampler = self.__getattr__("_make_sampler")

    def __getattr__(self, name: str) -> Callable[..., object]:
        return getattr(self._model, name)

    def _make_sampler(self, settings: object, start: object, cores: int, _: object, *rest: object) -> object:
        return self._make_silent_sampler(settings, start, cores, self._progress, *rest)
