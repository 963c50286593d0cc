"""Weeks, months, quarters and years in their spellings, and summing to longer ones."""

import numpy as np
import pandas as pd
import pytest
from data.data_samples import DELAWARE, NEW, accounted, decided, long_table, read, repair, timed_table
from numpy.testing import assert_array_equal

from spacetime_sir import InputError

MONTHS = pd.date_range("2019-11-01", periods=14, freq="MS")
QUARTERS = pd.period_range("2019Q3", periods=6, freq="Q")
YEARS = range(2001, 2009)


def ends(panel):
    return panel.dates[[0, -1]].strftime("%Y-%m-%d").tolist()


@pytest.mark.parametrize(
    ("header", "times", "period", "span"),
    [
        *[
            ("date", MONTHS.strftime(form), "month", ["2019-11-30", "2020-12-31"])
            for form in ("%Y-%m", "%Y%m", "%b %Y", "%b-%y", "%m/%Y", "%YM%m", "%Y-%m-15", "%B, %Y", "%Y/%m")
        ],
        *[
            ("quarter", QUARTERS.strftime(form), "quarter", ["2019-09-30", "2020-12-31"])
            for form in ("%YQ%q", "Q%q %Y", "%Y-Q%q", "%Y-%m-%d")
        ],
        *[
            ("year", [form.format(x) for x in YEARS], "year", ["2001-12-31", "2008-12-31"])
            for form in ("{}", "{}.0", "{}-07-01", "{} (provisional)", "31/12/{}")
        ],
        ("season", [f"{x}/{x - 1999:02}" for x in range(2012, 2018)], "year", ["2013-12-31", "2018-12-31"]),
    ],
)
def test_a_column_of_periods(header, times, period, span):
    panel = read(timed_table(times, header))
    assert (panel.period, ends(panel)) == (period, span)
    assert_array_equal(panel.cases, NEW[:, : len(times)])


@pytest.mark.parametrize("month", [MONTHS.month, MONTHS.strftime("%b"), MONTHS.strftime("%m")])
def test_year_and_month_apart(month):
    panel = read(timed_table(MONTHS.year, "Year").assign(Month=list(month) * 3))
    assert (panel.period, ends(panel)) == ("month", ["2019-11-30", "2020-12-31"])


@pytest.mark.parametrize("form", ["Cases{}", "{}", "X{}", "cases_{}", "{} cases", "TB {}"])
def test_years_in_headers(form):
    table = pd.DataFrame(NEW[:, :8], columns=[form.format(x) for x in YEARS]).assign(fips=list(DELAWARE), Total=9)
    panel = read(table)
    assert (panel.period, ends(panel)) == ("year", ["2001-12-31", "2008-12-31"])
    assert_array_equal(panel.cases, NEW[:, :8])


def test_cases_and_populations_side_by_side_for_each_year():
    table = pd.DataFrame({"area": ["A", "B"], "pop_2018": [90, 80], "sick_2018": [3, 4], "pop_2019": [91, 81]})
    panel = read(table.assign(sick_2019=[5, 1]), columns={"cases": "sick"}, population="pop")
    assert (panel.cases.tolist(), panel.population_by_date.tolist()) == ([[3, 5], [4, 1]], [[90, 91], [80, 81]])


@pytest.mark.parametrize("form", ["{}{:02}", "{}-W{:02}", "{}W{}", "W{1} {0}", "{}-{:02}"])
@pytest.mark.parametrize(
    ("ids", "header", "options", "last"),
    [
        (DELAWARE, "week", {}, "2021-01-16"),
        ("ABC", "week", {}, "2021-01-17"),
        ("ABC", "epiweek", {}, "2021-01-16"),
        (DELAWARE, "iso_week", {}, "2021-01-17"),
        (DELAWARE, "mmwr_week", {"weeks": "iso"}, "2021-01-17"),
    ],
)
def test_numbered_weeks(form, ids, header, options, last):
    weeks = [form.format(*x) for x in [(2020, 51), (2020, 52), (2020, 53), (2021, 1), (2021, 2)]]
    panel = read(timed_table(weeks, header, ids, "region"), **options)
    assert (panel.step, ends(panel)[1], decided(panel, "weeks").choice[0]) == (7, last, "MI"[last.endswith("7")])
    assert_array_equal(panel.cases, NEW[:, :5])


def test_week_53_decides_the_system_or_is_refused():
    table = timed_table(["2014-W52", "2014-W53", "2015-W01"], "week", "ABC", "region")
    assert ends(read(table)) == ["2014-12-27", "2015-01-10"]
    with pytest.raises(InputError, match="--weeks mmwr"):
        read(table, weeks="iso")


def test_years_of_52_weeks_are_consecutive():
    panel = read(timed_table([51, 52, 1, 2], "week").assign(year=[2020, 2020, 2021, 2021] * 3))
    assert_array_equal(panel.cases, NEW[:, :4])
    assert "consecutive" in repair(panel, "weeks").message


