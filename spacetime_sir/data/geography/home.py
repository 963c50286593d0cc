"""Which country a table is about, where it has no column for that. Only firm evidence makes it the United States."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from spacetime_sir.data.geography import united_states as us
from spacetime_sir.data.geography.places import Key, is_county, is_placeholder
from spacetime_sir.data.options import Options
from spacetime_sir.data.publishers.columns import KEYS, Columns
from spacetime_sir.data.tables import headers
from spacetime_sir.data.tables.table import Table
from spacetime_sir.spatial.names import digits, fold

# Many countries number their districts with five digits, as the US does its counties.
_FOREIGN_HEADER = re.compile(
    r"kreis|^ags|bundesland|gemeinde|ibge|nuts|munic|comun|commune|insee|^ine|estado|^uf$|provinc(?!estate)|^cve|"
    r"depart|canton|codigo|codice|zip|postal|postcode|^plz|zcta"
)
_BRAZILIAN_TOO = {"al", "ma", "ms", "mt", "pa", "pr", "sc"}
_MOST = 0.8
# So many valid codes, and hardly another, are no accident.
_ENOUGH_CODES = 20


class Home(NamedTuple):
    country: str = ""
    reason: str = ""


def home_country(keys: Sequence[Key], table: Table, columns: Columns, options: Options) -> Home:
    if columns.layout.country or "country" in columns.roles:
        return Home(columns.layout.country, "the layout")
    labels = [table.keys[columns.roles[role]] for role in KEYS if role in columns.roles]
    if any("fips" in label for label in labels):
        return Home("US", "a column of FIPS codes")
    if any(_FOREIGN_HEADER.search(label) for label in labels):
        return Home()
    named = [key for key in keys if any(key[:3]) and not headers.is_total(key.region or key.name or key.state)]
    named = [key for key in named if not is_placeholder(key.name or key.region)]
    local = [key for key in named if not us.is_nation(key.name or key.region or key.state)]
    has_nation = len(local) < len(named)
    local = [key for key in local if key.state or not us.is_group_of_states(key.name or key.region)]
    if not local or all(fold(key.state) in _BRAZILIAN_TOO and not key.name and not key.region for key in local):
        return Home()
    by_name = sum(map(_is_us_name, local))
    by_code = [key for key in local if _is_county_code(key) and not _is_us_name(key)]
    # Bare codes against a map of the user's own, or under a header that no US table has, may be any country's.
    is_thin = len(by_code) < _ENOUGH_CODES and not any(key.region and key.name for key in by_code)
    if is_thin and (options.has_own_map or labels == ["district"]):
        by_code = []
    if by_name + len(by_code) >= _MOST * len(local):
        return Home("US", "the names" if by_name > len(by_code) else "the ids are FIPS codes")
    return Home("US", "the states") if _are_states(local, has_nation) else Home()


def _are_states(keys: Sequence[Key], has_nation: bool) -> bool:
    """Whether the keys are states: by their full names, or by codes beside the nation's row or in great number."""
    texts = [(key.region or key.name, key.name) for key in keys if not key.state]
    in_full = sum(len(name or text) > 3 and bool(us.state_code(name or text)) for text, name in texts)
    coded = sum(bool(us.state_code(text)) for text, name in texts if not name or name == text)
    if in_full >= max(2, _MOST * len(keys)):
        return True
    return coded == len(keys) and (has_nation or coded >= _ENOUGH_CODES)


def _is_us_name(key: Key) -> bool:
    """Whether a key names a US state, or a county within one. Codes such as SC and WA are used elsewhere too."""
    name, state = key.name or key.region, "" if digits(key.state) else us.state_code(key.state)
    if not key.state:
        name, state = us.split_state(name)
    return bool(state) and (not name or len(digits(name) or "xxx") < 3 or bool(us.named_counties(name, [state])))


def _is_county_code(key: Key) -> bool:
    text = key.region or key.name
    if key.state.isdigit() and text.isdigit() and len(text) <= 3:
        text = key.state + text.zfill(3)
    return is_county(us.fips_code(text.partition("+")[0]), key.name if key.region and "+" not in text else "")
