"""Downloads, kept whole in a per-user cache with their address, time and checksum."""

from __future__ import annotations

import hashlib
import http.client
import json
import os
import ssl
import tempfile
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO
from urllib.parse import urlsplit

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.terminal import progress_bar
from spacetime_sir.core.version import __version__
from spacetime_sir.data.ledger import Ledger, counted
from spacetime_sir.data.tables import files

SILENCE_SECONDS = 20.0
TOTAL_SECONDS = 1800.0
PAUSES = (1.0, 3.0)
FRESH_SECONDS = 86_400
_PASSING_STATUSES = (408, 425, 429, 500, 502, 503, 504)


class _Failure(Exception):
    def __init__(self, cause: str, *, may_pass: bool) -> None:
        super().__init__(cause)
        self.may_pass = may_pass


@dataclass(frozen=True)
class Copy:
    """A cached file. It is named by its checksum, so its record can be switched to a new one in a single step.

    A copy is not ``whole`` if the server gave no way to tell its end from a broken connection.
    """

    address: str
    fetched: float
    sha256: str
    whole: bool = True

    def path(self, folder: Path, name: str) -> Path:
        return folder / f"{self.sha256[:16]}-{name}"

    def age(self) -> str:
        hours = max(time.time() - self.fetched, 0) / 3600
        return counted(hours / 24, "day") if hours >= 48 else counted(hours, "hour")


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("SPACETIME_SIR_CACHE") or user_cache_path("spacetime-sir") / "downloads").expanduser()


def fetch(
    name: str,
    addresses: Sequence[str],
    check: Callable[[Path], None],
    ledger: Ledger,
    *,
    frozen: bool,
    refresh: bool = False,
    offline: bool = False,
) -> tuple[Path, Copy]:
    """A fresh copy from the cache, else the first download that passes ``check``, else a stale copy."""
    folder = cache_folder()
    cached = _cached(folder, name)
    fresh = cached is not None and cached.whole and (frozen or 0 <= time.time() - cached.fetched < FRESH_SECONDS)
    if cached and fresh and not refresh:
        return cached.path(folder, name), cached
    failures = []
    for address in () if offline else addresses:
        try:
            copy = _with_retries(address, folder, name, check)
        except _Failure as failure:
            failures.append(f"{address}: {failure}")
        except OSError as error:
            raise InputError(
                f"Cannot write to the cache {folder}: {error.strerror or error}. "
                "Set SPACETIME_SIR_CACHE to another folder."
            ) from error
        else:
            if cached and cached.sha256 != copy.sha256:
                cached.path(folder, name).unlink(missing_ok=True)
            if not copy.whole:
                ledger.note(
                    "unverified",
                    f"{address} did not say how long {name} is, so it may be cut short. Check its last date. "
                    "It will be downloaded again next time.",
                )
            return copy.path(folder, name), copy
    cause = "--offline forbids a download" if offline else f"the download failed ({'; '.join(failures)})"
    if cached is None:
        raise InputError(
            f"The cache has no sound copy of {name}, and {cause}. "
            "Try again online, or give a copy of the file as COUNTS."
        )
    ledger.note("stale", f"Using a copy of {name} that is {cached.age()} old, since {cause}.")
    if not cached.whole:
        ledger.note("unverified", f"The copy of {name} came without a length, so it may be cut short.")
    return cached.path(folder, name), cached


def _cached(folder: Path, name: str) -> Copy | None:
    try:
        record = json.loads((folder / f"{name}.json").read_text(encoding="utf-8"))
        copy = Copy(str(record["address"]), float(record["fetched"]), str(record["sha256"]), record.get("whole", True))
        return copy if files.checksum(copy.path(folder, name)) == copy.sha256 else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _with_retries(address: str, folder: Path, name: str, check: Callable[[Path], None]) -> Copy:
    for pause in PAUSES:
        try:
            return _store(address, folder, name, check)
        except _Failure as failure:
            if not failure.may_pass:
                raise
            time.sleep(pause)
    return _store(address, folder, name, check)


