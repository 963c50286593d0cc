"""Files that could give wrong numbers without a word: codes, totals, wrong columns, jumps and odd ids."""

import numpy as np
import pandas as pd
import pytest
from data.data_samples import (
    DAYS,
    DELAWARE,
    NEW,
    accounted,
    decided,
    kinds,
    long_table,
    read,
    repair,
    squares,
    times_table,
    written,
)
from numpy import nan
from numpy.testing import assert_array_equal

from spacetime_sir import InputError, county_panel

CAROLINA = county_panel("SC", DAYS).regions
COUNTS = long_table(np.ones((46, 3)), ids=CAROLINA)


@pytest.mark.parametrize("code", [-999, -9999, -99, -999.9, -666666666, -888888888, 9999, -1, -3.4e38])
def test_a_code_for_a_missing_covariate(code):
    x = pd.Series(np.linspace(0.1, 0.9, 46), index=CAROLINA)
    x.iloc[7] = code
    panel = read(COUNTS, covariates={"x": x})
    assert 0.1 <= panel.covariates["x"].min() < panel.covariates["x"].max() <= 0.9
    assert repair(panel, "covariate-filled").regions == (CAROLINA[7],)


def test_a_real_number_that_looks_like_a_code_is_kept_and_an_absurd_one_named():
    x = pd.Series(np.linspace(-99, 20, 46), index=CAROLINA)
    assert read(COUNTS, covariates={"x": x}).covariates["x"][0] == -99
    x.iloc[3] = 123_456
    assert "123,456" in repair(read(COUNTS, covariates={"x": x}), "outlier").message


@pytest.mark.parametrize("code", [-999, -9999, -9, 999999, "NA", ""])
def test_a_missing_new_count_stays_missing_even_if_it_leads(code):
    new = NEW.astype(object)
    new[0, :2] = code
    assert np.argwhere(np.isnan(read(long_table(new)).cases)).tolist() == [[0, 0], [0, 1]]


def test_a_code_is_no_population():
    with pytest.raises(InputError, match="Sussex"):
        read(long_table(), population=dict(zip(DELAWARE, [5000, 6000, -999], strict=True)))


def test_the_decimal_zeros_of_counts_are_no_thousands(tmp_path):
    assert_array_equal(read(written(tmp_path, long_table().to_csv(index=False, float_format="%.3f"))).cases, NEW)


FOUR = np.vstack([NEW, NEW[:1] * 2])


def test_levels_named_in_a_column():
    series = [FOUR.sum(axis=0), FOUR[:2].sum(axis=0), FOUR[2:].sum(axis=0), *FOUR]
    table = long_table(series, ids=["Land", "East", "West", *"abcd"], key="area")
    levels = np.repeat(["nation", "region", "region", *["town"] * 4], 30)
    assert read(table.assign(area_type=levels)).regions == tuple("abcd")
    assert read(table).regions == tuple("abcd")
    with pytest.raises(InputError, match="several levels"):
        read(pd.concat(table[table.area == x] for x in ("Land", "East", "West", *"acbd")))
    with pytest.raises(InputError, match="--where 'area_type=town'"):
        read(table.assign(area_type=levels).query("area != 'd'"))


@pytest.mark.parametrize(
    "ids",
    [["FR", "FR1", "FR2", "FR11", "FR12", "FR21", "FR22"], ["0000", "1100", "1200", *["1101", "1102", "1201", "1202"]]],
)
def test_levels_that_only_the_codes_show(ids):
    series = [FOUR.sum(axis=0), FOUR[:2].sum(axis=0), FOUR[2:].sum(axis=0), *FOUR]
    assert_array_equal(read(long_table(series, ids=ids, key="nuts_code")).cases, FOUR)


def test_a_national_row_with_the_unassigned_in_it_but_not_a_large_city():
    assert read(long_table([*FOUR, FOUR.sum(axis=0) + 3], ids=[*"abcd", "Ruritania"], key="region")).regions == tuple(
        "abcd"
    )
    city = np.random.default_rng(2).poisson(FOUR.sum(axis=0).mean(), 30)
    assert len(read(long_table([*FOUR, city], ids=[*"abcd", "Capital"], key="region")).regions) == 5


def stratified(**parts):
    return pd.concat([long_table(values).assign(group=label) for label, values in parts.items()])


