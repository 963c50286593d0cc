"""Which regions border which."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from spacetime_sir.core.errors import InputError, listing


class Graph:
    """An undirected graph over region ids.

    Args:
        regions: The ids, which must be unique.
        adjacency: A symmetric matrix, dense or sparse, that is nonzero for neighbours; row i belongs to
            ``regions[i]``. It is kept as a sparse matrix of ones. Left unset, every region is an island.

    >>> Graph.from_pairs([("a", "b"), ("b", "c")], regions="abcd")
    Graph(regions=4, pairs=2, components=2, islands=1)
    """

    def __init__(self, regions: Iterable[str], adjacency: ArrayLike | sparse.sparray | None = None) -> None:
        self.regions = tuple(str(region) for region in regions)
        size = len(self.regions)
        if repeated := [region for region, count in Counter(self.regions).items() if count > 1]:
            raise InputError(f"Region ids must be unique, but these repeat: {listing(repeated)}.")
        weights = sparse.csr_array((size, size) if adjacency is None else adjacency, dtype=float)
        if weights.shape != (size, size):
            raise InputError(f"The adjacency matrix has shape {weights.shape}, but there are {size} regions.")
        if not (weights.data >= 0).all():
            raise InputError("The adjacency matrix has negative or missing entries. Use 1 for neighbours, else 0.")
        self.adjacency = (weights != 0).astype(float)
        self.adjacency.sort_indices()
        self._check_undirected()

    def _check_undirected(self) -> None:
        if loops := [self.regions[i] for i in np.flatnonzero(self.adjacency.diagonal())]:
            raise InputError(f"The adjacency makes {listing(loops)} its own neighbour. Set the diagonal to zero.")
        rows, columns = (self.adjacency > self.adjacency.T).nonzero()
        if len(rows):
            first, second = self.regions[rows[0]], self.regions[columns[0]]
            raise InputError(
                f"The adjacency is not symmetric: {first} has the neighbour {second}, but {second} lacks {first}. "
                "Give every border in both directions."
            )

    @classmethod
    def from_pairs(cls, pairs: Iterable[tuple[str, str]], regions: Iterable[str] | None = None) -> Graph:
        """From ``pairs`` of neighbouring ids, each in either or both directions. ``regions`` can add islands."""
        ends = np.array([(str(first), str(second)) for first, second in pairs], dtype=object).reshape(-1, 2)
        ids = cls(sorted(set(ends.ravel())) if regions is None else regions).regions
        positions = pd.Index(ids).get_indexer(pd.Index(ends.ravel()))
        if (positions < 0).any():
            unknown = sorted(set(ends.ravel()[positions < 0]))
            raise InputError(f"The pairs name regions that are not in the list of regions: {listing(unknown)}.")
        one_way = sparse.coo_array((np.ones(len(ends)), tuple(positions.reshape(-1, 2).T)), shape=(len(ids), len(ids)))
        return cls(ids, one_way + one_way.T)

    @cached_property
    def edges(self) -> np.ndarray:
        """The positions of each adjacent pair, once, with shape (pairs, 2)."""
        rows, columns = self.adjacency.nonzero()
        return np.column_stack([rows, columns])[rows < columns].astype(np.int64)

    @cached_property
    def degrees(self) -> np.ndarray:
        """How many neighbours each region has."""
        return np.diff(self.adjacency.indptr)

    @cached_property
    def components(self) -> np.ndarray:
        """Each region's connected component, numbered from zero. An island is a component of its own."""
        # By union-find, since importing SciPy's routine takes longer than this takes for the whole nation.
        parent = list(range(len(self)))

        def root(i: int) -> int:
            while parent[i] != i:
                parent[i] = parent[parent[i]]
                i = parent[i]
            return i

        for first, second in self.edges.tolist():
            low, high = sorted((root(first), root(second)))
            parent[high] = low
        return np.unique([root(i) for i in range(len(self))], return_inverse=True)[1]

    @property
    def islands(self) -> tuple[str, ...]:
        """The regions with no neighbour."""
        return tuple(self.regions[i] for i in np.flatnonzero(self.degrees == 0))

    def pairs(self) -> pd.DataFrame:
        """Each adjacent pair once, as the columns ``region`` and ``neighbour``."""
        return pd.DataFrame(np.array(self.regions, dtype=object)[self.edges], columns=["region", "neighbour"])

    def subgraph(self, regions: Sequence[str]) -> Graph:
        """The graph among these ``regions``, in their order."""
        positions = pd.Index(self.regions).get_indexer(pd.Index(regions))
        if unknown := [region for region, position in zip(regions, positions, strict=True) if position < 0]:
            raise InputError(f"These regions are not in the graph: {listing(unknown)}.")
        return Graph(regions, self.adjacency[positions][:, positions])

    def __len__(self) -> int:
        return len(self.regions)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Graph) and self.regions == other.regions and np.array_equal(self.edges, other.edges)

    def __repr__(self) -> str:
        return (
            f"Graph(regions={len(self)}, pairs={len(self.edges)}, "
            f"components={len(np.unique(self.components))}, islands={len(self.islands)})"
        )
