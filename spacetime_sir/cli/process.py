"""What the command line does to its process, and a library must not do to its user's."""

from __future__ import annotations

import atexit
import gc
import io
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec, PathFinder
from types import FrameType, ModuleType

from spacetime_sir.core.terminal import clear_progress
from spacetime_sir.report import forking

INTERRUPTED, INTERRUPTED_STATUS = "Interrupted. Earlier results are as they were.", 130
_PATIENCE_SECONDS = 1.0


@contextmanager
def own_process() -> Iterator[None]:
    """Run one command, in a process that ends with it."""
    # Chains already fill the cores, and idle BLAS threads would spin beside them.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Importing the libraries makes a million lasting objects, which the collector would scan again and again.
    gc.set_threshold(200_000)
    if not any(word.startswith("--scheduler") for word in sys.argv):
        sys.meta_path[:] = [_WithoutDask if finder is PathFinder else finder for finder in sys.meta_path]
    forking.allow()
    _print_any_letter()
    try:
        with _prompt_exit(), _prompt_interrupts():
            yield
    finally:
        gc.freeze()


class _WithoutDask(PathFinder):
    """Finds modules as if Dask were not installed. Where it is, xarray spends half a second importing it."""

    @classmethod
    def find_spec(
        cls, fullname: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return None if fullname in ("dask", "distributed") else super().find_spec(fullname, path, target)


def _print_any_letter() -> None:
    """Redirected output is UTF-8, like every file that we write. Windows would choose a code page with no Ł in it."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            settled = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=stream.encoding if settled else "utf-8", errors="backslashreplace")


@contextmanager
def _prompt_exit() -> Iterator[None]:
    """After a success, spare Python the taking apart of every module. Threads and exit handlers still end as usual."""
    succeeded = False

    @atexit.register  # Before any library's, so it runs after them all.
    def leave() -> None:
        if succeeded:
            with suppress(OSError, ValueError, AttributeError):  # Output that cannot be written is Python's to report.
                sys.stdout.flush()
                sys.stderr.flush()
                os._exit(0)

    try:
        yield
    except SystemExit as end:  # How click ends every command.
        succeeded = not end.code
        raise


@contextmanager
def _prompt_interrupts() -> Iterator[None]:
    """End within a second of Ctrl-C, even from inside compiled code.

    Python hears a signal only once a kernel has returned, and before it exits it waits for the kernels on other
    threads. A watching thread, which the signal wakes at once, cuts both waits short. It never cuts short a command
    that has heard and is tidying up.
    """
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:  # A background job is meant to ignore it.
        yield
        return
    heard, tidied = threading.Event(), threading.Event()
    ear, bell = socket.socketpair()  # Windows wakes only a socket.
    bell.setblocking(False)

    def hear(number: int, frame: FrameType | None) -> None:
        heard.set()
        signal.default_int_handler(number, frame)

    def watch() -> None:
        with ear, bell:
            while signal.SIGINT not in ear.recv(64):
                pass
            if heard.wait(_PATIENCE_SECONDS):
                tidied.wait()
                time.sleep(_PATIENCE_SECONDS / 2)
            else:
                clear_progress()
                print(INTERRUPTED, file=sys.stderr, flush=True)
            os._exit(INTERRUPTED_STATUS)

    signal.set_wakeup_fd(bell.fileno(), warn_on_full_buffer=False)
    signal.signal(signal.SIGINT, hear)
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        tidied.set()
