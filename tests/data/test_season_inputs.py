"""Releases of revised counts, earlier seasons, and the future of covariates."""

import numpy as np
import pandas as pd
import pytest
from data.data_samples import NEW, long_table, read, repair
from numpy import nan
from numpy.testing import assert_array_equal

from spacetime_sir import InputError

WEEKS = pd.date_range("2023-10-07", periods=30, freq="7D")


def release(weeks):
    """The first weeks as known on the Wednesday after them, when the last still lacks one case."""
    counts = NEW[:, :weeks] - (np.arange(weeks) == weeks - 1)
    return long_table(counts, days=WEEKS).assign(as_of=f"{WEEKS[weeks - 1] + pd.Timedelta(days=4):%Y-%m-%d}")


@pytest.mark.parametrize("only_changes", [False, True])
def test_a_table_of_releases(only_changes):
    table = pd.concat(map(release, (8, 9, 10)))
    table = table.drop_duplicates(["date", "fips", "new_cases"]) if only_changes else table
    panel = read(table.sample(frac=1, random_state=0))
    assert list(panel.vintages) == ["2023-11-29", "2023-12-06", "2023-12-13"]
    assert_array_equal(panel.cases, panel.vintages["2023-12-13"])
    assert_array_equal(panel.cases[:, :9], NEW[:, :9])
    assert_array_equal(panel.vintages["2023-11-29"][1, 6:], [NEW[1, 6], NEW[1, 7] - 1, nan, nan])


def test_releases_are_never_added_up():
    table = pd.concat(map(release, (8, 9)))
    assert_array_equal(read(table, sum_rows=True).vintages["2023-11-29"], read(table).vintages["2023-11-29"])
    with pytest.raises(InputError, match="appears twice"):
        read(pd.concat([table, table[:1].assign(new_cases=99)]))


def test_one_release_is_no_table_of_releases():
    assert not read(release(9)).vintages
    assert not read(pd.concat(map(release, (8, 9))), where={"as_of": "2023-11-29"}).vintages


@pytest.mark.parametrize("late", [0, 1, -1])
def test_history_takes_the_weeks_of_the_counts(late):
    earlier = WEEKS - pd.Timedelta(weeks=104)
    signal = long_table(NEW[:2] / 8, ["Sussex", "Kent"], "percent", "county", earlier + pd.Timedelta(days=late))
    panel = read(long_table(days=WEEKS), history=(signal.drop(index=3), "percent"))
    assert panel.history.dates.equals(earlier)
    assert_array_equal(panel.history.cases[0], NEW[1] / 8)
    assert (np.isnan(panel.history.cases[2, 3]), repair(panel, "history").regions) == (True, ("10003",))


def test_history_needs_dates_and_stops_with_the_counts():
    table = long_table(days=WEEKS)
    assert read(table, history=(table, "new_cases"), end=WEEKS[9]).history.dates[-1] == WEEKS[9]
    with pytest.raises(InputError, match="undated"):
        read(table, history={"10001": 1, "10003": 2})


def test_a_covariate_keeps_its_future():
    wave = pd.DataFrame({"date": WEEKS, "sin": np.sin(np.arange(30))})
    panel = read(long_table(NEW[:, :26], days=WEEKS), covariates={"sin": (wave, "sin")})
    assert_array_equal(panel.covariates["sin"], [wave["sin"][:26]] * 3)
    assert_array_equal(panel.covariate_ahead("sin", 4), [wave["sin"][26:]] * 3)


def test_last_rows_without_counts_give_the_future():
    table = long_table(np.where(np.arange(30) < 27, NEW, nan), days=WEEKS).assign(x=np.arange(90))
    panel = read(table, covariates={"x": "x"})
    assert (panel.dates[-1], panel.future_covariates["x"][0].tolist()) == (WEEKS[26], [27, 28, 29])
    assert read(table, covariates={"x": "x"}, end=WEEKS[-1]).dates[-1] == WEEKS[-1]
