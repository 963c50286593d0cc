"""Named areas, and finding one among others by id or by name."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.spatial.names import fold, id_key

LEVELS = ("county", "state", "country")
UnitKey = tuple[str, str, str]
"""A unit's country, level and id."""


@dataclass(frozen=True, eq=False)
class Unit:
    """A county, state or country. An empty ``level`` or ``country`` is unknown, and matches any.

    Attributes:
        state: The FIPS code of its US state.
        aliases: Other ids and names.
        members: The units that it is made of, where a map may show them apart.
        within: The id of a unit that it is part of, where a map may not show it apart.
        outside: Why it is no region of a map, as a key of ``selection.REASONS``.
    """

    id: str
    name: str = ""
    level: str = ""
    country: str = ""
    state: str = ""
    aliases: tuple[str, ...] = ()
    members: tuple[Unit, ...] = ()
    within: str = ""
    outside: str = ""

    @cached_property
    def key(self) -> UnitKey:
        return self.country, self.level, id_key(self.id)

    @cached_property
    def names(self) -> set[str]:
        return {id_key(text) for text in (self.id, self.name, *self.aliases) if text} - {self.code}

    @cached_property
    def code(self) -> str:
        """Its id's key if that is a number, which no name may overrule."""
        return self.key[2] if self.key[2].isdigit() else ""

    def __str__(self) -> str:
        hidden = self.outside or self.members or not self.name or fold(self.name) == fold(self.id)
        return self.name or self.id if hidden else f"{self.name} ({self.id})"


Place = tuple[Unit, ...]
"""What a row of a table is about, and then the larger units that hold it."""


class Finder:
    """Finds units in a list. Ids come before names."""

    def __init__(self, units: Sequence[Unit]) -> None:
        self.units = units
        self._by_id: dict[str, list[int]] = defaultdict(list)
        for i, unit in enumerate(units):
            self._by_id[unit.key[2]].append(i)

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        index = defaultdict(list)
        for i, unit in enumerate(self.units):
            for key in unit.names | {_without_umlauts(name) for name in unit.names}:
                index[key].append(i)
        return index

    def candidates(self, unit: Unit) -> list[int]:
        by_id = [i for i in self._by_id.get(unit.key[2], ()) if _compatible(unit, self.units[i])]
        if len(by_id) > 1:
            by_id = [i for i in by_id if self.units[i].id == unit.id] or by_id
        if by_id and (not unit.code or (unit.country and self.units[by_id[0]].country) or not unit.names):
            return by_id
        by_name = self._named(unit)
        if by_id and by_name and not set(by_id) & set(by_name) and self.units[by_id[0]].names:
            raise InputError(
                f"The ids and names disagree: {unit} has the id of {self.units[by_id[0]]} but the name of "
                f"{self.units[by_name[0]]}. Join by name, with --id-column or --column region=NAME, or mend the ids."
            )
        # Counties share names, so two with different codes are different. Codes of states vary by publisher.
        return by_id or [i for i in by_name if self._may_share_name(unit, self.units[i])]

    @staticmethod
    def _may_share_name(unit: Unit, other: Unit) -> bool:
        renamed = unit.code in other.names or other.code in unit.names
        return not (unit.code and other.code) or renamed or bool({unit.level, other.level} & {"state", "country"})

    def _named(self, unit: Unit) -> list[int]:
        for keys in (unit.names | {unit.code}, {_without_umlauts(name) for name in unit.names}):
            found = {i for key in keys for i in (*self._by_name.get(key, ()), *self._by_id.get(key, ()))}
            found -= set(self._by_id.get(unit.code, ())) - {i for key in unit.names for i in self._by_name.get(key, ())}
            if matches := sorted(i for i in found if _compatible(unit, self.units[i])):
                return matches
        return []

    def matching(self, unit: Unit) -> list[int]:
        """Every unit with this id or name, at any level."""
        return sorted({*self._by_id.get(unit.key[2], ()), *self._named(unit)})

    def find(self, unit: Unit) -> int | None:
        found = self.candidates(unit)
        if len(found) > 1:
            raise InputError(f"{unit} could be {listing(self.units[i] for i in found)}. Use ids in place of names.")
        return found[0] if found else None


def _compatible(first: Unit, second: Unit) -> bool:
    pairs = ((first.level, second.level), (first.country, second.country), (first.state, second.state))
    return all(a == b or not a or not b for a, b in pairs)


def _without_umlauts(key: str) -> str:
    return re.sub("([aou])e", r"\1", key)
