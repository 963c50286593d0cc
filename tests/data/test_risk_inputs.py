"""Expected counts, strata, suppressed counts, factors, and populations that change."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from data.data_samples import NEW, decided, long_table, read, repair, squares, timed_table, written
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from spacetime_sir import InputError
from spacetime_sir.cli.main import cli

CELLS = pd.MultiIndex.from_product([list("ABC"), [2018, 2019], ["f", "m"], ["0-64", "65+"]])
RANDOM = np.random.default_rng(3)
TABLE = CELLS.to_frame(index=False, name=["zone", "year", "sex", "age"]).assign(
    cases=RANDOM.poisson(20, 24), people=RANDOM.integers(1000, 9000, 24)
)
STRATA = {"strata": "sex,age", "population": "people"}
UNDATED = pd.DataFrame({"region": list("ABC"), "cases": [4, 0, 9], "people": [100, 50, 300]})


def by_cell(values, table=TABLE):
    return values.groupby([table["zone"], table["year"]]).sum().unstack().to_numpy()


def standardised(table):
    known = table.assign(people=table["people"].where(table["cases"].notna()))
    pooled = known.groupby(["sex", "age"])[["cases", "people"]].transform("sum")
    return by_cell(table["people"] * pooled["cases"] / pooled["people"], table)


def test_indirect_standardisation():
    panel = read(TABLE, **STRATA)
    assert_array_equal(panel.cases, by_cell(TABLE["cases"]))
    assert_array_equal(panel.population_by_date, by_cell(TABLE["people"]))
    assert_allclose(panel.expected, standardised(TABLE))


def test_strata_with_populations_in_another_file_that_has_totals_and_other_spellings():
    people = TABLE.drop(columns="cases").assign(sex=TABLE["sex"].str.upper())
    totals = people.assign(age="All ages").groupby(["zone", "year", "sex", "age"], as_index=False).sum()
    given = pd.concat([people, totals]).sample(frac=1, random_state=0).rename(columns={"zone": "region"})
    panel = read(TABLE.drop(columns="people"), strata=["sex", "age"], population=(given, "people"))
    assert_allclose(panel.expected, standardised(TABLE))


def test_a_stratum_that_is_not_named_is_summed():
    coarse = TABLE.groupby(["zone", "year", "age"], as_index=False)[["cases", "people"]].sum().assign(sex="both")
    assert_allclose(
        read(TABLE, strata="age", population="people", columns={"region": "zone"}).expected, standardised(coarse)
    )


def test_a_line_list_is_standardised_too():
    cases = TABLE.loc[TABLE.index.repeat(TABLE["cases"]), ["zone", "year", "sex", "age"]].reset_index(drop=True)
    options = {"line_list": True, "strata": "sex,age", "columns": {"region": "zone"}}
    assert_allclose(read(cases, population=(TABLE, "people"), **options).expected, standardised(TABLE))


def test_a_rate_uses_only_the_counts_that_are_known():
    table = TABLE.assign(cases=TABLE["cases"].mask(TABLE.index == 5))
    panel = read(table, suppressed="1-9", **STRATA)
    assert_allclose(panel.expected, standardised(table))
    others = table["cases"][4:8].sum()
    assert_array_equal(
        [panel.cases[0, 1], panel.least_cases[0, 1], panel.most_cases[0, 1]], [nan, others + 1, others + 9]
    )


@pytest.mark.parametrize(("header", "per"), [("rate", 1), ("rate_per_100000", 1e5), ("per 1,000", 1e3), ("rate", 1e5)])
def test_reference_rates(header, per):
    rates = pd.DataFrame({"age": ["65+", "0-64"] * 2, "sex": list("mmff"), header: np.array([6, 2, 5, 3]) / 1e3 * per})
    expected = by_cell(TABLE["people"] * TABLE.merge(rates, how="left")[header] / per)
    assert_allclose(read(TABLE, reference_rates=(rates, header), **STRATA).expected, expected)
    with pytest.raises(InputError, match="no rate for sex = f, age = 0-64"):
        read(TABLE, reference_rates=(rates[:3], header), **STRATA)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strata": "sex,age"}, "population of each stratum"),
        ({"strata": "sex,agee", "population": "people"}, "Did you mean age"),
        ({"strata": "sex,age", "population": (TABLE.replace("65+", "old"), "people")}, r"age = 65\+ has .* no people"),
        ({"strata": "sex,age", "population": "peple"}, "Did you mean people"),
        ({"reference_rates": "people"}, "--strata"),
        ({"suppressed": "9-0", **STRATA}, "as 0-9"),
    ],
)
def test_bad_strata(options, message):
    with pytest.raises(InputError, match=message):
        read(TABLE, **options)


def test_expected_counts_by_region_or_by_date():
    months = timed_table(pd.period_range("2020-01", periods=6, freq="M")).assign(E=np.arange(18) + 10.5)
    by_date = months["E"].to_numpy().reshape(3, 6)
    assert_array_equal(read(months, expected="E").expected, by_date)
    assert_array_equal(read(months, expected=months.drop(columns="new_cases")[::-1]).expected, by_date)
    assert_array_equal(read(months, expected="E", period="quarter").expected, by_date.reshape(3, 2, 3).sum(axis=2))
    by_region = {"Kent": 8, "New Castle": 70, "Sussex": 11}
    assert read(months, expected=by_region, period="quarter").expected.tolist() == [[24, 24], [210, 210], [33, 33]]
    with pytest.raises(InputError, match=r"no E for Kent \(10001\) in February 2020"):
        read(months.assign(E=months["E"].mask(months.index == 1)), expected="E")


def test_expected_counts_in_another_unit_are_pointed_out():
    assert "same unit" in repair(read(long_table().assign(e=0.01), expected="e"), "expected").message


def test_cases_where_nobody_lives():
    nobody = UNDATED.assign(people=[0, 0, 300])
    with pytest.raises(InputError, match=r"A have cases and no people.*--min-population"):
        read(nobody, population="people")
    with pytest.raises(InputError, match="none are expected: A"):
        read(nobody, expected="people")
    assert read(nobody, population="people", min_population=10).population.tolist() == [10, 10, 300]
    assert read(nobody.assign(cases=[0, 0, 9]), population="people").population_grid().tolist() == [[0], [0], [300]]


@pytest.mark.parametrize(
    ("mark", "suppressed", "bounds"),
    [
        ("<5", None, [0, 4]),
        ("1-4", None, [1, 4]),
        ("≤10", "0-3", [0, 10]),
        ("Suppressed", "0-9", [0, 9]),
        ("", (1, 9), [1, 9]),
        ("NA", "0-9", [0, 9]),
    ],
)
def test_a_suppressed_count_is_a_range(tmp_path, mark, suppressed, bounds):
    panel = read(written(tmp_path, ["region,cases", "A,12", f"B,{mark}", "C,30"]), suppressed=suppressed)
    assert_array_equal(
        np.hstack([panel.cases, panel.least_cases, panel.most_cases])[:2], [[12, nan, nan], [nan, *bounds]]
    )


def test_ranges_add_up_over_days_but_are_not_differenced():
    new = NEW.astype(object)
    new[0, [3, 4]] = "<5"
    panel = read(long_table(new), by_week=True)
    assert [panel.least_cases[0, 0], panel.most_cases[0, 0]] == [x + NEW[0, [2, 5, 6, 7, 8]].sum() for x in (0, 8)]
    assert read(long_table([[0, "<5", 6, 8]], ["A"], "cumulative_cases", "region")).least_cases is None
    assert "--suppressed" in repair(read(UNDATED.assign(cases=[12, "*", 30])), "no-data").message


def test_counts_without_dates():
    panel = read(UNDATED, population="people", adjacency=[("A", "B"), ("B", "C")])
    assert (panel.period, panel.dates.isna().tolist(), panel.cases.tolist()) == ("single", [True], [[4], [0], [9]])


def test_a_region_of_the_map_that_has_no_row_has_no_people():
    panel = read(UNDATED, shapes=squares("ABCD"), population="people")
    assert (panel.population_grid()[:, 0].tolist(), repair(panel, "no-people").regions) == ([100, 50, 300, 0], ("D",))


def test_counts_in_the_map_itself():
    shapes = squares("ABC").assign(sick=[4, 0, 9], born=[10, 20, 30])
    for where in ({"counts": shapes}, {"shapes": shapes}):
        panel = read(**where, columns={"cases": "sick"}, population="born")
        assert (len(panel.graph.edges), panel.cases.sum(), panel.population.sum()) == (3, 13, 60)


def test_north_carolinas_sudden_infant_deaths():
    import libpysal

    path = Path(libpysal.__file__).parent / "examples" / "sids2" / "sids2.shp"
    result = CliRunner().invoke(cli, ["data", str(path), "--column", "cases=SID74", "--expected", f"{path}:NWBIR74"])
    assert (result.exit_code, result.stdout.splitlines()[:2]) == (
        0,
        ["region,date,cases,deaths,expected", "37001,,13,0,1243"],
    )


def test_text_is_a_factor():
    kind = pd.Series(["rural", "Urban", "urban", "None"] * 6, index=[f"r{i}" for i in range(24)])
    counts = pd.DataFrame({"region": kind.index, "cases": 3})
    panel = read(
        counts,
        covariates={"kind": kind.drop("r4")},
        adjacency=[("r4", "r0"), ("r4", "r8"), *[("r1", x) for x in kind.index if x != "r1"]],
    )
    assert panel.factors["kind"][:5].tolist() == ["rural", "Urban", "Urban", "None", "rural"]
    assert ("factor of 3" in decided(panel, "covariate kind").reason, panel.covariates) == (True, {})
    with pytest.raises(InputError, match="a level for each region"):
        read(counts, covariates={"name": "region"})
    with pytest.raises(InputError, match="'1O' is not a number"):
        read(counts.assign(x=["1O", *range(23)]), covariates={"x": "x"})


def test_populations_between_censuses_are_interpolated():
    census = pd.DataFrame({"region": list("ABC"), "POP2000": [100, 200, 300], "POP2010": [200, 200, 100]})
    panel = read(timed_table(range(2005, 2013), "year", "ABC", "region"), population=census)
    assert_allclose(panel.population_by_date[0], [150, 160, 170, 180, 190, 200, 200, 200], atol=0.1)
    assert "interpolated" in repair(panel, "population-gaps").message


def test_a_yearly_value_holds_for_its_months():
    months = timed_table(pd.period_range("2019-11", periods=4, freq="M"))
    panel = read(months, covariates={"x": timed_table([2019, 2020], "year", column="x")})
    assert_array_equal(panel.covariates["x"], NEW[:, [0, 0, 1, 1]])


def test_own_columns_follow_the_regions_that_are_summed():
    table = timed_table([2018, 2019], "year").assign(people=np.repeat([1, 2, 5], 2), x=[8, 0, 4, 0, 0, 8])
    panel = read(table, by="state", population="people", covariates={"x": "x"})
    assert (panel.population.tolist(), panel.covariates["x"].tolist()) == ([8], [[2, 5]])


def test_a_population_repeated_on_every_row_counts_once():
    table = TABLE.assign(people=TABLE.groupby("zone")["people"].transform("first"))
    assert (
        read(table, sum_rows=True, population="people", columns={"region": "zone"}).population.tolist()
        == TABLE["people"][::8].tolist()
    )
