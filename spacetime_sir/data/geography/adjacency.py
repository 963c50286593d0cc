"""Neighbours without a map: pairs, lists, a labelled matrix, other programs' files, or Python objects."""

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.graph import Graph
from spacetime_sir.core.provenance import Source
from spacetime_sir.data.geography import neighbour_files
from spacetime_sir.data.ledger import Ledger, counted
from spacetime_sir.data.tables import files
from spacetime_sir.data.tables.frames import as_text, checksum, from_frame
from spacetime_sir.data.tables.numbers import NumberColumn, is_number, nameless_among
from spacetime_sir.data.tables.opening import from_bytes
from spacetime_sir.data.tables.table import Table
from spacetime_sir.spatial.names import digits, fold, id_key

_HEADER_WORD = re.compile(
    r"(region|neighbou?r|nb|adj(acent)?|from|to|source|src|target|dst|dest(ination)?|focal|origin|fips|geoid|county|"
    r"district|area|name|code|id|node|var|row|col|left|right|first|second|start|end|[ij])(s|ids?|codes?|names?|[12ab])?"
)
_PAIR_HEADERS = (
    ("region", "neighbour"),
    ("region", "neighbor"),
    ("focal", "neighbor"),
    ("County GEOID", "Neighbor GEOID"),
    ("fipscounty", "fipsneighbor"),
    ("from", "to"),
    ("source", "target"),
)
_BRACKETS = re.compile(r"^(?:c\(|[\[({])|[\])}]$")

Pair = tuple[str, str]


class Neighbours(NamedTuple):
    """A graph, and whether its source had an entry for every region. A list of pairs is silent on islands."""

    graph: Graph
    is_complete: bool = True


def read_adjacency(source: object, ledger: Ledger, encoding: str | None = None) -> Graph:
    return read_neighbours(source, ledger, encoding).graph


def read_neighbours(source: object, ledger: Ledger, encoding: str | None = None) -> Neighbours:
    if isinstance(source, str | PathLike):
        return _from_file(source, ledger, encoding)
    if isinstance(source, pd.DataFrame):
        square = sorted(map(str, source.index)) == sorted(map(str, source.columns))
        table = from_frame(source.rename_axis("region") if square else source, "the DataFrame of adjacency")
        ledger.sources.append(Source("adjacency", "DataFrame", checksum(table)))
        return _from_table(table, ledger, has_header=True)
    found = _from_object(source, ledger)
    digest = hashlib.sha256(repr(found.graph.regions).encode() + found.graph.edges.tobytes()).hexdigest()
    ledger.sources.append(Source("adjacency", type(source).__name__, digest))
    return found


def _from_file(source: str | PathLike[str], ledger: Ledger, encoding: str | None) -> Neighbours:
    path = files.existing(source, "adjacency")
    content, digest = files.read_bytes(path)
    ledger.sources.append(Source("adjacency", name := str(path), digest))
    if not content.startswith((b"PK", b"PAR1", b"\xd0\xcf")):
        content = files.to_utf8(content, name, encoding)
        if listed := neighbour_files.parse(content.decode(), name):
            ledger.decide(name, "neighbours", listed.format)
            return Neighbours(_from_lists(listed.neighbours))
        if rows := neighbour_files.uneven_rows(content.decode()):
            return _from_rows(rows, name, ledger)
    return _from_table(from_bytes(content, name, headerless=True)[0], ledger)


def _from_object(source: object, ledger: Ledger) -> Neighbours:
    if isinstance(source, Graph):
        return Neighbours(source)
    if isinstance(lists := getattr(source, "neighbors", source), Mapping):
        return Neighbours(_from_lists({as_text(k): [as_text(x) for x in found] for k, found in lists.items()}))
    if isinstance(source, tuple) and len(source) == 2 and getattr(source[0], "ndim", 0) == 2:
        return Neighbours(Graph(map(as_text, source[1]), source[0]))
    if isinstance(source, list | tuple) and all(isinstance(x, list | tuple) and len(x) == 2 for x in source):
        return _from_pairs([(as_text(first), as_text(second)) for first, second in source], "the adjacency", ledger)
    raise InputError(
        "The adjacency must say which region each row is, since nothing is joined by position. Give (matrix, ids), "
        "a list of pairs, a libpysal graph or a file."
    )


