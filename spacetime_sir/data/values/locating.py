"""The region that each row of a table of values is about."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.data.counts.grid import Grid
from spacetime_sir.data.geography import united_states as us
from spacetime_sir.data.geography.atlas import Atlas
from spacetime_sir.data.geography.home import home_country
from spacetime_sir.data.geography.places import distinct_keys, identify
from spacetime_sir.data.geography.spellings import loosely_paired, note_pairs
from spacetime_sir.data.geography.units import Unit
from spacetime_sir.data.ledger import Ledger
from spacetime_sir.data.options import Options
from spacetime_sir.data.publishers.columns import KEYS, Columns
from spacetime_sir.data.tables import headers
from spacetime_sir.data.tables.numbers import is_number
from spacetime_sir.data.tables.table import Table


@dataclass(frozen=True)
class Slots:
    """What a value can be about: first each region, and then each part of a region that is made of several.

    Attributes:
        owners: The region of each slot.
    """

    units: list[Unit]
    owners: np.ndarray
    regions: int

    @classmethod
    def of_map(cls, atlas: Atlas) -> "Slots":
        return cls(list(atlas.finder.units), np.array(atlas.owners), len(atlas.units))

    @cached_property
    def parts(self) -> dict[int, np.ndarray]:
        """The slots of each region that has parts."""
        later = self.owners[self.regions :]
        return {int(region): np.flatnonzero(later == region) + self.regions for region in np.unique(later)}


def own_slots(grid: Grid, atlas: Atlas) -> tuple[Slots, np.ndarray]:
    """The slots of the counts' own series, and each row's slot or -1."""
    counted = np.array([x.region is not None and not x.unit.outside for x in grid.series])
    counted |= (grid.regions >= 0) & ~np.isin(grid.regions, grid.regions[counted])
    several = np.bincount(grid.regions[counted], minlength=len(atlas.units)) > 1
    parts = np.flatnonzero(counted & several[grid.regions])
    of_series = np.append(np.where(counted, grid.regions, -1), -1)
    of_series[parts] = len(atlas.units) + np.arange(len(parts))
    units = [*atlas.units, *(grid.series[i].unit for i in parts)]
    slots = Slots(units, np.r_[np.arange(len(atlas.units)), grid.regions[parts]], len(atlas.units))
    of_row = of_series[grid.series_of_place[grid.rows.place[: len(grid.rows.table)]]]
    if grid.latest is not None:
        of_row[~np.isin(np.arange(len(of_row)), grid.rows.row[grid.latest])] = -1
    return slots, of_row


@dataclass(frozen=True)
class Locator:
    """Finds the rows of another table among ``Slots.of_map(atlas)``.

    Attributes:
        key: The header of the counts' regions.
        adds_up: Whether the values are amounts, so that a former city's goes to the county that absorbed it.
    """

    atlas: Atlas
    key: str
    options: Options
    ledger: Ledger
    adds_up: bool = False

    def absorbed(self, table: Table, columns: Columns) -> np.ndarray:
        """Mark the rows that are to be added to those of another region."""
        if not self.adds_up or not any(unit.id in us.ABSORBING for unit in self.atlas.units):
            return np.zeros(len(table), dtype=bool)
        return self._by_columns(table, columns) != replace(self, adds_up=False)._by_columns(table, columns)

    def slots(self, table: Table, columns: Columns, values: set[int]) -> np.ndarray:
        """Each row's slot, or -1. If the usual columns name few regions, any other but the ``values`` may."""
        named = table.find(self.options.id_column) if self.options.id_column else None
        named = table.find(self.key) if named is None and self.key and not columns.has_keys else named
        if named is not None and not columns.layout.title:
            columns = replace(columns, roles={"region": named})
        half, best = len(self.atlas.units) / 2, self._by_columns(table, columns)
        if _found(best) <= half and not columns.layout.title:
            for i in sorted(set(range(min(len(table.header), 40))) - values):
                texts = table.cells(i).values
                # Small numbers match by accident, so only words and long codes will do.
                if not headers.is_row_number(table.header[i]) and all(len(x) >= 4 or not is_number(x) for x in texts):
                    slots = self._by_columns(table, tried := replace(columns, roles={"region": i}))
                    if _found(slots) > max(half, _found(best)):
                        best, columns = slots, tried
        keys = [columns.roles[role] for role in KEYS if role in columns.roles]
        if (best < 0).all():
            theirs = table.cells(key := next(iter(keys), 0)).values
            us.check_same_boundaries(map(us.fips_code, theirs), self.atlas.graph.regions, table.name)
            raise InputError(
                f"No row of {table.name} matches a region. Its column {table.header[key]} has {listing(theirs, 3)}; "
                f"the regions are {listing(self.atlas.units, 3)}. Give it a column of their ids, named region."
            )
        if keys:
            self.ledger.decide(table.name, "region", " and ".join(table.header[i] or "the row labels" for i in keys))
        return best

    def _by_columns(self, table: Table, columns: Columns) -> np.ndarray:
        atlas = self.atlas
        if not columns.has_keys:
            return np.full(len(table), 0 if len(atlas.units) == 1 else -1)
        if (near := self._near(table, columns)) is not None and near.any() and not near.all():
            slots = np.full(len(table), -1)
            slots[near] = self._by_columns(table.take(near), columns)
            return slots
        codes, keys = distinct_keys(table, columns.roles)
        countries, states = ({getattr(unit, part) for unit in atlas.units} for part in ("country", "state"))
        country = columns.layout.country or ("US" if "" not in states else "")
        if not country and countries != {""}:
            country = home_country(keys, table, columns, self.options).country
        if not country and countries == {"germany"} and atlas.units[0].level == "county":
            country = "Germany"
        by_column = "country" in columns.roles and not columns.layout.country
        slots = np.full(len(keys), -1)
        strays: dict[int, Unit] = {}
        for i, (unit, *_) in enumerate(identify(keys, "" if by_column else country, states - {""})):
            if unit.state in states or not unit.state or "" in states:
                us.check_unambiguous(unit, table.name)
                found = None if unit.outside and unit.level != "country" else atlas.finder.find(unit)
                if found is None and self.adds_up and unit.within and unit.country == "US":
                    found = atlas.finder.find(us.county(unit.within))
                slots[i] = -1 if found is None else found
                strays |= {i: unit} if found is None and not unit.outside else {}
        retired = np.array([country == "US" and us.fips_code(key.region or key.name) in us.RENAMED for key in keys])
        slots[retired & np.isin(slots, slots[~retired])] = -1
        bare = {j: atlas.finder.units[j] for j in set(range(len(atlas.finder.units))) - set(slots.tolist())}
        us.check_same_boundaries((x.id for x in strays.values()), (x.id for x in bare.values()), table.name)
        pairs = loosely_paired(strays, bare) if country != "US" else {}
        note_pairs([(strays[i], bare[j]) for i, j in pairs.items()], table.name, self.ledger)
        slots[list(pairs)] = list(pairs.values())
        return slots[codes]

    def _near(self, table: Table, columns: Columns) -> np.ndarray | None:
        """The rows left once other states' FIPS codes are set aside, which spares most of a national table."""
        states = {unit.state for unit in self.atlas.units}
        if "" in states or "region" not in columns.roles:
            return None
        ids = table.cells(columns.roles["region"])
        return ids.spread([not (len(x) in (4, 5) and x.isdigit()) or x.zfill(5)[:2] in states for x in ids.values])


def _found(slots: np.ndarray) -> int:
    return len(np.unique(slots[slots >= 0]))
