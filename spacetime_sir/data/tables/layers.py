"""Boundary files and GeoDataFrames: for each layer, a Table of attributes and the geometry of its rows."""

from __future__ import annotations

import hashlib
import re
import zipfile
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.provenance import Source
from spacetime_sir.data.ledger import Ledger
from spacetime_sir.data.tables import files
from spacetime_sir.data.tables.frames import from_frame
from spacetime_sir.data.tables.table import Table

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries


class Layer(NamedTuple):
    table: Table
    geometry: GeoSeries


def is_map(source: object) -> bool:
    """Whether a path names a boundary file, a zip of one, or the .dbf of a shapefile."""
    if not isinstance(source, str | PathLike):
        return False
    path = _shapefile_of(Path(source).expanduser())
    if path.suffix.lower() == ".zip" and zipfile.is_zipfile(path):
        return any(re.search(r"\.(shp|geojson|gpkg)$", name, re.I) for name in files.zip_members(path))
    if path.suffix.lower() == ".json" and path.is_file():
        with files.reading_errors(path), path.open("rb") as file:
            return bool(re.search(b"Feature|Topology", file.read(4000).replace(b"\0", b"")))
    return path.suffix.lower() in (".shp", ".geojson", ".topojson", ".gpkg")


def has_areas(source: object) -> bool:
    """Whether a table brings its own map. Points, as in a list of cases, are none."""
    if isinstance(source, pd.DataFrame):
        has_geometry = getattr(source, "active_geometry_name", None) is not None
        return has_geometry and bool(source.geom_type.str.endswith("Polygon").fillna(False).any())
    return is_map(source) and Path(str(source)).expanduser().exists()


def read_layers(source: object, role: str, layer: str | None, ledger: Ledger) -> list[Layer]:
    """The layer that is named, or else every layer of areas."""
    from spacetime_sir.spatial.boundaries import MAX_SHAPES, read_boundaries

    if isinstance(source, pd.DataFrame | pd.Series):
        name, layers = "the GeoDataFrame", {"": _as_frame(source, ledger)}
    else:
        path = _shapefile_of(files.existing(source, role))
        name = str(path)
        with files.reading_errors(path):
            files.check_size(path, path.stat().st_size, path.stat().st_size)
            text = files.to_utf8(path.read_bytes(), name, None) if path.suffix.lower().endswith("json") else None
            layers = read_boundaries(path, files.zip_members(path) if zipfile.is_zipfile(path) else None, text, layer)
        parts = [path, path.with_suffix(".dbf")] if path.suffix == ".shp" else [path]
        ledger.sources.extend(Source(role, str(part), files.checksum(part)) for part in parts if part.exists())
    if not (sized := {title: frame for title, frame in layers.items() if 0 < len(frame) <= MAX_SHAPES}):
        raise InputError(f"{name} must have between 1 and {MAX_SHAPES:,} shapes. Export the regions that you need.")
    return [Layer(replace(from_frame(frame, name), part=title), frame.geometry) for title, frame in sized.items()]


def _shapefile_of(path: Path) -> Path:
    shapes = path.with_suffix(".SHP" if path.suffix.isupper() else ".shp") if path.suffix.lower() == ".dbf" else path
    return shapes if shapes.exists() else path


def _as_frame(source: pd.DataFrame | pd.Series, ledger: Ledger) -> GeoDataFrame:
    from geopandas import GeoDataFrame, GeoSeries

    frame = GeoDataFrame(geometry=source) if isinstance(source, GeoSeries) else source
    if not isinstance(frame, GeoDataFrame):
        raise InputError("The shapes are a DataFrame without geometry. Give a GeoDataFrame or a boundary file.")
    if frame.active_geometry_name is None:
        raise InputError("The GeoDataFrame has no geometry column. Call set_geometry on it.")
    digest = hashlib.sha256(b"".join(blob or b"" for blob in frame.geometry.to_wkb(hex=False).dropna()))
    ledger.sources.append(Source("shapes", "GeoDataFrame", digest.hexdigest()))
    return frame.rename_axis("region") if len(frame.columns) == 1 and not frame.index.name else frame
