"""From the text in a table's key columns to places."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from spacetime_sir.data.geography import bundled
from spacetime_sir.data.geography import united_states as us
from spacetime_sir.data.geography.units import Place, Unit
from spacetime_sir.data.tables import headers
from spacetime_sir.data.tables.numbers import nameless_among
from spacetime_sir.data.tables.table import Table
from spacetime_sir.spatial.names import digits, fold, id_key, words

_GERMAN_STATES = (
    "Schleswig-Holstein",
    "Hamburg",
    "Niedersachsen/Lower Saxony",
    "Bremen",
    "Nordrhein-Westfalen/North Rhine-Westphalia",
    "Hessen/Hesse",
    "Rheinland-Pfalz/Rhineland-Palatinate",
    "Baden-Württemberg/Baden-Wuerttemberg",
    "Bayern/Bavaria",
    "Saarland",
    "Berlin",
    "Brandenburg",
    "Mecklenburg-Vorpommern/Mecklenburg-Western Pomerania",
    "Sachsen/Saxony",
    "Sachsen-Anhalt/Saxony-Anhalt",
    "Thüringen/Thuringia/Thueringen",
)
# Countries that the publishers name differently.
_COUNTRY_NAMES = (
    "Germany/Deutschland",
    "Italy/Italia",
    "South Korea/Korea, South/Republic of Korea",
    "Czechia/Czech Republic",
    "Myanmar/Burma/Myanmar (Burma)",
    "United Kingdom/UK",
    "Cape Verde/Cabo Verde",
    "Eswatini/Swaziland",
    "North Macedonia/Macedonia",
    "Timor-Leste/Timor/East Timor",
    "Vatican/Holy See",
    "Palestine/West Bank and Gaza",
    "Democratic Republic of Congo/Congo (Kinshasa)",
    "Congo/Congo (Brazzaville)",
)
_SYNONYMS = {fold(name): tuple(names.split("/")) for names in _COUNTRY_NAMES for name in names.split("/")}
_AGGREGATES = {"world", "africa", "asia", "europe", "europeanunion", "northamerica", "southamerica", "oceania"}
_COUNTRIES_WITH_OWID_CODES = ("OWID_KOS", "OWID_CYN")
_PLACEHOLDER = re.compile(
    r"(.* )?(unknown|unassigned|unallocated|unspecified|undetermined|unbekannt|ignorad[oa]|desconocid[oa]|inconnue?|"
    r"onbekend|okand|ukjent|sconosciut[oa])( .*)?|not (stated|known|recorded|reported|assigned|specified|available)|"
    r"nicht (erhoben|zugeordnet|zuordenbar|ermittelbar)|(sin|no) (especifica\w+|datos?|asigna\w+|consta)|"
    r"non (renseigne|precise|specificat[oa]|not[oa])|nao informado|(in fase di definizione|fuori regione).*|"
    r"missing|pending|unk|x{2,}|z{2,}|no fixed abode|under investigation|em branco|sem informacao|no usual address.*|"
    r"overseas|abroad|migratory offshore shipping.*|extra regio.*|not regionali[sz]ed.*"
)
_OUTSIDE_NUTS = re.compile(r"[A-Z]{2}(ZZZ?|XXX?)")
_UNION = re.compile(r"eu ?(15|25|27|28)( .*)?|eu eea.*|(european union|euro area).*")
WHOLE = Unit("total")
"""The one region of a table that names none."""


class Key(NamedTuple):
    region: str = ""
    name: str = ""
    state: str = ""
    country: str = ""
    iso: str = ""
    metro: str = ""
    age: str = ""


def distinct_keys(table: Table, roles: Mapping[str, int]) -> tuple[np.ndarray, list[Key]]:
    """Each row's position among the distinct keys of a table, and those keys."""
    used = [role for role in Key._fields if role in roles]
    codes, combinations = table.combinations(*(roles[role] for role in used))
    blanks = [nameless_among(table.cells(roles[role]).values) for role in used]
    return codes, [
        Key(**{role: "" if text in blank else text for role, text, blank in zip(used, texts, blanks, strict=True)})
        for texts in combinations
    ]


