"""Reports word every period rightly, and name models, places and parameters for their reader."""

import html
import json
from dataclasses import replace

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from matplotlib.figure import Figure
from report.toy import exact_fit, grid_panel

import spacetime_sir as sts
from spacetime_sir.cli.main import cli
from spacetime_sir.core.naming import parameter_labels
from spacetime_sir.core.provenance import Decision, Reading
from spacetime_sir.report import wording
from spacetime_sir.report.terminal import ranking_text

READING = Reading((Decision("counts.csv", "cases", "column Total", "the only count"),))


def panel_of(period, count=12):
    if period == "single":
        return grid_panel(days=1, dates=[pd.NaT], period=period, reading=READING)
    dates = sts.Period(period).shift(pd.DatetimeIndex(["2019-12-31"]), np.arange(1 - count, 1))
    return grid_panel(days=count, dates=dates, period=period, reading=READING)


@pytest.mark.parametrize(
    ("period", "span", "next_one"),
    [
        ("day", "20 December 2019 to 31 December 2019", "on 1 January 2020"),
        ("week", "9 October 2019 to 31 December 2019", "in the week to 7 January 2020"),
        ("month", "January 2019 to December 2019", "in January 2020"),
        ("quarter", "2017 Q1 to 2019 Q4", "in 2020 Q1"),
        ("year", "2008 to 2019", "in 2020"),
    ],
)
def test_a_span_and_a_date_are_worded_by_their_period(period, span, next_one):
    panel = panel_of(period)
    assert wording.extent(panel).startswith(f"{span} · 9 regions")
    assert wording.during(panel.period.after(panel.dates[-1], 1)[0], panel.period) == next_one


@pytest.mark.parametrize(
    ("period", "count", "labels"),
    [
        ("year", 5, ["2015", "2016", "2017", "2018", "2019"]),
        ("year", 20, ["2000", "2005", "2010", "2015"]),
        ("quarter", 3, ["Q2\n2019", "Q3\n2019", "Q4\n2019"]),
        ("month", 12, ["Jan\n2019", "Mar\n2019", "May\n2019", "Jul\n2019", "Sep\n2019", "Nov\n2019"]),
    ],
)
def test_a_long_periods_tick_stands_under_its_own_count(period, count, labels):
    panel = panel_of(period, count)
    ax = sts.plots.trajectory(exact_fit(panel), ax=Figure().subplots())
    assert [label.get_text() for label in ax.get_xticklabels()] == labels
    assert set(ax.get_xticks()) <= set(mdates.date2num(panel.dates))
    assert ax.get_ylabel() == f"New cases a {period}"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("period", "phrases"),
    [
        ("month", ["Cases in December 2019", "on the month before", "New cases a month", "in January 2020"]),
        ("year", ["Cases in 2019", "2008 to 2019", "last year only", "in 2020"]),
        ("single", ["fitted and reported cases"]),
    ],
)
def test_a_report_speaks_of_no_day_or_week_that_the_counts_lack(tmp_path, period, phrases):
    sts.write_results({"a": exact_fit(panel_of(period))}, tmp_path, report=False)
    result = CliRunner().invoke(cli, ["report", str(tmp_path)])
    assert (result.exit_code, result.stderr) == (0, ""), result.exception
    text = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8")).split('id="tooltip"')[0]
    assert [x for x in [*phrases, "How the files were read", "the only count"] if x not in text] == []
    assert [x for x in ("a day", " week", "31 December", "31 January", ">NaT", " NaT ") if x in text] == []

    record = json.loads((tmp_path / "run.json").read_text())
    assert (record["data"]["period"], record["data"]["end"]) == (period, None if period == "single" else "2019-12-31")
    assert record["reading"][0]["choice"] == "column Total"
    dates = pd.read_csv(tmp_path / "series.csv")["date"]
    assert dates.isna().all() if period == "single" else dates.max() == "2019-12-31"


def test_models_and_places_are_named_as_a_reader_would():
    panel = grid_panel(side=2, title="")
    text = ranking_text({"forecaster": exact_fit(panel), "4": exact_fit(panel, pooled=True)})
    assert "The forecaster (a rate for each region) fits best. It leads Model 4" in text
    assert wording.models(["1", "2"]) == "Models 1 and 2"
    assert wording.models(["1", "forecaster"]) == "Model 1 and the forecaster"
    assert wording.place(panel) == "Cell 1, Cell 2, Cell 3 and Cell 4"
    assert wording.place(grid_panel(title="")) == "9 regions"


def test_only_a_regions_id_becomes_its_name():
    fit = exact_fit(grid_panel(side=2, regions=["1", "2", "3", "4"]))
    size = fit.statistics["spatial_effect"].expand_dims(wave=["1", "2"])
    fit = replace(fit, statistics=xr.merge([fit.statistics, size.rename("N")]))
    labels = parameter_labels(fit, ["intercept", "spatial_effect[3]", "N[2,1]", "unknown[1]"])
    assert labels == ["intercept", "spatial_effect[Cell 3]", "N[2, Cell 1]", "unknown[1]"]
