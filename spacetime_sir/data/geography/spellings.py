"""A last try at pairing two lists of regions: names in two languages, and codes with a check digit or a prefix."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping

from spacetime_sir.core.errors import listing
from spacetime_sir.data.geography.units import Unit
from spacetime_sir.data.ledger import Ledger
from spacetime_sir.spatial.names import fold, id_key

_BETWEEN_NAMES = re.compile(r"\s*[/|;()\[\]]\s*| [-\u2013] ")
_CODE_AND_NAME = re.compile(r"(\d{2,})[ :-]+(\D.*)")
_PREFIXED = re.compile(r"[A-Za-z]{1,3}[-_.]?(\d{2,})")
# Brazil's municipalities have six digits and a seventh to check them; Spain's have five and a sixth.
_CHECKED_LENGTHS = (6, 7)


def loosely_paired(ours: Mapping[int, Unit], theirs: Mapping[int, Unit]) -> dict[int, int]:
    """Pair units that no exact id or name matched. A pair stands only if neither has another candidate."""
    if not ours or not theirs:
        return {}
    whole: dict[str, set[int]] = defaultdict(set)
    partial: dict[str, set[int]] = defaultdict(set)
    for j, unit in theirs.items():
        for index, keys in ((whole, _whole_keys(unit)), (partial, _partial_keys(unit))):
            for key in keys:
                index[key].add(j)
    found = {}
    for i, unit in ours.items():
        parts = _partial_keys(unit)
        candidates = {j for key in _whole_keys(unit) for j in partial.get(key, ())}
        candidates |= {j for key in parts for j in whole.get(key, ())}
        # Alicante/Alacant is Alacant/Alicante, but Congo (Kinshasa) is not Congo (Brazzaville).
        shared = Counter(j for key in parts for j in partial.get(key, ()))
        candidates |= {j for j, count in shared.items() if count > 1}
        found[i] = {j for j in candidates if _may_be(unit, theirs[j])}
    claims = Counter(j for candidates in found.values() for j in candidates)
    return {i: min(js) for i, js in found.items() if len(js) == 1 and claims[min(js)] == 1}


def note_pairs(pairs: list[tuple[Unit, Unit]], file: str, ledger: Ledger) -> None:
    if pairs:
        shown = listing((f"{ours} as {theirs}" for ours, theirs in pairs), most=3 if pairs[0][0].code else 12)
        ledger.note("loose-match", f"Matched regions of {file} by a part of their id or name: {shown}.")


def _may_be(ours: Unit, theirs: Unit) -> bool:
    """Two codes must agree but for a check digit, whatever their names."""
    codes = sorted((ours.code, theirs.code), key=len)
    same_home = all(a == b or not a or not b for a, b in ((ours.state, theirs.state), (ours.level, theirs.level)))
    return same_home and (not codes[0] or codes[1][:-1] == codes[0])


def _whole_keys(unit: Unit) -> set[str]:
    coded = _CODE_AND_NAME.fullmatch(unit.id)
    return {*unit.names, unit.key[2], *([id_key(coded[1])] if coded else [])}


def _partial_keys(unit: Unit) -> set[str]:
    keys = set()
    for text in {unit.id, unit.name}:
        if text.isdigit():
            keys |= {text[:-1]} if len(text) in _CHECKED_LENGTHS else set()
        elif match := _CODE_AND_NAME.fullmatch(text) or _PREFIXED.fullmatch(text):
            keys |= set(match.groups())
        elif len(parts := [part for part in _BETWEEN_NAMES.split(text) if part]) > 1:
            keys |= {part for part in parts if len(fold(part)) > 2}
    return set(map(id_key, keys))