def is_placeholder(text: str) -> bool:
    """Whether an id or a name stands for no region."""
    return bool(
        _PLACEHOLDER.fullmatch(" ".join(words(text))) or re.fullmatch(r"0?-\d+", text) or _OUTSIDE_NUTS.fullmatch(text)
    )


def _names_a_total(label: str) -> bool:
    return headers.is_total(label) or (label[:2].lower() == "eu" and bool(_UNION.fullmatch(" ".join(words(label)))))


def identify(keys: Sequence[Key], country: str, states: Collection[str] = ()) -> list[Place]:
    """The place of each key. ``country`` serves for keys that name none, and ``states`` for bare county names."""
    keys = _with_ids_filled(keys) if country != "US" else _with_short_codes_settled(keys, states)
    names = {fold((key.name or key.region).partition(",")[0]) for key in keys if not key.region.isdigit()}
    shared = _names_in_several_states(keys) if country != "US" else set()
    # Our World in Data gives no code to what is no country, such as England or the Olympics.
    has_codes = sum(len(key.iso) > 2 for key in keys) > len(keys) / 2
    fillers = _filler_codes(keys) if country != "US" else set()
    places = []
    for key in keys:
        nation = _country(key.country or country, key.iso if len(key.iso) != 2 else "")
        if nation and has_codes and not key.iso and not nation.outside:
            nation = replace(nation, outside="no-country")
        labels = [text for text in key[:3] if text and not text.isdigit()]
        place: Place
        if key.metro:
            place = (Unit(key.metro, level="metro", outside="total"),)
        elif not any(key[:3]) and nation and (key.country or len(keys) == 1):
            place = (nation,)
        elif not any(key[:4]) and len(keys) == 1:
            place = (WHOLE,)
        elif not key.region.isdigit() and any(map(_names_a_total, labels)) and not us.fips_code(key.region):
            place = (Unit(" ".join(labels), outside="total"),)
        elif nation is us.NATION:
            place = us.identify(key.region, key.name, key.state, states, names)
        else:
            place = _elsewhere(key, nation, fold(key.name) in shared, (key.region or key.name) in fillers)
        places.append((*place, Unit(key.age, level="age")) if key.age else place)
    return places


@cache
def _country(name: str, iso: str) -> Unit | None:
    if not name:
        return None
    if id_key(name) in us.NATION.names:
        return us.NATION
    synonyms = _SYNONYMS.get(fold(name), (name,))
    total = fold(name) in _AGGREGATES or _names_a_total(name) or bool(re.search(r"(?i)income|excl\.|\(\d+\)", name))
    total = total or (iso.upper().startswith("OWID_") and iso.upper() not in _COUNTRIES_WITH_OWID_CODES)
    outside = "total" if total and fold(name) != "international" else ""
    return Unit(name, name, "country", fold(synonyms[0]), aliases=(*synonyms, iso), outside=outside)


@cache
def _german_state(number: int) -> Unit:
    name, *aliases = _GERMAN_STATES[number - 1].split("/")
    return Unit(f"{number:02}", name, "state", "germany", aliases=tuple(aliases))


