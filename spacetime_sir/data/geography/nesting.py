"""Regions that are totals of others: a nation among its states, or several levels of geography in one table.

A large city can hold half of the cases, so size alone proves nothing. A total follows its parts on every date.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.data.geography.roster import Roster
from spacetime_sir.data.geography.units import Unit
from spacetime_sir.data.ledger import Ledger
from spacetime_sir.data.options import Options
from spacetime_sir.spatial.names import fold, id_key

# A total over the sum of its parts. It may be the larger, by the cases that belong to no part.
_SAME, _CLOSE, _NEAR = (0.99, 1.02), (0.97, 1.1), (0.9, 1.35)
_FEWEST_CASES, _FEWEST_DATES = 40, 4
_NAMES_A_LEVEL = re.compile("type|level|tier|ebene|nivel|niveau|livello|granular|resolution")
_TOP_LEVEL = re.compile("nation(al)?|country|overview|bund|pais|pays")

# The first three characters of a British area's code give its kind. Each of these holds areas of the kinds after it.
_BRITISH = {
    "K0[234]": "[EWSN]..",
    "E92": "E(?!92)..",
    "W92": "W(?!92)..",
    "S92": "S(?!92)..",
    "N92": "N(?!92)..",
    "E12": "E(0.|10)",
    "E10": "E07",
    "E11": "E08",
    "E13": "E09",
}
# A sum counts as proof if chance would give it, anywhere in the table, this seldom.
_CHANCE = 1e-5
_MOST_SUBTOTALS = 500

Families = dict[int, list[int]]
"""The places that each larger place holds."""


def totals_among(roster: Roster, kept: Sequence[int], mapped: set[int], options: Options, ledger: Ledger) -> set[int]:
    """Those of the ``kept`` places that are totals of others. ``mapped`` are the ones that the user's map shows."""
    if len(kept) < 3 or roster.sizes[list(kept)].sum() < _FEWEST_CASES:
        return set()
    series, units, labels = roster.series(), {i: roster.places[i][0] for i in kept}, roster.labels()
    chosen = {fold(name) for name in options.where or ()}
    totals: set[int] = set()
    for header in (header for header in labels if fold(header) not in chosen):
        totals = totals or _coarser_levels(header, {i: labels[header][i] for i in kept}, series, roster.file)
    for families in _possible_families(roster, units, labels):
        leaves = {parent: [i for i in parts if i not in families] for parent, parts in families.items()}
        fitting = [_follows(series[parent], series[parts].sum(axis=0), _NEAR) for parent, parts in leaves.items()]
        if not totals and fitting and np.mean(fitting) >= 0.8 and max(map(len, leaves.values())) > 1:
            totals = set(families)
    totals = totals or _coarser_british(units) or _subtotals(list(kept), series)
    rest = {i: unit for i, unit in units.items() if i not in totals}
    if len(rest) >= 3 and (largest := max(rest, key=lambda i: roster.sizes[i])) not in mapped:
        totals |= _twin_totals(rest, series) - mapped
        totals |= (
            {largest}
            if largest not in totals and _sums_the_others(largest, rest, series, roster.file, ledger)
            else set()
        )
    return totals - mapped if mapped <= totals else totals


def _follows(total: np.ndarray, parts: np.ndarray, band: tuple[float, float]) -> bool:
    """Whether the ratio keeps within the band on nine dates in ten. The loosest band also allows a case either way."""
    busy, slack = (total > 0) | (parts > 0), band is _NEAR
    inside = (total >= band[0] * parts - slack) & (total <= band[1] * parts + slack)
    return bool(busy.any() and inside[busy].mean() >= 0.9 and band[0] <= total.sum() / max(parts.sum(), 1) <= band[1])


