import numpy as np
import pytest
from scipy import stats

from spacetime_sir import priors
from spacetime_sir.core.errors import ConvergenceWarning, DataWarning, InputError
from spacetime_sir.inference.melding import imis
from spacetime_sir.inference.melding.kernel_density import KernelDensity, terrell_bandwidth
from spacetime_sir.inference.melding.sampler import meld

NORMALS = {"a": stats.norm(), "b": stats.norm()}
# So many draws are asked of IMIS that the prior's samples cannot suffice.
ENGINES = [{"engine": "resampling"}, {"engine": "imis", "draws": 300_000}]


def add(a, b):
    return {"total": a + b}


def seen(value, sd):
    return lambda x: stats.norm.logpdf(value, x["total"], sd)


def linear(**options):
    options = {"output_priors": {"total": stats.norm(2, 1)}, "log_likelihood": seen(1.5, 0.5), "seed": 0} | options
    return meld(add, NORMALS, **options)


@pytest.mark.parametrize("options", ENGINES, ids=lambda x: x["engine"])
@pytest.mark.parametrize("alpha", [1, 0.5, 0])
def test_linear_gaussian_case(alpha, options):
    precision = alpha / 2 + 1 - alpha
    pooled_mean = 2 * (1 - alpha) / precision
    variance = 1 / (precision + 4)
    mean = variance * (precision * pooled_mean + 4 * 1.5)

    result = linear(alpha=alpha, **options)
    moments = result.summary()[["mean", "sd"]]
    assert (result.steps > 0) == (options["engine"] == "imis")
    assert list(moments.loc["total"]) == pytest.approx([mean, variance**0.5], abs=0.01)
    assert list(moments.loc["a"]) == pytest.approx([mean / 2, (variance / 4 + 0.5) ** 0.5], abs=0.01)
    assert result.log_evidence == pytest.approx(
        stats.norm.logpdf(1.5, pooled_mean, (1 / precision + 0.25) ** 0.5), abs=0.02
    )
    assert result.draws["total"].mean() == pytest.approx(mean, abs=0.03)
    assert [result.map["a"], result.map["b"]] == pytest.approx([mean / 2] * 2, abs=0.05)
    if alpha < 1:
        assert result.overlap == pytest.approx(0.6957, abs=0.01)


@pytest.mark.parametrize("options", ENGINES, ids=lambda x: x["engine"])
def test_poole_and_raftery_ratio(options):
    inputs = {"x": stats.uniform(2, 2), "y": priors.Uniform(6, 9)}

    def ratio(x, y):
        assert x.min() >= 2, "asked about an input outside the prior"
        return {"z": y / x}

    result = meld(ratio, inputs, output_priors={"z": stats.uniform(0, 5)}, seed=0, **options)
    assert (result.steps > 0) == (options["engine"] == "imis")
    expected = [[2.9033, 0.6164], [7.5741, 0.8943], [2.7440, 0.7228]]
    np.testing.assert_allclose(result.summary()[["mean", "sd"]], expected, atol=0.01)
    assert result.overlap == pytest.approx(0.7159, abs=0.01)
    assert result.log_evidence == pytest.approx(0, abs=0.02)


def test_imis_finds_a_posterior_that_collapses_resampling():
    names = tuple("abcdef")
    inputs, sd = {names: stats.multivariate_normal(np.zeros(6))}, 1e-3

    def run(engine):
        return meld(
            lambda **x: {"all": np.column_stack(list(x.values()))},
            inputs,
            log_likelihood=lambda x: stats.norm.logpdf(1.0, x["all"], sd).sum(axis=1),
            engine=engine,
            samples=10_000,
            seed=0,
        )

    with pytest.warns(ConvergenceWarning, match="collapsed"):
        assert "NOT CONVERGED" in repr(run("resampling"))
    result = run("imis")
    assert result.log_evidence == pytest.approx(6 * stats.norm.logpdf(1.0), abs=0.06)
    np.testing.assert_allclose(result.summary()["sd"], sd, rtol=0.08)


def test_imis_keeps_both_modes():
    likelihood = {"log_likelihood": seen(2.0, 0.02), "samples": 10_000, "seed": 0}
    result = meld(lambda a: {"total": a**2}, {"a": stats.norm(0.2, 1)}, **likelihood)
    right, left = stats.norm.pdf([2**0.5, -(2**0.5)], 0.2)
    assert np.mean(result.draws["a"] > 0) == pytest.approx(right / (right + left), abs=0.03)


def test_imis_says_when_it_stops_at_its_cap(monkeypatch):
    monkeypatch.setattr(imis, "MOST_STEPS", 1)
    with pytest.warns(ConvergenceWarning, match="cap"):
        linear(log_likelihood=seen(1.5, 1e-3), samples=1000)


@pytest.mark.parametrize("engine", ["resampling", "imis"])
def test_a_stochastic_function_equals_one_with_its_noise_as_an_input(engine):
    def noisy(a, rng):
        return {"total": a + rng.normal(size=len(a))}

    options = {"output_priors": {"total": stats.norm(2, 1)}, "log_likelihood": seen(1.5, 0.5), "runs": 10}
    result = meld(noisy, {"a": stats.norm()}, engine=engine, samples=20_000, draws=30_000, seed=0, **options)
    np.testing.assert_allclose(result.summary()[["mean", "sd"]], [[0.7368, 0.7434], [1.4737, 0.4588]], atol=0.015)
    assert result.log_evidence == pytest.approx(-1.1575, abs=0.02)


