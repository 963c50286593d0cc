"""Which shapes border which, allowing for the gaps and overlaps of real boundary files."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np
import shapely

from spacetime_sir.core.errors import require_choice
from spacetime_sir.core.graph import Graph

if TYPE_CHECKING:
    from geopandas import GeoSeries

Contiguity = Literal["queen", "rook"]

_METRES_PER_DEGREE = 111_320.0
# Two shapes that meet at a sharp corner stay within tolerance of each other for some way.
_SHORTEST_ROOK_BORDER = 50


def contiguity_graph(shapes: GeoSeries, rule: Contiguity = "queen") -> Graph:
    """Join shapes that come within two metres of each other. Under ``rook`` a corner is not enough."""
    require_choice("contiguity", rule, ("queen", "rook"))
    metre = _metre(shapes)
    pieces, owners = shapes.to_numpy(), np.arange(len(shapes))
    if in_degrees(shapes):
        # A copy one turn to the east meets the neighbours across the date line.
        western = np.flatnonzero(shapely.bounds(pieces)[:, 0] <= metre - 180)
        pieces = np.concatenate([pieces, shapely.transform(pieces[western], lambda xy: xy + np.array([360, 0]))])
        owners = np.concatenate([owners, western])
    grown = shapely.buffer(pieces, metre, quad_segs=2)
    first, second = shapely.STRtree(grown).query(grown, predicate="intersects")
    keep = owners[first] < owners[second]
    first, second = first[keep], second[keep]
    if rule == "rook":
        shared = shapely.length(shapely.intersection(grown[first], grown[second])) / 2
        keep = shared > _SHORTEST_ROOK_BORDER * metre
        first, second = first[keep], second[keep]
    ids = shapes.index.to_numpy()
    return Graph.from_pairs(zip(ids[owners[first]], ids[owners[second]], strict=True), ids)


def island_links(graph: Graph, shapes: GeoSeries) -> list[tuple[str, str]]:
    """Each island with the region whose shore is nearest."""
    from scipy.spatial import KDTree

    if len(graph) < 2 or not graph.islands:
        return []
    outlines = shapes.to_numpy()
    points, owners = shapely.get_coordinates(
        shapely.segmentize(outlines, shapely.length(outlines) / 200), return_index=True
    )
    if in_degrees(shapes):
        east, north = np.radians(points).T
        points = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    links = []
    for island in np.flatnonzero(graph.degrees == 0):
        own = owners == island
        distances, _ = KDTree(points[own]).query(points[~own])
        links.append((graph.regions[island], graph.regions[owners[~own][distances.argmin()]]))
    return links


def in_degrees(shapes: GeoSeries) -> bool:
    """Whether the coordinates are longitude and latitude. Without a coordinate system, their range decides."""
    if shapes.crs is not None and not shapes.crs.is_geographic:
        return False
    west, south, east, north = shapes.total_bounds
    return bool(west >= -360 and east <= 361 and south >= -91 and north <= 91)


def _metre(shapes: GeoSeries) -> float:
    """One metre in the map's units, but never a visible part of a region, since the units may be unknown."""
    if in_degrees(shapes):
        metre = 1 / _METRES_PER_DEGREE
    elif shapes.crs is not None and shapes.crs.is_projected:
        metre = 1 / shapes.crs.axis_info[0].unit_conversion_factor
    else:
        metre = 1.0
    return float(min(metre, 1e-3 * np.sqrt(np.median(shapely.area(shapes.to_numpy())))))
