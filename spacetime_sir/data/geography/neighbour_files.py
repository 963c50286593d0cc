"""The files in which other programs keep neighbours: GeoDa's GAL and GWT, INLA's graph, and GeoBUGS's num and adj."""

import csv
import re
from typing import NamedTuple

from spacetime_sir.core.errors import InputError


class Listed(NamedTuple):
    format: str
    neighbours: dict[str, list[str]]


def parse(text: str, name: str) -> Listed | None:
    """Each region's neighbours, or None if the text is in none of these formats."""
    suffix, text = name.lower().removesuffix(".gz").rpartition(".")[2], re.sub(r"(?m)^\s*#.*", "", text).strip()
    title, _, body = text.replace("\r", "\n").partition("\n")
    if re.search(r"\badj\s*(=|<-)\s*c\(", text):
        return Listed("GeoBUGS's num and adj, with regions numbered from 1", _from_geobugs(text, name))
    if suffix == "gwt":
        return Listed("a GWT file", _from_gwt(body))
    if suffix == "gal":
        return Listed("a GAL file", _from_counted_lists(title, body, name, "GAL"))
    if suffix == "graph" or (title.strip().isdigit() and re.fullmatch(r"[\d\s]+", body)):
        size, _, body = " ".join(text.split()).partition(" ")
        return Listed("INLA's graph", _from_counted_lists(size, body, name, "INLA graph"))
    return None


def uneven_rows(text: str) -> list[list[str]] | None:
    """The rows of a text in which their lengths vary, as no table's do."""
    lines = [line.strip(" ") for line in text.splitlines() if line.strip()]
    if lines and all(re.match(r"[^,;:]+:", line) for line in lines):  # as "2: 1 3" or "B: A, C"
        between = "[,;]" if re.search("[,;]", text) or not re.fullmatch(r"[\d\s:]+", text) else r"\s"
        pairs = (line.split(":", 1) for line in lines)
        return [[region.strip(), *filter(None, map(str.strip, re.split(between, rest)))] for region, rest in pairs]
    sample = "".join(lines[:200])
    separator = max("\t;,", key=sample.count) if re.search("[\t;,]", sample) else " "
    try:
        rows = [[x.strip() for x in row] for row in csv.reader(lines, delimiter=separator, skipinitialspace=True)]
    except csv.Error:
        return None
    widths = {len(row) for row in rows[1:]}
    if not all(row[0] for row in rows[1:]):
        return None
    return rows if len(widths) > 1 and max(widths) > 2 and '""' not in sample else None


def _from_counted_lists(title: str, body: str, name: str, kind: str) -> dict[str, list[str]]:
    """After the number of regions, each has its id, its number of neighbours, and their ids."""
    tokens = iter(body.split())
    try:
        size = int(title.split()[len(title.split()) > 1])
        neighbours = {region: [next(tokens) for _ in range(int(next(tokens)))] for region in tokens}
    except (ValueError, IndexError, StopIteration) as error:
        raise InputError(
            f"{name} is not a whole {kind} file: each id needs a count, then so many neighbours."
        ) from error
    if len(neighbours) != size:
        raise InputError(f"{name} announces {size} regions but lists {len(neighbours)}. Write the {kind} file again.")
    return neighbours


def _from_gwt(body: str) -> dict[str, list[str]]:
    """Lines of two ids and a distance. Nearest neighbours need not be mutual, so each link counts both ways."""
    neighbours: dict[str, list[str]] = {}
    for first, second, *_ in (line.split() for line in body.splitlines() if len(line.split()) > 1):
        for region, other in ((first, second), (second, first)):
            neighbours.setdefault(region, []).extend([other] if other != region else [])
    return neighbours


def _from_geobugs(text: str, name: str) -> dict[str, list[str]]:
    def vector(label: str) -> list[int]:
        match = re.search(rf"\b{label}\s*(?:=|<-)\s*c\(([\d\s,.:L]*)\)", text)
        if not match:
            raise InputError(f"{name} looks like GeoBUGS's adjacency, but has no whole {label} = c(...). Add it.")
        runs = re.findall(r"(\d{1,6})(?:\.0*)?L?(?::(\d{1,6}))?", match[1])
        return [number for first, last in runs for number in range(int(first), int(last or first) + 1)]

    counts, ends = vector("num"), vector("adj")
    if sum(counts) != len(ends):
        raise InputError(f"In {name}, num adds up to {sum(counts):,} but adj has {len(ends):,} entries. Check both.")
    following = iter(ends)
    return {str(i + 1): [str(next(following)) for _ in range(count)] for i, count in enumerate(counts)}
