"""Maps: the bundled counties, a user's boundaries, or an adjacency alone."""

from __future__ import annotations

import hashlib
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import InputError, listing, require_choice
from spacetime_sir.core.graph import Graph
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.provenance import Source
from spacetime_sir.data import bundled, files, headers
from spacetime_sir.data import united_states as us
from spacetime_sir.data.atlas import Atlas, in_order
from spacetime_sir.data.ledger import Ledger
from spacetime_sir.data.numbers import is_nameless, is_number
from spacetime_sir.data.table import Table
from spacetime_sir.data.tables import from_frame
from spacetime_sir.data.units import Finder, Unit
from spacetime_sir.spatial.names import digits, id_key

if TYPE_CHECKING:
    from geopandas import GeoSeries

    from spacetime_sir.spatial.contiguity import Contiguity

_SPLIT_FIPS = "state and county codes"


def read_graph(
    *,
    state: str | Iterable[str] | None = None,
    shapes: Any = None,
    id_column: str | None = None,
    adjacency: Any = None,
    contiguity: Contiguity = "queen",
    link_islands: bool = False,
) -> Graph:
    """The graph of neighbours among a state's counties, a boundary file's regions, or an adjacency's.

    The arguments are those of ``read_panel``. Repairs and islands are reported as ``DataWarning``.
    """
    ledger = Ledger()
    request = MapRequest(us.chosen_states(state), shapes, id_column, adjacency, contiguity, link_islands)
    if not (request.states or request.is_own):
        raise InputError("There is no map. Give --state XX, --shapes FILE or --adjacency FILE.")
    atlas = request.own_atlas(ledger)[0] if request.is_own else request.bundled_atlas(request.states, ledger)
    graph = atlas.with_islands_settled(link_islands, ledger).graph
    ledger.publish()
    return graph


def county_panel(state: str | Iterable[str], dates: Any) -> Panel:
    """A panel of zero counts on the bundled map of a state, for a simulation to fill."""
    atlas, index = Atlas.of_states(us.chosen_states(state)), pd.DatetimeIndex(dates)
    title, total_id = atlas.title()
    return Panel(
        graph=atlas.graph,
        dates=index,
        cases=np.zeros((len(atlas.units), len(index))),
        population=np.array([us.population(unit) for unit in atlas.units]),
        names=atlas.names(),
        shapes=atlas.shapes,
        title=title,
        total_id=total_id,
    )


def read_shapes(source: Any, ledger: Ledger) -> tuple[Table, GeoSeries]:
    """The attributes and the geometry of a boundary file or GeoDataFrame."""
    from geopandas import GeoDataFrame, GeoSeries

    from spacetime_sir.spatial.boundaries import MAX_SHAPES, read_boundaries

    if isinstance(source, GeoDataFrame | GeoSeries):
        frame, name = GeoDataFrame(geometry=source) if isinstance(source, GeoSeries) else source, "the GeoDataFrame"
        if frame.active_geometry_name is None:
            raise InputError("The GeoDataFrame has no geometry column. Call set_geometry on it.")
        digest = hashlib.sha256(b"".join(blob or b"" for blob in frame.geometry.to_wkb(hex=False).dropna()))
        ledger.sources.append(Source("shapes", "GeoDataFrame", digest.hexdigest()))
        frame = frame.rename_axis("region") if len(frame.columns) == 1 and not frame.index.name else frame
    elif isinstance(source, pd.DataFrame):
        raise InputError("The shapes are a DataFrame without geometry. Give a GeoDataFrame or a boundary file.")
    else:
        path = files.existing(source, "shapes")
        with files.reading_errors(path):
            files.check_size(path, path.stat().st_size, path.stat().st_size)
            text = files.to_utf8(path.read_bytes(), str(path), None) if path.suffix.lower().endswith("json") else None
            frame = read_boundaries(path, files.zip_members(path) if zipfile.is_zipfile(path) else None, text)
        name = str(path)
        parts = [path, path.with_suffix(".dbf")] if path.suffix == ".shp" else [path]
        ledger.sources.extend(Source("shapes", str(part), files.checksum(part)) for part in parts if part.exists())
    if not 0 < len(frame) <= MAX_SHAPES:
        raise InputError(f"{name} must have between 1 and {MAX_SHAPES:,} shapes. Export the regions that you need.")
    return from_frame(frame, name), frame.geometry


