"""Which regions a panel has, and the region that each row of counts goes to."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import NamedTuple

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.data.geography import bundled, maps, matching, nesting
from spacetime_sir.data.geography import united_states as us
from spacetime_sir.data.geography.atlas import Atlas, in_order
from spacetime_sir.data.geography.places import WHOLE
from spacetime_sir.data.geography.roster import Roster
from spacetime_sir.data.geography.units import LEVELS, Finder, Place, Unit, UnitKey
from spacetime_sir.data.ledger import Ledger
from spacetime_sir.data.options import Options
from spacetime_sir.spatial.names import id_key

REASONS = {
    "unassigned": "Left out cases that are assigned to no region",
    "ship": "Left out ships",
    "city": "Left out cities that span counties and are reported apart from them, so those counties run low",
    "prison": "Left out prisons that are reported apart from their counties",
    "abroad": "Left out places beyond the 50 states and DC",
    "no-country": "Left out entities that have no country code, such as parts of countries and events",
    "off-map": "Left out regions that are not on the map",
    "total": "Left out rows that are totals of other rows",
}
# Manhattan has a fifth of the city's people, so chance would not give it this many cases and the others none.
_FEWEST_IN_MANHATTAN = 20


class Destination(NamedTuple):
    """Where a place's counts go: to a region, or out for a reason. Places with the same ``unit`` are one series."""

    unit: Unit
    region: int | None = None
    reason: str = ""


@dataclass
class Selection:
    """``states`` and ``chosen`` bound the rows that are read at all; within them, all that is left out is reported."""

    states: Sequence[str]
    level: str
    chosen: dict[UnitKey, Unit] = field(default_factory=dict)
    summed_to_chosen: bool = True
    atlas: Atlas = field(default_factory=lambda: Atlas.unmapped([]))
    map: maps.OwnMap | None = None
    totals: set[UnitKey] = field(default_factory=set)

    def target(self, place: Place) -> Unit | None:
        """The unit that a place counts towards, or None if the user did not ask for it."""
        is_nation = list(self.states) == bundled.nation() and place[-1].country == "US"
        if self.states and place[0].state not in self.states and not is_nation and not _is_stateless(place):
            return None
        picked = next((unit for unit in place if unit.key in self.chosen), None)
        if self.chosen and picked is None:
            return None
        at_level = next((unit for unit in place if unit.level == self.level), None)
        return picked if picked and (self.summed_to_chosen or at_level is None) else at_level or place[0]

    def destinations(self, roster: Roster) -> list[Destination | None]:
        places, totals = _with_totals_known(roster)
        return [self._destination(place, totals) for place in places]

    def _destination(self, place: Place, totals: set[UnitKey]) -> Destination | None:
        own, target = place[0], self.target(place)
        if target is None or (target.key in totals and own.key != target.key):
            return None
        if own.key in self.totals:
            return Destination(own, reason="total")
        if self.level == "age":
            own = own if own.outside == "total" else replace(own, id=f"{own.id} {target.id}")
        if own.outside == "total" or (own.key in totals and own.level != self.level):
            if own.key not in self.chosen or not self.summed_to_chosen:
                return Destination(own, reason="total")
        elif target.outside and target.key not in self.chosen:
            return Destination(own, reason=target.outside)
        region = self.atlas.locate(target)
        if region is not None:
            same = target is own and not own.within and not self.atlas.units[region].members
            return Destination(self.atlas.units[region] if same else own, region)
        if _is_territory(target):
            return Destination(own, reason="abroad")
        coarser = self.level in LEVELS and own.level in LEVELS[LEVELS.index(self.level) + 1 :]
        return Destination(own, reason="unassigned" if coarser else "off-map")


