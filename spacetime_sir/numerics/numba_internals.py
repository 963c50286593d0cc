"""All that we use of numba beyond its public interface. ``compiled`` does without this module if it fails."""

from collections.abc import Callable

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult

# Later releases are tried on a small function before they are trusted, which takes a moment at each start.
LATEST_TESTED = (0, 65)


class _SelfContainedLibrary(JITCodeLibrary):
    """Calls its own copies of the functions that it uses.

    Each copy is optimised afresh, so each may round differently. Numba would call whichever was loaded first, and a
    seed would then give other draws in the run that compiles than in the runs that read the cache.
    """

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.name.startswith("_ZN") and function.linkage.name == "linkonce_odr":
                # Not "internal": that keeps its name, and other code could then call a copy whose arguments changed.
                function.linkage = "private"
        super()._optimize_final_module()


class _SelfContainedCompiler(Compiler):
    def compile_extra(self, function: Callable[..., object]) -> CompileResult:
        self.state.library = _SelfContainedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


SELF_CONTAINED: dict[str, object] = {"pipeline_class": _SelfContainedCompiler}
NO_ENTRY_FROM_PYTHON: dict[str, object] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def work() -> bool:
    """Whether the options above do their job in this numba. It may also raise anything."""
    if tuple(map(int, numba.__version__.split(".")[:2])) <= LATEST_TESTED:
        return True
    inner = numba.njit(lambda x: x + 1, **NO_ENTRY_FROM_PYTHON)
    outer = numba.njit(lambda x: 2 * inner(x), **SELF_CONTAINED)
    return hasattr(JITCodeLibrary, "_optimize_final_module") and outer(1) == 4
