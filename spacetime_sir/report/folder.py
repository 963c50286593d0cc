"""The output folder, written whole or not at all.

Files are made in a hidden folder inside it, then moved into place. run.json lists them, which is how the next run
tells its own stale files from the user's.
"""

from __future__ import annotations

import re
import shutil
import time
import uuid
import warnings
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import count
from os import PathLike
from pathlib import Path

from spacetime_sir.core.errors import InputError, SpacetimeSIRWarning
from spacetime_sir.report.record import RECORD, Record, read_record, write_record

_WORKSPACE = ".spacetime-sir-"
_ABANDONED_AFTER = 24 * 3600
_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)
_LONGEST_NAME = f"figures/{'x' * 64}.png"
# The folder that is being filled, and what could not be made for it.
_FILLING: ContextVar[tuple[Path, list[str]]] = ContextVar("filling")


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """A distinct file name for each name, safe on every system, even one that ignores case."""
    stems: dict[str, str] = {}
    for name in names:
        base = re.sub(r"[^A-Za-z0-9_+-]+", "-", name)[:60].strip("-") or "unnamed"
        base += "_" if _DEVICES.fullmatch(base) else ""
        taken = {stem.lower() for stem in stems.values()}
        choices = (base if number == 1 else f"{base}-{number}" for number in count(1))
        stems[name] = next(stem for stem in choices if stem.lower() not in taken)
    return stems


def check_writable(out: str | PathLike[str]) -> None:
    """Raise ``InputError`` now if results could not be written to ``out`` later. Nothing is left behind."""
    target = Path(out)
    with _workspace(target) as workspace:
        probe = workspace / "new" / _LONGEST_NAME
        probe.parent.mkdir(parents=True)
        probe.write_bytes(b"probe")
        for name in _earlier_files(target):
            (target / name).replace(target / name)  # Windows refuses this for a file that a spreadsheet holds open.
        for folder in (target / "fits", target / "figures"):
            if folder.exists():
                with _workspace(folder):
                    pass


@contextmanager
def expendable(what: str) -> Iterator[None]:
    """Within ``output_folder``, for a map, a figure or a page, whose failure must not cost the other results.

    Its files are removed. The loss is recorded in run.json, and told once the rest is safely in place.
    """
    if (filling := _FILLING.get(None)) is None:
        yield
        return
    folder, losses = filling
    before = set(folder.rglob("*"))
    try:
        yield
    except Exception as error:
        for path in set(folder.rglob("*")) - before:
            if path.is_file():
                path.unlink()
        losses.append(f"{what} could not be made ({type(error).__name__}: {error}).")


@contextmanager
def output_folder(
    out: str | PathLike[str], record: Record, *, keep: Callable[[str], bool] = lambda name: False
) -> Iterator[Path]:
    """Yield an empty folder to write into. On success its files, and run.json, replace the earlier results.

    Args:
        out: The output folder.
        record: From ``run_record``.
        keep: Which of the earlier run's files, by relative name, stay part of the results.
    """
    target = Path(out)
    with _workspace(target) as workspace:
        # The old files wait outside the workspace, so that they survive even a failure to move them back.
        new, old = workspace / "new", target / workspace.name.replace(_WORKSPACE, "earlier-results-")
        new.mkdir()
        losses: list[str] = []
        filling = _FILLING.set((new, losses))
        try:
            yield new
        finally:
            _FILLING.reset(filling)
        written = sorted(path.relative_to(new).as_posix() for path in new.rglob("*") if path.is_file())
        earlier = _earlier_files(target)
        files = sorted({*written, *filter(keep, earlier), RECORD})
        write_record({**record, "files": files, "not_written": losses}, new)
        written.append(RECORD)
        leaving = [name for name in earlier if name in written or name not in files]
        in_the_way = [target / name for name in written if name not in earlier and _present(target / name)]
        set_aside = [(path, _free_name(path, {target / name for name in files})) for path in in_the_way]
        departures = [(target / name, old / name) for name in leaving]
        try:
            _move_all(departures + set_aside + [(new / name, target / name) for name in written])
            shutil.rmtree(old, ignore_errors=True)
        finally:
            _remove_if_empty(old)
        for folder in {(target / name).parent for name in leaving} - {target}:
            _remove_if_empty(folder)
    for loss in losses:
        warnings.warn(f"{loss} The other results are in {target}.", SpacetimeSIRWarning, stacklevel=3)
    for path, renamed in set_aside:
        message = f"{path} was not from an earlier run, so it has been kept as {renamed.name}."
        warnings.warn(message, SpacetimeSIRWarning, stacklevel=3)


@contextmanager
def _workspace(target: Path) -> Iterator[Path]:
    """A scratch folder inside ``target``, so that moves stay on one file system."""
    created: list[Path] = []
    try:
        created = [folder for folder in (target, *target.parents) if not folder.exists()]
        if blocked := [path for path in (target, *target.parents) if path.exists() and not path.is_dir()]:
            raise InputError(f"Cannot write to {target}: {blocked[0]} is a file. Move it, or choose another --out.")
        target.mkdir(parents=True, exist_ok=True)
        _clear_abandoned(target)
        # Not tempfile's: on Windows only their owner can read them, and files that are moved out keep that.
        workspace = target / f"{_WORKSPACE}{uuid.uuid4().hex[:8]}"
        workspace.mkdir()
        try:
            yield workspace
        finally:
            shutil.rmtree(workspace, ignore_errors=True)
    except OSError as error:
        raise InputError(
            f"Cannot write to {target}: {error.strerror or error}. Earlier results are as they were. "
            "Close any of them that is open, free some space, or choose another --out."
        ) from error
    finally:
        for folder in created:
            _remove_if_empty(folder)


def _clear_abandoned(target: Path) -> None:
    """Remove what a killed run left. A recent workspace may belong to a run that is still going."""
    for workspace in target.glob(f"{_WORKSPACE}*"):
        with suppress(OSError):
            if time.time() - workspace.stat().st_mtime > _ABANDONED_AFTER:
                shutil.rmtree(workspace)


def _earlier_files(target: Path) -> list[str]:
    try:
        listed = read_record(target)["files"]
    except InputError:
        return []
    # The folder may have come from someone else, so the list must not reach outside it.
    names = [name for name in listed if isinstance(name, str) and not Path(name).is_absolute()]
    return [name for name in dict.fromkeys(names) if ".." not in Path(name).parts and _is_inside(target / name, target)]


def _is_inside(path: Path, folder: Path) -> bool:
    return path.is_file() and path.parent.resolve().is_relative_to(folder.resolve())


def _present(path: Path) -> bool:
    return path.exists() or path.is_symlink()


def _free_name(path: Path, reserved: Container[Path]) -> Path:
    choices = (path.with_name(f"{path.stem}.kept-{number}{path.suffix}") for number in count(1))
    return next(choice for choice in choices if not _present(choice) and choice not in reserved)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make every move, or undo those made."""
    begun = []
    try:
        for source, destination in moves:
            begun.append((source, destination))
            destination.parent.mkdir(parents=True, exist_ok=True)
            source.replace(destination)
    except BaseException:
        for source, destination in reversed(begun):
            if not _present(source) and _present(destination):
                source.parent.mkdir(parents=True, exist_ok=True)
                destination.replace(source)
            _remove_if_empty(destination.parent)
        raise


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