def select(roster: Roster, options: Options, ledger: Ledger) -> Selection:
    """Settle the regions of the panel from the counts, the map and the user's choice."""
    states, by = us.chosen_states(options.state), "county" if options.by == "district" else options.by
    places, _ = _with_totals_known(roster)
    selection = Selection(states, _level(roster, places, by), summed_to_chosen=by is None)
    in_scope = {i: place for i, place in enumerate(places) if selection.target(place)}
    for place in in_scope.values():
        us.check_unambiguous(place[0], roster.file)
    _check_states(places, states, roster.file)
    base = None
    if options.has_own_map:
        levels = [selection.level] if by or selection.level not in LEVELS else LEVELS
        wanted = {
            x: _distinct(u for p in in_scope.values() for u in p if u.level == x and not u.outside) for x in levels
        }
        selection.map = maps.own_map(options, ledger, wanted)
        base, selection.level = selection.map.atlas, selection.map.level
    selection.chosen = _chosen(options.region_names, list(in_scope.values()), selection, base, roster.file)
    if not selection.chosen and not roster.layout.title:
        selection.totals = _nested_totals(roster, in_scope, selection, options, ledger)
    targets = _distinct(
        target
        for i, place in in_scope.items()
        if (target := selection.target(place))
        and place[0].key not in selection.totals
        and (target.key in selection.chosen or not target.outside)
        and (target.level == selection.level or (target.key in selection.chosen and selection.summed_to_chosen))
        and (roster.sizes[i] > 0 or not target.members)
    )
    selection.atlas = _atlas_for(targets, selection, roster, options, ledger)
    if not selection.atlas.units:
        raise InputError(f"{roster.file} has no row for a region. Check --state, --region and --by.")
    _note_partial_sums(selection, places, roster.layout.listed_from_first_case, ledger)
    return selection


def _nested_totals(
    roster: Roster, in_scope: dict[int, Place], selection: Selection, options: Options, ledger: Ledger
) -> set[UnitKey]:
    """Totals among the places that are of one level, for all that their ids and names tell."""
    units = {i: place[0] for i, place in in_scope.items() if not place[0].outside}
    finest = next((level for level in LEVELS if any(unit.level == level for unit in units.values())), "")
    kept = [i for i, unit in units.items() if unit.level == finest]
    if selection.level == "age" or all(units[i].state for i in kept):  # US counties and states are known
        return set()
    mapped = {i for i in kept if selection.map and selection.map.atlas.locate(units[i]) is not None}
    if selection.map and (selection.map.shows_islands or len(mapped) < 0.75 * len(kept)):
        kept = sorted(mapped)  # the map has chosen a level
    return {units[i].key for i in nesting.totals_among(roster, kept, mapped, options, ledger)}


def _atlas_for(targets: list[Unit], selection: Selection, roster: Roster, options: Options, ledger: Ledger) -> Atlas:
    """The map, cut and merged to the regions that the counts report."""
    own, chosen = selection.map, list(selection.chosen.values())
    listed = [unit for unit in chosen if unit.level == "county" and not unit.members]
    if own:
        atlas = matching.with_other_spellings(matching.merged(own.atlas, targets), targets, roster.file, ledger)
        atlas = atlas if own.shows_islands else matching.with_islands_from(atlas, targets, roster.file, ledger)
    elif states := _bundled_states([*targets, *listed], selection, roster.of_a_hub):
        atlas = matching.merged(maps.bundled_atlas(states, options, ledger), targets)
    else:
        return Atlas.unmapped(_with_distinct_ids(targets))
    matching.check_match(atlas, targets, roster.file, narrowed=bool(chosen))
    if own and not chosen and not selection.states:
        atlas = matching.within_states_of(atlas, targets, ledger)
    elif chosen or not (selection.states or roster.layout.listed_from_first_case):
        whole = [unit.id for unit in chosen if unit.level == "state" and options.by in ("county", "district")]
        keep = {atlas.locate(unit) for unit in (*targets, *listed, *us.counties_of(whole))}
        atlas = atlas.regrouped([unit if i in keep else None for i, unit in enumerate(atlas.units)])
    return matching.with_labels_from(atlas, targets) if own else atlas


def _distinct(units: Iterable[Unit]) -> list[Unit]:
    """One unit for each key. Of several spellings the same one wins, whatever the order of the rows."""
    ranked = sorted(units, key=lambda unit: (len(unit.id), bool(unit.name), unit.name, unit.id))
    return in_order({unit.key: unit for unit in ranked}.values())


def _with_distinct_ids(units: list[Unit]) -> list[Unit]:
    counts = Counter(unit.id for unit in units)
    return [
        replace(unit, id=f"{unit.id} ({unit.country} {unit.level})", aliases=(unit.id,))
        if counts[unit.id] > 1
        else unit
        for unit in units
    ]


def _is_stateless(place: Place) -> bool:
    return not place[0].state and place[0].level in ("county", "") and place[0].country in ("US", "")


def _is_territory(unit: Unit) -> bool:
    return unit.state in bundled.states() and unit.state not in bundled.nation()


