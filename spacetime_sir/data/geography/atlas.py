"""The regions of a panel with their graph and shapes, kept in step."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from spacetime_sir.core.errors import listing
from spacetime_sir.core.graph import Graph
from spacetime_sir.data.geography import bundled
from spacetime_sir.data.geography import united_states as us
from spacetime_sir.data.geography.units import Finder, Unit
from spacetime_sir.data.ledger import Ledger, counted

if TYPE_CHECKING:
    from geopandas import GeoSeries


def in_order(units: Iterable[Unit]) -> list[Unit]:
    """Sorted by id, with 2 before 10 and without regard to case."""
    return sorted(units, key=lambda u: (re.sub(r"\d+", lambda m: m[0].zfill(20), u.id.casefold()), u.id))


@dataclass(frozen=True)
class Atlas:
    """``mapped`` is false where nothing is known of the borders."""

    units: list[Unit]
    graph: Graph
    shapes: GeoSeries | None = None
    mapped: bool = True

    @classmethod
    def of_states(cls, states: Collection[str], shapes: bool = True) -> Atlas:
        units = us.counties_of(states)
        ids = [unit.id for unit in units]
        return cls(units, bundled.county_graph(ids), bundled.county_shapes(ids) if shapes else None)

    @classmethod
    def unmapped(cls, units: Iterable[Unit]) -> Atlas:
        ordered = in_order(units)
        return cls(ordered, Graph(unit.id for unit in ordered), mapped=False)

    @cached_property
    def finder(self) -> Finder:
        """Finds a region, or else a member of a merged region; ``owners`` gives the region of each."""
        return Finder([*self.units, *(member for unit in self.units for member in unit.members)])

    @cached_property
    def owners(self) -> list[int]:
        return [*range(len(self.units)), *(i for i, unit in enumerate(self.units) for _ in unit.members)]

    def locate(self, unit: Unit) -> int | None:
        """The region that is this unit, or holds it."""
        found = self.finder.find(unit)
        if found is None and unit.within:
            found = self.finder.find(Unit(unit.within, "", unit.level, unit.country))
        return None if found is None else self.owners[found]

    def regrouped(self, becomes: Sequence[Unit | None]) -> Atlas:
        """Turn region i into ``becomes[i]``. Regions that become the same unit are merged, and None drops one."""
        if all(new is old for new, old in zip(becomes, self.units, strict=True)):
            return self
        units = in_order({id(unit): unit for unit in becomes if unit}.values())
        position = {id(unit): i for i, unit in enumerate(units)}
        old = np.flatnonzero([unit is not None for unit in becomes])
        new = np.array([position[id(becomes[i])] for i in old.tolist()], dtype=np.int64)
        joining = sparse.csr_array((np.ones(len(old)), (new, old)), shape=(len(units), len(becomes)))
        borders = sparse.triu(joining @ self.graph.adjacency @ joining.T, k=1)
        graph = Graph((unit.id for unit in units), borders + borders.T)
        if self.shapes is None:
            return Atlas(units, graph, mapped=self.mapped)
        from spacetime_sir.spatial.boundaries import dissolved

        return Atlas(units, graph, dissolved(self.shapes.iloc[old], new, graph.regions), self.mapped)

    def with_islands_settled(self, link: bool, ledger: Ledger) -> Atlas:
        """Report islands and separate parts, after joining the islands to their nearest regions if asked."""
        graph, by_id = self.graph, {unit.id: unit for unit in self.units}
        if not self.mapped or len(graph) < 2:
            return self
        if link and self.shapes is not None and graph.islands:
            from spacetime_sir.spatial.contiguity import island_links

            links = island_links(graph, self.shapes)
            joined = listing((f"{by_id[island]} to {by_id[shore]}" for island, shore in links), most=10)
            ledger.note("islands-linked", f"Joined islands to their nearest regions: {joined}.", regions=graph.islands)
            graph = Graph.from_pairs([*graph.pairs().itertuples(index=False), *links], graph.regions)
        if graph.islands:
            remedy = " --link-islands joins each to its nearest region." if self.shapes is not None else ""
            names = listing((by_id[island] for island in graph.islands), most=10)
            ledger.note("islands", f"These regions have no neighbour: {names}.{remedy}", regions=graph.islands)
        if (parts := len(np.unique(graph.components[graph.degrees > 0]))) > 1:
            ledger.note("components", f"The map has {counted(parts, 'separate part')}, besides any islands.")
        return replace(self, graph=graph)

    def names(self) -> tuple[str, ...]:
        """Counties carry their state's code when there are several states."""
        several = len({unit.state for unit in self.units}) > 1
        return tuple(
            f"{unit.name}, {bundled.states()[unit.state].code}"
            if several and unit.name and unit.level == "county" and unit.state in bundled.states()
            else unit.name or unit.id
            for unit in self.units
        )

    def title(self) -> tuple[str, str]:
        """A name and an id for all the regions together, where they make up something that has them."""
        if len(self.units) == 1:
            return self.units[0].name, "total"
        states = sorted({unit.state for unit in self.units})
        covered = {member.id for unit in self.units for member in unit.members or (unit,)}
        if all(states) and covered >= {unit.id for unit in us.counties_of(states)}:
            if set(states) >= set(bundled.nation()):
                return us.NATION.name, us.NATION.id
            names = listing(us.state(code).name for code in states if code in bundled.states())
            return names, states[0] if len(states) == 1 else "total"
        return "", "total"
