"""Invented counts, written with the habits of statistical offices and of R."""

import numpy as np
import pandas as pd
import pytest
from data.data_samples import NEW, decided, graph_of, kinds, long_table, pairs_of, read, repair, timed_table, written
from numpy.testing import assert_allclose, assert_array_equal

from spacetime_sir import InputError

YEARS = list(range(2015, 2021))
COUNTS = np.random.default_rng(1).poisson([[20], [45], [30], [60]], (4, 6))


def yearly(series=COUNTS, ids="abcd", times=YEARS, header="year"):
    rows = [(x, t, n) for x, row in zip(ids, series, strict=True) for t, n in zip(times, row, strict=False)]
    return pd.DataFrame(rows, columns=["region", header, "cases"])


def ends(panel):
    return tuple(panel.dates[[0, -1]].strftime("%Y-%m-%d"))


@pytest.mark.parametrize(
    ("header", "times", "period", "span"),
    [
        ("SE", [202101, 202102, 202103], "week", ("2021-01-09", "2021-01-23")),
        ("data_iniSE", ["2021-01-03", "2021-01-10", "2021-01-17"], "week", ("2021-01-09", "2021-01-23")),
        ("REF_DATE", ["2018-01", "2018-04", "2018-07", "2018-10"], "quarter", ("2018-03-31", "2018-12-31")),
        ("Quarter", ["Mar-2018", "Jun-2018", "Sep-2018", "Dec-2018"], "quarter", ("2018-03-31", "2018-12-31")),
        ("month", ["01/01/2020", "01/02/2020", "01/03/2020"], "month", ("2020-01-31", "2020-03-31")),
        ("time", ["2019", "2019.083", "2019.167", "2019.25"], "month", ("2019-01-31", "2019-04-30")),
        ("time", ["2019.25", "2019.5", "2019.75", "2020"], "quarter", ("2019-06-30", "2020-03-31")),
        ("time", [1, 2, 3, 4], "year", ("1801-12-31", "1804-12-31")),
        ("Time period", ["2001 - 03", "2002 - 04", "2003 - 05"], "year", ("2003-12-31", "2005-12-31")),
    ],
)
def test_times(header, times, period, span):
    panel = read(timed_table(times, header, "abc", "region"))
    assert (panel.period, ends(panel)) == (period, span)
    assert_array_equal(panel.cases, NEW[:, : len(times)])


def test_numbered_periods_join_across_tables():
    people = yearly(COUNTS * 100, times=range(1, 7), header="time").rename(columns={"cases": "population"})
    panel = read(yearly(times=range(1, 7), header="time"), population=people[::-1])
    assert_array_equal(panel.population_by_date, COUNTS * 100)
    assert "1801 to 1806" in repair(panel, "numbered-periods").message


def test_numbered_weeks_stay_weeks():
    table = pd.DataFrame({"week": range(1, 61), "new_cases": NEW[:2].ravel()})
    assert (read(table).period, ends(read(table))) == ("week", ("1801-01-07", "1802-02-24"))
    with pytest.raises(InputError, match="--column date=NAME"):
        read(table[:20])
    assert_array_equal(read(table[:20], columns={"date": "week"}).cases, NEW[:1, :20])


def test_numbered_years_of_a_population_are_not_joined_to_real_ones():
    people = yearly(COUNTS * 100, times=range(1, 7)).rename(columns={"cases": "population"})
    with pytest.raises(InputError, match="two values of population"):
        read(yearly(), population=people)


def test_one_row_a_region_has_no_numbered_periods():
    with pytest.raises(InputError, match="'1' lacks a year"):
        read(yearly(times=[0], header="period").assign(period=[1, 2, 2, 3]))


def test_a_numbering_beside_real_times_is_not_used():
    assert ends(read(yearly().assign(time=lambda x: x.year - 2014))) == ("2015-12-31", "2020-12-31")


