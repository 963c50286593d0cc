"""run.json: what a reader needs to repeat a run, and the list of the files that it wrote."""

from __future__ import annotations

import json
import math
import platform
import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.version import __version__

if TYPE_CHECKING:
    from spacetime_sir.core.panel import Panel

RECORD = "run.json"
FORMAT_VERSION = 1
# run.json. Each kind of page adds keys of its own, so no one type describes the values.
Record = Mapping[str, Any]
Arguments = Mapping[str, object] | Sequence[str] | None
_LIBRARIES = ("numpy", "scipy", "pandas", "xarray", "numba", "geopandas", "shapely", "libpysal", "pymc", "nutpie")


def run_record(panel: Panel, *, page: str, seed: int | None, arguments: Arguments = None, **more: object) -> Record:
    """The contents of run.json. ``page`` names the module whose ``load_page`` can rebuild the report."""
    loaded = {name: getattr(sys.modules[name], "__version__", "") for name in _LIBRARIES if name in sys.modules}
    start, end = (None, None) if panel.dates.hasnans else panel.dates[[0, -1]].strftime("%Y-%m-%d")
    return {
        "format_version": FORMAT_VERSION,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {"spacetime_sir": __version__, "python": platform.python_version(), **loaded},
        "arguments": _plain(arguments),
        "seed": _plain(seed),
        "simulated": panel.simulated,
        "data": {
            "title": panel.title,
            "regions": len(panel.regions),
            "start": start,
            "end": end,
            "period": panel.period.value,
            "step": panel.step,
            "cases": float(np.nansum(panel.cases)),
        },
        "inputs": _plain([asdict(source) for source in panel.sources]),
        "reading": _plain([asdict(decision) for decision in panel.reading.decisions]),
        "repairs": _plain([asdict(repair) for repair in dict.fromkeys(panel.repairs)]),
        "page": page,
        **{key: _plain(value) for key, value in more.items()},
    }


def write_record(record: Record, folder: Path) -> None:
    (folder / RECORD).write_text(json.dumps(_plain(record), indent=2, allow_nan=False) + "\n", encoding="utf-8")


def read_record(folder: Path) -> Record:
    path = folder / RECORD
    if not path.is_file():
        raise InputError(f"There is no {RECORD} in {folder}. Name a folder that a command wrote with --out.")
    try:
        record = json.loads(path.read_bytes())
        ours = "spacetime_sir" in record["versions"] and isinstance(record["files"], list)
        version = int(record["format_version"])
    except (OSError, ValueError, KeyError, TypeError):
        ours = False
    if not ours:
        raise InputError(f"{path} is damaged, or spacetime_sir did not write it. Run the fitting command again.")
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, too new for this release. Upgrade spacetime_sir.")
    return record


def _plain(value: object) -> object:
    """What strict JSON can hold: NaN becomes null, and paths and dates become text."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
