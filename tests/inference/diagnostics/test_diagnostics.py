import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import signal, special, stats

from spacetime_sir import Fit
from spacetime_sir.inference.diagnostics.convergence import draw_until_converged
from spacetime_sir.inference.diagnostics.criteria import _least_values, criteria_from
from spacetime_sir.inference.diagnostics.summaries import summarise


def chains(memory, length=600, seed=0):
    return signal.lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=(4, length)))


def statistics(draws):
    return summarise(xr.Dataset({"x": (("chain", "draw"), draws)}))["x"].to_series()


@pytest.mark.parametrize(
    "draws",
    [chains(0), chains(0.9), chains(-0.4), np.exp(chains(0.5)), chains(0.3).round(), chains(0) * [[1], [1], [1], [3]]],
    ids=["independent", "slow", "antithetic", "skewed", "tied", "one wide chain"],
)
def test_diagnostics_match_arviz(draws):
    ours, dataset = statistics(draws), xr.Dataset({"x": (("chain", "draw"), draws)})
    assert ours["ess"] == pytest.approx(float(az.ess(dataset)["x"]), rel=1e-6)
    assert ours["ess_tail"] == pytest.approx(float(az.ess(dataset, method="tail", prob=(0.05, 0.95))["x"]), rel=1e-6)
    assert ours["rhat"] == pytest.approx(float(az.rhat(dataset)["x"]), rel=1e-6)
    np.testing.assert_allclose(ours[["median", "lower", "upper"]], np.quantile(draws, [0.5, 0.025, 0.975]))


def test_geweke_is_standard_normal_until_the_chains_drift():
    assert 0.8 < np.std([statistics(chains(0.5, 2000, seed))["geweke"] for seed in range(100)]) < 1.25
    assert statistics(chains(0) + np.linspace(2, 0, 600))["geweke"] > 4


def test_stuck_or_broken_chains_never_look_converged():
    assert statistics(np.repeat(np.arange(4.0)[:, None], 100, axis=1))["rhat"] > 10
    assert statistics(np.where(chains(0) > 3, np.nan, chains(0)))["rhat"] == np.inf
    assert np.isnan(statistics(np.ones((4, 100)))["rhat"])


def test_sampling_goes_on_until_convergence_or_says_that_it_hit_the_cap():
    def posterior_with(length):
        return xr.Dataset({"x": (("chain", "draw"), chains(0.95, 50_000)[:, :length])})

    posterior, found, problems = draw_until_converged(posterior_with, None, cap=50_000)
    assert posterior.sizes["draw"] > 1000
    assert found["x"].sel(statistic="ess") >= 400
    assert not problems
    assert "cap of 1,200" in draw_until_converged(posterior_with, None, cap=1200)[2][0]
    assert draw_until_converged(posterior_with, 50)[0].sizes["draw"] == 50


def test_chains_that_stick_in_a_tail_have_not_converged():
    def posterior_with(length):
        draws = chains(0, length)
        draws[:, np.arange(length) % 250 < 15] += 10
        return xr.Dataset({"x": (("chain", "draw"), draws)})

    posterior, found, _ = draw_until_converged(posterior_with, 1000)
    fit = Fit(model=None, panel=None, draws=xr.DataTree(posterior), statistics=found)
    assert fit.max_rhat <= 1.01
    assert fit.min_ess > 400 > fit.min_ess_tail
    assert not fit.converged
    assert f"least tail ESS {fit.min_ess_tail:.0f}" in fit.verdict()
    assert draw_until_converged(posterior_with, None)[1]["x"].sel(statistic="ess_tail") >= 400


def test_sampling_also_waits_for_a_model_s_own_conditions():
    lengths = []

    def posterior_with(length):
        lengths.append(length)
        return xr.Dataset({"x": (("chain", "draw"), chains(0, length))})

    assert not draw_until_converged(posterior_with, None, is_enough=lambda: lengths[-1] > 2000)[2]
    assert lengths[-2] <= 2000 < lengths[-1]
    assert "cap of 3,000" in draw_until_converged(posterior_with, None, cap=3000, is_enough=lambda: False)[2][0]


@pytest.fixture(scope="module")
def normal_mean():
    """Unit normal observations, one of them far out, and exact draws of their mean under a flat prior."""
    rng = np.random.default_rng(3)
    y = np.append(rng.normal(size=19), 5.0)
    means = rng.normal(y.mean(), len(y) ** -0.5, size=(4, 5000, 1))
    return y, xr.DataArray(stats.norm.logpdf(y, means), dims=("chain", "draw", "cell"))


def test_criteria_match_closed_forms(normal_mean):
    y, log_density = normal_mean
    plugin = -2 * stats.norm.logpdf(y, y.mean()).sum()
    criteria, pointwise = criteria_from(log_density, plugin)
    exact_loo = -2 * stats.norm.logpdf(y, (y.sum() - y) / 19, np.sqrt(20 / 19))
    np.testing.assert_allclose(pointwise["loo"], exact_loo, atol=0.06)
    assert (criteria["p_d"], criteria["p_d_plugin"]) == pytest.approx((1, 1), abs=0.08)
    assert criteria["dic"] == pytest.approx(plugin + 2, abs=0.1)
    flat = log_density.to_numpy().reshape(-1, 20)
    waic = -2 * (special.logsumexp(flat, axis=0, b=1 / len(flat)) - flat.var(axis=0, ddof=1))
    assert (criteria["waic"], criteria["waic_se"]) == pytest.approx((waic.sum(), np.sqrt(20 * waic.var())))


@pytest.mark.filterwarnings("ignore:Estimated shape")
def test_loo_matches_arviz_on_heavy_tails(normal_mean):
    log_density = 5 * normal_mean[1]
    groups = {"posterior": log_density.to_dataset(name="x"), "log_likelihood": log_density.to_dataset(name="y")}
    data = az.InferenceData(**groups) if az.__version__ < "1" else xr.DataTree.from_dict(groups)
    # The tail has 3 sqrt(20,000 / reff) = 424.3 draws. ArviZ 1 alone rounds that down, so it is steered to 425.
    theirs = az.loo(data, pointwise=True, reff=1.0 if az.__version__ < "1" else 20_000 * (3 / 425.5) ** 2)
    criteria, pointwise = criteria_from(log_density)
    np.testing.assert_allclose(pointwise["pareto_k"], theirs.pareto_k, atol=1e-6)
    np.testing.assert_allclose(pointwise["loo"], -2 * (theirs.loo_i if az.__version__ < "1" else theirs.elpd_i), 1e-6)
    assert criteria["high_pareto_k"] == (theirs.pareto_k > 0.7).sum() > 0


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["normal", "long low tail", "long high tail", "ties", "constant", "infinite"])
@pytest.mark.parametrize("count", [7, 400, 4000])
def test_the_least_values_are_those_that_numpy_sorts_first(shape, count):
    normal = np.random.default_rng(count).normal(size=count)
    values = {
        "normal": normal,
        "long low tail": -np.exp(4 * normal),
        "long high tail": np.exp(4 * normal),
        "ties": normal.round(),
        "constant": np.zeros(count),
        "infinite": np.where(normal < -1, -np.inf, normal),
    }[shape]
    with np.errstate(invalid="ignore"):
        found = _least_values(values, count // 5 + 1, values.mean(), values.std())
    np.testing.assert_array_equal(found, np.sort(values)[: count // 5 + 1])
