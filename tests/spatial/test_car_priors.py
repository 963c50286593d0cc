"""The spatial priors inside PyMC, against dense linear algebra."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import small_map
from scipy import integrate, linalg, stats

import spacetime_sir as sts
from spacetime_sir import priors
from spacetime_sir.spatial.car import spatial_field

GRAPH = small_map.graph()
W = GRAPH.adjacency.toarray()
D = np.diag(W.sum(axis=1))
ISLAND = np.diag(W.sum(axis=1) == 0).astype(float)
EYE = np.eye(12)
ICAR = np.linalg.pinv(D - W + ISLAND, hermitian=True)
SCALES = np.array([stats.gmean(np.diag(ICAR)[GRAPH.components == label]) for label in GRAPH.components])
SIGMA, RHO, OTHER = 0.7, 0.85, 0.4
CASES = {
    "Independent": ({}, SIGMA**2 * EYE),
    "ICAR": ({}, SIGMA**2 * ICAR),
    "ProperCAR": ({"rho": RHO}, SIGMA**2 * np.linalg.inv(D - RHO * W + ISLAND)),
    "Leroux": ({"rho": RHO}, SIGMA**2 * np.linalg.inv(RHO * (D - W + ISLAND) + (1 - RHO) * EYE)),
    "BYM": ({"sigma_unstructured": OTHER}, SIGMA**2 * ICAR + OTHER**2 * EYE),
    "BYM2": ({"rho": RHO}, SIGMA**2 * (RHO * ICAR / SCALES + (1 - RHO) * EYE)),
}
NO_COMPILER = "FAST_COMPILE"


def model_with(name, centred):
    with pm.Model() as model:
        effect = getattr(sts, name)().to_pymc("u", GRAPH, centred=centred, sigma=SIGMA, **CASES[name][0])
    return model, effect


@pytest.mark.parametrize("centred", [True, False])
@pytest.mark.parametrize("name", CASES)
def test_the_density_is_the_dense_normal(name, centred):
    model, effect = model_with(name, centred)
    outputs = [model.logp(), model.dlogp(), *model.replace_rvs_by_values([effect])]
    function = model.compile_fn(outputs, inputs=model.value_vars, mode=NO_COMPILER)
    sizes = {key: len(value) for key, value in model.initial_point().items()}

    def evaluate(x):
        return function(dict(zip(sizes, np.split(x, np.cumsum(list(sizes.values()))[:-1]), strict=True)))

    units = [evaluate(x) for x in np.eye(sum(sizes.values()))]
    covariance = np.linalg.inv([-gradient for _, gradient, _ in units])
    to_effect = np.array([value for _, _, value in units]).T
    np.testing.assert_allclose(to_effect @ covariance @ to_effect.T, CASES[name][1], atol=1e-10)
    x = np.random.default_rng(0).normal(size=len(covariance))
    assert evaluate(x)[0] == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(x), abs=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_prior_draws_have_the_dense_covariance(name):
    draws = pm.draw(model_with(name, True)[1], 1200, random_seed=1, mode=NO_COMPILER)
    whitened = draws @ linalg.sqrtm(np.linalg.pinv(CASES[name][1], hermitian=True)).real
    expected = CASES[name][1] @ np.linalg.pinv(CASES[name][1], hermitian=True)
    np.testing.assert_allclose(whitened.T @ whitened / len(draws), expected, atol=5 * np.sqrt(2 / len(draws)))
    if name == "ICAR":
        np.testing.assert_allclose([draws[:, :9].sum(axis=1), draws[:, 9:11].sum(axis=1)], 0, atol=1e-10)


@pytest.mark.parametrize("rho", [1e-5, 0.3, 0.99, 1 - 1e-6])
def test_the_interpolated_determinant_holds_near_both_ends(rho):
    vanishing, curve = spatial_field(sts.ProperCAR(), GRAPH).components[0].determinant_curve
    exact = np.linalg.slogdet(D - rho * W + ISLAND)[1]
    assert vanishing * np.log1p(-rho) + curve(np.log(rho / (1 - rho))) == pytest.approx(exact, abs=1e-6)


def test_bym2_priors_are_the_penalised_complexity_ones():
    field = spatial_field(sts.BYM2(), GRAPH)
    assert field.priors["sigma"].to_scipy().sf(1) == pytest.approx(0.01)
    curve = field.priors["rho"]

    def mass_below(rho):
        return integrate.quad(lambda x: np.exp(curve(np.clip(np.log(x / (1 - x)), *curve.domain))), 0, rho)[0]

    assert (mass_below(0.5), mass_below(1)) == pytest.approx((0.5, 1), abs=1e-4)
    variances = np.linalg.eigvalsh(ICAR / SCALES)[2:]
    grid = np.linspace(0.05, 0.95, 10)
    distance = np.sqrt([np.sum(rho * (variances - 1) - np.log1p(rho * (variances - 1))) for rho in grid])
    per_distance = np.exp(curve(np.log(grid / (1 - grid)))) * distance
    per_distance /= [np.sum(rho * (variances - 1) ** 2 / (1 + rho * (variances - 1))) for rho in grid]
    line = np.polynomial.Polynomial.fit(distance, np.log(per_distance), 1)
    np.testing.assert_allclose(line(distance), np.log(per_distance), atol=1e-5)


def test_south_carolina_has_the_known_scale():
    graph = sts.county_panel("SC", pd.date_range("2020-04-01", periods=2)).graph
    assert stats.gmean(spatial_field(sts.ICAR(), graph).components[0].variances()) == pytest.approx(0.38137, abs=1e-5)


def test_an_unknown_hyperparameter_is_refused():
    with pm.Model(), pytest.raises(sts.InputError, match="'rho'"):
        sts.ICAR().to_pymc("u", GRAPH, rho=0.5)


@pytest.mark.parametrize(
    "prior",
    [
        priors.Normal(1, 2),
        priors.StudentT(4, 1, 2),
        priors.TruncatedNormal(1, 2),
        priors.LogNormal(2, 0.5),
        priors.Uniform(-1, 3),
        priors.Beta(2, 3),
        priors.Gamma(2, 3),
        priors.HalfCauchy(2),
        priors.HalfNormal(2),
        priors.Exponential(3),
    ],
    ids=repr,
)
def test_pymc_and_scipy_read_a_prior_alike(prior):
    with pm.Model():
        density = pm.logp(prior.to_pymc("x"), 0.4).eval(mode=NO_COMPILER)
    assert density == pytest.approx(prior.to_scipy().logpdf(0.4))


@pytest.mark.parametrize(
    "make", [lambda: priors.Normal(0, 0), lambda: priors.Uniform(1, 1), lambda: priors.Normal(np.nan, 1)]
)
def test_an_impossible_prior_is_refused(make):
    with pytest.raises(sts.InputError):
        make()