def _from_lists(neighbours: Mapping[str, Sequence[str]]) -> Graph:
    position = {region: i for i, region in enumerate(neighbours)}
    ends = [(region, other) for region, others in neighbours.items() for other in others]
    if stray := next((pair for pair in ends if pair[1] not in position), None):
        raise InputError(f"The adjacency gives {stray[0]} the neighbour {stray[1]}, which has no entry. Add one.")
    rows, columns = np.array([[position[a], position[b]] for a, b in ends], dtype=int).reshape(-1, 2).T
    return Graph(neighbours, sparse.coo_array((np.ones(len(ends)), (rows, columns)), shape=(len(position),) * 2))


def _from_table(table: Table, ledger: Ledger, has_header: bool = False) -> Neighbours:
    width, name = len(table.header), table.name
    if width < 2:
        raise InputError(f"{name} has one column. An adjacency needs two, as region,neighbour.")
    if matrix := _from_matrix(table):
        ledger.decide(name, "neighbours", "a matrix")
        return Neighbours(matrix)
    named = next((found for pair in _PAIR_HEADERS if None not in (found := [table.find(x) for x in pair])), None)
    # ArcGIS's Polygon Neighbors puts src_ and nbr_ before the name of the ids.
    sources = [key[3:] for key in table.keys if key.startswith("src") and table.find(f"nbr{key[3:]}") is not None]
    named = named or next(([table.find(f"src{key}"), table.find(f"nbr{key}")] for key in sources), None)
    # The Census's list has no header: name, code, name, code, with the first two only on a county's first line.
    census = width == 4 and all(digits(table.header[i]) and not digits(table.header[i - 1]) for i in (1, 3))
    offset = int(width > 2 and not table.header[0])
    if not named and not census and width - offset > 2:
        rows = [table.header, *map(table.row, range(len(table)))]
        if (
            _are_lists(rows)
            or _are_lists(rows[1:])
            or width - offset > 3
            or not all(map(is_number, table.cells(width - 1).values))
        ):
            return _from_rows(rows, name, ledger)
    if width <= len(table) + 2 <= width + 2 and set(table.cells(*range(1, width)).values) <= {"0", "1"} and not named:
        raise _no_ids(name)
    columns = [i for i in named or ((1, 3) if census else (offset, offset + 1)) if i is not None]
    left, right = (table.text(i) for i in columns)
    weights = table.find("weight") if named or census else offset + 2 if width > offset + 2 else None
    if weights is not None:
        right = ["" if w.strip("0.,") == "" and w else x for x, w in zip(right, table.text(weights), strict=True)]
    first, second = (table.header[i] for i in columns)
    pairs = list(zip(left, right, strict=True))
    if not (has_header or named or offset or _is_header((first, second), _unlisted(pairs))):
        pairs.insert(0, (first, second))
    if census:
        pairs = list(
            zip(pd.Series([a for a, _ in pairs]).replace("", None).ffill(), (b for _, b in pairs), strict=True)
        )
    ledger.decide(name, "neighbours", "pairs" + (f" under {first}, {second}" if len(pairs) == len(table) else ""))
    return _from_pairs(_unlisted(pairs), name, ledger)


def _are_lists(rows: Sequence[Sequence[str]]) -> bool:
    """Whether each row is a region and then its neighbours: each names the other, and no region has two rows."""
    lists = {id_key(row[0]): {id_key(x) for x in row[1:] if x not in ("", "NA", "0")} for row in rows}
    returned = [region in lists.get(other, ()) for region, others in lists.items() for other in others]
    return len(lists) == len(rows) and bool(returned) and sum(returned) >= 0.8 * len(returned)


def _from_rows(rows: list[list[str]], name: str, ledger: Ledger) -> Neighbours:
    """Rows that each hold a region and then its neighbours, under a header or none."""
    regions = {id_key(row[0]) for row in rows}
    if not regions & {id_key(x) for x in rows[0][1:]} and (
        len(rows[0]) > 1 or _HEADER_WORD.fullmatch(fold(rows[0][0]))
    ):
        rows = rows[1:] if any(rows[0][1:]) or len(rows[0]) == 1 else rows
    filled = [[row[0], *(x for x in row[1:] if x not in ("", "NA") or id_key(x) in regions)] for row in rows]
    if all(row[1:2] == [str(len(row) - 2)] for row in filled):  # each list begins with its length
        filled = [[row[0], *row[2:]] for row in filled]
    if not _are_lists(filled):
        raise _no_ids(name)
    ledger.decide(name, "neighbours", "a list for each region")
    pairs = [(row[0], other if other != "0" or "0" in regions else "") for row in filled for other in row[1:] or [""]]
    return Neighbours(_from_pairs(pairs, name, ledger).graph)


