import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln

from spacetime_sir import priors
from spacetime_sir.numerics import densities
from spacetime_sir.numerics.log_priors import constrain, form_of, log_prior, log_scale_form_of


def slope(function, x, step=1e-5):
    return (function(x + step) - function(x - step)) / (2 * step)


@pytest.mark.parametrize("y", [0.0, 1.0, 7.0, 4000.0])
@pytest.mark.parametrize("size", [0.01, 0.7, 30.0, 2e4])
def test_the_negative_binomial_and_its_derivatives_are_scipys(y, size):
    def exact(log_mean, log_size):
        return stats.nbinom.logpmf(y, np.exp(log_size), 1 / (1 + np.exp(log_mean - log_size)))

    log_mean, log_size = np.log(0.8 * y + 2), np.log(size)
    term = densities.negative_binomial(y, log_mean, np.exp(log_mean), size)
    rest = densities.negative_binomial_coefficient(y, size)
    assert term.value + rest.value - gammaln(y + 1) == pytest.approx(exact(log_mean, log_size), abs=1e-8)
    assert term.by_log_mean == pytest.approx(slope(lambda x: exact(x, log_size), log_mean), rel=1e-5, abs=1e-6)
    by_log_size = slope(lambda x: exact(log_mean, x), log_size, 1e-3)
    assert term.by_log_size + rest.by_log_size == pytest.approx(by_log_size, rel=1e-5, abs=1e-6)
    bend = slope(lambda x: densities.negative_binomial(y, x, np.exp(x), size).by_log_mean, log_mean)
    assert term.curvature == pytest.approx(-bend, rel=1e-5)


@pytest.mark.parametrize("size", [1e14, 1e200])
def test_a_huge_size_gives_the_poisson(size):
    value = densities.negative_binomial(9.0, np.log(4), 4.0, size).value
    value += densities.negative_binomial_coefficient(9.0, size).value
    assert value == pytest.approx(densities.poisson(9.0, np.log(4), 4.0).value, abs=1e-9)
    assert value - gammaln(10) == pytest.approx(stats.poisson.logpmf(9, 4), abs=1e-9)


def test_the_binomial_is_scipys():
    def exact(logit):
        return stats.binom.logpmf(3, 20, 1 / (1 + np.exp(-logit)))

    term = densities.binomial(3.0, 20.0, -1.0, np.exp(-1))
    assert term.value + gammaln(21) - gammaln(4) - gammaln(18) == pytest.approx(exact(-1))
    assert term.by_log_mean == pytest.approx(slope(exact, -1))
    assert term.curvature == pytest.approx(-slope(lambda x: slope(exact, x, 1e-3), -1, 1e-3), rel=1e-5)


EXAMPLES = [
    priors.Uniform(0, 1),
    priors.Normal(1, 2),
    priors.TruncatedNormal(1, 2),
    priors.HalfNormal(2),
    priors.StudentT(4, 1, 2),
    priors.HalfCauchy(2),
    priors.LogNormal(2, 0.5),
    priors.Beta(2, 3),
    priors.Gamma(2, 3),
    priors.Exponential(3),
]


@pytest.mark.parametrize("prior", EXAMPLES, ids=repr)
def test_a_compiled_prior_is_scipys_up_to_a_constant(prior):
    exact, (low, high) = prior.to_scipy().logpdf, (log_prior(*form_of(prior), x) for x in (0.2, 0.7))
    assert high[0] - low[0] == pytest.approx(exact(0.7) - exact(0.2))
    assert low[1] == pytest.approx(slope(exact, 0.2))


@pytest.mark.parametrize(
    "prior", [priors.GammaPrecision(2, 0.5), priors.HalfNormal(2), priors.Exponential(3)], ids=repr
)
def test_the_log_of_a_scale_carries_its_jacobian(prior):
    def exact(x):
        return prior.to_scipy().logpdf(np.exp(x)) + x

    low, high = (log_prior(*log_scale_form_of(prior), x) for x in (-1.0, 0.5))
    assert high[0] - low[0] == pytest.approx(exact(0.5) - exact(-1))
    assert low[1] == pytest.approx(slope(exact, -1))


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (1.0, np.inf), (-np.inf, 1.0), (1.0, 3.0)])
def test_constrained_values_keep_their_bounds_and_know_their_slopes(bounds):
    value, first, second = constrain(0.3, *bounds)
    assert bounds[0] < value < bounds[1]
    assert first == pytest.approx(slope(lambda x: constrain(x, *bounds)[0], 0.3))
    assert second == pytest.approx(slope(lambda x: np.log(abs(constrain(x, *bounds)[1])), 0.3))
