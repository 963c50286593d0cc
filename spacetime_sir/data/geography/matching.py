"""Bringing a map into line with the regions that the counts report."""

from __future__ import annotations

from dataclasses import replace

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.graph import Graph
from spacetime_sir.data.geography import bundled
from spacetime_sir.data.geography import united_states as us
from spacetime_sir.data.geography.atlas import Atlas, in_order
from spacetime_sir.data.geography.spellings import loosely_paired, note_pairs
from spacetime_sir.data.geography.units import Unit
from spacetime_sir.data.ledger import Ledger


def merged(base: Atlas, targets: list[Unit]) -> Atlas:
    """Merge the map's regions that the counts report as one, and sum its counties where they are states."""
    becomes: list[Unit | None] = list(base.units)
    states = {unit.state for unit in base.units if unit.level == "county"}
    wholes = [unit for unit in targets if unit.members or (unit.level == "state" and unit.state in states)]
    if wholes and all(unit.level == "state" for unit in targets):
        wholes = [us.state(code) for code in sorted(states) if code in bundled.states()]
    for unit in (unit for unit in wholes if base.finder.find(unit) is None):
        if unit.members:
            found = [i for i in map(base.finder.find, unit.members) if i is not None]
        else:
            found = [i for i, region in enumerate(base.units) if region.state == unit.state]
        whole = replace(unit, members=tuple(base.units[i] for i in found))
        for i in found:
            becomes[i] = whole
    return base.regrouped(becomes)


def with_other_spellings(atlas: Atlas, targets: list[Unit], file: str, ledger: Ledger) -> Atlas:
    """Let the map's unmatched regions also go by the ids under which the counts plainly mean them."""
    found = [atlas.locate(unit) for unit in targets]
    strays = {i: unit for i, unit in enumerate(targets) if found[i] is None}
    bare = {j: atlas.units[j] for j in sorted(set(range(len(atlas.units))) - set(found))}
    pairs = loosely_paired(strays, bare)
    note_pairs([(strays[i], bare[j]) for i, j in pairs.items()], file, ledger)
    renamed = {j: replace(bare[j], aliases=(*bare[j].aliases, strays[i].id)) for i, j in pairs.items()}
    return atlas.regrouped([renamed.get(j, unit) for j, unit in enumerate(atlas.units)])


def with_islands_from(atlas: Atlas, targets: list[Unit], file: str, ledger: Ledger) -> Atlas:
    """A list of pairs cannot show an island, so the few regions that it lacks are kept as such."""
    strays = [unit for unit in targets if atlas.locate(unit) is None]
    hit = {atlas.locate(unit) for unit in targets} - {None}
    # Where the list has regions to spare as well, a misspelling is the likelier cause.
    if not strays or len(strays) > len(targets) / 4 or len(hit) < len(atlas.units):
        return atlas
    message = f"{file} has regions that no pair of neighbours names: {listing(strays)}. They are kept, as islands."
    ledger.note("unpaired", message, regions=[unit.id for unit in strays])
    units = in_order([*atlas.units, *strays])
    return Atlas(units, Graph.from_pairs(atlas.graph.pairs().itertuples(index=False), [unit.id for unit in units]))


def within_states_of(atlas: Atlas, targets: list[Unit], ledger: Ledger) -> Atlas:
    """Cut a map of US counties to the states that the counts are about."""
    states = {unit.state for unit in targets}
    if "" in states or not (others := sorted({unit.state for unit in atlas.units} - states - {""})):
        return atlas
    names = listing(us.state(code).name for code in others)
    ledger.note("map-cut", f"Left off the map the states that have no counts: {names}.")
    return atlas.regrouped([None if unit.state in others else unit for unit in atlas.units])


def check_match(atlas: Atlas, targets: list[Unit], file: str, narrowed: bool) -> None:
    found = [atlas.locate(unit) for unit in targets]
    strays = [unit for unit, region in zip(targets, found, strict=True) if region is None]
    hit = set(found)
    bare = [unit.id for i, unit in enumerate(atlas.units) if i not in hit]
    us.check_same_boundaries((unit.id for unit in strays), bare, file)
    matched = len(targets) - len(strays)
    if (strays or not narrowed) and matched <= len(targets) / 2 and len(bare) >= len(atlas.units) / 2:
        raise InputError(
            f"Only {matched:,} of the {len(targets):,} regions in {file} are on the map. The file has "
            f"{listing(strays, 3) or 'none'}; the map has {listing(bare or atlas.graph.regions, 3)}. "
            "Check --state, or name the columns with --id-column and --column region=NAME."
        )


def with_labels_from(atlas: Atlas, targets: list[Unit]) -> Atlas:
    """Let the map's regions take on what the counts know: leading zeros, names, and the country."""
    units: list[Unit | None] = list(atlas.units)
    for unit in targets:
        if (i := atlas.finder.find(unit)) is not None and i < len(units) and not (region := atlas.units[i]).country:
            fuller = unit.code and (unit.country or (unit.code == region.code and len(unit.id) > len(region.id)))
            named_only = [] if region.code else [region.id]
            aliases = (
                *region.aliases,
                *unit.aliases,
                unit.name,
                *named_only,
                *([] if fuller or unit.code else [unit.id]),
            )
            name = region.name or unit.name or "".join(named_only)
            units[i] = replace(unit, id=unit.id if fuller else region.id, name=name, aliases=aliases, members=())
    return atlas.regrouped(units)
