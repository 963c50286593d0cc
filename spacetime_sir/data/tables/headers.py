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
    yearquarter timeperiod period refdate"""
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
_COUNT = r"counts?|anzahl|oraclevalue|metricvalue|numvalue|value|observation|number|num|n|y"
_CUMULATIVE = r"cumulative|cumul|cum|running|todate|total|tot|kumulativ|kumuliert|acumulados?"
_NEW = r"new|daily|weekly|incident|increase|neue?|nuevos|novos|nuovi|nouveaux"
_FILLER = r"covid19|covid|reported|of|no|lab|nb|all|tests?"
_PARTS = re.compile("|".join([*_MEASURES.values(), _CUMULATIVE, _NEW, _FILLER, _COUNT]))
_ALL_PARTS = re.compile(f"(?:{_PARTS.pattern})+")
_MEASURE_WORDS = _MEASURES | {
    "cases": r"cases|confirmed|infections|fa?e?lle|casos|casi|observed|obs|notifications|numerator|events"
}
# Words that make a column something other than a count of cases or deaths.
_OTHER_QUANTITY = re.compile(
    r"rates?|per|pct|percent\w*|perc|avg|average|mean|median|ma|ratio|share|prop\w*|\d+k|10{3,}|\d+ ?days?|smoothed|"
    r"rolling|expected|exp|pop\w*|risk|index|score|change|rank|tests?|tested|testing|pcr|negatives?|samples?|specimens?|"
    r"tamponi|vacc\w*|doses?|beds?|icu|hospital\w*|lat\w*|lon|long|longitude|area|age|id|uid|code|fips|zip|date|year|"
    r"flag|status|type|lower|upper|ci|inzidenz|tasa|taux|tasso|income|providers|people|residents|inhabitants"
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


def header_parts(header: str) -> tuple[str, ...]:
    """Its words, without the rule for dating in one such as newCasesBySpecimenDate."""
    parts = words(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", header))
    is_dated = "by" in parts[1:] and "date" in parts[parts.index("by") :]
    return parts[: parts.index("by")] + parts[parts.index("date", parts.index("by")) + 1 :] if is_dated else parts


def is_other_quantity(header: str) -> bool:
    """Whether a header names a rate, tests, an id or anything else that must not pass for cases."""
    return any(map(_OTHER_QUANTITY.fullmatch, header_parts(header)))


def mentioned_measure(header: str) -> str | None:
    """The count that a longer header speaks of, as dengue_cases does."""
    parts = () if is_other_quantity(header) else header_parts(header)
    return next(
        (name for name, pattern in _MEASURE_WORDS.items() if any(re.fullmatch(pattern, x) for x in parts)), None
    )


def is_stamp(header: str) -> bool:
    """Whether a column of dates says when the file was made, or something else than when the cases were."""
    return bool(_NOT_WHEN_IT_HAPPENED.search(fold(header)))


def is_row_number(header: str) -> bool:
    return fold(header) in ("", "index", "row", "rowid", "unnamed0", "fid", "objectid")


def says_cumulative(header: str) -> bool | None:
    parts = _PARTS.findall(fold(header)) if measure_of(header) else header_parts(header)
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
    # Dates that have more dates below them are data, however many columns of them there are.
    last = [rows[i] for i in candidates[2:][-3:]]
    of_dates = {j for j in range(min(map(len, last), default=0))[:60] if all(is_date(row[j]) for row in last)}
    scores = {i: _header_words([x for j, x in enumerate(rows[i]) if j not in of_dates]) for i in candidates[:12]}
    best = max(scores, key=lambda i: scores[i])
    if not scores[best]:
        best = next(i for i in candidates if filled[i] >= usual - 1)
        if any(map(_is_dated, rows[best])) and any(map(is_number, rows[best])):
            return None
    return best


def stacked_header(rows: Sequence[Sequence[str]], top: int) -> tuple[list[str], int]:
    """The header and its last row. Two rows are joined where the upper one groups the lower, as years do measures."""
    own = [cell for cell in rows[top] if cell]
    for first in (top - 1, top):
        if first < 0 or first + 1 >= len(rows):
            continue
        upper, lower = (
            [*row, *[""] * (max(len(rows[first]), len(rows[first + 1])) - len(row))] for row in rows[first : first + 2]
        )
        timed = [sum(is_date(x) or named_period(x) is not None for x in row) for row in (upper, lower)]
        has_data = any(is_number(x) and named_period(x) is None for x in (*upper, *lower))
        is_grouping = (
            sum(map(bool, upper)) > 1 and not has_data and (not upper[0] or not lower[0] or upper[0] == lower[0])
        )
        if is_grouping and (len(set(own)) < len(own) or max(timed) > 1):
            groups = [next(filter(None, upper[i::-1]), "") for i in range(len(upper))]
            joined = [
                (f"{a} {b}" if a != b else a).strip() if b else x for a, b, x in zip(groups, lower, upper, strict=True)
            ]
            if len(set(named := [cell for cell in joined if cell])) == len(named):
                return joined, first + 1
    return list(rows[top]), top


def other_names(rows: Sequence[Sequence[str]], top: int | None) -> Sequence[str]:
    """The row above the header, if it is as full. Or, of two joined rows, the lower names that occur only once."""
    if top is None:
        return ()
    if top and sum(map(bool, rows[top - 1])) >= max(2, sum(map(bool, rows[top]))):
        return rows[top - 1]
    header, last = stacked_header(rows, top)
    return () if header == list(rows[top]) else [x if rows[last].count(x) == 1 else "" for x in rows[last]]


def _header_words(row: Sequence[str]) -> int:
    cells = [cell for cell in row[:60] if cell and not is_number(cell)]
    dates = sum(map(_is_dated, cells))
    if dates and (dates < 2 or dates < len(row[:60]) / 4) and any(map(is_number, row[:60])):
        return 0  # a row of data, or a title such as "Date, 2020-05-01"
    known = sum(fold(cell) in _KNOWN or measure_of(cell) is not None for cell in cells)
    return known + (dates if dates > 1 else 0)


def _is_dated(cell: str) -> bool:
    return is_date(cell) or (named_period(cell) is not None and not is_number(cell))
