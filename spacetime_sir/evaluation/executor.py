"""Independent tasks, run in this process, in local worker processes, or on a Dask cluster.

A task sees one BLAS thread wherever it runs, so the same seed gives the same numbers in all three.
"""

from __future__ import annotations

import logging
import os
import pickle
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import closing, contextmanager
from functools import lru_cache
from itertools import islice
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from threadpoolctl import threadpool_limits

from spacetime_sir.core.errors import InputError, SpacetimeSIRWarning
from spacetime_sir.core.version import __version__
from spacetime_sir.core.workers import core_count, one_blas_thread

if TYPE_CHECKING:
    from distributed import Client

Task = TypeVar("Task")
Result = TypeVar("Result")

_PATIENCE = 20
_IDLE_SECONDS = 10
_SETTING_UP = threading.Lock()


class _Finished(NamedTuple, Generic[Result]):
    position: int
    result: Result
    raised: list[SpacetimeSIRWarning]


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    count: int,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Generator[tuple[int, Result], None, None]:
    """Yield each task's position and result as it finishes. The warnings of ours that it raised are raised here.

    Args:
        function: What to do with each task.
        tasks: Read a few at a time, so a generator keeps large ones out of memory.
        count: How many there are.
        workers: Local processes: by default one for each core, and with 1 this process alone.
        scheduler: The address of a Dask scheduler, in place of local processes.
    """
    if workers is not None and (workers < 1 or scheduler is not None):
        raise InputError("Give either a number of local workers, 1 or more, or a scheduler, which has its own workers.")
    if not count:
        return
    processes = min(workers or core_count(), count)
    if scheduler is not None:
        outcomes = _on_dask(function, tasks, scheduler)
    elif processes > 1:
        outcomes = _on_processes(function, tasks, processes)
    else:
        outcomes = (_run(function, position, task, None) for position, task in enumerate(tasks))
    with closing(outcomes):
        for position, result, raised in outcomes:
            for warning in raised:
                warnings.warn(warning, stacklevel=2)
            yield position, result


def _run(function: Callable[[Task], Result], position: int, task: Task, threads: int | None) -> _Finished[Result]:
    """``threads`` is None in the caller's own process, whose settings are put back afterwards."""
    if threads is not None:
        with _SETTING_UP:
            _set_up_worker(threads)
    with one_blas_thread, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SpacetimeSIRWarning)
        result = function(task)
    return _Finished(position, result, [x.message for x in caught if isinstance(x.message, SpacetimeSIRWarning)])


@lru_cache(maxsize=1)
def _set_up_worker(threads: int) -> None:
    """Once and for good, since a Dask worker's threads would undo each other's limits."""
    os.environ.update(SPACETIME_SIR_THREADS=str(threads), OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    threadpool_limits(1, user_api="blas")


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    """A lost connection is logged as pages of tracebacks, and then raised, which is where it is explained."""
    levels = {logger: logger.level for logger in map(logging.getLogger, ("distributed", "distributed.client"))}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def _on_processes(
    function: Callable[[Task], Result], tasks: Iterable[Task], processes: int
) -> Generator[_Finished[Result], None, None]:
    from joblib import Parallel, delayed, parallel_config

    threads = max(1, core_count() // processes)
    with parallel_config("loky", inner_max_num_threads=1, idle_worker_timeout=_IDLE_SECONDS):
        pool = Parallel(processes, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    outcomes = pool(delayed(_run)(function, position, task, threads) for position, task in enumerate(tasks))
    try:
        for outcome in outcomes:  # noqa: UP028  (closing is handled below, without joblib's complaint)
            yield outcome
    except BrokenExecutor as error:
        raise InputError(
            "A worker process was killed, most likely for lack of memory. Run the command again with fewer --workers."
        ) from error
    finally:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            outcomes.close()


def _on_dask(
    function: Callable[[Task], Result], tasks: Iterable[Task], address: str
) -> Generator[_Finished[Result], None, None]:
    try:
        import cloudpickle
        import distributed
    except ImportError as error:
        raise InputError('--scheduler needs Dask. Install it with: pip install "dask[distributed]"') from error

    # A scheduler unpickles what it is sent. This travels whole, and its task as bytes, so it needs no such package.
    def trial(pickled: bytes) -> object:
        run, *arguments = pickle.loads(pickled)
        return run(*arguments)

    with _without_dask_logs(), _connect(address) as client:
        waiting, running = enumerate(tasks), distributed.as_completed(loop=client.loop)
        try:
            while True:
                # Tasks carry their own data, so the scheduler can rerun those of a worker that dies.
                room = 2 * max(sum(client.nthreads().values()), 1) - running.count()
                for position, task in islice(waiting, max(room, 0)):
                    running.add(
                        client.submit(trial, cloudpickle.dumps((_run, function, position, task, 1)), pure=False)
                    )
                if running.is_empty():
                    return
                yield next(running).result()
        except distributed.KilledWorker as error:
            raise InputError(
                "One task brought down several Dask workers, most likely for lack of memory. Give each worker more."
            ) from error
        except (OSError, distributed.CancelledError) as error:
            raise InputError(f"The Dask scheduler at {address} was lost. Start it, and run this again.") from error


def _connect(address: str) -> Client:
    import distributed

    remedy = "Start one with `dask scheduler`, and give the address that it prints, such as tcp://127.0.0.1:8786."
    if not address.strip():
        raise InputError(f"The scheduler's address is empty. {remedy}")
    try:
        client = distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}. {remedy}") from error
    try:
        _check_workers(client, address)
    except BaseException:
        client.close()
        raise
    return client


def _check_workers(client: Client, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_PATIENCE)
    except TimeoutError:
        message = f"The scheduler at {address} has no workers. Waiting for one: start it with `dask worker {address}`."
        warnings.warn(message, SpacetimeSIRWarning, stacklevel=2)
        client.wait_for_workers(1)

    def installed() -> str:  # Nested, so that it travels whole to a worker that lacks this package.
        try:
            import spacetime_sir
        except ImportError:
            return "none"
        return spacetime_sir.__version__

    for worker, version in client.run(installed, on_error="ignore").items():
        if version != __version__:
            raise InputError(
                f"The Dask worker {worker} has version {version} of spacetime-sir. Install {__version__} on every one."
            )