def _no_ids(name: str) -> InputError:
    return InputError(
        f"{name} is neither a list of pairs, as region,neighbour, nor a row of neighbours for each region, nor a "
        "matrix with the same ids along its top and down its side. Nothing is joined by position, so add the ids."
    )


def _unlisted(pairs: list[Pair]) -> list[Pair]:
    """Spread lists such as "A, C" over several pairs. "Aiken, SC" is no list, since SC has no row of its own."""
    regions = {id_key(region) for region, _ in pairs}

    def members(text: str) -> list[str]:
        if id_key(text) in regions and not re.search(r"\d[ ,]\d", text):
            return [text]
        if (run := re.fullmatch(r"([0-9]{1,6}):([0-9]{1,6})", text)) and set(run.groups()) <= regions:  # as R writes
            return [str(number) for number in range(int(run[1]), int(run[2]) + 1)]
        inner = _BRACKETS.sub("", text)
        inner = "" if re.fullmatch(r"(integer|character)\(0", inner) else inner
        for separator in (";", r"\|", ",", " "):
            parts = [part.strip(" '\"") for part in re.split(separator, inner)]
            known = [id_key(part) in regions or part.isdigit() for part in parts if part]
            if (len(known) > 1 or inner != text) and (all(known) or (is_listing and separator in inner != " ")):
                return parts
        return [text]

    # Where no region has two rows and some list is plainly one, so are the others, even if they name new regions.
    is_listing = False
    if len(regions) == len(pairs):
        is_listing = any(len(members(text)) > 1 for _, text in pairs) or not any("," in x for x, _ in pairs)
    return [(region, other) for region, text in pairs for other in members(text)]


def _is_header(top: Pair, pairs: Iterable[Pair]) -> bool:
    ids = {x for pair in pairs for x in pair if x}
    if ids & set(top) or any(map(is_number, top)):
        return False

    def style(text: str) -> tuple[bool, bool, bool]:
        return text.islower(), text.isupper(), any(map(str.isdigit, text))

    unlike = not {style(text) for text in top} & {style(text) for text in ids}
    return unlike or len(ids) > 12 or any(_HEADER_WORD.fullmatch(fold(text)) for text in top if len(text) > 1)


def _from_matrix(table: Table) -> Graph | None:
    """The graph, if the table is a matrix whose columns and rows name the same regions."""
    table = table.take(np.array([bool(x) for x in table.text(0)], dtype=bool))
    ids, top = table.text(0), table.header[1:]
    if len(ids) != len(top) or len(top) < 2 or set(table.header) <= {"0", "1"}:
        return None
    # R puts an X before a name that starts with a digit, and writes V1, V2 for columns that have no names.
    keys = [id_key(re.sub(r"^X(?=\d)", "", name)) for name in top]
    if top == [f"V{i + 1}" for i in range(len(top))]:
        keys = [id_key(region) for region in ids]
    elif sorted(keys) != sorted(map(id_key, ids)):
        keys = [id_key(name) for name in top]
    if sorted(keys) != sorted(map(id_key, ids)):
        return None
    column_of = {key: i + 1 for i, key in enumerate(keys)}
    columns = [column_of[id_key(region)] for region in ids]
    if (cells := table.cells(*columns)).values and {x.lower() for x in cells.values} <= {"true", "false"}:
        entries = cells.spread([text.lower() == "true" for text in cells.values], float)
    else:
        entries = NumberColumn(table, columns, "covariate").plain()
    return Graph(ids, np.nan_to_num(entries.reshape(len(ids), -1).T))


def _from_pairs(pairs: list[Pair], name: str, ledger: Ledger) -> Neighbours:
    """A region listed with no neighbour, or with itself alone, is an island."""
    texts = {x for pair in pairs for x in pair}
    nameless = nameless_among(texts)
    if "0" in texts and all(a != "0" for a, _ in pairs) and len({a for a, _ in pairs}) == len(texts - nameless) - 1:
        nameless |= {"0"}  # as R's spdep writes for no neighbour
    ids: dict[str, str] = {}
    for text in sorted(texts - nameless, key=lambda x: (-len(digits(x) or ""), x)):
        ids.setdefault(id_key(text), digits(text) or text)
    ends = [(ids[id_key(a)], ids[id_key(b)]) for a, b in pairs if a not in nameless and b not in nameless]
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
    return Neighbours(Graph.from_pairs(sorted(directed), sorted(ids.values())), is_complete=False)
