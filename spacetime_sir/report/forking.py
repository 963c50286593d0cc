"""A head start on other cores, for work that holds the interpreter's lock, as drawing does.

A forked process has the fits and the libraries already, where a fresh one would take longer to load them than to
draw. Forking is safe on Linux only, and is allowed only in the command line's own process.
"""

from __future__ import annotations

import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from spacetime_sir.core.workers import core_count

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_PROCESSES = 4
# A fork can inherit a lock that another thread held, and wait for ever. It gets this long, and our own share's time.
_PATIENCE_SECONDS = 20.0
_allowed = False


def allow() -> None:
    global _allowed
    _allowed = sys.platform == "linux"


class _Done(NamedTuple, Generic[Result]):
    result: Result
    warned: list[warnings.WarningMessage]


def map_forks(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    here: Callable[[Item], Result],
    chore: Callable[[], object] | None = None,
) -> list[Result]:
    """``here`` of each item, but for those whose ``function`` a forked process has returned.

    An item that raises in a fork, or whose fork is lost, is done ``here``, so faults are met in one place. Warnings
    come at the end, in the order of the items. This process does a ``chore`` first, and counts it as an item.
    """
    chores = int(chore is not None)
    count = max(1, min(core_count(), _MOST_PROCESSES, (chores + len(items)) // 2)) if _allowed else 1
    own, *shares = (dict(list(enumerate(items))[(process - chores) % count :: count]) for process in range(count))
    results: dict[int, Result] = {}
    warned: dict[int, list[warnings.WarningMessage]] = {}

    def do_here(positions: Iterable[int]) -> None:
        for position in positions:
            with warnings.catch_warnings(record=True) as caught:
                warned[position] = caught
                results[position] = here(items[position])

    with _raising_afterwards(warned), ExitStack() as stack:
        pipes: list[Connection] = []
        with suppress(OSError):
            pipes.extend(stack.enter_context(_forked(function, share)) for share in shares)
        began = time.monotonic()
        if chore is not None:
            chore()
        do_here(own)
        patience = _PATIENCE_SECONDS + time.monotonic() - began
        for pipe in pipes:
            with suppress(EOFError, OSError):
                for position, done in (pipe.recv() if pipe.poll(patience) else {}).items():
                    results[position], warned[position] = done
        stack.close()
        do_here(position for position in range(len(items)) if position not in results)
    return [results[position] for position in range(len(items))]


@contextmanager
def _raising_afterwards(warned: dict[int, list[warnings.WarningMessage]]) -> Iterator[None]:
    """Even after an error, which the warnings may explain."""
    try:
        yield
    finally:
        for position in sorted(warned):
            for warning in warned[position]:
                warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


@contextmanager
def alongside(task: Callable[[], object], patience: float) -> Iterator[Callable[[], object]]:
    """Start in a fork a task that only saves time later, as filling a cache does. It may be skipped, or fail unseen.

    Yields a function that waits for it, for up to ``patience`` seconds.
    """
    with ExitStack() as stack:
        pipes: list[Connection] = []
        if _allowed and core_count() > 1:
            with suppress(OSError):
                pipes.append(stack.enter_context(_forked(lambda _: task(), {0: None})))
        yield lambda: [pipe.poll(patience) for pipe in pipes]


@contextmanager
def _forked(function: Callable[[Item], Result], share: dict[int, Item]) -> Iterator[Connection]:
    """Yield the pipe through which a ``_Done`` will come for each position."""
    import multiprocessing

    def work() -> None:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C is for the parent to answer.
        receiver.close()
        done = {}
        for position, item in share.items():
            with suppress(Exception), warnings.catch_warnings(record=True) as warned:
                done[position] = _Done(function(item), warned)
        with suppress(OSError):
            sender.send(done)

    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=work, daemon=True)
    with receiver:
        with sender:
            process.start()
        try:
            yield receiver
        finally:
            process.kill()
            process.join()
