from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from models.forecaster.epidemics import panel_of, steady

import spacetime_sir as sts
from spacetime_sir.core.model import Model
from spacetime_sir.evaluation.horizons import panel_for

MEAN = {"mean-7": sts.Baseline("mean-7")}
few_draws = pytest.mark.filterwarnings("ignore::spacetime_sir.core.errors.ConvergenceWarning")


def run(models=MEAN, panel=None, **options):
    settings = {"origins": "2021-04-03:2021-04-24:7", "horizon": 2, "seed": 1, "workers": 1}
    return sts.backtest(models, panel or steady(), **(settings | options))


@dataclass(frozen=True)
class FirstWeekAgain(Model):
    """Works in weeks, and shows which days it was given."""

    def _sample(self, panel, sampling):
        return sts.Fit(
            model=self,
            panel=panel_for(sts.Baseline(), panel, sts.Period.WEEK),
            draws=xr.DataTree(),
            statistics=xr.Dataset(),
        )

    def _forecast(self, fit, steps, draws, rng):
        return np.tile(fit.panel.cases[:, :1], (draws, 1, steps))


def test_scores_can_be_recomputed_from_the_forecasts():
    cases = steady().cases.copy()
    cases[2, 28] = np.nan
    panel = panel_of(cases)
    result = run(panel=panel, origins=["2021-05-07", "2021-04-03"])
    rows = result.forecasts.merge(
        panel.to_frame(), left_on=["location", "target_end_date"], right_on=["region", "date"]
    )
    rows = rows.dropna(subset="cases").eval("loss = 2 * ((cases <= value) - output_type_id) * (value - cases)")
    expected, scores = rows.groupby(["model_id", "horizon"])["loss"].mean(), result.scores()
    assert list(scores)[:6] == ["model_id", "horizon", "wis", "relative_wis", "coverage_50", "coverage_95"]
    scores = scores.set_index(["model_id", "horizon"])
    np.testing.assert_allclose(scores["wis"], expected[scores.index])
    np.testing.assert_allclose(scores.loc["mean-7", "relative_wis"], expected["mean-7"] / expected["baseline"])
    assert list(scores.loc["mean-7", "count"]) == [23, 12]
    ends = rows.pivot(
        index=["model_id", "horizon", "date", "region", "cases"], columns="output_type_id", values="value"
    )
    counts = ends.index.get_level_values("cases")
    inside = ((ends[0.25] <= counts) & (counts <= ends[0.75])).groupby(["model_id", "horizon"]).mean()
    np.testing.assert_allclose(scores["coverage_50"], inside[scores.index])
    assert list(result.scores(None, total=True)["count"]) == [2, 2]


