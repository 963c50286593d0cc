"""A file's bytes: found, unpacked within limits, and decoded."""

import bz2
import codecs
import gzip
import hashlib
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import IO

from spacetime_sir.core.errors import InputError, listing

MAX_BYTES = 1_500_000_000
# Tables of counts shrink by a factor of 5 to 50. Far more than that, at this size, is no real table.
MAX_INFLATED_BYTES, MAX_RATIO = 200_000_000, 200

_OPENERS: dict[bytes, Callable[[Path], IO[bytes] | io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".tab", ".xlsx", ".xls", ".parquet", ".gal", ".graph")
_CHUNK = 1 << 22


def is_file(text: str) -> bool:
    """False also for a text that could be no path."""
    try:
        return Path(text).expanduser().exists() and not Path(text).expanduser().is_dir()
    except (OSError, RuntimeError, ValueError):
        return False


def existing(path: object, role: str) -> Path:
    if not isinstance(path, str | PathLike):
        raise InputError(f"The {role} must be a path or a DataFrame, not {type(path).__name__}.")
    try:
        file = Path(path).expanduser()
        if file.is_dir():
            raise InputError(f"{file} is a folder. Give the file that holds the {role}.")
        if not file.exists():
            hint = "Download it first, or use --source." if "://" in str(path) else "Check the path."
            raise InputError(f"There is no file {path} for the {role}. {hint}")
    except (OSError, RuntimeError) as error:
        raise InputError(f"Cannot read {path}: {error}. Check the path.") from error
    return file


@contextmanager
def reading_errors(name: object) -> Iterator[None]:
    try:
        yield
    except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile) as error:
        raise InputError(f"{name} is damaged or cut short ({error}). Copy or download it again.") from error
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror or error}. Check the file and its rights.") from error
    except MemoryError:
        raise InputError(f"{name} does not fit in memory. Cut it to the regions and dates that you need.") from None


def checksum(path: Path) -> str:
    with reading_errors(path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def check_size(name: object, unpacked: int, packed: int, limit: int = MAX_BYTES) -> None:
    if unpacked > limit:
        raise InputError(
            f"{name} holds more than the limit of {limit / 1e6:,.0f} MB. Cut it to the regions and dates that you need."
        )
    if unpacked > MAX_INFLATED_BYTES and unpacked > MAX_RATIO * packed:
        raise InputError(
            f"{name} unpacks to over {MAX_INFLATED_BYTES / 1e6:.0f} MB and {MAX_RATIO} times its size, which is past "
            "the limit for an archive. If it is a real table, unpack it first."
        )


def read_bytes(path: Path) -> tuple[bytes, str]:
    """The content, unpacked if it is an archive of one table, and the checksum of the file as it lies."""
    with reading_errors(path):
        if not path.is_file():  # a pipe can be read only once
            with path.open("rb") as pipe:
                content = _read_stream(pipe, path)
            return content, hashlib.sha256(content).hexdigest()
        size = path.stat().st_size
        check_size(path, size, size)
        with path.open("rb") as file:
            start = file.read(8)
        if start.startswith(b"PK"):
            return _from_zip(path), checksum(path)
        opener = next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), None)
        if opener is None:
            content = path.read_bytes()
            return content, hashlib.sha256(content).hexdigest()
        # A stream does not state its size, so measure it before holding any of it.
        with opener(path) as stream:
            unpacked = 0
            while chunk := stream.read(_CHUNK):
                unpacked += len(chunk)
                check_size(path, unpacked, size)
        with opener(path) as stream:
            return stream.read(unpacked), checksum(path)


def _read_stream(stream: IO[bytes], name: object) -> bytes:
    content = bytearray()
    while chunk := stream.read(_CHUNK):
        content += chunk
        check_size(name, len(content), len(content))
    return bytes(content)


def zip_members(path: Path) -> list[str]:
    """The files in a zip, without those that macOS adds. Refuses one that unpacks past the limit."""
    with reading_errors(path), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        check_size(path, sum(member.file_size for member in members), path.stat().st_size)
    if any(member.flag_bits & 1 for member in members):
        raise InputError(f"{path} needs a password. Unpack it first.")
    names = [member.filename for member in members if not member.is_dir()]
    return [name for name in names if not PurePosixPath(name).name.startswith(".") and "__MACOSX" not in name]


def _from_zip(path: Path) -> bytes:
    members = zip_members(path)
    if "[Content_Types].xml" in members:
        return path.read_bytes()
    tables = [name for name in members if name.lower().endswith(_TABLE_SUFFIXES)] or members
    tables = [name for name in tables if not name.lower().endswith(".txt")] or tables
    if len(tables) != 1:
        raise InputError(f"{path} must hold one table, but holds {listing(tables) or 'none'}. Unpack it and give one.")
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.read(tables[0])
    except NotImplementedError as error:
        raise InputError(f"{path} is packed by a method that Python lacks. Unpack it first.") from error


def to_utf8(content: bytes, name: str, encoding: str | None) -> bytes:
    """``encoding`` serves only for a file that neither has a byte-order mark nor is valid UTF-8."""
    head = content[:4000]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif len(head) / 4 < head.count(0) < len(head) * 0.6:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    elif _is_utf8(content):
        return content.removeprefix(codecs.BOM_UTF8)
    try:
        if encoding:
            return content.decode(encoding).encode().removeprefix(codecs.BOM_UTF8)
    except (LookupError, UnicodeError) as error:
        raise InputError(f"Cannot read {name} as {encoding}: {error}. Check --encoding, or save as UTF-8.") from error
    # Byte by byte, since files that were joined together can mix the two.
    return content.decode("utf-8", errors="spacetime_sir.cp1252").encode().removeprefix(codecs.BOM_UTF8)


def _is_utf8(content: bytes) -> bool:
    if content.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(content), _CHUNK):
            decoder.decode(content[start : start + _CHUNK], final=start + _CHUNK >= len(content))
    except UnicodeDecodeError:
        return False
    return True


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("spacetime_sir.cp1252", _as_cp1252)