@dataclass(frozen=True)
class MapRequest:
    """What the user said about the map."""

    states: Sequence[str] = ()
    shapes: Any = None
    id_column: str | None = None
    adjacency: Any = None
    contiguity: Contiguity = "queen"
    link_islands: bool = False

    def __post_init__(self) -> None:
        require_choice("contiguity", self.contiguity, ("queen", "rook"))
        if self.id_column is not None and self.shapes is None:
            raise InputError("--id-column names a column of --shapes, which is not given. For counts, see --column.")
        if self.link_islands and self.is_own and self.shapes is None:
            raise InputError("--link-islands needs boundaries to measure distances on. Give --shapes too.")

    @property
    def is_own(self) -> bool:
        """Whether the regions come from the user's files, not from the bundled map."""
        return self.shapes is not None or (self.adjacency is not None and not self.states)

    def bundled_atlas(self, states: Sequence[str], ledger: Ledger) -> Atlas:
        atlas = Atlas.of_states(states)
        if self.adjacency is not None:
            return self._with_adjacency(atlas, ledger)
        if self.contiguity == "queen":
            return atlas
        from spacetime_sir.spatial.contiguity import contiguity_graph

        return replace(atlas, graph=contiguity_graph(atlas.shapes, self.contiguity))

    def own_atlas(
        self, ledger: Ledger, wanted: Mapping[str, Sequence[Unit]] | None = None
    ) -> tuple[Atlas, Table | None, str]:
        """The user's map, its attributes, and the level among ``wanted`` whose units it shows."""
        from spacetime_sir.data.adjacency import read_adjacency

        wanted = wanted or {}
        american = bool(self.states) or any(unit.country == "US" for units in wanted.values() for unit in units[:1])
        if self.shapes is None:
            graph = read_adjacency(self.adjacency, ledger)
            level = max(wanted, key=lambda x: len(_matches(graph.regions, wanted[x])), default="")
            units = _as_units(graph.regions, graph.regions, american)
            return Atlas([Unit(region) for region in graph.regions], graph).regrouped(units), None, level
        from spacetime_sir.spatial.boundaries import clean_shapes
        from spacetime_sir.spatial.contiguity import contiguity_graph

        table, geometry = read_shapes(self.shapes, ledger)
        header, ids, level = _id_column(table, self.id_column, wanted)
        if blank := [i for i, text in enumerate(ids) if is_nameless(text) and text != "NA"]:
            raise InputError(f"{table.place(blank[0])} has no {header}. Fill it in, or choose another --id-column.")
        names = next((table.text(i) for i in _name_columns(table)), ids)
        american |= not wanted and (header == _SPLIT_FIPS or id_key(header) in headers.FIPS.split())
        units = _as_units(ids, names, american)
        kept = [i for i, unit in enumerate(units) if not self.states or unit.state in ("", *self.states)]
        if not kept:
            raise InputError(f"{table.name} has no region in the state chosen. Check --state, or leave it out.")
        shapes, repairs = clean_shapes(geometry.iloc[kept], [units[i].id for i in kept], table.name)
        ledger.notes.extend(repairs)
        ordered = in_order({units[i].id: units[i] for i in kept}.values())
        shapes = shapes.loc[[unit.id for unit in ordered]]
        if self.adjacency is not None:
            return self._with_adjacency(Atlas(ordered, Graph(shapes.index), shapes), ledger), table, level
        return Atlas(ordered, contiguity_graph(shapes, self.contiguity), shapes), table, level

    def _with_adjacency(self, atlas: Atlas, ledger: Ledger) -> Atlas:
        from spacetime_sir.data.adjacency import read_adjacency

        given = read_adjacency(self.adjacency, ledger)
        finder = Finder(atlas.units)
        found = {region: finder.find(Unit(us.RENAMED.get(region, region))) for region in given.regions}
        ids = {region: atlas.units[i].id for region, i in found.items() if i is not None}
        if len(ids) < len(atlas.units) / 2:
            raise InputError(
                f"The adjacency names few of the map's regions. It has {listing(given.regions, 3)}; the map has "
                f"{listing(atlas.graph.regions, 3)}. Use the same ids in both."
            )
        if not self.states and (strays := [region for region in given.regions if region not in ids]):
            ledger.note("off-map", f"Left out regions of the adjacency that are not on the map: {listing(strays)}.")
        pairs = [(ids[a], ids[b]) for a, b in given.pairs().itertuples(index=False) if a in ids and b in ids]
        return replace(atlas, graph=Graph.from_pairs([(a, b) for a, b in pairs if a != b], atlas.graph.regions))