def _elsewhere(key: Key, nation: Unit | None, name_is_shared: bool, is_filler: bool) -> Place:
    country = nation.country if nation else ""
    number = digits(key.region)
    code = key.region if number is None else number
    larger: list[Unit] = [nation] if nation else []
    german = [_german_state(i + 1) for i in range(16)] if country == "germany" else []
    if german and number and 1 <= int(number) // 1000 <= 16:
        code = number.lstrip("0").zfill(5)
        larger.insert(0, german[int(code[:2]) - 1])
    elif key.state:
        known = next((unit for unit in german if id_key(key.state) in unit.names), None)
        unknown = "unassigned" if is_placeholder(key.state) else ""
        larger.insert(0, known or Unit(key.state, key.state, "state", country, outside=unknown))
    if not code and not key.name and key.state:
        return tuple(larger)
    is_filler |= country == "italy" and number is not None and int(number) >= 879
    if is_filler or is_placeholder(key.name) or is_placeholder(code) or not (code or key.name):
        label = ", ".join(filter(None, (key.name or code or "(no region)", key.state)))
        return Unit(f"{label} {code}", label, "county" if larger else "", country, outside="unassigned"), *larger
    code = code.zfill(3) if country == "italy" and number else code
    code = code or (f"{key.name}, {key.state}" if name_is_shared else key.name)
    within = "11000" if german and code[:2] == "11" and code != "11000" else ""
    return Unit(digits(code) or code, key.name, "county" if larger else "", country, within=within), *larger


def _filler_codes(keys: Sequence[Key]) -> set[str]:
    """Codes such as 9999 that have no name beside them, and do not continue the numbering of the others."""
    codes = {key.region or key.name for key in keys if not (key.region and key.name)}
    numbers = {int(code) for code in codes if code.isascii() and code.isdigit() and len(code) < 15}
    nines = [code for code in codes if re.fullmatch("9{2,12}", code)]
    return {code for code in nines if not any(0.9 * int(code) < x != int(code) for x in numbers) and len(codes) > 2}


def _with_short_codes_settled(keys: Sequence[Key], states: Collection[str]) -> list[Key]:
    """An id of up to three digits may be the county's part of a FIPS code, a state's code, or the table's own.

    The whole column decides. Parts are completed, and other ids give way to the names beside them.
    """
    keys = [key._replace(region=key.name, name="") if digits(key.name) and len(key.region) < 4 else key for key in keys]
    short = {i: number.zfill(3) for i, key in enumerate(keys) if 0 < len(number := digits(key.region) or "") <= 3}
    only = next(iter(states)) if len(states) == 1 else ""
    whole = {i: (us.state_code(keys[i].state) if keys[i].state else only) + part for i, part in short.items()}
    if len(short) < len(keys) / 2 and any(us.fips_code(key.region) for key in keys):
        whole = {}  # a few among whole codes stand for states, or for no county
    fitting = sum(
        len(code) == 5 and (code[2:] in ("000", "999") or is_county(code, keys[i].name)) for i, code in whole.items()
    )
    are_parts = fitting >= 0.9 * len(whole) and any(code[:2] != code[3:] or keys[i].name for i, code in whole.items())
    if only in {part[1:] for part in short.values()} and not any(keys[i].state or keys[i].name for i in short):
        are_parts &= not all(us.state_code(part[1:]) and part[0] == "0" for part in short.values())
    for i in short:
        if are_parts and len(whole[i]) == 5:
            keys[i] = keys[i]._replace(region=whole[i])
        elif keys[i].name or keys[i].state:
            keys[i] = keys[i]._replace(region="")
    return keys


def is_county(fips: str, name: str) -> bool:
    return fips in bundled.counties() and (not name or fold(bundled.counties()[fips].name) in fold(name))


def _with_ids_filled(keys: Sequence[Key]) -> list[Key]:
    """Give a row without an id the one that its name has in other rows."""
    ids = defaultdict(set)
    for key in keys:
        if key.region and key.name:
            ids[fold(key.name), fold(key.state)].add(key.region)
    known = {name: next(iter(found)) for name, found in ids.items() if len(found) == 1}
    return [key._replace(region=key.region or known.get((fold(key.name), fold(key.state)), "")) for key in keys]


def _names_in_several_states(keys: Sequence[Key]) -> set[str]:
    homes = defaultdict(set)
    for key in keys:
        homes[fold(key.name)].add((fold(key.state), fold(key.country)))
    return {name for name, found in homes.items() if len(found) > 1}