def _coarser_levels(header: str, label: Mapping[int, str], series: np.ndarray, file: str) -> set[int]:
    """If a column divides the places into levels that each hold all the cases, the places above the finest."""
    levels = defaultdict(list)
    for place, text in label.items():
        levels[text].append(place)
    if not 2 <= len(levels) <= 8:
        return set()
    finest, *others = sorted(levels, key=lambda text: -len(levels[text]))
    sums = {text: series[places].sum(axis=0) for text, places in levels.items()}
    coarser = [text for text in others if len(levels[text]) < len(levels[finest])]
    is_named, has_top = _NAMES_A_LEVEL.search(fold(header)), any(_TOP_LEVEL.fullmatch(fold(x)) for x in others)
    is_evident = is_named or np.count_nonzero(sums[finest]) >= _FEWEST_DATES
    if is_evident and coarser == others and all(_follows(sums[text], sums[finest], _SAME) for text in others):
        return set(label) - set(levels[finest])
    pairs = [(a, b) for a in levels for b in levels if len(levels[a]) < len(levels[b])]
    if has_top or (is_named and any(_follows(sums[a], sums[b], _NEAR) for a, b in pairs)):
        raise InputError(
            f"{file} seems to hold several levels of geography, which would count each case more than once: {header} "
            f"is {listing(levels, 8)}. Choose with --where '{header}={finest}'; to keep several, repeat that for each."
        )
    return set()


def _possible_families(
    roster: Roster, units: Mapping[int, Unit], labels: Mapping[str, Sequence[str]]
) -> Iterator[Families]:
    """Guesses at which places hold which: by a column that names a place's parent, and by codes that extend others."""
    known = {key: i for i, unit in units.items() for key in (*unit.names, unit.key[2])}
    homes = {i: roster.places[i][1].name if len(roster.places[i]) > 1 else "" for i in units}
    for texts in (homes, *(dict(enumerate(column)) for column in labels.values())):
        parent = {i: found for i in units if (found := known.get(id_key(texts[i]), i)) != i}
        yield _descendants(parent)
    if len({unit.code for unit in units.values()} & set(map(str, range(1, 10)))) == 9 and len(units) < 100:
        return  # serial numbers, among which 1 does not hold 12
    widths = {len(unit.id) for unit in units.values()}
    # NUTS codes grow a character a level. Others keep their width, and fill the lower levels with zeros.
    for is_filled in (False, True) if len(widths) == 1 else (False,):
        stems = {x.id.rstrip("0") if is_filled and x.id.endswith("00") else x.id: i for i, x in units.items()}
        holders = {i: [stems[text[:n]] for n in range(len(text)) if text[:n] in stems] for text, i in stems.items()}
        yield _descendants({i: found[-1] for i, found in holders.items() if found})


def _coarser_british(units: Mapping[int, Unit]) -> set[int]:
    kinds = {i: unit.id[:3] for i, unit in units.items() if re.fullmatch(r"[EWSNK]\d{8}", unit.id)}
    present = set(kinds.values())
    coarse = [outer for outer, inner in _BRITISH.items() if any(re.fullmatch(inner, kind) for kind in present)]
    return {i for i, kind in kinds.items() if any(re.fullmatch(outer, kind) for outer in coarse)}


