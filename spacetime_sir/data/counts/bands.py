"""Strata that are ranges, of ages or of ICD codes, and so can be seen to overlap."""

import re
from collections.abc import Sequence
from math import inf

from spacetime_sir.spatial.names import fold

_OF_AGES = re.compile("age|alter|edad|idade|^eta|etari|leeftijd|strat")
_OF_CAUSES = re.compile("icd|cid|cause|diagnos|site")
_UNIT = re.compile(r"\b(aged?s?|years?( old)?|yrs?|jahre|anos|ans|anni)\b|^[ay]_?(?=\d|lt|ge)|(?<=-)a(?=\d)")
_CODE = r"([a-z])(\d\d)(?:\.?(\d))?"

Band = tuple[float, float]


def bands_of(header: str, labels: Sequence[str]) -> dict[int, Band]:
    """The ends of each label that is a range. Two overlap if each begins before the other ends."""
    key = fold(header)
    read = _ages if _OF_AGES.search(key) else _causes if _OF_CAUSES.search(key) else None
    return {i: band for i, label in enumerate(labels) if read and (band := read(label.lower()))}


def _ages(label: str) -> Band | None:
    """The ends are as written, so that 5-10 and 10-15 only touch."""
    text = _UNIT.sub("", label).strip()
    if between := re.fullmatch(r"(\d{1,3}) ?(?:[-_\u2013]|to|bis|a) ?(\d{1,3})", text):
        return int(between[1]), int(between[2])
    if below := re.fullmatch(r"(?:<|under|less than|lt) ?(\d{1,3})", text):
        return 0, int(below[1])
    above = re.fullmatch(r"(?:>=?|\u2265|over|ge) ?(\d{1,3})|(\d{1,3}) *(?:\+|plus|(?:and|or|&) (?:over|older))", text)
    return (int(above[1] or above[2]), inf) if above else None


def _causes(label: str) -> Band | None:
    """C34, C34.1 or C00-C97, alone or in brackets after a name, in tenths of a code."""
    match = re.fullmatch(rf"(?:.*[(\[])?{_CODE}(?: ?[-\u2013] ?{_CODE})?[)\]]?", label)
    if not match:
        return None
    first, last = match.groups()[:3], match.groups()[3:] if match[4] else match.groups()[:3]
    start, end = (ord(letter) * 1000 + int(number) * 10 + int(tenth or 0) for letter, number, tenth in (first, last))
    # A code with no decimal may be a residue beside its subdivisions, so only a range is taken to hold others.
    return (start, end + (1 if last[2] else 10)) if match[4] else (start, start + 0.5)


def overlap(first: Band, second: Band) -> bool:
    return first[0] < second[1] and second[0] < first[1]


def widest(bands: dict[int, Band]) -> list[int]:
    """Those that no other holds."""
    ranked = sorted(bands, key=lambda i: (bands[i][0], -bands[i][1]))
    return [i for k, i in enumerate(ranked) if all(bands[j][1] < bands[i][1] for j in ranked[:k])]
