"""Ids, names, merged areas, and the choice of regions."""

import numpy as np
import pandas as pd
import pytest
from data.data_samples import DAYS, DELAWARE, NEW, accounted, long_table, read, repair, times_table
from numpy.testing import assert_array_equal

from spacetime_sir import InputError
from spacetime_sir.data.geography.maps import county_panel

CITY = "36005+36047+36061+36081+36085"
RISING = np.arange(1, 31)


def cases_in(panel, region):
    return panel.cases[panel.regions.index(region)]


@pytest.mark.parametrize("code", [1001, 1001.0, "01001", "1001.0", "'01001", "1,001", "84001001"])
def test_spellings_of_a_fips_code(code):
    assert read(long_table(NEW[:1], ids=[code])).regions == ("01001",)


@pytest.mark.parametrize(
    ("state", "name", "fips"),
    [
        ("NM", "DONA ANA", "35013"),
        ("NM", "DoÃ±a Ana County", "35013"),
        ("LA", "Saint John the Baptist Parish", "22095"),
        ("LA", "La Salle", "22059"),
        ("MD", "St Marys Co.", "24037"),
        ("MD", "Baltimore County", "24005"),
        ("MD", "City of Baltimore", "24510"),
        ("VA", "James City", "51095"),
        ("NV", "Carson City", "32510"),
        ("ND", "Cass", "38017"),
        ("SD", "Shannon County", "46102"),
        ("OR", "Washington", "41067"),
        ("AK", "Juneau City and Borough", "02110"),
    ],
)
def test_county_names(state, name, fips):
    table = long_table(NEW[:1], ids=[name], key="county")
    assert read(table.assign(state=state)).regions == (fips,)
    assert_array_equal(cases_in(read(table, state=state), fips), NEW[0])


def test_a_name_that_two_counties_share():
    with pytest.raises(InputError, match=r"Baltimore County \(24005\), Baltimore city \(24510\)"):
        read(long_table(NEW[:2], ids=["Baltimore", "Howard"], key="county"), state="MD")
    panel = read(long_table(NEW[:2], ids=["Baltimore", "Baltimore city"], key="county"), state="MD")
    assert_array_equal(cases_in(panel, "24005"), NEW[0])
    with pytest.raises(InputError, match="could be"):
        read(long_table(NEW[:2], ids=["Union", "Aiken"], key="county"), state=["SC", "NC"])


def test_new_york_city_is_one_region():
    table = times_table([("New York City", "", RISING * 9)], "New York", {"36059": "Nassau", "36119": "Westchester"})
    apart = county_panel("NY", DAYS)
    x = pd.Series(np.arange(62.0), index=apart.regions)
    panel = read(table, covariates={"x": x})
    city, boroughs = panel.regions.index(CITY), [apart.regions.index(fips) for fips in CITY.split("+")]
    assert (len(panel.regions), panel.names[city], panel.population[city]) == (58, "New York City", 8_336_817)
    assert panel.shapes.iloc[city].area == pytest.approx(sum(shape.area for shape in apart.shapes.iloc[boroughs]))
    assert panel.covariates["x"][city] == pytest.approx(np.average(boroughs, weights=apart.population[boroughs]))
    assert {panel.regions[i] for i in panel.graph.adjacency[[city]].indices} == {"36059", "36119"}
    assert repair(panel, "merged").cases == 270
    assert read(table, region="Kings").regions == (CITY,)
    assert read(panel.to_frame(), cumulative=False).regions == panel.regions


def test_the_city_beside_its_boroughs_is_not_counted_twice():
    boroughs = [(fips, fips, RISING) for fips in CITY.split("+")]
    panel = read(times_table([*boroughs, ("New York City", "", RISING * 5)], "New York", {}))
    assert (len(panel.regions), panel.cases.sum()) == (62, 150)


def test_the_city_under_manhattans_code():
    totals = [RISING * 20 * (fips == "36061") for fips in CITY.split("+")]
    assert read(long_table(totals, ids=CITY.split("+"), column="total_cases")).regions == (CITY,)


@pytest.mark.parametrize(
    ("name", "fips", "kind"),
    [
        ("Unknown", "", "unassigned"),
        ("Unassigned", "90010", "unassigned"),
        ("Out of DE", "80010", "unassigned"),
        ("Statewide Unallocated", "0", "unassigned"),
        ("Grand Princess Cruise Ship", "10000", "ship"),
        ("Kansas City", "", "city"),
        ("Federal Correctional Institution (FCI)", "", "prison"),
        ("Atlantis", "10777", "off-map"),
    ],
)
def test_rows_that_are_no_county_are_left_out_with_their_share(name, fips, kind):
    panel = read(times_table([(name, fips, RISING * 2)]), state="DE")
    assert_array_equal(panel.cases, NEW)
    assert (repair(panel, kind).removed, accounted(panel)) == (60, NEW.sum() + 60)
    assert repair(panel, kind).share == pytest.approx(60 / (NEW.sum() + 60))


def test_a_renamed_county_is_one_series():
    table = long_table([RISING], ids=["46113"], column="total_cases")
    table.loc[15:, "fips"] = "46102"
    panel = read(table)
    assert (panel.regions, panel.cases.tolist()) == (("46102",), [[1] * 30])
    assert "46113 to 46102" in repair(panel, "renamed").message