def _store(address: str, folder: Path, name: str, check: Callable[[Path], None]) -> Copy:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".partial-") as scratch:
        content, record = Path(scratch, name), Path(scratch, "record")
        with content.open("wb") as file:
            copy = _transfer(address, file, name)
            file.flush()
            os.fsync(file.fileno())
        try:
            check(content)
        except InputError as error:
            cause = str(error).replace(str(content), "the answer").partition(". ")[0].rstrip(".")
            raise _Failure(cause, may_pass=False) from error
        if not copy.whole:
            _check_end(content, _cached(folder, name), folder)
        record.write_text(json.dumps(asdict(copy)), encoding="utf-8")
        content.replace(copy.path(folder, name))
        record.replace(folder / f"{name}.json")
    return copy


def _check_end(content: Path, cached: Copy | None, folder: Path) -> None:
    """Refuse an answer of unknown length that ends within a line, or is shorter than the copy that it would replace."""
    with content.open("rb") as file:
        file.seek(-1, os.SEEK_END)
        if file.read() not in b"\r\n":
            raise _Failure("it was cut short in its last line", may_pass=True)
    if cached and content.stat().st_size < cached.path(folder, content.name).stat().st_size:
        raise _Failure("it gave no length, and is shorter than the copy in the cache", may_pass=True)


class _Redirects(urllib.request.HTTPRedirectHandler):
    max_redirections = 5

    def redirect_request(
        self,
        req: urllib.request.Request,
        fp: IO[bytes],
        code: int,
        msg: str,
        headers: http.client.HTTPMessage,
        newurl: str,
    ) -> urllib.request.Request | None:
        if urlsplit(newurl).scheme not in ("https", urlsplit(req.full_url).scheme):
            raise _Failure(f"it redirects to {newurl}, which is not HTTPS", may_pass=False)
        return super().redirect_request(req, fp, code, msg, headers, newurl)


def _transfer(address: str, file: IO[bytes], name: str) -> Copy:
    digest, done, whole = hashlib.sha256(), 0, True
    with progress_bar(f"Downloading {name}") as show:
        for chunk, size in _chunks(address):
            file.write(chunk)
            digest.update(chunk)
            done += len(chunk)
            whole = size is not None
            show(done, size or 0)
    return Copy(address, time.time(), digest.hexdigest(), whole)


def _chunks(address: str) -> Iterator[tuple[bytes, int | None]]:
    """The answer's pieces, each with the size announced: zero if chunked, and None if nothing marks its end."""
    deadline, done = time.monotonic() + TOTAL_SECONDS, 0
    try:
        request = urllib.request.Request(address, headers={"User-Agent": f"spacetime-sir/{__version__}"})
        with urllib.request.build_opener(_Redirects).open(request, timeout=SILENCE_SECONDS) as answer:
            size, marks_end = answer.length or 0, answer.chunked or answer.length is not None
            while chunk := answer.read1(1 << 20):
                done += len(chunk)
                if max(size, done) > files.MAX_BYTES:
                    raise _Failure(f"it is past the limit of {files.MAX_BYTES / 1e6:,.0f} MB", may_pass=False)
                if time.monotonic() > deadline:
                    raise _Failure(f"it took more than {TOTAL_SECONDS / 60:.0f} minutes", may_pass=False)
                yield chunk, size if marks_end else None
    except urllib.error.HTTPError as error:
        error.close()
        cause = "it redirects without end" if 300 <= error.code < 400 else f"the server answered {error.code}"
        raise _Failure(cause, may_pass=error.code in _PASSING_STATUSES) from error
    except (OSError, http.client.HTTPException, ValueError) as error:
        reason = getattr(error, "reason", error) if isinstance(error, urllib.error.URLError) else error
        cause = f"no answer for {SILENCE_SECONDS:g} seconds" if isinstance(reason, TimeoutError) else str(reason)
        raise _Failure(cause, may_pass=not isinstance(reason, ssl.SSLError | ValueError)) from error
    if done < size:
        raise _Failure(f"it was cut short at {done:,} of {size:,} bytes", may_pass=True)