def _subtotals(places: list[int], series: np.ndarray) -> set[int]:
    """The places that are exactly the sum of some that are listed together, as in a printed table."""
    sizes, left = series.sum(axis=1), np.array(places)
    # One number for each series, which adds up as they do, and which two different ones hardly ever share.
    marks = np.abs(series) @ np.random.default_rng(0).integers(1, 1000, series.shape[1])
    totals_lead: list[bool] = []
    for place in sorted(places, key=lambda i: sizes[i])[-_MOST_SUBTOTALS:]:
        if not _is_distinctive(series[place], len(places)):
            continue
        others = left[left != place]
        running = np.r_[0, marks[others].cumsum()]
        ends = np.searchsorted(running, running + marks[place]).clip(max=len(others))
        for start in np.flatnonzero(running[ends] == running + marks[place]):
            parts = series[others[start : ends[start]]]
            # Invented counts are often multiples of one series.
            if np.array_equal(parts.sum(axis=0), series[place]) and np.linalg.matrix_rank(parts) > 1:
                totals_lead.append(places.index(place) < places.index(others[ends[start] - 1]))
                left = others
                break
    if not totals_lead:
        return set()
    # Where there are subtotals, one may have a single part.
    twins = [x for x in pairwise(left) if np.array_equal(*series[list(x)]) and _is_distinctive(series[x[0]], 1)]
    left = np.setdiff1d(left, [pair[0] if np.mean(totals_lead) > 0.5 else pair[1] for pair in twins])
    found, rest = set(places) - set(left.tolist()), series[left].sum(axis=0)
    top = series[max(found, key=lambda i: sizes[i])]
    # If the rest still holds every case twice, a level was missed, and the caller will refuse the table.
    return set() if any(_follows(times * top, rest, _SAME) for times in (2, 3, 4)) else found


def _is_distinctive(own: np.ndarray, places: int) -> bool:
    """Whether no run of places would add up to this by chance. Poisson counts agree once in sqrt(4 pi mean) times."""
    new = steps if ((steps := np.diff(own, prepend=0)) >= 0).all() else own
    return bool(np.log(4 * np.pi * new[new >= 1]).sum() / 2 > np.log(places**2 / _CHANCE))


def _descendants(parent: Mapping[int, int]) -> Families:
    families = defaultdict(list)
    for place in parent:
        line = [place]
        while line[-1] in parent and parent[line[-1]] not in line:
            line.append(parent[line[-1]])
            families[line[-1]].append(place)
    return dict(families)


def _twin_totals(units: Mapping[int, Unit], series: np.ndarray) -> set[int]:
    """The two largest, if each is the sum of all the rest, as a country is with and without a small territory."""
    ranked = sorted(units, key=lambda i: -series[i].sum())
    rest = series[ranked[2:]].sum(axis=0)
    is_evident = len(ranked) > 4 and np.count_nonzero(rest) >= _FEWEST_DATES and rest.sum() >= _FEWEST_CASES
    return set(ranked[:2]) if is_evident and all(_follows(series[i], rest, _CLOSE) for i in ranked[:2]) else set()


def _sums_the_others(largest: int, units: Mapping[int, Unit], series: np.ndarray, file: str, ledger: Ledger) -> bool:
    unit, others = units[largest], [i for i in units if i != largest]
    own, rest = series[largest], series[others].sum(axis=0)
    if own.sum() < _FEWEST_CASES or own.sum() <= 1.02 * series[others].sum(axis=1).max():
        return False
    many_dates, ratio = np.count_nonzero(own) >= _FEWEST_DATES, own.sum() / rest.sum()
    coded = [bool(units[i].code) for i in others]
    stands_out = (all(coded) and unit.code in ("", "0")) or all(units[i].id.startswith(unit.id) for i in others)
    if (np.array_equal(own, rest) and (many_dates or len(others) > 2)) or (stands_out and _follows(own, rest, _NEAR)):
        return True
    if many_dates and len(others) > 2 and _follows(own, rest, _CLOSE):
        return True
    times = round(1 / ratio)
    if 2 <= times <= 4 and many_dates and np.ptp(own) and _follows(times * own, rest, _SAME):
        raise InputError(
            f"In {file} the other regions add up to {times} times {unit} on every date, so the file seems to hold "
            "several levels of geography. Keep one, with --where COLUMN=VALUE, --region or a map of that level."
        )
    if len(others) > 3 and 0.97 <= ratio <= _NEAR[1]:
        message = f"{unit} has {ratio:.0%} of the cases of all other regions together. It is kept as a region"
        ledger.note("possible-total", f"{message}; if it is their total, remove its rows.", regions=[unit.id])
    return False