def test_spans_of_years_stand_in_their_last():
    table = yearly(times=["2000-2004", "2005-2009", "2010-2014"], header="period")
    panel = read(table)
    assert ends(panel) == ("2004-12-31", "2014-12-31")
    assert_array_equal(panel.cases[:, ::5], COUNTS[:, :3])
    assert np.isnan(panel.cases).sum() == 4 * 8
    with pytest.raises(InputError, match="zeros in the years between"):
        read(table, sum_rows=True)
    with pytest.raises(InputError, match="not all spans of that length"):
        read(yearly(times=["2000-2004", "2005-2009", "2000-2009"], header="period"))


@pytest.mark.parametrize(
    ("header", "unit", "parts", "span"),
    [
        ("season", "week", [51, 52, 1, 2], ("2018-12-23", "2019-01-13")),
        ("year", "month", ["Nov", "Dec", "Jan", "Feb"], ("2018-11-30", "2019-02-28")),
    ],
)
def test_weeks_and_months_of_a_season(header, unit, parts, span):
    panel = read(timed_table(parts, unit, "abc", "region").assign(**{header: "2018/19"}))
    assert ends(panel) == span
    assert_array_equal(panel.cases, NEW[:, :4])


@pytest.mark.parametrize("mark", [-1, -2, 999, 888, "F", "np"])
def test_marks_among_yearly_counts(mark):
    marked, right = COUNTS.astype(object), COUNTS.astype(float)
    marked[:3, 1], right[:3, 1] = mark, np.nan
    assert_array_equal(read(yearly(marked)).cases, right)


def test_one_999_that_stands_somewhat_apart_is_named():
    counts = COUNTS.copy()
    counts[0, 0] = 999
    assert "999" in repair(read(yearly(counts)), "outlier").message


def test_zeros_that_a_column_flags_and_bands_of_counts():
    table = yearly().astype({"cases": object}).assign(suppressed=np.arange(24) == 0)
    table.loc[:1, "cases"] = [0, "10-19"]
    panel = read(table, suppressed="1-4")
    assert_array_equal([panel.least_cases[0, :2], panel.most_cases[0, :2]], [[1, 10], [4, 19]])


def test_values_whose_unit_is_a_rate_are_no_cases():
    table = yearly().rename(columns={"cases": "value"})
    with pytest.raises(InputError, match="no counts: its UOM is per 100,000"):
        read(table.assign(UOM="per 100,000"))
    assert_array_equal(read(table.assign(UOM="Number")).cases, COUNTS)


def test_the_lower_of_two_joined_headers_names_its_column(tmp_path):
    lines = [",Smoking,,Obesity,", "region,% Smokers,Low,% Obese,Low"]
    file = written(tmp_path, lines + [f"{x},{20 + i},1,30,2" for i, x in enumerate("abcd")])
    assert_array_equal(read(yearly(), covariates={"x": (file, "% Smokers")}).covariates["x"], [20, 21, 22, 23])


def test_a_dash_is_none_where_the_totals_prove_it():
    counts = np.where(COUNTS < 22, 0, COUNTS)
    wide = pd.DataFrame(counts, columns=YEARS).astype(str).replace("0", "-").assign(region=list("abcd"))
    assert_array_equal(read(wide.assign(Total=counts.sum(axis=1))).cases, counts)
    assert "--suppressed 0-0" in repair(read(wide), "dashes").message
    assert_array_equal(read(wide, suppressed="0-0").cases, counts)


def test_eurostats_packed_column_and_flags(tmp_path):
    regions = dict(
        zip(["AT11", "AT12", "AT21", "AT22", "ATZZ", "EU27_2020"], [*COUNTS, [1] * 6, COUNTS[0] * 99], strict=True)
    )
    lines = ["freq,sex,geo\\TIME_PERIOD\t" + " \t".join(map(str, YEARS))]
    for sex, times in zip("FMT", (1, 2, 3), strict=True):
        lines += [f"A,{sex},{x}\t" + " \t".join(str(n * times) for n in row) + " p" for x, row in regions.items()]
    for options in ({"sum_rows": True}, {"where": {"sex": "T"}}):
        assert_array_equal(read(written(tmp_path, lines, "a.tsv"), **options).cases, 3 * COUNTS)


