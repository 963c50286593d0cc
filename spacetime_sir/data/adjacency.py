"""Neighbours without a map: a list of pairs, a labelled matrix, a GAL file or a libpysal graph."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.graph import Graph
from spacetime_sir.core.provenance import Source
from spacetime_sir.data import files
from spacetime_sir.data.ledger import Ledger, counted
from spacetime_sir.data.numbers import is_nameless, is_number, parse_numbers
from spacetime_sir.data.table import Table
from spacetime_sir.data.tables import as_text, read_table
from spacetime_sir.spatial.names import digits, id_key

_HEADER_WORDS = ("region", "neighbo", "from", "source", "focal", "origin", "fips", "geoid", "county", "id", "node")
_PAIR_HEADERS = (
    ("region", "neighbour"),
    ("region", "neighbor"),
    ("focal", "neighbor"),
    ("County GEOID", "Neighbor GEOID"),
    ("fipscounty", "fipsneighbor"),
    ("from", "to"),
    ("source", "target"),
)


def read_adjacency(source: Any, ledger: Ledger, encoding: str | None = None) -> Graph:
    if isinstance(source, str) or hasattr(source, "__fspath__"):
        if str(source).lower().endswith(".gal"):
            return _from_gal(source, ledger, encoding)
        return _from_table(read_table(source, "adjacency", ledger, encoding, headerless=True), ledger)
    if isinstance(source, pd.DataFrame):
        square = sorted(map(str, source.index)) == sorted(map(str, source.columns))
        table = read_table(source.rename_axis("region") if square else source, "adjacency", ledger)
        return _from_table(table, ledger, has_header=True)
    graph = _from_object(source, ledger)
    digest = hashlib.sha256(repr(graph.regions).encode() + graph.edges.tobytes()).hexdigest()
    ledger.sources.append(Source("adjacency", type(source).__name__, digest))
    return graph


def _from_object(source: Any, ledger: Ledger) -> Graph:
    if isinstance(source, Graph):
        return source
    if isinstance(neighbours := getattr(source, "neighbors", source), Mapping):
        return _from_lists({as_text(k): [as_text(x) for x in found] for k, found in neighbours.items()})
    if isinstance(source, tuple) and len(source) == 2 and getattr(source[0], "ndim", 0) == 2:
        return Graph(map(as_text, source[1]), source[0])
    if isinstance(source, list | tuple) and all(isinstance(x, list | tuple) and len(x) == 2 for x in source):
        return _from_pairs([(as_text(first), as_text(second)) for first, second in source], "the adjacency", ledger)
    raise InputError(
        "The adjacency must say which region each row is, since nothing is joined by position. Give (matrix, ids), "
        "a list of pairs, a libpysal graph or a file."
    )


def _from_lists(neighbours: Mapping[str, list[str]]) -> Graph:
    position = {region: i for i, region in enumerate(neighbours)}
    ends = [(region, other) for region, others in neighbours.items() for other in others]
    if stray := next((pair for pair in ends if pair[1] not in position), None):
        raise InputError(f"The adjacency gives {stray[0]} the neighbour {stray[1]}, which has no entry. Add one.")
    rows, columns = np.array([[position[a], position[b]] for a, b in ends], dtype=int).reshape(-1, 2).T
    return Graph(neighbours, sparse.coo_array((np.ones(len(ends)), (rows, columns)), shape=(len(position),) * 2))


def _from_gal(source: Any, ledger: Ledger, encoding: str | None) -> Graph:
    path = files.existing(source, "adjacency")
    content, digest = files.read_bytes(path)
    ledger.sources.append(Source("adjacency", str(path), digest))
    title, _, body = files.to_utf8(content, str(path), encoding).decode().strip().partition("\n")
    tokens = iter(body.split())
    try:
        size = int(title.split()[len(title.split()) > 1])
        neighbours = {region: [next(tokens) for _ in range(int(next(tokens)))] for region in tokens}
    except (ValueError, IndexError, StopIteration) as error:
        raise InputError(f"{path} is not a whole GAL file: each id needs a count, then so many neighbours.") from error
    if len(neighbours) != size:
        raise InputError(f"{path} announces {size} regions but lists {len(neighbours)}. Write the file again.")
    return _from_lists(neighbours)


def _from_table(table: Table, ledger: Ledger, has_header: bool = False) -> Graph:
    width = len(table.header)
    if width < 2:
        raise InputError(f"{table.name} has one column. An adjacency needs two, as region,neighbour.")
    first = table.text(0)
    if width > 2 and sorted(map(id_key, table.header[1:])) == sorted(id_key(x) for x in first if x):
        return _from_matrix(table.take(np.array([bool(x) for x in first])))
    named = next((found for pair in _PAIR_HEADERS if None not in (found := [table.find(x) for x in pair])), None)
    # The Census's list has no header: name, code, name, code, with the first two only on a county's first line.
    census = width == 4 and all(digits(table.header[i]) and not digits(table.header[i - 1]) for i in (1, 3))
    if width > 3 and not named and not census:
        raise InputError(
            f"{table.name} is neither a list of pairs, as region,neighbour, nor a matrix with the same ids along its "
            "top and down its side. Nothing is joined by position, so add the ids."
        )
    offset = int(width == 3 and not table.header[0])
    columns = [i for i in named or ((1, 3) if census else (offset, offset + 1)) if i is not None]
    left, right = (table.text(i) for i in columns)
    top = [table.header[i] for i in columns]
    weights = table.find("weight") if width > 3 or offset or named else 2 if width == 3 else None
    if weights is not None:
        right = ["" if w.strip("0.,") == "" and w else x for x, w in zip(right, table.text(weights), strict=True)]
    if not (has_header or named or _is_header(top, {*left, *right})):
        left, right = [top[0], *left], [top[1], *right]
    if census:
        left = pd.Series(left).replace("", None).ffill().tolist()
    return _from_pairs(list(zip(left, right, strict=True)), table.name, ledger)


def _is_header(top: list[str], ids: set[str]) -> bool:
    if ids & set(top) or any(map(is_number, top)):
        return False
    return all(is_number(x) for x in ids if x) or top[0].lower().startswith(_HEADER_WORDS) or len(ids) > 12


def _from_matrix(table: Table) -> Graph:
    ids = table.text(0)
    column_of = {id_key(name): i for i, name in enumerate(table.header) if i}
    cells = table.cells(*(column_of[id_key(region)] for region in ids))
    entries = parse_numbers(cells, table, lambda cell: table.place(cell % len(ids)), whole=True, decimal=None)
    return Graph(ids, np.nan_to_num(entries.reshape(len(ids), -1).T))


def _from_pairs(pairs: list[tuple[str, str]], name: str, ledger: Ledger) -> Graph:
    """A region listed with no neighbour, or with itself alone, is an island."""
    ids: dict[str, str] = {}
    for text in sorted(
        {x for pair in pairs for x in pair if not is_nameless(x)}, key=lambda x: (-len(digits(x) or ""), x)
    ):
        ids.setdefault(id_key(text), digits(text) or text)
    ends = [(ids[id_key(a)], ids[id_key(b)]) for a, b in pairs if not is_nameless(a) and not is_nameless(b)]
    if not ends:
        raise InputError(f"{name} lists no pairs. Give each pair of neighbours on a line, as region,neighbour.")
    if loops := sum(a == b for a, b in ends):
        ledger.note("self-pairs", f"Ignored {counted(loops, 'line')} of {name} where a region is its own neighbour.")
    directed = {(a, b) for a, b in ends if a != b}
    one_way = sorted((a, b) for a, b in directed if (b, a) not in directed)
    if 0 < len(one_way) < len(directed) / 2:
        ledger.note(
            "one-way-pairs",
            f"{name} gives most borders in both directions, but {len(one_way):,} in one, such as {one_way[0][0]} to "
            f"{one_way[0][1]}. These count in both.",
        )
    return Graph.from_pairs(sorted(directed), sorted(ids.values()))