def test_a_skewed_output_is_pooled_with_its_jacobian():
    output = {"size": stats.lognorm(1, scale=np.exp(2))}
    result = meld(lambda a, b: {"size": np.exp(a + b)}, NORMALS, output_priors=output, draws=50_000, seed=0)
    logs = np.log(result.draws["size"])
    assert [logs.mean(), logs.std()] == pytest.approx([4 / 3, 0.75**-0.5], abs=0.02)


def test_a_count_can_have_a_prior():
    def count(mean, rng):
        return {"count": rng.poisson(mean)}

    result = meld(count, {"mean": stats.gamma(4)}, output_priors={"count": stats.poisson(6)}, alpha=0, seed=0)
    assert list(result.summary().loc["count", ["mean", "sd"]]) == pytest.approx([6, 6**0.5], abs=0.06)


def test_nan_outputs_truncate_the_prior():
    def positive(a):
        return {"total": np.where(a > 0, a, np.nan)}

    result = meld(positive, {"a": stats.norm()}, log_likelihood=seen(0.0, 1.0), seed=0)
    assert result.draws["a"].min() > 0
    assert result.log_evidence == pytest.approx(stats.norm.logpdf(0, 0, 2**0.5), abs=0.01)


def test_the_evidence_has_the_error_that_it_claims():
    results = [linear(alpha=1, log_likelihood=seen(1.5, 0.05), samples=2000, draws=1000, seed=i) for i in range(40)]
    errors = np.array([(x.log_evidence - stats.norm.logpdf(1.5, 0, 2.0025**0.5)) / x.log_evidence_se for x in results])
    assert 0.6 < np.sqrt(np.mean(errors**2)) < 1.5


def test_bayes_factor_and_boxes():
    pooled, plain = linear(), linear(alpha=1)
    assert pooled.bayes_factor(plain) == (pytest.approx(np.exp(1.8244 - 1.1575), rel=0.02), "weak")
    boxes = pooled.boxes()
    for row, (mean, sd) in {
        ("total", "input prior"): (0, 2**0.5),
        ("total", "output prior"): (2, 1),
        ("total", "likelihood"): (1.5, 0.5),
        ("total", "posterior"): (1.4737, 0.4588),
        ("a", "output prior"): (1, 0.75**0.5),
    }.items():
        np.testing.assert_allclose(boxes.loc[row], stats.norm.ppf(boxes.columns, mean, sd), atol=0.12)


@pytest.mark.parametrize("prior", [stats.norm(1, 0.01), stats.uniform(-1e5, 2e5)])
def test_one_prior_inside_the_other_is_no_conflict(prior):
    result = linear(output_priors={"total": prior}, log_likelihood=None, samples=20_000)
    assert result.overlap < 0.2
    assert not result.conflicts


def test_conflicting_priors_warn():
    with pytest.warns(DataWarning, match="conflict over total"):
        linear(output_priors={"total": stats.norm(4, 0.5)}, log_likelihood=None)


@pytest.mark.parametrize(
    ("simulate", "options", "message"),
    [
        (add, {"output_priors": {"total": stats.uniform(50, 1)}}, "do not overlap.*between 50"),
        (add, {"output_priors": {"total": stats.norm(50, 1)}}, "do not overlap"),
        (add, {"output_priors": {"total": stats.uniform(0, 1e-9)}}, "so narrow"),
        (add, {"output_priors": {"sum": stats.norm()}}, "'sum'.*total"),
        (add, {"output_priors": {"total": 3}}, "Give a distribution"),
        (add, {"output_priors": dict.fromkeys(["a", "b", "total"], stats.norm())}, "follows from the others"),
        (add, {"log_likelihood": lambda x: np.full(len(x["a"]), -np.inf)}, "likelihood is zero"),
        (add, {"log_likelihood": lambda x: x["a"] * np.nan}, "never NaN"),
        (add, {"log_likelihood": lambda x: 1.0}, "one number for each sample"),
        (add, {"alpha": 2}, "from 0 to 1"),
        (lambda a: {}, {}, "not the function's inputs"),
        (lambda a, b: a + b, {}, "return a dict"),
        (lambda a, b: {"total": np.array([a, b])}, {}, "first axis"),
        (lambda a, b: {"total": a * np.nan}, {}, "gives NaN"),
    ],
)
def test_refusals(simulate, options, message):
    with pytest.raises(InputError, match=message):
        meld(simulate, NORMALS, samples=2000, seed=0, **options)


def test_terrell_constants():
    constants = [terrell_bandwidth(1, d) for d in range(1, 7)]
    assert constants == pytest.approx([1.1439, 1.0846, 1.0545, 1.0382, 1.0294, 1.0247], abs=1e-4)


@pytest.mark.parametrize("dimensions", [1, 2, 3, 4])
def test_kernel_density_equals_scipy(dimensions):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(3000, dimensions)) @ rng.normal(size=(dimensions, dimensions)) + 5
    exact = stats.gaussian_kde(points.T, terrell_bandwidth(*points.shape)).logpdf(points[:200].T)
    density = KernelDensity(points)
    assert np.abs(density.log_density(points[:200]) - exact).mean() < 0.005
    assert np.isfinite(density.log_density(np.full((1, dimensions), 1e30))).all()