@few_draws
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spacetime_sir.core.errors.DataWarning")
@pytest.mark.parametrize(("negatives", "weekly"), [("zero", False), ("backfill", False), ("backfill", True)])
def test_nothing_after_an_origin_reaches_its_forecasts(negatives, weekly):
    models = {
        "forecaster": sts.Forecaster(),
        "county": sts.CountyModel(),
        "smoothed": sts.CountyModel(smooth=3),
        "published": sts.CountyModel(smooth=3, as_published=True),
        "last-week": sts.Baseline("last-week"),
        **MEAN,
    }
    panel = steady(35)
    changed = panel.cases.copy()
    changed[:, 28:] = 3 * changed[:, 28:] + 1
    changed[:, 28] = -np.floor(changed[:, :28].sum(axis=1) / 2)

    def read(cases):
        totals = cases.cumsum(axis=1).ravel()
        table = panel.to_frame().assign(cases=totals, deaths=totals // 50)
        return sts.read_panel(table, adjacency=panel.graph, population=1e5, cumulative=True, negatives=negatives)

    first, second = read(panel.cases), read(changed)
    assert (first.cases[:, 27] != second.cases[:, 27]).any() == (negatives == "backfill")
    before, after = (run(models, x, origins="2021-04-03", horizon=1, draws=20, weekly=weekly) for x in (first, second))
    pd.testing.assert_frame_equal(before.forecasts, after.forecasts, check_exact=True)
    assert (before.scores()["wis"] != after.scores()["wis"]).all()


def test_a_model_that_works_in_weeks_gets_whole_weeks():
    panel, model = steady().between("2021-03-10"), {"weeks": FirstWeekAgain()}
    result = run(model, panel, weekly=True, origins="2021-04-03")
    rows = result.details.query("model_id == 'weeks' and location == '00'")
    weeks = steady().cases[0].reshape(-1, 7).sum(axis=1)
    np.testing.assert_allclose(rows["observed"], weeks[4:6])
    np.testing.assert_allclose(rows["wis"], np.abs(weeks[4:6] - weeks[1]))
    assert result.forecasts["value"][0] == weeks[1]
    assert run(model, panel, weekly=True, origins="2021-04-03", window=14).forecasts["value"][0] == weeks[2]
    with pytest.raises(sts.InputError, match=r"weeks at the origin 2021-04-03.*--weekly"):
        run(model)


def test_an_interrupted_backtest_resumes_with_its_own_seed(tmp_path):
    def interrupt(done, planned):
        if done == 5:
            raise KeyboardInterrupt

    def already_done(**options):
        seen = []
        result = run(seed=None, checkpoint=tmp_path, progress=lambda done, _: seen.append(done), **options)
        return seen[0], result

    with pytest.raises(KeyboardInterrupt):
        run(seed=None, checkpoint=tmp_path, progress=interrupt)
    next(tmp_path.glob("*.npz")).write_bytes(b"PK\x03\x04 cut short")
    done, resumed = already_done()
    assert done == 4
    pd.testing.assert_frame_equal(resumed.details, run(seed=resumed.seed).details, check_exact=True)

    revised = steady().cases.copy()
    revised[0, 40] += 1
    assert already_done(panel=panel_of(revised))[0] == 4
    assert already_done(horizon=3)[0] == 0


def test_a_forecast_does_not_depend_on_the_other_origins_or_models():
    few = run({}, origins="2021-04-10").forecasts
    many = run().forecasts.query("model_id == 'baseline' and reference_date.dt.day == 10")
    np.testing.assert_array_equal(few["value"], many["value"])


def test_default_origins_can_all_be_scored():
    daily, weekly = (run(origins=None, horizon=None, weekly=x, panel=steady(100)) for x in (False, True))
    assert daily.details["observed"].notna().all()
    assert weekly.details["observed"].notna().all()
    assert daily.fits["reference_date"].dt.day_of_week.nunique() == 7
    assert set(weekly.fits["reference_date"].dt.day_name()) == {"Saturday"}
    assert (daily.details["horizon"].max(), weekly.details["horizon"].max()) == (7, 4)


def test_unconverged_fits_and_simulated_data_are_named():
    with pytest.warns(sts.ConvergenceWarning, match="1 of 1 fits of forecaster") as caught:
        result = run(sts.Forecaster(), steady(simulated=True), origins="2021-04-03", draws=20)
    assert len(caught) == 1
    assert list(result.scores(None)["note"]) == ["NOT CONVERGED; SIMULATED DATA", "SIMULATED DATA"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"origins": "2021-04-03:2021-04-01:7"}, "FIRST:LAST:STEP"),
        ({"origins": "2021-04-03:2021-04-24:0"}, "FIRST:LAST:STEP"),
        ({"origins": "3 April"}, "FIRST:LAST:STEP"),
        ({"origins": []}, "empty"),
        ({"origins": "2021-04-03:2031-04-24:7"}, "2021-05-15 is outside the data"),
        ({"origins": "2021-05-08"}, "can be scored"),
        ({"origins": "2021-04-05", "weekly": True}, "is a Monday.*2021-04-03"),
        ({"origins": "2021-03-09"}, "mean-7 baseline at the origin 2021-03-09.*at least 8 days"),
        ({"origins": None, "panel": steady(8)}, "too short"),
        ({"horizon": 0}, "from 1 to"),
        ({"window": 0}, "window"),
        ({"models": {"baseline": sts.Baseline("mean-7")}}, "another name"),
        ({"models": {"mute": Model()}}, "does not forecast"),
        ({"models": steady()}, "models by name"),
        ({"panel": replace(steady(), cases=np.full((12, 63), np.nan))}, "nothing can be scored"),
    ],
)
def test_bad_requests_name_their_cause(options, message):
    with pytest.raises(sts.InputError, match=message):
        run(**options)
