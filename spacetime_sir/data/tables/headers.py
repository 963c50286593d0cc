"""What ordinary column names mean, and which row of a file is its header."""

import re
from collections.abc import Sequence

from spacetime_sir.data.tables.dates import is_date
from spacetime_sir.data.tables.numbers import is_number
from spacetime_sir.data.tables.periods import named_period
from spacetime_sir.spatial.names import fold, words

# Folded names, the most telling first.
DATE = """date datum data fecha reportdate datereported dateofreport reportingdate daterep meldedatum jour dia dt ds
    timevalue observationdate weekending weekendingdate weekend weekenddate enddate weekstart weekstarting weekstartdate
    weekbeginning weekof day dates datetime timestamp time tag week yearweek isoweek epiweek mmwrweek yearmonth
    yearquarter timeperiod period"""
_CALENDAR = {
    "year": "year yearcode yr mmwryear epiyear isoyear reportyear calendaryear jahr meldejahr ano annee anno jaar",
    "quarter": "quarter qtr quartal trimestre",
    "month": "monthcode month mon mo reportmonth monat mes mois mese maand",
    "week": """mmwrweekcode mmwrweek epiweek isoweek week weeknumber weeknum weekno wk epiwk reportweek calendarweek kw
        woche meldewoche kalenderwoche semana semanaepidemiologica semaine settimana se""",
    "day": "day dayofmonth tag dia jour giorno",
}
CALENDAR = {role: names.split() for role, names in _CALENDAR.items()}
RELEASE = "asof asofdate dataasof issue issuedate release releasedate version vintage datenstand"
FIPS = """fips fipscode countyfips countyfipscode fipstxt fipsid fips5 stcofips stcountyfp censusfipscode geoid geoid10
    geoid20 fip fipscounty cntyfips ctycode cofips countyfp countyfp10 countyfp20"""
CODE = """regionid regioncode countyid countycode areacode areaid districtid districtcode locationid idlandkreis ags
    geovalue nutsid nutscode id code geocode geo ibge codibge codigoibge"""
NAME = """county countyname ctyname admin2 parish district districtname landkreis kreis municipality areaname regionname
    locationname name namelsad region location area place jurisdiction geography unit"""
STATE = """state statename stname provincestate stabr stusps stateabbr stateabbreviation statecode statefips statefp
    stcode statefp10 statefipscode fipsstate st bundesland province estado"""
COUNTRY = "country countryregion countryname countriesandterritories nation"
POPULATION = "population pop totalpopulation totalpop popestimate2019 einwohner einwohnerzahl ewz poblacion popolazione"
ORDINARY = {
    "date": DATE.split(),
    "region": FIPS.split() + CODE.split(),
    "name": NAME.split(),
    "state": STATE.split(),
    "country": COUNTRY.split(),
    "population": POPULATION.split(),
}

_MEASURES = {
    "deaths": r"deaths?|dead|died|deceased|fatalities|tode?sfa?e?lle?|tote|muertes|fallecidos|deceduti|deces|obitos",
    "recovered": r"recovered|recoveries|genesene?|recuperados|guariti",
    "active": r"active",
    "cases": r"cases?|confirmed|positives?|infections|incidence|fa?e?lle|fallzahl|casos|casi|cas",
}
_COUNT = r"counts?|anzahl|oraclevalue|value|observation|number|num|n|y"
_CUMULATIVE = r"cumulative|cumul|cum|running|todate|total|tot|kumulativ|kumuliert|acumulados"
_NEW = r"new|daily|weekly|incident|increase|neue?|nuevos|nuovi|nouveaux"
_FILLER = r"covid19|covid|reported|of|no|lab|nb|all|tests?"
_PARTS = re.compile("|".join([*_MEASURES.values(), _CUMULATIVE, _NEW, _FILLER, _COUNT]))
_ALL_PARTS = re.compile(f"(?:{_PARTS.pattern})+")
_MEASURE_WORDS = _MEASURES | {"cases": r"cases|confirmed|infections|fa?e?lle|casos|casi|observed|obs|notifications"}
# Words that make a column something other than a count of cases or deaths.
_OTHER_QUANTITY = re.compile(
    r"rates?|per|pct|percent\w*|perc|avg|average|mean|median|ma|ratio|share|prop\w*|\d+k|10{3,}|\d+ ?days?|smoothed|"
    r"rolling|expected|exp|pop\w*|risk|index|score|change|rank|tests?|tested|testing|pcr|negatives?|samples?|specimens?|"
    r"tamponi|vacc\w*|doses?|beds?|icu|hospital\w*|lat\w*|lon|long|longitude|area|age|id|uid|code|fips|zip|date|year|"
    r"flag|status|type|lower|upper|ci|inzidenz|tasa|taux|tasso|income|providers"
)
_NOT_WHEN_IT_HAPPENED = re.compile(
    r"asof|update|modified|refresh|extract|export|download|retriev|publish|release|version|^issue|created|load|"
    r"generated|accessed|datenstand|^stand$|birth|^dob$"
)
_KNOWN = {"neighbour", "neighbor", "uid", "sumlev", *CALENDAR["year"]}.union(*ORDINARY.values())

