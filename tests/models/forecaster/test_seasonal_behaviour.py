from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from models.forecaster.epidemics import POPULATION, counts, steady
from models.forecaster.seasonal_epidemics import dates_of, means, panel_of, seasonal

import spacetime_sir as sts
from spacetime_sir.inference.diagnostics.criteria import criteria_from
from spacetime_sir.models.forecaster.backend import is_seasonal
from spacetime_sir.models.forecaster.seasonal.constants import TUNED
from spacetime_sir.models.forecaster.seasonal.design import Design
from spacetime_sir.models.forecaster.seasonal.fitted import season
from spacetime_sir.models.forecaster.seasonal.revisions import revisions
from spacetime_sir.report.families.forecaster import meaning

pytestmark = pytest.mark.slow


def fit_of(panel, **options):
    return sts.fit(sts.Forecaster(**options), panel, seed=1)


def totals(fit, steps):
    return np.median(fit.forecast(steps, draws=400).draws.sum(axis=1), axis=0)


def flat(steps=30):
    return counts(5e-4 * POPULATION[:, None] * np.ones(steps))


@pytest.fixture(scope="module")
def fitted():
    return fit_of(seasonal(40, "month"))


@pytest.mark.parametrize(("peak", "steps"), [(0.1, 161), (0.6, 187)], ids=["north", "south"])
def test_it_foresees_that_a_season_ends(peak, steps):
    """The counts end at a peak, after ten weeks of growth."""
    truth = means(dates_of(steps + 8), peak).sum(axis=0)[steps:]
    paths = fit_of(seasonal(steps, peak=peak)).forecast(8, draws=400).draws.sum(axis=1)
    lower, median, upper = np.quantile(paths, [0.025, 0.5, 0.975], axis=0)
    assert ((lower < truth) & (truth < upper)).all()
    assert upper[-1] < median[0]


def test_a_history_on_another_scale_teaches_a_season_that_the_counts_have_not_seen():
    panel, truth = seasonal(30, peak=0.6), means(dates_of(38), 0.6).sum(axis=0)[30:]
    earlier = means(dates_of(312, start="2005-12-31"), 0.6, seed=1) / POPULATION[:, None]
    earlier[3], earlier[:, 100:110] = np.nan, np.nan
    taught, scaled = (
        totals(fit_of(replace(panel, history=panel_of(scale * earlier, start="2005-12-31"))), 8) for scale in (1, 1e6)
    )
    np.testing.assert_allclose(taught, truth, rtol=0.35)
    np.testing.assert_allclose(scaled, taught, rtol=0.05)
    assert totals(fit_of(panel, seasons=False), 8)[-1] > 2 * truth[-1]


def test_a_history_that_cannot_be_used_is_told():
    with pytest.warns(sts.DataWarning, match="does not use the history: it has less than a year"):
        fit_of(seasonal(14, "month", history=seasonal(5, "month")))


@pytest.mark.parametrize(
    ("panel", "options", "expected"),
    [
        (seasonal(13, "month"), {}, True),
        (seasonal(12, "month"), {}, False),
        (seasonal(13, "month"), {"seasons": False}, False),
        (seasonal(12, "quarter"), {}, True),
    ],
)
def test_seasons_are_used_from_over_a_year(panel, options, expected):
    assert is_seasonal(fit_of(panel, **options)) is expected


def test_a_fit_from_before_there_were_seasons_forecasts_as_it_did():
    fit = fit_of(seasonal(14, "month"), seasons=False)
    np.testing.assert_array_equal(replace(fit, model=sts.Forecaster()).forecast(2).draws, fit.forecast(2).draws)


def test_seasons_that_cannot_be_learnt_are_refused():
    with pytest.raises(sts.InputError, match="these are daily"):
        fit_of(steady(), seasons=True)
    with pytest.raises(sts.InputError, match="there are 30 weeks"):
        fit_of(seasonal(30), seasons=True)
    with pytest.raises(sts.InputError, match="True, False or None"):
        sts.Forecaster(seasons="yes")


def test_no_term_sees_its_own_date_or_a_later_one():
    """Only the regions' weights and the usual level come from all the counts, and this change keeps both."""
    panel = seasonal(40, "month")
    swapped = panel.cases[:, [*range(34), *range(39, 33, -1)]]
    first, second = (Design(x, 36, TUNED).predictors for x in (panel, replace(panel, cases=swapped)))
    for one, other in zip(first, second, strict=True):
        np.testing.assert_allclose(one[..., :31], other[..., :31], atol=1e-9)
        assert not np.allclose(one[..., 31], other[..., 31])


