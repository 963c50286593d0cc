"""The Census's 2019 counties and states that ship with the package."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from spacetime_sir.core.graph import Graph

if TYPE_CHECKING:
    from geopandas import GeoSeries

_INSTALLED = Path(__file__).parents[1] / "shapefiles"
FOLDER = _INSTALLED if _INSTALLED.is_dir() else Path(__file__).parents[3] / "data" / "shapefiles"


class County(NamedTuple):
    name: str
    kind: str
    population: float


class State(NamedTuple):
    code: str
    name: str
    population: float


@cache
def counties() -> dict[str, County]:
    """By FIPS code, in the order of the shapefile. The territories' populations are NaN."""
    return {fips: County(name, kind, float(people or "nan")) for fips, name, kind, people in _rows("counties.csv")}


@cache
def states() -> dict[str, State]:
    return {fips: State(code, name, float(people or "nan")) for fips, code, name, people in _rows("states.csv")}


def nation() -> list[str]:
    """The FIPS codes of the 50 states and the District of Columbia."""
    return [fips for fips in states() if fips < "60"]


def county_graph(ids: Sequence[str]) -> Graph:
    wanted = set(ids)
    return Graph.from_pairs([(a, b) for a, b in _rows("adjacency.csv") if a in wanted and b in wanted], ids)


def county_shapes(ids: Sequence[str]) -> GeoSeries:
    from geopandas import GeoSeries
    from pyogrio.raw import read

    from spacetime_sir.spatial.boundaries import plain_path

    position = {fips: i for i, fips in enumerate(counties())}
    with plain_path(FOLDER / "counties.shp") as path:
        outlines = read(path, fids=[position[fips] for fips in ids], columns=[])[2]
    return GeoSeries.from_wkb(outlines, index=list(ids), crs="EPSG:4269")


def _rows(name: str) -> list[list[str]]:
    with (FOLDER / name).open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))[1:]
