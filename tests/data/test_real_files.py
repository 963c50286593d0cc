"""The publishers' own files. Totals are worked out here with pandas alone."""

import numpy as np
import pandas as pd
import pytest
from data.data_samples import accounted, graph_of, pairs_of, read, repair

from spacetime_sir import InputError

pytestmark = pytest.mark.slow

GLOBAL = "jhu/time_series_covid19_{}_global.csv"
LOOKUP = "jhu/UID_ISO_FIPS_LookUp_Table.csv"
RKI = "rki/RKI_COVID19.csv.gz"
WORKPLACES = "workplaces_percent_change_from_baseline"


@pytest.fixture(scope="module")
def data(shared):
    return shared / "data"


def times_total(table):
    """Each county's last total. The row for unknown counties is dropped whenever it is zero."""
    if "county" not in table:
        return table.groupby("state")["cases"].last().sum()
    last = table.groupby(["state", "county"]).last().reset_index()
    return last.query("county != 'Unknown' or date == date.max()")["cases"].sum()


def last_column(table):
    return table.iloc[:, -1].sum()


@pytest.mark.parametrize(
    ("name", "total"),
    [
        ("nyt/south-carolina.csv", times_total),
        ("nyt/new-mexico.csv", times_total),
        ("nyt/us-counties-to-2020-05-01.csv.gz", times_total),
        ("nyt/live-us-counties.csv", times_total),
        ("nyt/us-states.csv", times_total),
        ("jhu/us-confirmed-to-2020-07-31.csv.gz", last_column),
        ("jhu/us-deaths-to-2020-07-31.csv.gz", last_column),
        ("jhu/six-states-confirmed.csv.gz", last_column),
        ("jhu/six-states-deaths.csv.gz", last_column),
        *[(GLOBAL.format(kind), last_column) for kind in ("confirmed", "deaths", "recovered")],
        ("usafacts/confirmed.csv", last_column),
        ("usafacts/deaths.csv", last_column),
        (RKI, lambda table: table.query("NeuerFall >= 0")["AnzahlFall"].sum()),
        ("other/owid-covid-data.csv.gz", lambda table: table.query("location != 'World'")["new_cases"].sum()),
        ("other/dpc-covid19-ita-andamento-nazionale.csv", lambda table: table["totale_casi"].iloc[-1]),
    ],
)
def test_kept_and_reported_cases_make_the_files_total(data, name, total):
    assert accounted(read(data / name)) == total(pd.read_csv(data / name))


def test_primes_files_without_a_header(data):
    for path in sorted((data / "prime").glob("*/*.dat")):
        assert accounted(read(path)) == pytest.approx(pd.read_csv(path, header=None)[1].sum())


def test_south_carolina(data):
    poverty = {kind: (data / f"census/PovertyEstimates.{kind}", "PCTPOVALL_2018") for kind in ("csv", "xls")}
    population = (data / "census/co-est2019-alldata.csv", "POPESTIMATE2019")
    panel = read(data / "nyt/south-carolina.csv", end="2020-06-29", covariates=poverty, population=population)
    assert accounted(panel) == 34_644
    assert accounted(read(data / "nyt/south-carolina.csv", end="2020-04-12")) == 3_319
    assert panel.covariates["csv"].tolist() == panel.covariates["xls"].tolist()
    assert panel.population.tolist() == read(data / "nyt/south-carolina.csv").population.tolist()


def test_new_york_city_is_one_region_for_the_times_and_five_for_johns_hopkins(data):
    times = read(data / "nyt/us-counties-to-2020-05-01.csv.gz", state="NY")
    hopkins = read(data / "jhu/us-confirmed-to-2020-07-31.csv.gz", state="NY")
    assert (len(times.regions), len(hopkins.regions)) == (58, 62)
    assert times.population.sum() == hopkins.population.sum() == 19_453_561


def test_the_nation_from_johns_hopkins(data):
    deaths = data / "jhu/us-deaths-to-2020-07-31.csv.gz"
    poverty = {"poverty": (data / "census/PovertyEstimates.csv", "PCTPOVALL_2018")}
    panel = read(data / "jhu/us-confirmed-to-2020-07-31.csv.gz", deaths=deaths, state="all", covariates=poverty)
    assert repair(panel, "covariate-filled").regions == ("15005",)
    assert (repair(panel, "city").removed, repair(panel, "ship").removed) == (5798, 152)
    people = dict(zip(panel.names, panel.population, strict=True))
    listed = pd.read_csv(data / LOOKUP).query("84070015 <= UID <= 84070020")
    assert [people[f"{name}, UT"] for name in listed["Admin2"]] == listed["Population"].tolist()
    assert people["Dukes and Nantucket, MA"] == 28_731


def test_puerto_rico_takes_its_populations_from_the_deaths_file(data):
    files = [data / f"jhu/us-{kind}-to-2020-07-31.csv.gz" for kind in ("confirmed", "deaths")]
    panel = read(files[0], deaths=files[1], state="PR")
    assert len(panel.population) == 78


