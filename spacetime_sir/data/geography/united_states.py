"""FIPS codes and county names in their many spellings, and the areas that are not one county."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import cache

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.data.geography import bundled
from spacetime_sir.data.geography.units import Place, Unit
from spacetime_sir.spatial.names import digits, fold, words

NATION = Unit("US", "United States", "country", "US", aliases=("USA", "United States of America"))
RENAMED = {"46113": "46102", "02270": "02158", "12025": "12086"}
_FORMER_NAMES = {"46102": "Shannon", "02158": "Wade Hampton", "12086": "Dade", "11001": "Washington"}
_ABSORBED = {"51515": ("Bedford city", "51019")}
ABSORBING = {county for _, county in _ABSORBED.values()}
# Areas that publishers report as one: the state, then the counties.
_GROUPS = {
    "New York City": "36 005 047 061 081 085",
    "Dukes and Nantucket": "25 007 019",
    "Bear River": "49 003 005 033",
    "Central Utah": "49 023 027 031 039 041 055",
    "Southeast Utah": "49 007 015 019",
    "Southwest Utah": "49 001 017 021 025 053",
    "TriCounty": "49 009 013 047",
    "Weber-Morgan": "49 029 057",
    "Bristol Bay plus Lake and Peninsula": "02 060 164",
    "Yakutat plus Hoonah-Angoon": "02 105 282",
}
_GROUP_NAMES = {fold(name): name for name in _GROUPS} | {"nyc": "New York City"}
_GROUP_CODES = {
    "36998": "New York City",
    "02997": "Bristol Bay plus Lake and Peninsula",
    "02998": "Yakutat plus Hoonah-Angoon",
}
_NOT_COUNTIES = {
    "unassigned": re.compile(r"unknown|unassigned|unallocated|pending|^out of|non ?resident|under investigation"),
    "ship": re.compile(r"(diamond|grand) princess|cruise"),
    "city": re.compile(r"^(kansas city|joplin)"),
    "prison": re.compile(r"correction|prison|^mdoc$|^fci$"),
}
_GROUP_OF_STATES = re.compile(
    r"newengland|mid(dle)?atlantic|southatlantic|[ew](ast|est)?[ns](orth|outh)?central|mountain|pacific|northeast|"
    r"midwest|south|west|(hhs)?region\d\d?|(non)?usresidents|usterritories|national"
)
_KIND = re.compile(r"^county of | (county|co|cnty|parish|city and borough|borough|census area|municipality|municipio)$")
_REDRAWN = (
    ("Connecticut's counties gave way to planning regions in 2022", r"090\d\d", r"091[1-9]0"),
    ("Alaska's Valdez-Cordova (02261) was split into 02063 and 02066 in 2019", "02261", "0206[36]"),
)


@cache
def _state_index() -> dict[str, str]:
    index = {fold(text): fips for fips, state in bundled.states().items() for text in (fips, state.code, state.name)}
    return index | {
        "virginislands": "78",
        "usvirginislands": "78",
        "northernmarianaislands": "69",
        "washingtondc": "11",
    }


def state_code(text: str) -> str:
    """The FIPS code of a state given by name, postal code or number, or an empty text."""
    number = digits(text)
    return _state_index().get(number.zfill(2) if number else fold(text), "")


def is_nation(text: str) -> bool:
    return fold(text) in ("us", "usa", "unitedstates", "unitedstatesofamerica")


def is_group_of_states(text: str) -> bool:
    """Whether a name is that of a Census region or division, or of another sum that the CDC lists among states."""
    return bool(_GROUP_OF_STATES.fullmatch(fold(text)))


def chosen_states(state: str | Iterable[str] | None) -> list[str]:
    """The FIPS codes that ``--state`` asks for."""
    chosen: set[str] = set()
    for text in [state] if isinstance(state, str | int) else state or ():
        for name in [str(text)] if state_code(str(text)) else str(text).split(","):
            if not (codes := bundled.nation() if fold(name) == "all" else [state_code(name.strip())])[0]:
                raise InputError(
                    f"There is no US state {name!r}. Give a postal code such as SC, a name, or all. "
                    "For another country, use --shapes or --region."
                )
            chosen.update(codes)
    return sorted(chosen)


@cache
def county(fips: str) -> Unit:
    if (known := bundled.counties().get(fips)) is None:
        name, within = _ABSORBED.get(fips, ("", ""))
        return Unit(fips, name, "county", "US", fips[:2], within=within)
    full = f"{known.name} {known.kind}".strip()
    aliases = (full, known.name, *(old for old, new in RENAMED.items() if new == fips))
    return Unit(fips, full if known.kind == "city" else known.name, "county", "US", fips[:2], aliases)


@cache
def state(fips: str) -> Unit:
    known = bundled.states()[fips]
    return Unit(fips, known.name, "state", "US", fips, (known.code,))


def counties_of(states: Collection[str]) -> list[Unit]:
    return [county(fips) for fips in bundled.counties() if fips[:2] in states]


@cache
def group(name: str) -> Unit:
    code, *parts = _GROUPS[name].split()
    members = tuple(county(code + part) for part in parts)
    return Unit("+".join(member.id for member in members), name, "county", "US", code, members=members)


def population(unit: Unit) -> float:
    """The 2019 estimate, or NaN for a unit that the bundled tables lack."""
    if unit.country != "US":
        return float("nan")
    if unit.level == "country":
        return sum(bundled.states()[fips].population for fips in bundled.nation())
    if known := bundled.states().get(unit.id) if unit.level == "state" else bundled.counties().get(unit.id):
        return known.population
    return sum(map(population, unit.members)) or float("nan")


def fips_code(text: str) -> str:
    """A five-digit code from an id, also from the Census's 0500000US01001 and Johns Hopkins's 84001001."""
    number = digits(re.sub(r"^(\d{7})?US[-_]?(?=\d{5}$)", "", text, flags=re.I)) or ""
    number = number[3:] if len(number) == 8 and number.startswith("840") else number
    return number.zfill(5) if 4 <= len(number) <= 5 else ""


def identify(code: str, name: str, state_text: str, states: Collection[str], names: Collection[str]) -> Place:
    """The place that one row is about.

    ``states`` are where to look for a bare county name. ``names`` are all the folded names in the table, since a
    plain "Baltimore" is the county if "Baltimore city" is there as well.
    """
    home = state_code(state_text)
    if not (fips_code(code) or digits(code)):
        code, name = (name, code) if fips_code(name) or digits(name) else ("", name or code)
    elif fips_code(name) and not fips_code(code):
        code, name = name, ""
    fips, number = fips_code(code), digits(code) or ""
    if not home and not fips:
        name, home = split_state(name)
    label = " ".join(words(name))
    reason = next((reason for reason, pattern in _NOT_COUNTIES.items() if pattern.search(label)), "")
    if fips[:3] in ("800", "900") or (fips[2:] == "999" and fips != "99999"):
        home, reason = home or state_code(fips[3:] if fips[:3] in ("800", "900") else fips[:2]), "unassigned"
    if fips in ("88888", "99999") or (state_text and not home and not state_code(fips[:2])):
        if is_nation(state_text) or digits(state_text) in ("0", "00"):
            return (NATION,)
        reason = "ship" if fips[:2] in ("88", "99") or _NOT_COUNTIES["ship"].search(state_text.lower()) else "abroad"
        return Unit(f"{state_text} {name}", state_text or name or fips, "state", "US", outside=reason), NATION
    home = state_code(fips[:2]) or home
    if reason:
        return _placed(_outsider(name or fips, home, reason))
    title = _GROUP_NAMES.get(fold(re.sub(r"(?i) (health|county|counties).*", "", name)), _GROUP_CODES.get(fips))
    title = title or next((x for x in _GROUPS if "+" in name and group(x).id == name), None)
    if title and home in ("", group(title).state):
        return _placed(group(title))
    if (fips == "00000" and not home) or (not fips and not home and is_nation(name)):
        return (NATION,)
    if fips and (fips != "00000" or not name):
        return (state(home), NATION) if home and fips[2:] == "000" else _placed(county(RENAMED.get(fips, fips)))
    if not name:
        if (home and not code) or (len(number) <= 2 and (home := home or state_code(number))):
            return state(home), NATION
        return _placed(Unit(code, "", "county", "US") if code else _outsider("(no region)", "", "unassigned"))
    return _by_name(name, [home] if home else states, names)


def _by_name(name: str, states: Collection[str], names: Collection[str]) -> Place:
    own = state_code(name)
    found = named_counties(name, states)
    if own and (not found or not states or len(states) > 50) and not _KIND.search(name.lower()):
        return state(own), NATION
    if len(found) > 1 and len({unit.state for unit in found}) == 1:
        found = [unit for unit in found if fold(unit.aliases[0]) not in names] or found
    if len(found) == 1:
        return _placed(found[0])
    home = next(iter(states)) if len(states) == 1 else ""
    if found:
        return _placed(Unit(name, name, "county", "US", home, members=tuple(found), outside="ambiguous"))
    return _placed(Unit(f"{name} {home}".strip() if len(states) > 1 else name, name, "county", "US", home))


def named_counties(name: str, states: Collection[str]) -> list[Unit]:
    """The counties that a name may mean, in these states or in any."""
    label = re.sub(r"^city of (.*)", r"\1 city", " ".join(words(name)))
    label = re.sub(r" co$", " county", label)
    for key in (label, _KIND.sub("", label)):
        key = key.replace(" ", "")
        if found := [unit for code in states or bundled.states() for unit in _county_index(code).get(key, ())]:
            return found
    return []


@cache
def _county_index(code: str) -> dict[str, list[Unit]]:
    index = defaultdict(list)
    for unit in counties_of([code]):
        for key in {fold(text) for text in (*unit.aliases[:2], _FORMER_NAMES.get(unit.id, unit.name))}:
            index[key].append(unit)
    return index


def split_state(name: str) -> tuple[str, str]:
    """Take the state off "Aiken County, SC", "Aiken (SC)" or "Aiken, South Carolina, US"."""
    match = re.fullmatch(r"(.+?)\s*[,(]\s*([^,()]+?)\)?(?:,\s*USA?)?", name) or re.fullmatch(r"(.+) ([A-Z]{2})", name)
    home = state_code(match[2]) if match and not name.upper().endswith(" CO") else ""
    if match and (home or (name.upper().endswith(", CO") and (home := "08"))):
        return match[1], home
    return name, ""


def _outsider(name: str, home: str, reason: str) -> Unit:
    label = f"{name} ({bundled.states()[home].code})" if home else name
    return Unit(label, label, "county", "US", home, outside=reason)


def _placed(unit: Unit) -> Place:
    return (unit, state(unit.state), NATION) if unit.state in bundled.states() else (unit, NATION)


def check_unambiguous(unit: Unit, where: str) -> None:
    if unit.outside == "ambiguous":
        raise InputError(
            f"{where}: {unit.name!r} could be {listing(f'{x.aliases[0]} ({x.id})' for x in unit.members)}. "
            "Write the name in full, add a column of FIPS codes or of states, or give --state."
        )


def check_same_boundaries(ours: Iterable[str], theirs: Iterable[str], where: str) -> None:
    """Refuse two sets of unmatched codes that differ because the boundaries were redrawn."""
    sides = list(ours), list(theirs)
    for change, *patterns in _REDRAWN:
        for order in (patterns, patterns[::-1]):
            found = [[x for x in side if re.fullmatch(p, x)] for side, p in zip(sides, order, strict=True)]
            if all(found):
                raise InputError(
                    f"{where} has {listing(found[0], 3)} where the map has {listing(found[1], 3)}: {change}. "
                    "Use data and boundaries of the same year; --shapes takes the Census's file for any year."
                )
