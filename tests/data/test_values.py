"""Populations and covariates."""

import numpy as np
import pandas as pd
import pytest
from data.data_samples import DAYS, DELAWARE, NEW, long_table, read, repair
from numpy.testing import assert_array_equal

from spacetime_sir import InputError
from spacetime_sir.data.geography.maps import county_panel

CAROLINA = county_panel("SC", DAYS)
COUNTS = long_table(np.ones((46, 3)), ids=CAROLINA.regions)
X = pd.Series(np.arange(46.0) ** 2, index=CAROLINA.regions)
TOWNS = long_table(ids=["Århus", "Köln", "Nan"], key="region")


@pytest.mark.parametrize(
    "given",
    [
        X.iloc[::-1],
        dict(zip(CAROLINA.names, X, strict=True)),
        (pd.DataFrame({"STATE": 45, "COUNTY": [int(fips[2:]) for fips in X.index], "x": X.to_numpy()}), "X"),
        (pd.DataFrame({"OBJECTID": range(46), "cnty": X.index, "x": X.to_numpy()}).iloc[::-1], "x"),
        (pd.DataFrame({"fips": [*X.index, "45000", "00000", "37179"], "x": [*X, 1, 1, "oops"]}), "x"),
        pd.DataFrame({"fips": X.index, "date": "2018-07-01", "x": X.to_numpy()}),
    ],
)
def test_a_covariate_is_joined_by_id_or_name(given):
    assert_array_equal(read(COUNTS, covariates={"x": given}).covariates["x"], X)


def test_a_few_missing_regions_take_their_neighbours_mean():
    panel = read(COUNTS, covariates={"x": X.drop(["45001", "45019"])})
    neighbours = ["45007", "45045", "45047", "45059", "45065"]
    assert panel.covariates["x"][0] == pytest.approx(X[neighbours].mean())
    assert "Abbeville (45001), Charleston (45019)" in repair(panel, "covariate-filled").message


def test_without_neighbours_the_overall_mean_serves():
    ids = [f"r{i}" for i in range(21)]
    counts = long_table(np.ones((21, 3)), ids=ids, key="region")
    assert read(counts, covariates={"x": dict(zip(ids[1:], range(20), strict=True))}).covariates["x"][0] == 9.5


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (X.iloc[3:], r"3 of the 46 regions: Abbeville.*5%"),
        (X * 0 + 7, r"x is constant \(7 "),
        (pd.concat([X, X.iloc[:1] + 1]), r"rows 1 and 47: Abbeville \(45001\) has two values"),
        ((X.rename("poverty").rename_axis("fips").reset_index(), "povrty"), "no column 'povrty'.*Did you mean poverty"),
        (X.reset_index(drop=True), "No row .* matches a region"),
        (X.iloc[:0], "no rows"),
        (X.to_numpy(), "path or a DataFrame"),
        (("nowhere.csv", "x"), "no file nowhere.csv for the covariate x"),
    ],
)
def test_a_bad_covariate(given, message):
    with pytest.raises(InputError, match=message):
        read(COUNTS, covariates={"x": given})


def test_a_covariate_by_date_never_borrows_from_the_future():
    table = long_table(NEW, column="x").drop(index=[4, 5]).sample(frac=1, random_state=0)
    expected = NEW.copy()
    expected[0, 4:6] = NEW[0, 3]
    assert_array_equal(read(long_table(), covariates={"x": (table, "x")}).covariates["x"], expected)
    assert_array_equal(
        read(long_table(), covariates={"x": (table, "x")}, start=DAYS[5]).covariates["x"], expected[:, 5:]
    )
    with pytest.raises(InputError, match="runs from 2020-03-20 to 2020-03-24"):
        read(long_table(), covariates={"x": (table.query("date < '2020-03-25'"), "x")})


def test_a_wide_covariate_by_date():
    wide = pd.DataFrame(NEW / 8, index=pd.Index(DELAWARE, name="fips"), columns=DAYS)
    assert_array_equal(read(long_table(), covariates={"x": wide}).covariates["x"], NEW / 8)
    assert_array_equal(read(long_table(), covariates={"x": wide.T}).covariates["x"], NEW / 8)


def test_a_daily_covariate_is_averaged_over_weeks():
    panel = read(long_table(), covariates={"x": (long_table(column="x"), "x")}, by_week=True)
    np.testing.assert_allclose(panel.covariates["x"], NEW[:, 2:].reshape(3, 4, 7).mean(axis=2))


def test_rows_of_a_covariate_can_be_chosen():
    table = pd.DataFrame({"fips": [*DELAWARE] * 2, "Attribute": list("aaabbb"), "Value": range(6)})
    panel = read(long_table(), covariates={"x": (table, "Value")}, where={"Attribute": "b"})
    assert panel.covariates["x"].tolist() == [3, 4, 5]


def test_populations(tmp_path):
    (tmp_path / "p.csv").write_bytes("Name;Einwohner\nNAN;478.227\nKoeln;1.085.664\nårhus;349.983\n".encode("cp1252"))
    by_name = dict(zip(read(TOWNS).regions, read(TOWNS, population=tmp_path / "p.csv").population, strict=True))
    assert by_name == {"Århus": 349_983, "Köln": 1_085_664, "Nan": 478_227}
    assert read(TOWNS).population is None
    assert read(TOWNS.assign(population=5)).population.tolist() == [5, 5, 5]
    assert "Each of the 3 regions" in repair(read(TOWNS, population=100), "assumed").message


@pytest.mark.parametrize("given", [0, -5, float("nan"), {"Köln": 5, "Nan": 6}, {"Köln": 5, "Nan": 6, "Århus": 0}])
def test_a_population_is_never_filled_in(given):
    with pytest.raises(InputError, match=r"positive number|1 of the 3 regions: Århus"):
        read(TOWNS, population=given)


def test_the_census_bureaus_fixed_width_poverty_file(tmp_path):
    def line(county, percent):
        return f"10 {county:3} {1234:8} {1000:8} {1500:8} {percent:>4} {9.9:4} {19.9:4} ".ljust(264, ".")

    (tmp_path / "est18all.txt").write_text("\n".join(map(line, (0, 5, 3, 1), (12.2, 12.3, 11.4, 13.6))))
    panel = read(long_table(), covariates={"poverty": (tmp_path / "est18all.txt", "poverty_percent")})
    assert panel.covariates["poverty"].tolist() == [13.6, 11.4, 12.3]
