"""The report's predictive checks, made on a thread while the files are written. One that fails is tried again later."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from spacetime_sir.core.fit import Fit
from spacetime_sir.core.workers import one_blas_thread
from spacetime_sir.evaluation.checks import Predictive, predictive


@contextmanager
def checks_under_way(fits: Mapping[str, Fit]) -> Iterator[Callable[[], dict[str, Predictive]]]:
    """Yield a function that waits for the predictive checks, and gives those that could be made."""
    pool = ThreadPoolExecutor(1)

    def finished() -> dict[str, Predictive]:
        pool.shutdown()
        return {name: future.result() for name, future in pending.items() if not future.exception()}

    with one_blas_thread:  # Set on this thread, so that this one can lift it again.
        pending = {name: pool.submit(predictive, fit) for name, fit in fits.items()}
        try:
            yield finished
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