def settled_places(places: list[Place], sizes: Sequence[float], options: Options, ledger: Ledger) -> list[Place]:
    """Name the one series of a table that has no regions, and see through New York City's several guises."""
    states, regions = us.chosen_states(options.state), options.region_names
    if places[0][0] is not WHOLE and places != [(us.NATION,)]:
        places = places if regions else _with_cities_among_states(places)
        return _with_lumped_new_york(places, sizes, ledger)
    if len(states) == 1 and not regions:
        return [(us.state(states[0]), us.NATION)]
    if len(regions) == 1 and (states or places[0][0] is WHOLE):
        known = us.identify("", regions[0], "", states, ())
        is_known = states or known == (us.NATION,) or (known[0].level == "state" and known[0].name != "Georgia")
        return [known if is_known else (Unit(regions[0], regions[0]),)]
    return places


def _with_cities_among_states(places: list[Place]) -> list[Place]:
    """A few cities do not make a table of states one of counties. The CDC's New York lacks its city, which joins it."""
    units = [place[0] for place in places if place[0].country == "US" and not place[0].outside]
    count = Counter(unit.level for unit in units if not us.is_group_of_states(unit.name))
    if count["state"] < max(2, 4 * count["county"]):
        return places

    def beside_states(unit: Unit) -> Unit:
        if unit is us.group("New York City"):
            return Unit(unit.name, unit.name, "state", "US", unit.state, within=unit.state)
        reason = "total" if us.is_group_of_states(unit.name) else "off-map"
        return Unit(unit.name or unit.id, unit.name, "state", "US", outside=reason)

    return [(beside_states(x[0]), us.NATION) if x[0].level == "county" and not x[0].outside else x for x in places]


def _with_lumped_new_york(places: list[Place], sizes: Sequence[float], ledger: Ledger) -> list[Place]:
    """Some tables give the whole city under Manhattan's code, as Johns Hopkins's did until September 2020."""
    city, manhattan = us.group("New York City"), us.county("36061")
    state = {p[0]: size for p, size in zip(places, sizes, strict=True) if p[0].state == "36" and not p[0].outside}
    others = [state[unit] for unit in city.members if unit in state and unit is not manhattan]
    if state.get(manhattan, 0) < _FEWEST_IN_MANHATTAN or any(others) or city in state or len(state) == 1:
        return places
    if len(others) == 4 or len(state) > len(us.counties_of(["36"])) / 2:
        return [(city, *place[1:]) if place[0] is manhattan else place for place in places]
    ledger.note(
        "lumped-city",
        "New York County (36061) has cases and the city's other four boroughs have none, so it may hold the whole "
        "city, against Manhattan's population. If so, name that row New York City.",
        regions=[manhattan.id],
    )
    return places


def _with_totals_known(roster: Roster) -> tuple[list[Place], set[UnitKey]]:
    """Tell apart a row for a larger area that is the total of its parts from one that is the remainder."""
    own: dict[UnitKey, float] = defaultdict(float)
    parts: dict[UnitKey, float] = defaultdict(float)
    for place, size in zip(roster.places, roster.sizes, strict=True):
        own[place[0].key] += size
        for larger in place[1:]:
            parts[larger.key] += size
    places, totals = [], set()
    for place in roster.places:
        unit = place[0]
        if unit.key in parts and roster.layout.level == "country":
            place = (Unit(f"{unit.name} (mainland)", f"{unit.name} (mainland)", "state", unit.country), *place)
        elif unit.key in parts and own[unit.key] < parts[unit.key] / 2 and unit.level in LEVELS[1:]:
            finer = LEVELS[LEVELS.index(unit.level) - 1]
            place = (Unit(f"rest of {unit.name}", "", finer, unit.country, unit.state, outside="unassigned"), *place)
        elif unit.key in parts:
            totals.add(unit.key)
        elif _repeats_its_members(unit, own):
            place = (replace(unit, outside="total"), *place[1:])
        places.append(place)
    return places, totals


def _repeats_its_members(unit: Unit, sizes: dict[UnitKey, float]) -> bool:
    return bool(unit.members) and sum(sizes.get(member.key, 0) for member in unit.members) > 0.9 * sizes[unit.key] > 0