@pytest.mark.parametrize("label", ["Total", "All ages", "Both sexes", "T", "9", "00+"])
def test_a_stratum_that_is_the_total(label):
    table = stratified(**{"young": NEW // 3, "old": NEW - NEW // 3, label: NEW})
    panel = read(table, sum_rows=True)
    assert_array_equal(panel.cases, NEW)
    assert f"group = {label}" in repair(panel, "total").message


def test_totals_of_two_stratifications():
    cells = {("f", "y"): NEW // 4, ("f", "o"): NEW // 2 - NEW // 4, ("m", "y"): NEW // 5}
    cells["m", "o"] = NEW - sum(cells.values())
    table = pd.concat([long_table(x).assign(sex=sex, age=age) for (sex, age), x in cells.items()])
    margins = [
        table.assign(**dict.fromkeys(over, "All")).groupby(["date", "fips", "sex", "age"], as_index=False).sum()
        for over in (["sex"], ["age"], ["sex", "age"])
    ]
    for rows in ([table, *margins], margins):
        assert_array_equal(read(pd.concat(rows), sum_rows=True).cases, NEW)


@pytest.mark.parametrize(
    "table",
    [
        stratified(cases=NEW, deaths=NEW // 9),
        stratified(cases=NEW, tests=NEW * 9),
        stratified(Total=NEW, old=NEW // 3),
        stratified(a=NEW // 2, b=NEW - NEW // 2, c=NEW // 9, d=NEW - NEW // 9).assign(
            by=np.repeat(["sex", "age"], 180)
        ),
    ],
)
def test_rows_that_must_not_be_added(table):
    with pytest.raises(InputError, match="--where"):
        read(table, sum_rows=True)


def test_parts_that_only_look_like_totals_are_added():
    assert_array_equal(read(stratified(active=NEW, recovered=NEW, dead=NEW), sum_rows=True).cases, 3 * NEW)
    sexes = stratified(a=NEW * 100, b=NEW * 300, c=NEW * 200, d=NEW * 201).assign(sex=np.repeat(["f", "m"], 180))
    assert_array_equal(read(sexes, sum_rows=True).cases, 801 * NEW)


def test_adding_is_not_advised_for_rows_of_different_measures():
    with pytest.raises(InputError, match="--where") as refusal:
        read(stratified(cases=NEW, deaths=NEW // 9))
    assert "--sum-rows" not in str(refusal.value)


@pytest.mark.parametrize("header", ["case_number", "Case", "n", "tests", "total_tests", "cases_per_100k"])
def test_what_is_no_count_of_cases(header):
    with pytest.raises(InputError, match="no column of cases"):
        read(long_table(np.arange(1, 91).reshape(3, 30), column=header))


def test_a_release_stamp_is_not_the_date():
    table = long_table().rename(columns={"date": "specimen collected"})
    for header in ("date", "Data as of", "last_updated"):
        assert read(table.assign(**{header: "2021-01-05"})).dates.equals(DAYS)


def test_deaths_are_read_or_left_empty():
    assert_array_equal(read(long_table().assign(**{"Count of Illness Deaths": NEW.ravel() // 9})).deaths, NEW // 9)
    panel = read(long_table().assign(deaths_at_home=1, deaths_in_care=2))
    assert np.isnan(panel.deaths).all()
    assert "deaths_at_home" in repair(panel, "unread-deaths").message


def line_list():
    cases = long_table(NEW[[0, 2]], ids=["Kent", "Sussex"], key="county")
    cases = cases.loc[cases.index.repeat(cases.pop("new_cases").astype(int))].reset_index(drop=True)
    return cases.assign(id=cases.index + 1, age=cases.index % 80)


def test_a_line_list():
    with pytest.raises(InputError, match="--line-list"):
        read(line_list(), state="DE")
    assert_array_equal(read(line_list(), state="DE", line_list=True).cases, NEW * [[1], [0], [1]])
    months = read(line_list(), state="DE", line_list=True, period="month")
    assert months.cases[0].tolist() == [NEW[0, :12].sum(), NEW[0, 12:].sum()]
    assert (
        read(line_list().drop(columns="date"), line_list=True).cases[:, 0].tolist() == NEW[[0, 2]].sum(axis=1).tolist()
    )


def test_a_line_lists_own_numbers_and_outcomes_are_no_regions():
    cases = pd.DataFrame({"case_id": range(8), "onset": ["2020-01-01", "2020-01-02"] * 4, "outcome": list("xy") * 4})
    assert read(cases, line_list=True).regions == ("total",)
    assert read(cases.assign(zone=list("AABB") * 2), line_list=True).regions == ("A", "B")


def test_cases_without_a_date_or_a_region_are_accounted_for():
    cases = line_list()
    cases.loc[5:6, "date"], cases.loc[9, "county"] = "", "Unknown"
    panel = read(cases, state="DE", line_list=True)
    assert (repair(panel, "undated").removed, accounted(panel)) == (2, len(cases))


def test_the_times_headers_alone_do_not_make_running_totals():
    growing = np.array([[1, 2, 4, 3, 9, 14, 12, 20], [3, 5, 9, 15, 14, 30, 41, 55], [1, 3, 4, 8, 7, 12, 19, 25]])
    table = times_table().query("date < '2020-03-28'").assign(cases=growing.ravel())
    with pytest.raises(InputError, match="--counts"):
        read(table.drop(columns="deaths"))
    assert "--counts" in decided(read(table), "counts").reason


@pytest.mark.parametrize("key", ["IdLandkreis", "ags", "municipio", "district", "zip"])
def test_five_digits_alone_do_not_make_a_table_american(key):
    panel = read(long_table(ids=["01001", "01003", "01051"], key=key))
    assert (panel.population, panel.shapes, panel.names) == (None, None, ("01001", "01003", "01051"))


def test_cities_in_a_table_of_states():
    ids = ["New York", "New York City", "Chicago", *["Ohio", "Iowa", "Utah", "Texas", "Maine", "Idaho", "Oregon"]]
    panel = read(long_table(NEW[np.arange(10) % 3], ids=ids, key="jurisdiction"))
    assert (len(panel.regions), repair(panel, "off-map").removed) == (8, NEW[2].sum())
    assert_array_equal(panel.cases[panel.regions.index("36")], NEW[0] + NEW[1])


@pytest.mark.parametrize(("dates", "wrong"), [([9], 90_000), ([9], 0), ([9, 10], 5000)])
def test_a_total_that_jumps_and_returns(dates, wrong):
    totals = NEW.cumsum(axis=1)
    totals[1, dates] = wrong
    panel = read(long_table(totals, column="total_cases"))
    expected = NEW.copy()
    expected[1, dates[0] : dates[-1] + 2] = nan
    assert_array_equal(panel.cases, expected)
    assert ("New Castle (10003) on 2020-03-29" in repair(panel, "jumps").message, accounted(panel)) == (True, NEW.sum())


def test_a_lasting_correction_is_no_jump():
    totals = NEW.cumsum(axis=1)
    totals[1, 9:] -= 300
    assert kinds(read(long_table(totals, column="total_cases"))) == {"negatives"}


def test_nor_is_a_revision_of_the_size_of_a_days_cases():
    totals = 900 * np.arange(30.0)
    totals[10:] -= 1790
    assert kinds(read(long_table([totals], ["A"], "total_cases", "region"))) == {"negatives"}


def test_na_is_a_code_among_codes():
    assert read(long_table(ids=["MI", "NA", "RM"], key="region")).regions == ("MI", "NA", "RM")


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (["Bolzano", "Alacant/Alicante", "Roma"], ["Bolzano/Bozen", "Alicante/Alacant", "Roma"]),
        (["330455", "355030", "310620"], ["3304557", "3550308", "3106200"]),
        (["330455 Rio de Janeiro", "355030 Santos", "310620 Betim"], ["3304557", "3550308", "3106200"]),
    ],
)
def test_names_in_two_languages_and_check_digits(ours, theirs):
    people = dict(zip(ours, [10, 20, 30], strict=True))
    panel = read(long_table(ids=ours, key="region"), shapes=squares(theirs), population=people)
    order = [panel.regions.index(x) for x in theirs]
    assert_array_equal(panel.cases[order], NEW)
    assert panel.population[order].tolist() == [10, 20, 30]


@pytest.mark.parametrize("nowhere", ["0-1", "-1", "9999", "Unknown", "Município ignorado", "not recorded"])
def test_a_placeholder_is_no_region(nowhere):
    panel = read(long_table(FOUR, ids=["1001", "1002", "2000", nowhere], key="district"))
    assert (len(panel.regions), repair(panel, "unassigned").removed) == (3, FOUR[3].sum())


def test_a_city_under_one_of_its_counties():
    assert "lumped-city" in kinds(read(long_table(ids=["36059", "36061", "36119"])))


def test_the_sheet_that_fits_or_is_named(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        pd.DataFrame({"age": range(500), "rate": 0.5}).to_excel(book, sheet_name="by age", index=False)
        long_table().to_excel(book, sheet_name="influenza", index=False)
        long_table(NEW * 2).to_excel(book, sheet_name="RSV", index=False)
        pd.DataFrame({"fips": list(DELAWARE), "people": [7, 8, 9]}).to_excel(book, sheet_name="census", index=False)
    with pytest.raises(InputError, match=r"influenza, RSV\. Choose with --sheet"):
        read(path)
    panel = read(path, sheet="rsv", population=(path, "people"))
    assert (panel.cases.sum(), panel.population.tolist()) == (2 * NEW.sum(), [7, 8, 9])


@pytest.mark.parametrize("name", ["T001", "Share who smoke"])
def test_either_of_two_header_rows_names_a_column(tmp_path, name):
    rows = ["FIPS,Name of Area,Share who smoke", "Geo_FIPS,Geo_NAME,T001"]
    path = written(tmp_path, rows + [f"{fips},{county},0.{fips[-1]}" for fips, county in DELAWARE.items()])
    assert read(long_table(), covariates={"s": (path, name)}).covariates["s"].tolist() == [0.1, 0.3, 0.5]


def test_the_record_names_every_column():
    panel = read(long_table().assign(tests=7, updated="2021-01-01", total_cases=1))
    said = {(x.subject, x.choice) for x in panel.reading.decisions}
    assert said >= {("region", "fips"), ("date", "date"), ("cases", "new_cases"), ("counts", "new")}
    assert {choice for subject, choice in said if subject == "unused"} == {"tests", "updated", "total_cases"}


@pytest.mark.parametrize(
    "top",
    [
        ["County,Cases,Deaths,Cases,Deaths", ",2018,2018,2019,2019"],
        [",2018,,2019,", "County,Cases,Deaths,Cases,Deaths"],
    ],
)
def test_a_header_whose_upper_row_groups_the_lower(tmp_path, top):
    panel = read(written(tmp_path, [*top, "A,5,0,6,1", "B,7,1,4,2"]))
    assert (panel.cases.tolist(), panel.deaths.tolist()) == ([[5, 6], [7, 4]], [[0, 1], [1, 2]])


def test_two_columns_of_dates_do_not_make_a_row_the_header(tmp_path):
    rows = [f"{x},2020-0{m}-01,2020-0{m}-28,{9 - m}" for x in ("Acre", "Bahia") for m in (1, 2, 3)]
    panel = read(written(tmp_path, ["adm_1_name,calendar_start_date,calendar_end_date,dengue_total", *rows]))
    assert (panel.period, panel.cases.tolist()) == ("month", [[8, 7, 6]] * 2)


def test_headers_that_say_how_their_cases_are_dated():
    table = long_table(column="newCasesBySpecimenDate").assign(cumCasesBySpecimenDate=NEW.cumsum(axis=1).ravel())
    assert_array_equal(read(table).cases, NEW)


def test_the_finest_column_names_the_regions():
    states = long_table(ids=["Georgia", "Ohio", "Texas"], key="state").assign(region=np.repeat(["S", "MW", "S"], 30))
    assert read(states).regions == ("13", "39", "48")
    assert read(long_table(ids="ABC", key="city").assign(province="Groningen")).regions == tuple("ABC")


def test_the_census_divisions_among_states():
    ids = ["MAINE", "VERMONT", "OHIO", "NEW ENGLAND", "E.N. CENTRAL", "US RESIDENTS"]
    table = long_table([*NEW, NEW[:2].sum(axis=0), NEW[2], NEW.sum(axis=0)], ids=ids, key="Reporting Area")
    assert read(table).cases.sum() == NEW.sum()


def test_two_national_rows():
    table = long_table([*FOUR, FOUR.sum(axis=0), FOUR.sum(axis=0) + 1], ids=[*"abcd", "CH", "CHFL"], key="region")
    assert read(table).regions == tuple("abcd")
