"""The decisions about a table of counts that are known only once it has been read: its columns, period and regions."""

from collections import defaultdict
from collections.abc import Collection

from spacetime_sir.core.errors import listing
from spacetime_sir.core.period import Period
from spacetime_sir.data.counts.rows import Rows
from spacetime_sir.data.geography.selection import Selection
from spacetime_sir.data.ledger import Ledger, counted
from spacetime_sir.data.options import Options
from spacetime_sir.data.publishers.columns import KEYS, MEASURES
from spacetime_sir.data.publishers.times import time_header
from spacetime_sir.data.tables import headers
from spacetime_sir.data.tables.dates import iso


def record_columns(rows: Rows, ledger: Ledger) -> None:
    table, columns = rows.table, rows.columns

    def decide(subject: str, choice: str, reason: str = "") -> None:
        ledger.decide(table.name, subject, choice, reason)

    if columns.layout.title:
        decide("layout", columns.layout.title, "its headers")
    if keys := [role for role in KEYS if role in columns.roles]:
        named = (table.header[columns.roles[role]] or "the row labels" for role in keys)
        decide("region", ", ".join(named), columns.reasons.get(keys[0], ""))
    else:
        decide("region", "a column each" if len(columns.by_region) > 1 else "one, since no column names any")
    if columns.has_times:
        decide("date", time_header(table, columns.roles), columns.reasons.get("date", ""))
    for measure in (measure for measure in MEASURES if measure in rows.values and rows.header(measure)):
        each = (
            f" and {counted(len(found) - 1, 'more column')}"
            if len(found := columns.by_date.get(measure, {})) > 1
            else ""
        )
        decide(measure, rows.header(measure) + each, columns.reasons.get(measure, ""))
    if rows.period is Period.SINGLE:
        decide("period", "one, with no date", "no column or header holds dates")
    else:
        span = " to ".join(dict.fromkeys(rows.period.label(iso(day)) for day in (rows.day.min(), rows.day.max())))
        decide("period", f"{rows.period.noun(2)}, {span}")
    if rows.release is not None:
        decide("releases", table.header[columns.roles["as_of"]], f"the cases are as of {iso(rows.release.max())}")


def record_regions(rows: Rows, selection: Selection, options: Options, ledger: Ledger) -> None:
    atlas = selection.atlas
    size = counted(len(atlas.units), "region")
    if selection.map:
        ledger.decide(rows.table.name, "map", f"{size} of {'--adjacency' if options.shapes is None else '--shapes'}")
    elif atlas.mapped:
        ledger.decide(rows.table.name, "map", f"{size} of the built-in US map", rows.home.reason)
    else:
        ledger.decide(rows.table.name, "map", f"none, for {size}")


def record_unused(rows: Rows, used: Collection[int], options: Options, ledger: Ledger) -> None:
    """``used`` are the columns that gave populations, covariates and the like."""
    table, by_reason = rows.table, defaultdict(list)
    taken = {*used, *rows.columns.extras.values(), *(table.find(name) for name in options.where or ())}
    spare = [*rows.columns.unused(table), *(i for role, i in rows.columns.roles.items() if role == "population")]
    for header in (table.header[i] for i in sorted(spare) if i not in taken and table.header[i]):
        if headers.is_row_number(header):
            by_reason["it numbers the rows"].append(header)
        elif headers.is_stamp(header):
            by_reason["no date of the cases"].append(header)
        elif headers.measure_of(header) or headers.mentioned_measure(header) or headers.is_total(header):
            by_reason["another column has the count; see --column"].append(header)
        else:
            by_reason["not asked for"].append(header)
    for reason, found in by_reason.items():
        ledger.decide(table.name, "unused", listing(found, 8), reason)
