import json
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from models.changepoints import by_hand

import spacetime_sir as sts
from spacetime_sir import ChangePoints, priors
from spacetime_sir.core.spec import decode, encode
from spacetime_sir.models.changepoints.ladder import change_ladder
from spacetime_sir.models.changepoints.problem import Problem

PANEL = by_hand.simulated()
DATES = ["2020-03-14", "2020-04-11"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"changes": DATES[::-1]}, "out of order: 2020-03-14 is given after 2020-04-11"),
        ({"changes": DATES[:1] * 2}, "out of order"),
        ({"changes": ["03/04/2020"]}, "not a date"),
        ({"changes": ["2020-03-03"]}, "outside the data, which run from 2020-03-04 to 2020-05-12"),
        ({"changes": ["2020-05-13"]}, "outside the data"),
        ({"changes": -1}, "whole number"),
        ({"changes": 30}, "room to place"),
        ({"run_in": 8}, "run-in of 8 days is too short.*--run-in 15"),
        ({"run_in": 8, "as_published": True}, "--run-in 12"),
        ({"run_in": 0}, "whole number of days"),
        ({"window": 10}, "needs 14"),
        ({"priors": {"lamda_0": 0.3}}, "no parameter lamda_0"),
        ({"changes": DATES, "priors": {"lambda_3": 0.3}}, "no parameter lambda_3"),
        ({"priors": {"mu": 1.5}}, "mu must lie between 0 and 1"),
        ({"priors": {"delay": priors.Normal(-9, 1)}}, "delay must lie between"),
        ({"priors": {"mu": "small"}}, "or a number"),
        ({"priors": {"scale_delay": 0.001}}, "--delay sharp"),
        ({"priors": {"I_begin": priors.Uniform(1, 9)}}, "without bounds"),
        ({"changes": DATES, "priors": {"lambda_factor_1": priors.Normal(1, 1)}}, "must be a LogNormal"),
        ({"spatial": sts.Leroux()}, "regions that border"),
        ({"weekend_days": (5, 6)}, "--weekday step"),
        ({"weekday": "step", "weekend_days": (0, 6)}, "Monday"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(sts.InputError, match=message):
        ChangePoints(**settings)._check(PANEL)


@pytest.mark.parametrize(
    ("panel", "likelihood", "message"),
    [
        (by_hand.panel_of(np.zeros(40)), "student-t", "Every count .* is zero"),
        (by_hand.panel_of(np.full(40, np.nan)), "negative-binomial", "zero or missing"),
        (by_hand.panel_of([np.ones(40), np.zeros(40)]), "student-t", "in r1.*negative-binomial"),
        (by_hand.panel_of(np.full(40, 1.5)), "negative-binomial", "whole counts"),
        (by_hand.panel_of(np.ones(40), population=30), "student-t", "as many cases as people"),
        (replace(PANEL, population=None), "student-t", "--population"),
        (replace(PANEL, step=7, dates=pd.date_range("2020-03-07", periods=70, freq="7D")), "student-t", "weekly"),
        (replace(PANEL, period="month", dates=pd.date_range("2001-01", periods=70, freq="ME")), "student-t", "daily"),
        (sts.Panel(graph=PANEL.graph, dates=[pd.NaT], period="single", cases=[[9]]), "student-t", "needs daily"),
    ],
)
def test_bad_counts_are_refused(panel, likelihood, message):
    with pytest.raises(sts.InputError, match=message):
        sts.fit(ChangePoints(likelihood=likelihood), panel)


def test_the_model_is_plain_data_and_copies_the_priors():
    given = {"mu": priors.LogNormal(0.1, 0.1), "nu": 6}
    model = ChangePoints([date(2020, 3, 14), pd.Timestamp("2020-04-11 12:00")], priors=given, spatial=sts.BYM2())
    given.clear()
    assert model.changes == ("2020-03-14", "2020-04-11T12:00")
    assert set(model.priors) == {"mu", "nu"}
    assert decode(json.loads(json.dumps(encode(model)))) == model


def test_a_named_prior_beats_a_general_one():
    wide, narrow = priors.LogNormal(0.3, 1), priors.LogNormal(0.1, 0.1)
    model = ChangePoints(DATES, priors={"lambda_0": wide, "lambda_2": narrow, "transient_len": 5})
    found = {x.name: x.setting for x in Problem(model, PANEL).parameters}
    assert [found[f"lambda_{k}"] for k in range(3)] == [wide, wide, narrow]
    assert found["transient_len_1"] == found["transient_len_2"] == 5


def test_the_ladder_keeps_the_first_changes_and_their_priors():
    ladder = change_ladder(ChangePoints(DATES, priors={"lambda_2": 0.2, "transient_len": 3}), PANEL)
    assert {name: x.changes for name, x in ladder.items()} == {"0": (), "1": (DATES[0],), "2": tuple(DATES)}
    assert ["lambda_2" in x.priors for x in ladder.values()] == [False, False, True]
    for model in ladder.values():
        model._check(PANEL)
    with pytest.raises(sts.InputError, match="asks for 3 changes"):
        change_ladder(ChangePoints(DATES), PANEL, [3])


@pytest.mark.parametrize("seed", range(3))
def test_changes_are_placed_near_the_truth_despite_a_backlog(seed):
    cases = by_hand.simulated(seed=seed).cases.copy()
    cases[0, 40:43] = 0, 0, cases[0, 40:43].sum()
    np.testing.assert_allclose(Problem(ChangePoints(), by_hand.panel_of(cases)).change_days, [34, 62], atol=4)


def test_steady_growth_gets_no_change():
    steady = {name: x for name, x in by_hand.TRUTH.items() if name[-1] not in "12"} | {"lambda_0": 0.16}
    assert len(Problem(ChangePoints(), by_hand.simulated([steady])).change_days) == 0


def test_the_ladders_default_sees_what_the_county_models_see():
    panel = by_hand.simulated([by_hand.TRUTH] * 3)
    ours, theirs = (x._observations(panel) for x in (ChangePoints._default_for("ladder"), sts.CountyModel()))
    assert ours.attrs["scale"] == theirs.attrs["scale"]
    np.testing.assert_array_equal(ours, theirs.reindex_like(ours))