@pytest.mark.parametrize(("period", "rule"), [("month", "ME"), ("quarter", "QE"), ("year", "YE")])
@pytest.mark.parametrize("step", ["D", "W-SAT", "ME"])
@pytest.mark.parametrize("cumulative", [False, True])
def test_summing_to_a_longer_period(period, rule, step, cumulative):
    dates = pd.date_range("2018-11-20", "2021-02-10", freq=step)
    new = pd.Series(np.random.default_rng(1).poisson(9, len(dates)), index=dates)
    table = pd.DataFrame({"date": dates, "cases": new.cumsum() if cumulative else new})
    panel = read(table.reset_index(drop=True), period=period, cumulative=cumulative)
    sums = new.shift(-3 * (step == "W-SAT"), freq="D").resample(rule).sum()
    assert_array_equal(panel.cases[0], sums[panel.dates])
    assert len(panel.dates) == len(sums) - 2 * ((step, period) != ("ME", "month"))
    assert accounted(panel) == new.sum()


def test_a_window_of_years_or_months():
    assert ends(read(timed_table(YEARS, "year"), start=2003, end="2005")) == ["2003-12-31", "2005-12-31"]
    assert ends(read(timed_table(MONTHS), start="2020-02", end="2020-06-01")) == ["2020-02-29", "2020-06-30"]


def test_a_year_that_is_absent_is_missing_even_at_the_start():
    panel = read(timed_table(YEARS, "year").query("year != 2004").iloc[1:])
    assert np.argwhere(np.isnan(panel.cases)).tolist() == [[0, 0], [0, 3], [1, 3], [2, 3]]


def test_a_years_total_is_no_running_total():
    assert_array_equal(read(timed_table(YEARS, "year", column="Total cases")).cases, NEW[:, :8])
    with pytest.raises(InputError, match="--counts"):
        read(timed_table(YEARS, "year").assign(new_cases=np.arange(24)).rename(columns={"new_cases": "cases"}))


@pytest.mark.parametrize("options", [{}, {"sum_rows": True}])
@pytest.mark.parametrize("step", ["14D", "3D"])
def test_dates_of_no_period_never_become_false_zeros(step, options):
    with pytest.raises(InputError, match="neither daily nor weekly") as refusal:
        read(long_table(days=pd.date_range("2020-01-01", periods=30, freq=step)), **options)
    assert "--sum-rows" not in str(refusal.value)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (timed_table(YEARS, "year"), {"period": "month"}, "is yearly, so it cannot give months"),
        (long_table(), {"period": "year"}, "no whole year"),
        (timed_table(["x"], "remark"), {"start": 2019}, "has no dates"),
        (timed_table([3, 4, 5], "week"), {}, "lacks a year"),
        (timed_table(["202003", "202004", "202005"], "when"), {"columns": {"date": "when"}}, "weeks or months"),
        (timed_table([2001, 2002, 2003, 2004, 2005, 2106], "year"), {}, "2106"),
    ],
)
def test_periods_that_cannot_be_read(table, options, message):
    with pytest.raises(InputError, match=message):
        read(table, **options)


@pytest.mark.parametrize(
    ("zone", "form", "options"),
    [
        ("Europe/London", "ms", {}),
        ("Europe/Berlin", "ms", {}),
        ("Europe/Berlin", "%Y-%m-%dT%H:%M:%SZ", {}),
        ("America/New_York", "ms", {}),
        ("Australia/Sydney", "%Y-%m-%dT%H:%M:%S.000Z", {"timezone": "Australia/Sydney"}),
        ("Asia/Tokyo", "ms", {"timezone": "Asia/Tokyo"}),
    ],
)
def test_local_midnights_written_in_utc(zone, form, options):
    days = pd.date_range("2020-10-01", periods=30)
    instants = days.tz_localize(zone).tz_convert("UTC")
    panel = read(timed_table(instants.as_unit("ms").asi8 if form == "ms" else instants.strftime(form)), **options)
    assert panel.dates.equals(days)
    assert_array_equal(panel.cases, NEW)


def test_a_time_in_utc_that_may_be_a_midnight_further_east_is_pointed_out():
    times = pd.date_range("2020-10-01", periods=30).strftime("%Y-%m-%dT15:00:00Z")
    assert "--timezone" in repair(read(timed_table(times)), "utc").message


def test_a_time_with_its_own_offset_keeps_its_date():
    days = pd.date_range("2020-10-01", periods=30)
    assert read(timed_table(days.strftime("%Y-%m-%dT23:00:00-05:00"))).dates.equals(days)
    assert read(timed_table(days.strftime("%Y-%m-%d 23:59:59"))).dates.equals(days)


@pytest.mark.parametrize(
    ("headers", "period"), [(["Jan", "Feb", "Mar", "Apr"], "month"), (["Q1", "Q2", "Q3", "Q4"], "quarter")]
)
def test_a_row_for_each_year_and_a_column_for_each_part_of_it(headers, period):
    table = pd.DataFrame(NEW[:, :4], columns=headers).assign(
        fips=list(DELAWARE), Year=2020, Total=NEW[:, :4].sum(axis=1)
    )
    panel = read(table)
    assert (panel.period, panel.cases.tolist()) == (period, NEW[:, :4].tolist())


def test_longer_headers_of_years_and_weeks():
    panel = read(timed_table([1, 2, 3], "Week of onset").assign(**{"Current MMWR Year": 2022}))
    assert ends(panel) == ["2022-01-08", "2022-01-22"]
    assert read(timed_table(YEARS, "Year of diagnosis").assign(birth_year=1950)).period == "year"
