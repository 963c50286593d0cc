"""Boundary files: read, checked, repaired and dissolved to one shape for each id."""

from __future__ import annotations

import re
import shutil
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

import numpy as np
import shapely

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.provenance import Repair

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries

SUFFIXES = (".shp", ".geojson", ".json", ".topojson", ".gpkg")
MAX_SHAPES = 200_000
_MOST_LAYERS = 12
# pyogrio reads a path as a URI, in which ! separates an archive from its member.
_SPECIAL = re.compile(r"[!?#;{}]")
_POLYGONS = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)
_FIRST_BYTES = (b"\x00\x00\x27\x0a", b"SQLite format 3", b"{")


@contextmanager
def plain_path(path: Path) -> Iterator[Path]:
    """The file under a path that pyogrio and GDAL take literally: itself, or else a copy with its sidecar files."""
    if not _SPECIAL.search(str(path := path.absolute())):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        for file in path.parent.iterdir():
            if file.stem == path.stem and file.is_file():
                shutil.copyfile(file, Path(folder, "map" + _SPECIAL.sub("", file.suffix)))
        yield Path(folder, "map" + _SPECIAL.sub("", path.suffix))


def read_boundaries(
    path: Path, members: Sequence[str] | None = None, text: bytes | None = None, layer: str | None = None
) -> dict[str, GeoDataFrame]:
    """Read a shapefile, GeoJSON or GeoPackage: the ``layer`` named, or else every layer of areas, by name.

    ``members`` lists the files inside if ``path`` is a zip, and ``text`` is its content as UTF-8 if it is JSON.
    """
    maps = _maps_in(path, members, text)
    try:
        with warnings.catch_warnings(), plain_path(path) as plain:
            warnings.simplefilter("ignore")  # on winding order and open rings, which are mended later
            sources = [text or str(plain)] if members is None else [f"/vsizip/{{{plain}}}/{name}" for name in maps]
            return _read_layers(sources, path, layer)
    except InputError:
        raise
    except (RuntimeError, ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path} is damaged, or is not a boundary file ({error}). Export it again.") from error


def _maps_in(path: Path, members: Sequence[str] | None, text: bytes | None) -> list[str]:
    """The names of the boundary files, each checked to be whole."""
    if members is None:
        maps, beside = [path.name], [file.name for file in path.parent.iterdir() if file.stem == path.stem]
        with path.open("rb") as file:
            # GDAL would also open formats that point to other files and hosts.
            if not (text or file.read(400))[:400].removeprefix(b"\xef\xbb\xbf").lstrip().startswith(_FIRST_BYTES):
                raise InputError(f"{path} is not a boundary file. Give a .shp, a zip of one, GeoJSON or a GeoPackage.")
    else:
        maps, beside = [name for suffix in SUFFIXES for name in members if name.lower().endswith(suffix)], list(members)
        maps = [name for name in maps if PurePosixPath(name).suffix.lower() == PurePosixPath(maps[0]).suffix.lower()]
    for stem in (name[:-4] for name in maps if name.lower().endswith(".shp")):
        for suffix, holds in ((".dbf", "ids"), (".shx", "index")):
            if stem.lower() + suffix not in map(str.lower, beside):
                raise InputError(f"{path} lacks {stem}{suffix}, which holds its {holds}. Copy that file too.")
    return maps


def _read_layers(sources: Sequence[str | bytes], path: Path, layer: str | None) -> dict[str, GeoDataFrame]:
    import pyogrio

    drawn = {str(name): (source, kind) for source in sources for name, kind in pyogrio.list_layers(source) if kind}
    chosen = [name for name, (_, kind) in drawn.items() if "Polygon" in kind] or list(drawn)
    if layer is not None and not (chosen := [name for name in drawn if name.casefold() == layer.casefold()]):
        raise InputError(f"{path} has no layer {layer!r}. Its layers are {listing(drawn, 15)}.")
    if not 0 < len(chosen) <= _MOST_LAYERS:
        raise InputError(f"{path} must hold a layer of areas, and holds {listing(chosen) or 'none'}. See --layer.")
    # Bytes are given a new name each time that they are opened, so a lone layer is not asked for by name.
    read = partial(pyogrio.read_dataframe, max_features=MAX_SHAPES + 1, on_invalid="fix")
    return {name: read(drawn[name][0], layer=None if isinstance(drawn[name][0], bytes) else name) for name in chosen}


def clean_shapes(shapes: GeoSeries, ids: Sequence[str], name: str) -> tuple[GeoSeries, list[Repair]]:
    """One valid shape for each distinct id, in order of first appearance."""
    from geopandas import GeoSeries
    from pandas import factorize

    outlines, labels, repairs = shapely.force_2d(shapes.to_numpy()), np.array(ids, dtype=object), []

    def note(kind: str, message: str, regions: Iterable[str]) -> None:
        if names := sorted(set(regions)):
            repairs.append(Repair(kind, f"{message} in {name}: {listing(names)}.", regions=tuple(names)))

    present = ~(shapely.is_missing(outlines) | shapely.is_empty(outlines))
    if not np.isfinite(shapely.bounds(outlines[present])).all():
        raise InputError(f"{name} has coordinates that are not finite. Export it again.")
    invalid = present & ~shapely.is_valid(outlines)
    outlines[invalid] = shapely.make_valid(outlines[invalid], method="structure", keep_collapsed=False)
    for i in np.flatnonzero(present & ~np.isin(shapely.get_type_id(outlines), _POLYGONS)):
        parts = shapely.get_parts(outlines[i])
        outlines[i] = shapely.union_all(parts[shapely.area(parts) > 0])
    usable = shapely.area(outlines) > 0
    if lacking := sorted(set(labels) - set(labels[usable])):
        raise InputError(
            f"{name} has no area for {listing(lacking)}: the geometry is empty, missing, or a point or line. "
            "Draw the boundary or remove the row; for neighbours without shapes, use --adjacency."
        )
    note("invalid-shapes", "Repaired shapes that cross themselves", labels[invalid])
    note("empty-shapes", "Dropped empty rows of regions that have another", labels[~usable])
    groups, regions = factorize(labels[usable])
    note("dissolved", "Dissolved the rows that share an id", regions[np.bincount(groups) > 1])
    return dissolved(GeoSeries(outlines[usable], crs=shapes.crs), groups, list(regions)), repairs


def dissolved(shapes: GeoSeries, groups: np.ndarray, ids: Sequence[str]) -> GeoSeries:
    """Unite the shapes of each group. Group g becomes the region ``ids[g]``."""
    from geopandas import GeoSeries

    order = np.argsort(groups, kind="stable")
    pieces = np.split(shapes.to_numpy()[order], np.cumsum(np.bincount(groups))[:-1])
    united = [piece[0] if len(piece) == 1 else shapely.union_all(piece) for piece in pieces]
    return GeoSeries(united, index=list(ids), crs=shapes.crs)
