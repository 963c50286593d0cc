"""The publishers' tables that are known by their columns."""

from dataclasses import dataclass, replace

from spacetime_sir.data.tables.table import Table
from spacetime_sir.spatial.names import fold


@dataclass(frozen=True)
class Layout:
    """A publisher's table.

    Attributes:
        signature: The columns that identify it.
        roles: ``role=column`` pairs. Ordinary names serve for the roles not listed.
        country: Where its regions lie, if it has no column for that.
        level: What its regions are summed to by default.
        listed_from_first_case: A region without a row has had no case.
        grouped: A row is a group of cases, so rows add up and a day without one is zero.
        extras: Columns that pass into ``Panel.extras``, or ``*`` for all the others.
    """

    title: str = ""
    signature: str = ""
    roles: str = ""
    cumulative: bool | None = None
    country: str = ""
    level: str = ""
    listed_from_first_case: bool = False
    grouped: bool = False
    extras: str = ""


_TIMES = Layout("the New York Times", cumulative=True, country="US", listed_from_first_case=True)
_HOPKINS = Layout("Johns Hopkins", cumulative=True)
_ITALY = Layout("the Protezione Civile", cumulative=True, country="Italy")
_OWID = Layout("Our World in Data", cumulative=False, extras="new_tests total_tests")
_OWID_COUNTS = "cases=new_cases deaths=new_deaths region= name="
RKI = Layout(
    "the Robert Koch-Institut",
    "IdLandkreis Meldedatum AnzahlFall",
    "date=Meldedatum region=IdLandkreis name=Landkreis state= cases=AnzahlFall deaths=AnzahlTodesfall "
    "recovered=AnzahlGenesen age=Altersgruppe "
    "cases_flag=NeuerFall deaths_flag=NeuerTodesfall recovered_flag=NeuGenesen",
    cumulative=False,
    country="Germany",
    grouped=True,
)
LAYOUTS = (
    replace(_TIMES, signature="date county state fips cases deaths"),
    replace(_TIMES, signature="date county state fips cases", cumulative=None),
    replace(_TIMES, signature="date state fips cases deaths"),
    replace(_HOPKINS, signature="FIPS Admin2 Province_State", country="US"),
    replace(_HOPKINS, signature="Province/State Country/Region Lat", level="country"),
    Layout("USAFacts", "countyFIPS County_Name State StateFIPS", cumulative=True, country="US"),
    RKI,
    Layout(
        "the Robert Koch-Institut's situation reports",
        "reported deaths est_recovered",
        "cases=reported deaths=deaths recovered=est_recovered",
        cumulative=True,
        country="Germany",
        extras="*",
    ),
    replace(
        _OWID, signature="location date total_cases new_cases", roles=f"country=location iso=iso_code {_OWID_COUNTS}"
    ),
    replace(_OWID, signature="country code date total_cases new_cases", roles=f"iso=code {_OWID_COUNTS}"),
    Layout(
        "Google",
        "country_region_code country_region sub_region_1 sub_region_2",
        "region=census_fips_code name=sub_region_2 state=sub_region_1 iso=country_region_code metro=metro_area",
    ),
    replace(
        _ITALY,
        signature="data stato totale_casi",
        roles="region=codice_provincia name=denominazione_provincia state=denominazione_regione cases=totale_casi "
        "deaths=deceduti recovered=dimessi_guariti active=totale_positivi",
        extras="totale_ospedalizzati ricoverati_con_sintomi terapia_intensiva isolamento_domiciliare tamponi",
    ),
    Layout("CDC WONDER", "Notes Deaths Population", "cases=Deaths deaths=", cumulative=False, country="US"),
    Layout("the Census Bureau", "SUMLEV STATE COUNTY", "region=COUNTY name=CTYNAME state=STATE", country="US"),
)


def layout_of(table: Table) -> Layout:
    return next((x for x in LAYOUTS if all(fold(name) in table.keys for name in x.signature.split())), Layout())