def _as_units(ids: Sequence[str], names: Sequence[str], american: bool) -> list[Unit]:
    """A unit for each row, the same one for rows that share an id."""
    codes = [us.fips_code(text) for text in ids]
    if american and sum(bool(us.state_code(code[:2])) for code in codes) >= 0.9 * len(ids):
        codes = [us.RENAMED.get(code, code) or text for code, text in zip(codes, ids, strict=True)]
        labelled = {code: "" if name == text else name for code, text, name in zip(codes, ids, names, strict=True)}
        counties = {code: us.county(code) for code in codes}
        counties |= {c: replace(unit, name=labelled[c]) for c, unit in counties.items() if c not in bundled.counties()}
        return [counties[code] for code in codes]
    spellings: dict[str, Unit] = {}
    for text, name in sorted(zip(ids, names, strict=True)):
        spellings.setdefault(_exact_key(text), Unit(digits(text) or text, "" if name == text else name))
    return [spellings[_exact_key(text)] for text in ids]


def _exact_key(text: str) -> str:
    return id_key(text) if digits(text) else text.casefold()


def _matches(ids: Sequence[str], units: Sequence[Unit]) -> dict[int, int]:
    """For each unit that the ids name, the first row that does."""
    rows = {id_key(text): row for row, text in reversed(list(enumerate(ids)))}
    found = (next((rows[key] for key in (unit.key[2], *sorted(unit.names)) if key in rows), None) for unit in units)
    return {i: row for i, row in enumerate(found) if row is not None}


def _name_columns(table: Table) -> list[int]:
    found = map(
        table.find, ("name", "NAME_2", "NAME_1", "GEN", "shapeName", "nombre", "nom", *headers.ORDINARY["name"])
    )
    return [i for i in found if i is not None and not all(map(is_number, table.cells(i).values))]


def _id_column(table: Table, named: str | None, wanted: Mapping[str, Sequence[Unit]]) -> tuple[str, list[str], str]:
    """The column that names the most of the wanted units at any level. Without any, the one with a usual name."""
    usual = [*map(table.find, headers.ORDINARY["region"]), *_name_columns(table), 0 if len(table.header) == 1 else None]
    ranked = [table.require(named, "--id-column")] if named is not None else [i for i in usual if i is not None]
    others = [i for i in range(min(len(table.header), 200)) if wanted and named is None]
    options = {table.header[i]: table.text(i) for i in dict.fromkeys([*ranked, *others])}
    state, part = table.find("STATEFP", "STATEFP10", "STATE"), table.find("COUNTYFP", "COUNTYFP10", "COUNTY")
    if state is not None and part is not None and (named is None or ranked == [part]):
        pieces = list(zip(table.text(state), table.text(part), strict=True))
        if all(a.isdigit() and b.isdigit() and len(b) <= 3 for a, b in pieces):
            options.pop(table.header[part], None)
            options = {_SPLIT_FIPS: [a.zfill(2) + b.zfill(3) for a, b in pieces]} | options
    if not options:
        raise InputError(f"Which column of {table.name} holds the ids? {table.columns()} Give --id-column.")
    if not wanted:
        return *next(iter(options.items())), ""
    matches = {(header, level): _matches(ids, wanted[level]) for level in wanted for header, ids in options.items()}
    scores = {choice: len(set(found.values())) for choice, found in matches.items()}
    header, level = best = max(scores, key=lambda choice: scores[choice])
    for rival in (x for x in scores if x[1] == level and scores[x] == scores[best] > 1):
        theirs = options[rival[0]]
        differing = sum(theirs[row] != theirs[matches[best].get(i, row)] for i, row in matches[rival].items())
        if differing > scores[best] / 4:
            raise InputError(
                f"The columns {header} and {rival[0]} of {table.name} both match the regions of the counts, but "
                "differently. Choose with --id-column."
            )
    return header, options[header], level
