"""Threads: several for compiled kernels, which release the interpreter's lock, and one only for BLAS."""

import os
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ContextDecorator
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def core_count() -> int:
    """The cores that this process may use; SPACETIME_SIR_THREADS sets another number."""
    if (chosen := os.environ.get("SPACETIME_SIR_THREADS", "")).isdecimal() and int(chosen) > 0:
        return int(chosen)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    pool = ThreadPoolExecutor(core_count(), initializer=one_blas_thread.join)
    try:
        return list(pool.map(function, items))
    finally:
        # Compiled code cannot be interrupted, and Ctrl-C should not have to wait for it.
        pool.shutdown(wait=not isinstance(sys.exception(), KeyboardInterrupt), cancel_futures=True)


class _OneBlasThread(ContextDecorator):
    """BLAS splits a sum among its threads, so their number changes the rounding, and in time a sampler's path.

    The limit is often the whole process's, so it holds until the last caller has left. Recent threadpoolctl lets only
    the thread that set it put it back: calls that overlap on several threads can leave it at one, which is safe.
    """

    def __init__(self) -> None:
        self._lock, self._callers = threading.RLock(), 0

    def __enter__(self) -> None:
        # Only a library that is loaded can be limited. SciPy has a BLAS apart from NumPy's, and numba calls it too.
        import scipy.linalg  # noqa: F401
        from threadpoolctl import ThreadpoolController

        with self._lock:
            if not self._callers:
                self._libraries = ThreadpoolController().select(user_api="blas")
                self._limit = self._libraries.limit(limits=1)
            self.join()
            self._callers += 1

    def join(self) -> None:
        """Put this thread under the limit, if one is in force. MKL and OpenMP keep a limit for each thread."""
        with self._lock:
            if self._callers:
                self._libraries.limit(limits=1)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                with self._limit:  # Leaving this puts back what was there before.
                    pass


# A context or a decorator, for every way in to a calculation whose numbers a seed must fix.
one_blas_thread = _OneBlasThread()