_TOTAL = re.compile(
    r"((grand|sub|state|statewide|national|overall|column|row) ?)?(totals?|sum)( .*)?|.* total|totale|totaal|totaux"
    r"|all( (counties|regions|areas|districts|states))?|overall|statewide|summe|gesamt\w*|insgesamt"
)
_NOTE = re.compile(r"[#*†©]|(sources?|notes?|footnotes?|quelle|generated|exported|updated|data as of)\b", re.I)


def measure_of(header: str) -> str | None:
    """Which count a header names. Rates, averages and the like name none."""
    key = fold(header)
    if len(key) > 40 or not _ALL_PARTS.fullmatch(key):
        return None
    if "test" in key and "positive" not in key:
        return None
    named = next((measure for measure, pattern in _MEASURES.items() if re.search(pattern, key)), None)
    return named or ("cases" if re.fullmatch(f"({_CUMULATIVE}|{_NEW})?({_COUNT})|{_NEW}|cumulative", key) else None)


def _header_parts(header: str) -> tuple[str, ...]:
    return words(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", header))


def is_other_quantity(header: str) -> bool:
    """Whether a header names a rate, tests, an id or anything else that must not pass for cases."""
    return any(map(_OTHER_QUANTITY.fullmatch, _header_parts(header)))


def mentioned_measure(header: str) -> str | None:
    """The count that a longer header speaks of, as dengue_cases does."""
    parts = () if is_other_quantity(header) else _header_parts(header)
    return next(
        (name for name, pattern in _MEASURE_WORDS.items() if any(re.fullmatch(pattern, x) for x in parts)), None
    )


def is_stamp(header: str) -> bool:
    """Whether a column of dates says when the file was made, or something else than when the cases were."""
    return bool(_NOT_WHEN_IT_HAPPENED.search(fold(header)))


def is_row_number(header: str) -> bool:
    return fold(header) in ("", "index", "row", "rowid", "unnamed0", "fid", "objectid")


def says_cumulative(header: str) -> bool | None:
    parts = _PARTS.findall(fold(header)) if measure_of(header) else words(header)
    if any(re.fullmatch(_NEW, part) for part in parts):
        return False
    return True if any(re.fullmatch(_CUMULATIVE, part) for part in parts) else None


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(" ".join(words(label))))


def is_note(text: str) -> bool:
    return bool(_NOTE.match(text))


def header_row(rows: Sequence[Sequence[str]]) -> int | None:
    """The header among a file's first rows, below any title. None if the data begin without one."""
    filled = [sum(map(bool, row)) for row in rows]
    usual = sorted(filled)[len(filled) * 3 // 4]
    candidates = [i for i, count in enumerate(filled) if count >= min(max(2, usual / 2), max(filled))]
    best = max(candidates[:12], key=lambda i: _header_words(rows[i]))
    if not _header_words(rows[best]):
        best = next(i for i in candidates if filled[i] >= usual - 1)
        if any(map(_is_dated, rows[best])) and any(map(is_number, rows[best])):
            return None
    return best


def row_above(rows: Sequence[Sequence[str]], top: int | None) -> Sequence[str]:
    """The row above the header, if it is as full, and so names the columns too."""
    return rows[top - 1] if top and sum(map(bool, rows[top - 1])) >= max(2, sum(map(bool, rows[top]))) else ()


def _header_words(row: Sequence[str]) -> int:
    cells = [cell for cell in row[:60] if cell and not is_number(cell)]
    dates = sum(map(_is_dated, cells))
    if dates and (dates < 2 or dates < len(row[:60]) / 4) and any(map(is_number, row[:60])):
        return 0  # a row of data, or a title such as "Date, 2020-05-01"
    known = sum(fold(cell) in _KNOWN or measure_of(cell) is not None for cell in cells)
    return known + (dates if dates > 1 else 0)


def _is_dated(cell: str) -> bool:
    return is_date(cell) or (named_period(cell) is not None and not is_number(cell))