def test_states(data):
    census = (data / "census/co-est2019-alldata.csv", "POPESTIMATE2019")
    for population in (None, census, (data / LOOKUP, "Population")):
        panel = read(data / "nyt/us-states.csv", region=["Tennessee", "NY"], population=population)
        assert panel.population.tolist() == [19_453_561, 6_829_174]


def test_usafacts_populations(data):
    panel = read(data / "usafacts/confirmed.csv", state=["AK", "SD"], population=data / "usafacts/population.csv")
    assert panel.population.sum() == 731_545 + 884_659


def test_countries(data):
    population = (data / LOOKUP, "Population")
    panel = read(data / GLOBAL.format("confirmed"), region=["germany", "Georgia"], population=population)
    totals = pd.Series(panel.cases[1].cumsum(), index=panel.dates)
    assert (totals["2020-03-01"], totals["2020-04-21"]) == (130, 148_291)
    assert panel.population.tolist() == [3_989_175, 83_783_945]
    parts = read(data / GLOBAL.format("confirmed"), region="France", by="state")
    assert "France (mainland)" in parts.regions
    assert accounted(parts) == accounted(read(data / GLOBAL.format("confirmed"), region="France"))
    assert read(data / "other/owid-covid-data.csv.gz", region="DEU").population.tolist() == [83_783_945]
    assert read(data / "other/owid-covid-data.csv.gz", region="World").regions == ("World",)


@pytest.mark.parametrize(("by", "regions"), [("district", 412), ("state", 16), ("age", 7), ("country", 1)])
def test_the_robert_koch_institut(data, by, regions):
    panel = read(data / RKI, by=by)
    assert len(panel.regions) == regions
    assert (panel.cases.sum(), panel.deaths.sum(), panel.extras["recovered"][:, -1].sum()) == (169_575, 7_417, 145_631)


def test_german_states_with_populations_and_mobility(data):
    mobility = {"work": (data / "other/google-mobility.csv", WORKPLACES)}
    options = {"population": (data / LOOKUP, "Population"), "start": "2020-03-01", "end": "2020-04-30"}
    panel = read(data / RKI, region=["Bavaria", "Thüringen"], covariates=mobility, **options)
    assert (panel.regions, panel.population.tolist()) == (("09", "16"), [13_076_721, 2_143_145])
    google = pd.read_csv(mobility["work"][0]).query("sub_region_1 == 'Thuringia' and '2020-03' < date < '2020-05'")
    assert panel.covariates["work"][1].tolist() == google[WORKPLACES].tolist()


def test_county_mobility(data):
    path = data / "other/google-mobility.csv"
    panel = read(data / "nyt/south-carolina.csv", end="2020-05-02", covariates={"work": (path, WORKPLACES)})
    assert panel.covariates["work"][1, -1] == pd.read_csv(path).query("sub_region_2 == 'Aiken County'").iloc[-1, -2]


def test_situation_reports_pass_their_columns_through(data):
    panel = read(data / "rki/situation-reports.csv")
    assert (panel.cases.sum(), panel.deaths.sum(), panel.extras["ICU_clinics"][0, -1]) == (152_438, 5_500, 1_252)


def test_italy(data):
    extras = read(data / "other/dpc-covid19-ita-andamento-nazionale.csv").extras
    levels = np.array([extras[name][0, [0, -1]] for name in ("active", "recovered", "dead", "confirmed")]).T
    assert levels.tolist() == [[221, 1, 7, 229], [477_969, 1_936_289, 86_889, 2_501_147]]


@pytest.mark.parametrize("name", ["census/PovertyEstimates.csv", LOOKUP, "other/google-mobility.csv"])
def test_a_table_of_covariates_is_not_taken_for_counts(data, name):
    with pytest.raises(InputError, match="--covariate"):
        read(data / name)


def test_the_2018_boundaries_against_the_census_bureaus_own_list(data):
    drawn = graph_of(shapes=data / "census/cb_2018_us_county_20m.zip")
    listed = graph_of(adjacency=data / "census/county_adjacency.txt")
    common = sorted(set(drawn.regions) & set(listed.regions))
    ours, theirs = pairs_of(drawn.subgraph(common)), pairs_of(listed.subgraph(common))
    assert (len(common), len(ours & theirs), len(ours - theirs), len(theirs - ours)) == (3218, 9321, 13, 147)
    carolina = [fips for fips in common if fips.startswith("45")]
    assert drawn.subgraph(carolina) == listed.subgraph(carolina) == graph_of(state="SC")


