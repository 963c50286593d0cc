from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spacetime_sir as sts
from spacetime_sir.core.provenance import Decision, Reading

GRAPH = sts.Graph.from_pairs(["ab"])
MONTHS = pd.date_range("2020-01-31", periods=4, freq="ME")
CELLS = np.arange(8.0).reshape(2, 4)


@pytest.mark.parametrize(
    ("period", "rule"), [("day", "D"), ("week", "W"), ("month", "ME"), ("quarter", "QE"), ("year", "YE")]
)
def test_periods_follow_the_calendar_of_pandas(period, rule):
    dates = pd.date_range("1967-02-01", periods=70, freq=rule)
    assert list(sts.Period(period).after(dates[0], 69)) == list(dates[1:])
    assert sts.Panel(graph=GRAPH, dates=dates, period=period, cases=np.ones((2, 70))).period == period
    with pytest.raises(sts.InputError, match="consecutive"):
        sts.Panel(graph=GRAPH, dates=dates.delete(3), period=period, cases=np.ones((2, 69)))


def test_replacing_the_step_replaces_the_period():
    days, weeks = (pd.date_range("2020-01-04", periods=4, freq=rule) for rule in ("D", "7D"))
    weekly = replace(sts.Panel(graph=GRAPH, dates=days, cases=CELLS), dates=weeks, step=7)
    assert (weekly.period, replace(weekly, dates=days, step=1).period) == ("week", "day")
    assert weekly.between(end=weeks[0]).step == 7


def full_panel():
    history = sts.Panel(graph=GRAPH, dates=MONTHS, period="month", cases=CELLS)
    hidden = np.where(CELLS == 2, 1.0, np.nan)
    return replace(
        history,
        cases=np.where(CELLS == 2, np.nan, CELLS),
        least_cases=hidden,
        most_cases=4 * hidden,
        population_by_date=100 + CELLS,
        expected=CELLS / 2,
        covariates={"rain": CELLS, "heat": -CELLS},
        future_covariates={"rain": [[10], [20]]},
        factors={"zone": ["Łódź", "coast"]},
        vintages={"2020-05-02": CELLS - 0.0},
        history=history,
        reading=Reading((Decision("counts.csv", "period", "month", "from the header"),)),
    )


def test_a_cut_panel_knows_nothing_later_but_what_is_declared():
    cut = full_panel().between(end="2020-02-29", known=["rain"])
    assert cut.population.tolist() == [101, 105]
    assert cut.history.dates[-1] == MONTHS[1]
    assert cut.covariate_ahead("rain", 3).tolist() == [[2, 3, 10], [6, 7, 20]]
    with pytest.warns(sts.DataWarning, match="heat has no value for March 2020"):
        assert cut.covariate_ahead("heat", 2).tolist() == [[-1, -1], [-5, -5]]
    assert not full_panel().between(end=MONTHS[-1]).future_covariates


@pytest.mark.parametrize("dated", [True, False])
def test_every_part_of_a_panel_is_saved(tmp_path, dated):
    panel = full_panel() if dated else sts.Panel(graph=GRAPH, dates=[pd.NaT], period="single", cases=[[1], [2]])
    sts.Fit(model=sts.CountyModel(), panel=panel, draws=xr.DataTree(), statistics=xr.Dataset()).save(tmp_path / "a.nc")
    opened = sts.load(tmp_path / "a.nc").panel
    for name in vars(panel).keys() - {"history", "dates"}:
        np.testing.assert_equal(getattr(opened, name), getattr(panel, name), err_msg=name)
    assert opened.dates.equals(panel.dates)
    assert repr(opened.history) == repr(panel.history)


def test_draws_that_cannot_fit_in_memory_are_refused_at_once():
    with pytest.raises(sts.InputError, match="GB of memory"):
        sts.fit(sts.CountyModel(), full_panel(), draws=10**11)