def test_british_codes_give_their_level():
    ids = ["E92000001", "E12000001", "E12000002", "E06000001", "E06000002", "E08000001", "E08000002"]
    series = [COUNTS.sum(axis=0) + 9, COUNTS[::2].sum(axis=0) + 4, COUNTS[1::2].sum(axis=0), *COUNTS]
    assert_array_equal(read(yearly(series, ids)).cases, COUNTS)


@pytest.mark.parametrize("order", [1, -1])
def test_subtotals_that_only_their_place_in_the_table_shows(order):
    series = [COUNTS[:3].sum(axis=0), *COUNTS[:3], COUNTS[3], COUNTS[3]]
    panel = read(yearly(series[::order], ["Upland", *"abc", "Lowland", "d"][::order]))
    assert panel.regions == tuple("abcd")


def test_small_counts_that_add_up_by_chance_are_no_subtotals():
    counts = np.random.default_rng(2).poisson(0.7, (600, 2))
    assert len(read(yearly(counts, [f"r{i:03}x" for i in range(600)])).regions) == 600


def test_multiples_of_one_series_are_no_subtotals():
    assert len(read(yearly(np.outer(range(1, 7), COUNTS[3]), "abcdef")).regions) == 6


def test_a_states_row_with_no_town_is_not_added_to_its_towns():
    towns = yearly(ids=[110001, 110002, 120001, 120005]).rename(columns={"region": "codmun"})
    towns["estado"] = np.repeat(["RO", "AC"], 12)
    table = pd.concat([towns.groupby(["estado", "year"], as_index=False)["cases"].sum(), towns])
    assert_array_equal(read(table).cases, COUNTS)
    assert read(table, sum_rows=True).cases.sum() == COUNTS.sum()


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("age", ["00_59", "60+", "30_59"]),
        ("Age group", ["0-17 years", "18 years and over", "Under 1 year"]),
        ("age", ["Y_LT65", "Y_GE65", "Y_GE85"]),
        ("Cause", ["Cancer (C00-C97)", "Heart (I20-I25)", "Lung (C34)"]),
    ],
)
def test_groups_that_overlap_are_not_added_and_the_advice_is_right(header, labels):
    parts = [yearly(x).assign(**{header: y}) for x, y in zip((COUNTS, COUNTS + 7, COUNTS // 3), labels, strict=True)]
    with pytest.raises(InputError, match="overlap") as error:
        read(pd.concat(parts), sum_rows=True)
    advised = [label for label in labels if f"'{header}={label}'" in str(error.value)]
    assert_array_equal(read(pd.concat(parts), sum_rows=True, where={header: advised}).cases, 2 * COUNTS + 7)


def test_groups_that_touch_or_change_between_years_are_added():
    table = pd.concat([yearly().assign(age="0-10"), yearly(COUNTS * 2).assign(age="10-20")])
    table.loc[table.year > 2017, "age"] = table.age[table.year > 2017].replace({"0-10": "0-14", "10-20": "15-20"})
    assert_array_equal(read(table, sum_rows=True).cases, 3 * COUNTS)


def test_confidence_limits_are_not_added():
    parts = [yearly(COUNTS + k).assign(kind=x) for k, x in ((0, "Estimate"), (9, "High 95% confidence interval"))]
    with pytest.raises(InputError, match="count different things"):
        read(pd.concat(parts), sum_rows=True)


def test_a_rolling_sum_is_no_count_and_a_numerator_outranks_a_value():
    with pytest.raises(InputError, match="no column of cases"):
        read(long_table(column="newCasesBySpecimenDateRollingSum"))
    assert_array_equal(read(yearly().rename(columns={"cases": "Numerator"}).assign(Value=7)).cases, COUNTS)


def test_totals_that_read_zero_for_days_are_not_counted_again():
    totals = NEW.cumsum(axis=1)
    totals[1, 15:21] = 0
    assert np.nansum(read(long_table(totals, column="total_cases")).cases[1]) == NEW[1].sum() - NEW[1, 15:22].sum()


@pytest.mark.parametrize(
    "text",
    [
        "id,n1,n2\n1,2,0\n2,1,3\n3,2,4\n4,3,0\n",
        "OBJECTID,src_ID,nbr_ID,LENGTH\n1,1,2,9.5\n2,2,3,4.2\n3,3,4,7\n",
    ],
)
def test_neighbours_of_a_chain(tmp_path, text):
    assert pairs_of(graph_of(adjacency=written(tmp_path, text))) == set(map(frozenset, ("12", "23", "34")))


def test_rs_runs_of_neighbours(tmp_path):
    graph = graph_of(adjacency=written(tmp_path, 'id,neighbours\n1,2:3\n2,"c(1, 3)"\n3,1:2\n'))
    assert pairs_of(graph) == set(map(frozenset, ("12", "13", "23")))


def test_bedford_citys_people_join_its_county():
    counts = yearly(ids=["51019", "51515", "51031", "51009"], times=[2009, 2010]).rename(columns={"region": "fips"})
    people = pd.DataFrame(
        {"fips": ["51009", "51019", "51031", "51515"], "pop2009": [30, 68, 54, 6], "pop2010": [31, 75, 55, None]}
    )
    assert_array_equal(read(counts, population=people).population_by_date, [[30, 31], [74, 75], [54, 55]])


def test_a_population_in_thousands():
    panel = read(yearly().assign(**{"Population ('000)": 12.5}), population="Population ('000)")
    assert_array_equal(panel.population, [12_500] * 4)


def by_age(times=YEARS, header="year"):
    young, old = (yearly(x, times=times, header=header) for x in (COUNTS, 2 * COUNTS))
    return pd.concat([young.assign(age="0-64", pop=9000), old.assign(age="65+", pop=1000)])


def test_cases_of_unknown_age_have_no_people():
    table = pd.concat([by_age(), yearly(COUNTS // 9).assign(age="Not Stated", pop="Not Applicable")])
    assert_array_equal(read(table, population="pop", sum_rows=True).population, [10_000] * 4)
    panel = read(table, population="pop", strata="age")
    assert_array_equal(panel.cases, 3 * COUNTS + COUNTS // 9)
    assert_allclose(panel.expected, panel.cases.mean())
    assert repair(panel, "unknown-stratum").cases == (COUNTS // 9).sum()


def test_reference_rates_by_year():
    rates = pd.DataFrame({"year": np.repeat(YEARS, 2), "age": ["0-64", "65+"] * 6})
    rates["percent"] = (rates.year - 2010) * np.tile([0.1, 1], 6)
    panel = read(by_age(), population="pop", strata="age", reference_rates=(rates, "percent"))
    assert_allclose(panel.expected, np.tile(19 * np.arange(5, 11), (4, 1)))


def test_annual_reference_rates_for_quarters():
    table = by_age([f"2020Q{q}" for q in range(1, 5)], "quarter")
    rates = pd.DataFrame({"age": ["0-64", "65+"], "annual_rate": [0.02, 0.3], "rate": [0.02, 0.3]})
    panel = read(table, population="pop", strata="age", reference_rates=(rates, "annual_rate"))
    assert_allclose(panel.expected, 120)
    assert (decided(panel, "reference rates").reason, "expected" in kinds(panel)) == ("per person a year", False)
    panel = read(table, population="pop", strata="age", reference_rates=(rates, "rate"))
    assert "annual" in repair(panel, "expected").message