@pytest.mark.parametrize(
    ("folder", "options", "shape", "period", "total"),
    [
        ("risk/scotland", {"adjacency": "edges-islands.csv", "expected": "expected"}, (56, 1), "single", 536),
        ("risk/pennsylvania", {"strata": "race,gender,age"}, (67, 1), "single", 10_279),
        ("risk/glasgow", {"expected": "expected"}, (271, 5), "year", 107_318),
        ("risk/new-york-city", {"population": "population", "min_population": 10}, (1921, 1), "single", 15_490),
        ("risk/dengue", {}, (11, 240), "month", 423_661),
        ("risk/georgia", {"columns": {"cases": "deaths.female"}, "suppressed": "0-9"}, (159, 1), "single", 25_509),
        ("seasons/influenza-germany", {}, (140, 416), "week", 21_921),
        ("seasons/measles", {}, (17, 104), "week", 1_283),
    ],
)
def test_tables_of_risk_and_of_seasons(data, monkeypatch, folder, options, shape, period, total):
    monkeypatch.chdir(data / folder)
    panel = read("counts.csv", **({"adjacency": "edges.csv"} | options))
    assert (panel.cases.shape, panel.period, np.nansum(panel.cases)) == (shape, period, total)


@pytest.mark.thorough
def test_spain(data):
    panel = read(data / "risk/spain/counts.csv.gz", adjacency=data / "risk/spain/edges.csv", expected="exp")
    assert (panel.cases.shape, panel.cases.sum(), len(panel.graph.islands)) == ((7907, 25), 377_950, 1)


def test_ohio_is_standardised_over_its_strata(data):
    path, columns = data / "risk/ohio/counts.csv", {"region": "NAME", "cases": "y"}
    panel = read(path, shapes=path.with_name("boundaries.gpkg"), columns=columns, population="n", strata="gender,race")
    table = pd.read_csv(path)
    pooled = table.groupby(["gender", "race"])[["y", "n"]].transform("sum")
    expected = (table["n"] * pooled["y"] / pooled["n"]).groupby([table["NAME"], table["year"]]).sum().unstack()
    assert panel.cases.sum() == 103_235
    np.testing.assert_allclose(panel.expected, expected.loc[list(panel.regions)])


def test_lyme_disease_joins_the_bundled_map(data):
    folder = data / "risk/lyme"
    panel = read(folder / "LD-Case-Counts-by-County-00-19.csv", population=folder / "population_1990_2017.csv")
    assert (panel.cases.shape, accounted(panel), repair(panel, "unassigned").removed) == ((3142, 20), 593_651, 17_245)
    assert panel.population_by_date[0, [0, 17, 19]].tolist() == [44_021, 55_504, 55_504]


def test_the_releases_of_a_forecast_hub(data):
    folder = data / "seasons/flusight"
    history = (folder / "ilinet-states.csv.gz", "percent_ili")
    panel = read(folder / "vintages-2024-25.csv.gz", population=folder / "locations.csv", history=history)
    table = pd.read_csv(folder / "vintages-2024-25.csv.gz", dtype={"location": str}, parse_dates=["date"])
    assert list(panel.vintages) == sorted(set(table["as_of"]))
    for day, release in table.groupby("as_of"):
        wide = release.pivot(index="location", columns="date", values="value")
        np.testing.assert_array_equal(panel.vintages[day], wide.reindex(index=panel.regions, columns=panel.dates))
    assert (len(panel.regions), panel.history.cases[0, 0]) == (52, 2.13477)


@pytest.mark.parametrize(
    ("name", "options", "total", "shape"),
    [
        ("bilingual-map-name", {"shapes": "map.geojson"}, 172, (3, 8)),
        ("counts-minus-999", {}, 149, (3, 8)),
        ("covariate-second-header", {"covariates": {"s": ("cov.csv", "T001")}}, 172, (3, 8)),
        ("epiweek-yyyyww", {}, 172, (3, 8)),
        ("epoch-local-midnight", {}, 172, (3, 8)),
        ("geopackage-layers", {"shapes": "map.gpkg"}, 172, (3, 8)),
        ("line-list", {"counts": "cases.csv", "line_list": True}, 30, (3, 5)),
        ("monthly-with-sum-rows", {"sum_rows": True}, 172, (3, 8)),
        ("national-row", {"cumulative": False}, 4139, (3, 8)),
        ("nested-levels", {}, 128, (3, 6)),
        ("rki-unrecorded-district", {"counts": "rki.csv"}, 65, (2, 4)),
        ("scrambled-day", {"start": "2021-06-02"}, 50, (3, 7)),
        ("sum-rows-total-stratum", {"sum_rows": True}, 81, (3, 4)),
        ("three-decimals", {}, 172, (3, 8)),
        ("wonder-unreliable", {"cumulative": False, "covariates": {"x": ("export.txt", "Crude Rate")}}, 1198, (33, 6)),
        ("workbook-first-sheet", {"counts": "book.xlsx", "cumulative": False}, 61, (3, 3)),
        ("yearly", {}, 172, (3, 8)),
    ],
)
def test_simulated_counts_in_publishers_awkward_layouts(shared, monkeypatch, name, options, total, shape):
    monkeypatch.chdir(shared / "cases" / name)
    panel = read(**({"counts": "counts.csv"} | options))
    assert (np.nansum(panel.cases), panel.cases.shape) == (total, shape)
