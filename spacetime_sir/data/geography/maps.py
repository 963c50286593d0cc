"""Maps: the bundled counties, a user's boundaries, or an adjacency alone."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.graph import Graph
from spacetime_sir.core.panel import DateLike, Panel
from spacetime_sir.data.geography import bundled, matching
from spacetime_sir.data.geography import united_states as us
from spacetime_sir.data.geography.adjacency import read_neighbours
from spacetime_sir.data.geography.atlas import Atlas, in_order
from spacetime_sir.data.geography.spellings import loosely_paired
from spacetime_sir.data.geography.units import Finder, Unit
from spacetime_sir.data.ledger import Ledger
from spacetime_sir.data.options import Options, TableLike
from spacetime_sir.data.tables import headers
from spacetime_sir.data.tables.layers import Layer, read_layers
from spacetime_sir.data.tables.numbers import is_number, nameless_among
from spacetime_sir.data.tables.table import Table
from spacetime_sir.spatial.names import digits, id_key

if TYPE_CHECKING:
    from spacetime_sir.spatial.contiguity import Contiguity

_SPLIT_FIPS = "state and county codes"

Wanted = Mapping[str, Sequence[Unit]]
"""The units that the counts have at each level."""


def read_graph(
    *,
    state: str | Iterable[str] | None = None,
    shapes: TableLike | None = None,
    id_column: str | None = None,
    adjacency: object = None,
    contiguity: Contiguity = "queen",
    link_islands: bool = False,
    layer: str | None = None,
    by: Literal["county", "district", "state"] | None = None,
) -> Graph:
    """The graph of neighbours among a state's counties, a boundary file's regions, or an adjacency's.

    Repairs and islands are reported as ``DataWarning``.

    Args:
        state: US states by code or name, or ``"all"``.
        shapes, layer, id_column: Boundaries of your own, their layer if there are several, and their column of ids.
        adjacency: Neighbours as a file, pairs, a libpysal graph or ``(matrix, ids)``.
        contiguity, link_islands: Whether a corner is a border, and whether each island joins its nearest region.
        by: ``"state"`` unites the regions of each state or province.

    >>> read_graph(state=["DE", "MD", "PA"], by="state")
    Graph(regions=3, pairs=3, components=1, islands=0)
    """
    options = Options(
        state=state,
        shapes=shapes,
        layer=layer,
        id_column=id_column,
        adjacency=adjacency,
        contiguity=contiguity,
        link_islands=link_islands,
        by=by,
    )
    ledger = Ledger()
    graph = graph_for(options, ledger)
    ledger.publish()
    return graph


def graph_for(options: Options, ledger: Ledger) -> Graph:
    states = us.chosen_states(options.state)
    if not (states or options.has_own_map):
        raise InputError("There is no map. Give --state XX, --shapes FILE or --adjacency FILE.")
    if options.by in ("country", "age"):
        raise InputError(f"A graph cannot be summed by {options.by}. Give --by state, or leave it out.")
    own = own_map(options, ledger) if options.has_own_map else OwnMap(bundled_atlas(states, options, ledger))
    atlas = _by_state(own) if options.by == "state" else own.atlas
    return atlas.with_islands_settled(options.link_islands, ledger).graph


def county_panel(state: str | Iterable[str], dates: Sequence[DateLike] | pd.DatetimeIndex) -> Panel:
    """A panel of zero counts on the bundled map of a ``state``, on these ``dates``, for a simulation to fill."""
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


class OwnMap(NamedTuple):
    """The user's map.

    Attributes:
        attributes, ids: The table of a boundary file, and the id of the region of each of its rows.
        level: The level, among those wanted, whose units it shows.
        shows_islands: False for a list of pairs.
    """

    atlas: Atlas
    attributes: Table | None = None
    ids: Sequence[str] = ()
    level: str = ""
    shows_islands: bool = True


class _IdColumn(NamedTuple):
    header: str
    ids: list[str]
    level: str = ""
    matches: int = 0


def bundled_atlas(states: Sequence[str], options: Options, ledger: Ledger) -> Atlas:
    atlas = Atlas.of_states(states)
    if options.adjacency is not None:
        return _with_adjacency(atlas, options, ledger)
    if options.contiguity == "queen":
        return atlas
    from spacetime_sir.spatial.contiguity import contiguity_graph

    return replace(atlas, graph=contiguity_graph(atlas.shapes, options.contiguity))


def own_map(options: Options, ledger: Ledger, wanted: Wanted | None = None) -> OwnMap:
    wanted, states = wanted or {}, us.chosen_states(options.state)
    american = bool(states) or any(unit.country == "US" for units in wanted.values() for unit in units[:1])
    if options.shapes is None:
        graph, is_complete = read_neighbours(options.adjacency, ledger, options.encoding)
        level = max(wanted, key=lambda x: len(_matches(graph.regions, wanted[x])), default="")
        units = _as_units(graph.regions, graph.regions, american or (not wanted and options.by == "state"))
        atlas = Atlas([Unit(region) for region in graph.regions], graph).regrouped(units)
        return OwnMap(atlas, level=level, shows_islands=is_complete)
    from spacetime_sir.spatial.boundaries import clean_shapes
    from spacetime_sir.spatial.contiguity import contiguity_graph

    (table, geometry), (header, ids, level, _) = _best_layer(options, wanted, ledger)
    ledger.decide(table.name, "ids", header, "--id-column" if options.id_column else "see --id-column")
    nameless = nameless_among(set(ids))
    if blank := [i for i, text in enumerate(ids) if text in nameless]:
        raise InputError(f"{table.place(blank[0])} has no {header}. Fill it in, or choose another --id-column.")
    names = next((table.text(i) for i in _name_columns(table)), ids)
    american |= not wanted and (header == _SPLIT_FIPS or id_key(header) in headers.FIPS.split())
    units = _as_units(ids, names, american)
    kept = [i for i, unit in enumerate(units) if not states or unit.state in ("", *states)]
    if not kept:
        raise InputError(f"{table.name} has no region in the state chosen. Check --state, or leave it out.")
    shapes, repairs = clean_shapes(geometry.iloc[kept], [units[i].id for i in kept], table.name)
    ledger.notes.extend(repairs)
    ordered = in_order({units[i].id: units[i] for i in kept}.values())
    shapes = shapes.loc[[unit.id for unit in ordered]]
    if options.adjacency is None:
        atlas = Atlas(ordered, contiguity_graph(shapes, options.contiguity), shapes)
    else:
        atlas = _with_adjacency(Atlas(ordered, Graph(shapes.index), shapes), options, ledger)
    return OwnMap(atlas, table, [unit.id for unit in units], level)


def _best_layer(options: Options, wanted: Wanted, ledger: Ledger) -> tuple[Layer, _IdColumn]:
    """The only layer, or the one whose regions are those of the counts."""
    layers = read_layers(options.shapes, "shapes", options.layer, ledger)
    if len(layers) == 1:
        return layers[0], _id_column(layers[0].table, options.id_column, wanted)
    usable = [x for x in layers if not options.id_column or x.table.find(options.id_column) is not None]
    choices = [(layer, _id_column(layer.table, options.id_column, wanted)) for layer in usable] if wanted else []
    # A finer layer may name the same regions as the parents of its own, so the fewest rows to spare decide.
    fits = [(column.matches, -len(layer.table)) for layer, column in choices]
    name = layers[0].table.name
    if not fits or not max(fits)[0] or fits.count(max(fits)) > 1:
        raise InputError(f"{name} has several layers: {listing((x.table.part for x in layers), 12)}. Give --layer.")
    layer, column = choices[fits.index(max(fits))]
    ledger.decide(name, "layer", layer.table.part, "it has the regions of the counts")
    return layer, column


def _with_adjacency(atlas: Atlas, options: Options, ledger: Ledger) -> Atlas:
    given = read_neighbours(options.adjacency, ledger, options.encoding).graph
    finder = Finder(atlas.units)
    found = {region: finder.find(Unit(us.RENAMED.get(region, region))) for region in given.regions}
    ids = {region: atlas.units[i].id for region, i in found.items() if i is not None}
    if len(ids) < len(atlas.units) / 2:
        raise InputError(
            f"The adjacency names few of the map's regions. It has {listing(given.regions, 3)}; the map has "
            f"{listing(atlas.graph.regions, 3)}. Use the same ids in both."
        )
    if not options.state and (strays := [region for region in given.regions if region not in ids]):
        ledger.note("off-map", f"Left out regions of the adjacency that are not on the map: {listing(strays)}.")
    pairs = [(ids[a], ids[b]) for a, b in given.pairs().itertuples(index=False) if a in ids and b in ids]
    return replace(atlas, graph=Graph.from_pairs([(a, b) for a, b in pairs if a != b], atlas.graph.regions))


def _by_state(own: OwnMap) -> Atlas:
    codes = sorted({unit.state for unit in own.atlas.units})
    if all(code in bundled.states() for code in codes):
        return matching.merged(own.atlas, [us.state(code) for code in codes])
    if own.attributes is None or (column := own.attributes.find(*headers.ORDINARY["state"], "NAME_1")) is None:
        raise InputError("--by state needs US counties, or boundaries with a column named state. See --id-column.")
    home = dict(zip(own.ids, own.attributes.text(column), strict=True))
    states = {name: Unit(name) for name in home.values()}
    return own.atlas.regrouped([states[home[unit.id]] for unit in own.atlas.units])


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


def _matches(ids: Sequence[str], units: Sequence[Unit], loosely: bool = False) -> dict[int, int]:
    """For each unit that the ids name, the first row that does."""
    rows = {id_key(text): row for row, text in reversed(list(enumerate(ids)))}
    found = (next((rows[key] for key in (unit.key[2], *sorted(unit.names)) if key in rows), None) for unit in units)
    exact = {i: row for i, row in enumerate(found) if row is not None}
    return (
        exact
        if exact or not loosely
        else loosely_paired(dict(enumerate(units)), {i: Unit(ids[i]) for i in rows.values()})
    )


def _name_columns(table: Table) -> list[int]:
    found = map(
        table.find, ("name", "NAME_2", "NAME_1", "GEN", "shapeName", "nombre", "nom", *headers.ORDINARY["name"])
    )
    return [i for i in found if i is not None and not all(map(is_number, table.cells(i).values))]


def _id_column(table: Table, named: str | None, wanted: Wanted) -> _IdColumn:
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
        return _IdColumn(*next(iter(options.items())))
    for loosely in (False, True):
        matches = {(x, level): _matches(ids, wanted[level], loosely) for level in wanted for x, ids in options.items()}
        scores = {choice: len(set(found.values())) for choice, found in matches.items()}
        if any(score > len(wanted[level]) / 2 for (_, level), score in scores.items()):
            break
    header, level = best = max(scores, key=lambda choice: scores[choice])
    for rival in (x for x in scores if x[1] == level and scores[x] == scores[best] > 1):
        theirs = options[rival[0]]
        differing = sum(theirs[row] != theirs[matches[best].get(i, row)] for i, row in matches[rival].items())
        if differing > scores[best] / 4:
            raise InputError(
                f"The columns {header} and {rival[0]} of {table.name} both match the regions of the counts, but "
                "differently. Choose with --id-column."
            )
    return _IdColumn(header, options[header], level, scores[best])
