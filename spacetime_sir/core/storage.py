"""The saved fit: one netCDF file in ArviZ's layout, with groups of our own. docs/outputs.md describes it."""

from __future__ import annotations

import json
import uuid
from collections.abc import Mapping
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.graph import Graph
from spacetime_sir.core.netcdf import write_netcdf
from spacetime_sir.core.panel import OPTIONAL_CELLS, Panel
from spacetime_sir.core.provenance import Decision, Reading, Repair, Source
from spacetime_sir.core.spec import decode, encode
from spacetime_sir.core.version import __version__

FORMAT_VERSION = 2
_OWN_GROUPS = ("panel", "history", "statistics", "pointwise")
_PANEL_MAPPINGS = ("covariates", "extras", "unmended", "factors", "vintages", "future_covariates")
_PANEL_ARRAYS = ("cases", "deaths", "population", *OPTIONAL_CELLS)
_PANEL_SETTINGS = ("step", "title", "total_id", "simulated", "negatives", "period")
_RUN = ("problems", "engine", "seed", "seconds")
# What version 2 added to the panel, with the values that a panel of version 1 implies.
_SINCE_VERSION_1: dict[str, Any] = {"period": None} | {x: [] for x in ("reading", *_PANEL_MAPPINGS[3:])}


def write_fit(parts: Mapping[str, Any], verdict: str, path: str | PathLike[str]) -> None:
    """``parts`` are the fields of a ``Fit``."""
    groups = {name: node.to_dataset() for name, node in parts["draws"].children.items()}
    panel = parts["panel"]
    own = {"panel": _panel_to_dataset(panel), "statistics": parts["statistics"], "pointwise": parts["pointwise"]}
    if panel.history is not None:
        own["history"] = _panel_to_dataset(panel.history)
    tree = xr.DataTree.from_dict(groups | own)
    criteria = {name: float(value) for name, value in parts["criteria"].items()}
    tree.attrs = {
        "format_version": FORMAT_VERSION,
        "spacetime_sir_version": __version__,
        "model": json.dumps(encode(parts["model"])),
        "run": json.dumps({name: parts[name] for name in _RUN} | {"criteria": criteria}),
        "convergence": verdict,
        "data": "simulated" if panel.simulated else "observed",
    }
    target = Path(path)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            write_netcdf(tree, partial)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}. Choose another path.") from error


def read_fit(path: str | PathLike[str]) -> dict[str, Any]:
    """The fields of a ``Fit``."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Saved fits are the .nc files under fits/ in an output folder.")
    try:
        with xr.open_datatree(Path(path), engine="h5netcdf") as opened:
            tree = opened.load()
        version = int(tree.attrs["format_version"])
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
                "Upgrade spacetime_sir."
            )
        return _parts_from_tree(tree)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(f"{path} is damaged, or is not a fit saved by spacetime_sir. Fit the model again.") from error


def _parts_from_tree(tree: xr.DataTree) -> dict[str, Any]:
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    run = json.loads(tree.attrs["run"])
    history = _panel_from_dataset(groups["history"]) if "history" in groups else None
    return dict(
        model=decode(json.loads(tree.attrs["model"])),
        panel=_panel_from_dataset(groups["panel"], history),
        draws=xr.DataTree.from_dict({name: group for name, group in groups.items() if name not in _OWN_GROUPS}),
        statistics=groups["statistics"],
        pointwise=groups["pointwise"],
        **(run | {"problems": tuple(run["problems"])}),
    )


def _panel_to_dataset(panel: Panel) -> xr.Dataset:
    arrays = {name: getattr(panel, name) for name in _PANEL_ARRAYS}
    about: dict[str, Any] = {name: getattr(panel, name) for name in _PANEL_SETTINGS}
    for kind in _PANEL_MAPPINGS:
        # Users choose these names, and netCDF does not allow every one.
        about[kind] = list(getattr(panel, kind))
        arrays |= {f"{kind}_{i}": values for i, values in enumerate(getattr(panel, kind).values())}
    about |= {"repairs": [asdict(x) for x in panel.repairs], "sources": [asdict(x) for x in panel.sources]}
    about["reading"] = [asdict(x) for x in panel.reading.decisions]
    variables: dict[str, Any] = {
        name: (("region", f"after_{name}" if name.startswith("future_") else "date")[: x.ndim], x)
        for name, x in arrays.items()
        if x is not None
    }
    variables |= {"name": ("region", list(panel.names)), "edges": (("pair", "end"), panel.graph.edges)}
    if panel.shapes is not None:
        blobs = list(panel.shapes.to_wkb())
        variables["wkb"] = ("byte", np.frombuffer(b"".join(blob or b"" for blob in blobs), dtype=np.uint8))
        variables["wkb_length"] = ("region", [len(blob or b"") for blob in blobs])
        about["crs"] = None if panel.shapes.crs is None else panel.shapes.crs.to_wkt()
    coords = {"region": list(panel.regions), "date": panel.dates}
    return xr.Dataset(variables, coords=coords, attrs={"about": json.dumps(about)})


def _panel_from_dataset(stored: xr.Dataset, history: Panel | None = None) -> Panel:
    about = _SINCE_VERSION_1 | json.loads(stored.attrs["about"])
    regions = [str(region) for region in stored["region"].to_numpy()]
    shapes = None
    if "wkb" in stored:
        from geopandas import GeoSeries

        pieces = np.split(stored["wkb"].to_numpy(), np.cumsum(stored["wkb_length"].to_numpy())[:-1])
        shapes = GeoSeries.from_wkb([piece.tobytes() or None for piece in pieces], index=regions, crs=about["crs"])
    fields: dict[str, Any] = {name: about[name] for name in _PANEL_SETTINGS}
    fields |= {name: stored[name].to_numpy() for name in _PANEL_ARRAYS if name in stored}
    for kind in _PANEL_MAPPINGS:
        fields[kind] = {name: stored[f"{kind}_{i}"].to_numpy() for i, name in enumerate(about[kind])}
    return Panel(
        graph=Graph.from_pairs([(regions[i], regions[j]) for i, j in stored["edges"].to_numpy()], regions),
        dates=stored.get_index("date"),
        names=tuple(str(name) for name in stored["name"].to_numpy()),
        shapes=shapes,
        history=history,
        repairs=tuple(Repair(**(x | {"regions": tuple(x["regions"])})) for x in about["repairs"]),
        sources=tuple(Source(**x) for x in about["sources"]),
        reading=Reading(tuple(Decision(**x) for x in about["reading"])),
        **fields,
    )
