"""The publishers that ``--source`` can download from."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from spacetime_sir.core.errors import InputError, require_choice
from spacetime_sir.core.provenance import Source
from spacetime_sir.data.ledger import Ledger
from spacetime_sir.data.options import Options
from spacetime_sir.data.publishers.download import fetch
from spacetime_sir.data.tables import files
from spacetime_sir.data.tables.dates import iso
from spacetime_sir.data.tables.opening import from_bytes
from spacetime_sir.data.tables.periods import day_of
from spacetime_sir.data.tables.table import Table

_TIMES = "https://raw.githubusercontent.com/nytimes/covid-19-data/master/"
_HOPKINS = (
    "https://raw.githubusercontent.com/CSSEGISandData/COVID-19/master/csse_covid_19_data/csse_covid_19_time_series/"
    "time_series_covid19_"
)
_ITALY = "https://raw.githubusercontent.com/pcm-dpc/COVID-19/master/"
_RKI = (
    "https://github.com/robert-koch-institut/SARS-CoV-2-Infektionen_in_Deutschland/raw/main/"
    "Aktuell_Deutschland_SarsCov2_Infektionen.csv"
)
_OWID = (
    "https://catalog.ourworldindata.org/garden/covid/latest/compact/compact.csv",
    "https://raw.githubusercontent.com/owid/covid-19-data/master/public/data/owid-covid-data.csv",
)
_TIMES_YEARS = range(2020, 2024)


@dataclass(frozen=True)
class Publisher:
    """``addresses`` has, for each measure, the address and any fallbacks. A frozen source never changes again."""

    addresses: dict[str, tuple[str, ...]]
    columns: str
    frozen: bool = True


def _hopkins(area: str, *measures: str) -> dict[str, tuple[str, ...]]:
    return {name.replace("confirmed", "cases"): (f"{_HOPKINS}{name}_{area}.csv",) for name in measures}


def _italy(part: str) -> Publisher:
    return Publisher({"cases": (f"{_ITALY}dati-{part}/dpc-covid19-ita-{part}.csv",)}, "data stato totale_casi", False)


SOURCES = {
    "nyt": Publisher({"cases": (_TIMES + "us-counties-{year}.csv",)}, "date county state fips cases deaths"),
    "nyt-states": Publisher({"cases": (_TIMES + "us-states.csv",)}, "date state fips cases deaths"),
    "jhu": Publisher(_hopkins("US", "confirmed", "deaths"), "FIPS Admin2 Province_State"),
    "jhu-global": Publisher(_hopkins("global", "confirmed", "deaths", "recovered"), "Province/State Country/Region"),
    "rki": Publisher({"cases": (_RKI,)}, "IdLandkreis Meldedatum AnzahlFall NeuerFall", frozen=False),
    "owid": Publisher({"cases": _OWID}, "date total_cases new_cases", frozen=False),
    "italy": _italy("andamento-nazionale"),
    "italy-regions": _italy("regioni"),
    "italy-provinces": _italy("province"),
}


def fetch_source(name: str, options: Options, ledger: Ledger) -> dict[str, Table]:
    """The table for each measure that a publisher gives."""
    require_choice("--source", name.lower(), SOURCES)
    if options.refresh and options.offline:
        raise InputError("--refresh forces a download and --offline forbids one. Give one of them.")
    publisher = SOURCES[name.lower()]
    window = day_of(options.start, "--start"), day_of(options.end, "--end")

    def table(measure: str, addresses: tuple[str, ...]) -> Table:
        file = addresses[0].rpartition("/")[2]
        check = partial(_check, columns=publisher.columns.split())
        path, copy = fetch(
            file,
            _mirrored(addresses),
            check,
            ledger,
            frozen=publisher.frozen,
            refresh=options.refresh,
            offline=options.offline,
        )
        if copy.address.rpartition("/")[2] != file:
            ledger.note("fallback", f"{file} came from {copy.address}, an archive that is no longer updated.")
        origin = f"{copy.address} (fetched {datetime.fromtimestamp(copy.fetched, UTC):%Y-%m-%d %H:%M} UTC)"
        ledger.sources.append(Source("counts" if measure == "cases" else measure, origin, copy.sha256))
        return from_bytes(files.read_bytes(path)[0], file)[0]

    tables = {}
    for measure, addresses in publisher.addresses.items():
        years = _years(*window) if "{year}" in addresses[0] else [0]
        tables[measure] = _joined([table(measure, tuple(x.format(year=year) for x in addresses)) for year in years])
    return tables


def _mirrored(addresses: tuple[str, ...]) -> list[str]:
    """With SPACETIME_SIR_MIRROR set, each file is asked of that address alone, under its own name."""
    if not (mirror := os.environ.get("SPACETIME_SIR_MIRROR")):
        return list(addresses)
    if not mirror.startswith(("http://", "https://")):
        raise InputError(f"SPACETIME_SIR_MIRROR is {mirror!r}. Set it to an http:// or https:// address, or unset it.")
    return [f"{mirror.rstrip('/')}/{address.rpartition('/')[2]}" for address in addresses]


def _years(start: int | None, end: int | None) -> list[int]:
    """The Times's yearly files that a window needs, with the day before it for the first difference."""
    first = _TIMES_YEARS[0] if start is None else int(iso(start - 1)[:4])
    last = _TIMES_YEARS[-1] if end is None else int(iso(end)[:4])
    if not (years := [year for year in _TIMES_YEARS if first <= year <= last]):
        raise InputError("The Times's county counts run from January 2020 to March 2023. Change --start or --end.")
    return years


def _check(path: Path, columns: list[str]) -> None:
    table = from_bytes(files.read_bytes(path)[0], str(path))[0]
    if lacking := [name for name in columns if table.find(name) is None]:
        raise InputError(f"{path} lacks the column {lacking[0]}.")
    if not len(table) or table.short[-1]:
        raise InputError(f"{path} is cut short.")


def _joined(tables: list[Table]) -> Table:
    first, last = tables[0], tables[-1]
    if first is last:
        return first
    if any(table.header != first.header for table in tables):
        raise InputError(f"{first.name} to {last.name} differ in their columns. Download them anew with --refresh.")
    encoded = pa.schema((name, pa.dictionary(pa.int32(), pa.string())) for name in first.body.column_names)
    return replace(
        first,
        name=f"{first.name} to {last.name}",
        body=pa.concat_tables(table.body.cast(encoded) for table in tables),
        lines=np.concatenate([table.lines for table in tables]),
        short=np.concatenate([table.short for table in tables]),
    )
