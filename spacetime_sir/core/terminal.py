"""Progress on stderr, shown only on a terminal."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

COMPILING = "Compiling, which later runs skip"
# A terminal holds one display, so a bar that is opened within another adds a line to it.
_displays: list[Progress] = []


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of the work done and the work planned. Until it is called, the bar only shows signs of life."""
    if not _displays and not sys.stderr.isatty():
        yield lambda done, planned: None
        return
    with ExitStack() as stack:
        display = _displays[0] if _displays else stack.enter_context(_display())
        task = display.add_task(label, total=None)
        stack.callback(display.remove_task, task)
        yield lambda done, planned: display.update(task, completed=done, total=planned or None)


def clear_progress() -> None:
    """Give the terminal its cursor back, in a process that must end without unwinding."""
    for display in _displays:
        display.stop()


@contextmanager
def _display() -> Iterator[Progress]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    # Rich would send stdout to its own console, and a table bound for a file would land on the screen.
    display = Progress(*columns, console=Console(stderr=True, soft_wrap=True), transient=True, redirect_stdout=False)
    _displays.append(display)
    try:
        with display, _showing_compilation(display):
            yield display
    finally:
        _displays.remove(display)


def _showing_compilation(display: Progress) -> AbstractContextManager[object]:
    """A line of its own while numba compiles, since a bar that stands still for a minute looks like a hang."""
    if "numba" not in sys.modules:
        return nullcontext()
    from numba.core import event
    from rich.progress import TaskID

    lines: list[TaskID] = []

    class Listener(event.Listener):
        def on_start(self, _: event.Event) -> None:
            # A kernel compiles those that it calls, so events nest.
            lines.append(lines[0] if lines else display.add_task(COMPILING, total=None))

        def on_end(self, _: event.Event) -> None:
            if len(lines) == 1:
                display.remove_task(lines[0])
            del lines[-1:]

    return event.install_listener("numba:compile", Listener())