def test_a_saved_fit_forecasts_the_same(fitted, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(sts.load(tmp_path / "fit.nc").forecast(3).draws, fitted.forecast(3).draws)


def test_fitted_counts_replicates_and_criteria_describe_the_counts(fitted):
    total = fitted.series().query("region == 'total'")["mean"]
    np.testing.assert_allclose(total, fitted.panel.cases.sum(axis=0)[4:], rtol=0.25)
    assert not sts.check(fitted).loc[["coverage_50", "coverage_95"], "flagged"].any()
    densities = fitted.model._log_likelihood(fitted, np.arange(1000))
    criteria, _ = criteria_from(xr.DataArray(densities[None], dims=("chain", "draw", "region", "date")))
    assert criteria["waic"] == pytest.approx(fitted.criteria["waic"], abs=3)
    assert fitted.to_arviz(10)["log_likelihood"]["cases"].shape == (4, 10, 12 * 36)


def test_paths_are_joint_across_regions_and_steps(fitted):
    logs = np.log1p(fitted.forecast(2).draws)
    assert np.corrcoef(logs[:, 0, 0], logs[:, 1, 0])[0, 1] > 0.2
    assert np.corrcoef(logs[:, 0, 0], logs[:, 0, 1])[0, 1] > 0.2


def test_an_outbreak_raises_the_forecast_of_its_neighbour():
    cases = flat()
    cases[0, -2:] *= 5
    panel = panel_of(cases, "month")
    rates = fit_of(panel).forecast().draws[:, :, 0].mean(axis=0) / POPULATION
    beside = panel.graph.adjacency.toarray()[0] > 0
    assert rates[beside].mean() > 1.1 * rates[1:][~beside[1:]].mean()


def with_value(cases, where, value=np.nan):
    cases[where] = value
    return panel_of(cases, "month")


@pytest.mark.parametrize(
    ("panel", "level"),
    [
        pytest.param(panel_of(np.zeros((12, 30)), "month"), 0, id="no cases"),
        pytest.param(panel_of(flat(), "month", population=None), 200, id="no population"),
        pytest.param(panel_of(flat() + 0.5, "month"), 200, id="fractions"),
        pytest.param(with_value(flat(), np.s_[0]), 200, id="a region without data"),
        pytest.param(with_value(flat(), np.s_[:, :9]), 200, id="a late start"),
        pytest.param(with_value(flat(), np.s_[:, 20:27]), 200, id="a gap"),
        pytest.param(with_value(flat(), np.s_[:, -2:]), 200, id="no latest counts"),
        pytest.param(with_value(flat(), np.s_[0, -1], 0), 200, id="a report that never came"),
        pytest.param(
            sts.Panel(graph=sts.Graph(["x"]), dates=dates_of(60), period="week", cases=flat(60)[:1]),
            200,
            id="one region",
        ),
        pytest.param(panel_of(np.full((12, 30), 2e6), "month"), 2e6, id="constant millions"),
    ],
)
def test_unusual_panels_converge_and_forecast_their_level(panel, level):
    fit = fit_of(panel)
    draws = fit.forecast(24, draws=300).draws
    assert is_seasonal(fit)
    assert np.isfinite(draws).all()
    assert np.median(draws[:, 0, 0]) == pytest.approx(level, rel=0.25)
    assert np.median(draws[:, 0, -1]) == pytest.approx(level, rel=0.5, abs=0.5)


def test_a_covariate_acts_through_its_future_values():
    rain = np.random.default_rng(0).standard_normal(80) * np.ones((12, 1))
    panel = panel_of(counts(5e-4 * POPULATION[:, None] * np.exp(0.15 * rain)), "month", covariates={"rain": rain})
    dry, wet = (totals(fit_of(replace(panel, future_covariates={"rain": np.full((12, 1), x)})), 1) for x in (-1, 1))
    assert np.log(wet / dry) == pytest.approx(0.3, abs=0.1)
    unknown = fit_of(panel)
    unknown.forecast(1)
    with pytest.warns(sts.DataWarning, match="holds its last one"):
        unknown.forecast(2)


def released(final, reported=(0.8, 0.95), releases=20):
    """The two latest counts of each release are these shares of their final values."""
    dates, vintages = dates_of(final.shape[1]), {}
    for stop in range(len(dates) - releases + 1, len(dates) + 1):
        cases = np.where(np.arange(len(dates)) < stop, final, np.nan)
        cases[:, stop - 2 : stop] *= reported[::-1]
        vintages[f"{dates[stop - 1] + pd.Timedelta(days=4):%Y-%m-%d}"] = cases
    return panel_of(cases, vintages=vintages)


def test_revisions_are_learnt_and_foreseen():
    final = 10 * flat(60)
    panel = released(final)
    foreseen = np.exp(revisions(panel, TUNED).expected)
    np.testing.assert_allclose(foreseen[0, -3:], [1, 1 / 0.95, 1 / 0.8], rtol=0.01)
    assert totals(fit_of(panel), 1) == pytest.approx(totals(fit_of(panel_of(final)), 1), rel=0.03)


def test_counts_that_have_had_their_revisions_are_left_alone():
    panel = released(10 * flat(60))
    assert not revisions(panel.between(end=panel.dates[-8]), TUNED).expected.any()


def test_the_report_explains_every_parameter_and_the_season(fitted):
    assert all(meaning(fitted, name) for name in fitted.summary().index)
    effect = season(fitted)["mean"]
    # The simulated waves rise from November to January, and fall from March to May.
    assert (effect[effect.index.month.isin([11, 12, 1])] > 0).all()
    assert (effect[effect.index.month.isin([3, 4, 5])] < 0).all()
