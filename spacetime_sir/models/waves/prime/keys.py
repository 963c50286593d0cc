"""The keys of a PRIME setup file, read so that every complaint names its key."""

import json
import math
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any, TypeVar

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.models.waves.prime.data import Files

Json = Any  # A value as the file has it. Whatever reads one checks it.
Meaning = TypeVar("Meaning")
_REQUIRED = object()


@dataclass(frozen=True, eq=False)
class Keys:
    """A key is written BLOCK.NAME. It is required unless it is given a default."""

    path: Path
    blocks: dict[str, Json]

    @classmethod
    def read(cls, path: Path, files: Files) -> "Keys":
        try:
            blocks = json.loads(files.text(path, "setup"))
        except json.JSONDecodeError as error:
            raise InputError(f"{path}, row {error.lineno}: {error.msg}. Mend the JSON there.") from None
        except RecursionError:
            blocks = None
        if not isinstance(blocks, dict):
            raise InputError(f"{path} is not a PRIME setup, which is a JSON object of blocks such as regioninfo.")
        return cls(path, blocks)

    def refuse(self, key: str, remedy: str) -> InputError:
        shown = json.dumps(self.get(key, None))
        return InputError(f"{self.path}: {key} is {shown if len(shown) < 70 else shown[:66] + ' ...'}. {remedy}")

    def get(self, key: str, default: object = _REQUIRED) -> Json:
        block, _, name = key.partition(".")
        value = self.blocks[block].get(name) if isinstance(self.blocks.get(block), dict) else None
        if value is None and default is _REQUIRED:
            raise InputError(f"{self.path}: the key {key} is missing. Add {name} to the block {block}.")
        return default if value is None else value

    def has(self, key: str) -> bool:
        return self.get(key, None) is not None

    def text(self, key: str, default: object = _REQUIRED) -> str:
        if not isinstance(value := self.get(key, default), str) or not value.strip():
            raise self.refuse(key, "Give some text in quotes.")
        return value

    def file_name(self, key: str, default: object = _REQUIRED) -> str:
        """Without any folder, since all that is written goes into the output folder."""
        return safe_name(PureWindowsPath(self.text(key, default)).name)

    def choice(self, key: str, meanings: dict[Json, Meaning], default: object = _REQUIRED) -> Meaning:
        if isinstance(value := self.get(key, default), list | dict) or value not in meanings:
            raise self.refuse(key, f"Choose one of: {listing(meanings, most=10)}.")
        return meanings[value]

    def number(self, key: str, default: object = _REQUIRED) -> float:
        if not is_number(value := self.get(key, default)) or value <= 0:
            raise self.refuse(key, "Give a positive number.")
        return float(value)

    def whole(self, key: str, least: int, default: object = _REQUIRED, most: int = 10**9) -> int:
        if not is_number(value := self.get(key, default)) or value != int(value) or not least <= value <= most:
            raise self.refuse(key, f"Give a whole number from {least} to {most:,}.")
        return int(value)

    def entries(self, key: str, length: int | None = None, because: str = "") -> list[Json]:
        if not isinstance(values := self.get(key), list) or not values:
            raise self.refuse(key, "Give a list, in square brackets.")
        if length is not None and len(values) != length:
            raise InputError(f"{self.path}: {key} has {len(values)} entries, but needs {length}: {because}.")
        return values

    def numbers(self, key: str, length: int, because: str) -> list[float]:
        for position, value in enumerate(values := self.entries(key, length, because), start=1):
            if not is_number(value):
                raise InputError(f"{self.path}: entry {position} of {key} is {value!r}. Give a finite number.")
        return [float(value) for value in values]


def is_number(value: object) -> bool:
    return (
        isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300 and math.isfinite(value)
    )


def safe_name(text: str) -> str:
    return "".join(x if x.isalnum() or x in " ._+-" else "_" for x in text[:120]).strip(" .") or "unnamed"