def _level(roster: Roster, places: list[Place], by: str | None) -> str:
    present = {unit.level for place in places for unit in place}
    if by is not None and by not in present:
        choices = listing(level for level in LEVELS if level in present) or "none"
        raise InputError(f"{roster.file} cannot be summed by {by}. The levels that it has are: {choices}.")
    own = {place[0].level for place in places if not place[0].outside}
    return by or roster.layout.level or next((level for level in LEVELS if level in own), "")


def _check_states(places: list[Place], states: Sequence[str], name: str) -> None:
    present = {place[0].state for place in places if place[0].state in bundled.states()}
    absent = [us.state(code).name for code in states if code not in present]
    if absent and (list(states) != bundled.nation() or not present):
        has = listing(us.state(code).name for code in sorted(present)) or listing(_distinct(p[0] for p in places))
        raise InputError(f"{name} has no rows for {listing(absent)}. It has {has}. Check --state and the file.")


def _chosen(
    names: Sequence[str], places: list[Place], selection: Selection, base: Atlas | None, file: str
) -> dict[UnitKey, Unit]:
    """The units that ``--region`` names."""
    if not names:
        return {}
    units = _distinct(unit for place in places for unit in place)
    states = sorted({unit.state for unit in units if unit.level == "county" and unit.state in bundled.states()})
    finder, chosen = Finder(units), {}
    for name in names:
        found = [units[i] for i in finder.matching(Unit(name))]
        if states:
            county = us.identify("", name, "", states, ())[0]
            counties = county.members if county.outside == "ambiguous" else [county]
            found += [unit for unit in counties if unit.id in bundled.counties() and unit.state in states]
            found += us.named_counties(name, states)
        if not found and (code := us.state_code(name)):
            found = [unit for unit in units if unit.key == us.state(code).key]
        if not found and base is not None and (on_map := base.locate(Unit(name))) is not None:
            found = [units[i] for i in finder.candidates(base.units[on_map])]
        if not found:
            labels = {id_key(unit.name or unit.id): unit.name or unit.id for unit in units}
            near = listing(labels[key] for key in get_close_matches(id_key(name), labels))
            hint = f"Did you mean {near}?" if near else f"It has {listing(labels.values())}."
            raise InputError(f"--region {name!r} is not in {file}{' for that state' * bool(selection.states)}. {hint}")
        # A bare name means the largest area that bears it, unless --state has already said where to look.
        order = LEVELS if selection.states else LEVELS[::-1]
        level = next((level for level in order if any(unit.level == level for unit in found)), found[0].level)
        if len(found := _distinct(unit for unit in found if unit.level == level)) > 1:
            raise InputError(f"--region {name!r} could be {listing(found)}. Give its id, or add --state.")
        chosen[found[0].key] = found[0]
    for place in places:
        if len(nested := [unit for unit in place if unit.key in chosen]) > 1:
            raise InputError(f"--region names both {nested[0]} and {nested[1]}, which holds it. Leave one out.")
    for group in (unit for unit in units if unit.members):
        if any(unit.key in chosen for unit in (group, *group.members)):
            chosen |= {unit.key: unit for unit in (group, *group.members)}
    return chosen


def _bundled_states(targets: list[Unit], selection: Selection, of_a_hub: bool) -> list[str]:
    """The states whose bundled map serves, or none if the regions are not US counties or states."""
    if selection.level == "age" or any(unit.country != "US" or unit.level == "country" for unit in targets):
        return []
    present = sorted({unit.state for unit in targets if unit.state in bundled.states()})
    if selection.chosen or (of_a_hub and selection.level == "state" and not selection.states):
        return present
    return list(selection.states) or [code for code in present if code in bundled.nation()] or present


def _note_partial_sums(selection: Selection, places: list[Place], times: bool, ledger: Ledger) -> None:
    """A state or the nation gets its whole population, so say if the file holds only some of its parts."""
    for whole in (unit for unit in selection.atlas.units if unit.country == "US" and unit.level in LEVELS[1:]):
        inside = [place for place in places if any(unit.key == whole.key for unit in place)]
        if whole.level == "state":
            found = {x.id for place in inside for x in place[0].members or place[:1]}
            parts = [] if times else [unit.id for unit in us.counties_of([whole.id])]
        else:
            found, parts = {place[0].state for place in inside}, bundled.nation()
        if (held := len(found & set(parts))) < len(parts) and not any(place[0].key == whole.key for place in inside):
            message = f"The counts for {whole.name} come from only {held} of its {len(parts)} parts."
            ledger.note("partial", f"{message} Its built-in population is that of the whole.", regions=[whole.id])