@pytest.mark.parametrize(
    ("state", "ids", "change"),
    [("CT", ["09110", "09120", "09190"], "planning regions"), ("AK", ["02020", "02063", "02066"], "split")],
)
def test_redrawn_boundaries_are_refused(state, ids, change):
    with pytest.raises(InputError, match=f"{change}.*--shapes"):
        read(long_table(ids=ids), state=state)


def test_a_covariate_on_redrawn_boundaries_is_refused():
    with pytest.raises(InputError, match="planning regions"):
        read(long_table(ids=["09001", "09003", "09005"]), covariates={"x": {"09110": 1, "09120": 2}})


@pytest.mark.parametrize(
    ("name", "fips"), [("Virgin Islands", "78"), ("Northern Mariana Islands", "69"), ("Washington, D.C.", "11")]
)
def test_a_state_is_chosen_by_any_name_that_it_is_read_by(name, fips):
    rows = [(day, *state, i + 1) for state in ((name, fips), ("Ohio", "39")) for i, day in enumerate(DAYS)]
    assert read(pd.DataFrame(rows, columns=["date", "state", "fips", "cases"]), region=name).regions == (fips,)


def test_counties_by_name_or_id():
    panel = read(times_table(), region=["sussex county", 10001])
    assert (panel.regions, len(panel.graph.edges), panel.total_id) == (("10001", "10005"), 1, "total")
    assert_array_equal(panel.cases, NEW[[0, 2]])
    with pytest.raises(InputError, match=r"'Susex' is not in.*Did you mean Sussex"):
        read(times_table(), region="Susex")
    with pytest.raises(InputError, match="holds it"):
        read(times_table(), region=["Kent", "Delaware"])


def test_a_state_is_the_sum_of_its_rows_with_the_unknown():
    table = times_table([("Unknown", "", RISING)])
    for options in ({"region": "Delaware"}, {"region": "DE"}, {"by": "state"}):
        panel = read(table, **options)
        assert (panel.regions, panel.population.tolist()) == (("10",), [973_764])
        assert_array_equal(panel.cases[0], NEW.sum(axis=0) + 1)
    assert read(table, region="Delaware", by="county").regions == tuple(DELAWARE)


@pytest.mark.parametrize(("name", "fips"), [("Delaware", "10000"), ("Delaware", ""), ("All counties", "")])
def test_a_states_own_row_is_not_added_to_its_counties(name, fips):
    table = times_table([(name, fips, NEW.sum(axis=0).cumsum())])
    assert_array_equal(read(table).cases, NEW)
    assert read(table, by="state").cases.sum() == NEW.sum()


@pytest.mark.parametrize(("key", "ids"), [("state", ["ga", "North Carolina", "SC"]), ("fips", [13, 37, 45])])
def test_a_table_of_states(key, ids):
    panel = read(long_table(ids=ids, key=key))
    assert (panel.names, len(panel.graph.edges)) == (("Georgia", "North Carolina", "South Carolina"), 3)
    assert_array_equal(read(long_table(ids=ids, key=key), state="SC").cases, NEW[2:])


def test_a_single_series_is_of_the_region_named():
    table = long_table(NEW[:1], ids=["x"]).drop(columns="fips")
    assert read(table).regions == ("total",)
    assert read(table, state="TN").population.tolist() == [6_829_174]
    assert read(table, region="Ruritania", population=5e6).names == ("Ruritania",)


def test_a_postal_code_alone_does_not_make_a_table_american():
    table = long_table(ids=["Blumenau", "Itajaí", "Joinville"], key="name").assign(state="SC")
    assert read(table).regions == ("Blumenau", "Itajaí", "Joinville")
    with pytest.raises(InputError, match="Only 0 of the 3"):
        read(table, state="SC")
    assert read(long_table(ids=[f"{x} County, Delaware" for x in DELAWARE.values()], key="name")).title == "Delaware"


def test_a_sum_of_some_parts_is_not_passed_off_as_the_whole():
    assert "2 of its 3" in repair(read(long_table().iloc[:60], by="state"), "partial").message
    assert "1 of its 51" in repair(read(times_table(), by="country"), "partial").message


def test_namesakes_in_two_provinces_stay_apart():
    table = long_table(ids=["Centro", "Centro", "Norte"], key="district").assign(province=np.repeat(list("ABB"), 30))
    assert read(table).regions == ("Centro, A", "Centro, B", "Norte")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state": "XX"}, "no US state 'XX'"),
        ({"state": "TX"}, "no rows for Texas. It has Delaware"),
        ({"state": ["DE", "MD"]}, "no rows for Maryland"),
        ({"by": "age"}, "column of age groups"),
    ],
)
def test_a_choice_that_the_file_cannot_meet(options, message):
    with pytest.raises(InputError, match=message):
        read(times_table(), **options)


def test_little_matches():
    with pytest.raises(InputError, match=r"Only 0 of the 3 .* file has East, North, West; the map has 10001"):
        read(long_table(ids=["North", "East", "West"], key="county"), state="DE")
