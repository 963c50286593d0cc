"""Boundary files: read, checked, repaired and dissolved to one shape for each id."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.provenance import Repair

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries

SUFFIXES = (".shp", ".geojson", ".json", ".topojson", ".gpkg")
MAX_SHAPES = 200_000
_POLYGONS = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)
_FIRST_BYTES = (b"\x00\x00\x27\x0a", b"SQLite format 3", b"{")


def read_boundaries(path: Path, members: Sequence[str] | None = None, text: bytes | None = None) -> GeoDataFrame:
    """Read a shapefile, GeoJSON or GeoPackage.

    ``members`` lists the files inside if ``path`` is a zip, and ``text`` is its content as UTF-8 if it is JSON.
    """
    import pyogrio

    source: str | bytes = text or str(path.resolve())
    if members is None:
        chosen, beside = path.name, [file.name for file in path.parent.iterdir() if file.stem == path.stem]
        with path.open("rb") as file:
            # GDAL would also open formats that point to other files and hosts.
            if not (text or file.read(400))[:400].removeprefix(b"\xef\xbb\xbf").lstrip().startswith(_FIRST_BYTES):
                raise InputError(f"{path} is not a boundary file. Give a .shp, a zip of one, GeoJSON or a GeoPackage.")
    else:
        maps = [name for suffix in SUFFIXES for name in members if name.lower().endswith(suffix)]
        maps = [name for name in maps if PurePosixPath(name).suffix.lower() == PurePosixPath(maps[0]).suffix.lower()]
        if len(maps) != 1:
            raise InputError(f"{path} must hold one map, but holds {listing(maps) or 'none'}. Unpack it and give one.")
        chosen, beside, source = maps[0], list(members), f"/vsizip/{{{path.resolve()}}}/{maps[0]}"
    if chosen.lower().endswith(".shp"):
        for suffix, holds in ((".dbf", "ids"), (".shx", "index")):
            if chosen[:-4].lower() + suffix not in map(str.lower, beside):
                raise InputError(f"{path} lacks {chosen[:-4]}{suffix}, which holds its {holds}. Copy that file too.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # on winding order and open rings, which are mended below
            names, kinds = pyogrio.list_layers(source).T
            drawn = [i for i, kind in enumerate(kinds) if kind]
            areas = [i for i in drawn if "Polygon" in kinds[i]] or drawn
            if len(areas) != 1:
                raise InputError(
                    f"{path} must hold one layer of areas, but holds {listing(names[areas]) or 'none'}. Save one."
                )
            frame = pyogrio.read_dataframe(source, layer=areas[0], max_features=MAX_SHAPES + 1, on_invalid="fix")
    except InputError:
        raise
    except (RuntimeError, ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path} is damaged, or is not a boundary file ({error}). Export it again.") from error
    return frame


def clean_shapes(shapes: GeoSeries, ids: Sequence[str], name: str) -> tuple[GeoSeries, list[Repair]]:
    """One valid shape for each distinct id, in order of first appearance."""
    from geopandas import GeoSeries
    from pandas import factorize

    outlines, labels, repairs = shapely.force_2d(shapes.to_numpy()), np.array(ids, dtype=object), []

    def note(kind: str, message: str, regions: Any) -> None:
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
