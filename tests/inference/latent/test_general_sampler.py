"""The general sampler is exact if its density, its Jacobian and its constraints are. Each is checked densely."""

from dataclasses import replace

import numpy as np
import pytest
import small_map
from scipy import linalg, special, stats

import spacetime_sir as sts
from spacetime_sir import priors
from spacetime_sir.inference.latent.general.laplace import find_mode
from spacetime_sir.inference.latent.general.layout import Layout
from spacetime_sir.inference.latent.general.whitening import frame_at, point_at, pull_back

DATES = 4
PARTS = [list(range(9)), [9, 10]]
SIGMA = priors.HalfNormal(1)


def laplacian(scaled):
    """An island is a standard normal. Scaled, each part's variances have the geometric mean 1."""
    adjacency = small_map.graph().adjacency.toarray()
    matrix = np.diag(adjacency.sum(axis=1)) - adjacency * 1.0
    for part in PARTS * scaled:
        block = np.ix_(part, part)
        matrix[block] *= stats.gmean(np.diag(np.linalg.pinv(matrix[block], rcond=1e-10)))
    matrix[11, 11] = 1
    return matrix


def interaction_covariance(kind, sigma, rho=None, phi=None):
    lags = np.subtract.outer(np.arange(DATES), np.arange(DATES))
    steps = (lags > 0)[:, :-1]
    course = (
        phi ** lags.clip(0) * (lags >= 0) if phi else steps - steps.mean(axis=0) if kind in ("II", "IV") else lags == 0
    )
    precision = (
        rho * laplacian(False) + (1 - rho) * np.eye(12)
        if rho
        else laplacian(True)
        if kind in ("III", "IV")
        else np.eye(12)
    )
    return sigma**2 * np.kron(np.linalg.pinv(precision, rcond=1e-10), 1.0 * course @ course.T)


@pytest.fixture(scope="module", params=["I", "II", "III", "IV", "ar1"])
def tuned(request):
    own = {"intercept": priors.Normal(0, 2), "mobility": priors.Normal(0, 1), "sigma_spatial": SIGMA}
    own |= {"sigma_interaction": SIGMA, "overdispersion": SIGMA}
    model = sts.RiskModel(
        covariates=("mobility",),
        spatial=sts.ICAR(),
        time=None,
        interaction=request.param,
        likelihood="negative-binomial",
        priors=own,
    )
    panel = small_map.simulated_risks(model, DATES, sigma_interaction=0.8, overdispersion=0.1).panel
    cases = panel.cases.copy()
    cases[2, 1] = np.nan
    panel = small_map.suppressed(replace(panel, cases=cases), 12)
    layout = Layout(model._latent(panel))
    surrogate, proposal = find_mode(layout)
    assert len(surrogate.correction.stretch)
    assert len(layout.model.cells.ranged)
    return request.param, panel, layout, surrogate, proposal.centre


def dense_log_posterior(kind, panel, theta, state):
    """In theta's own coordinates, with normalised densities on the constrained spaces."""
    sigma_spatial, sigma, *shares, dispersion = *np.exp(theta[:2]), *special.expit(theta[2:-1]), np.exp(theta[-1])
    intercept, slope, spatial, mobility = *state.z[:2], state.z[2:14], panel.covariates["mobility"]
    mean = panel.expected * np.exp(intercept + slope * (mobility - mobility.mean()) + spatial[:, None] + state.delta)
    counts = stats.nbinom(dispersion**-2, 1 / (1 + dispersion**2 * mean))
    in_range = sum(counts.pmf(y) for y in range(1, 13))
    total = np.nansum(counts.logpmf(panel.cases)) + np.log(in_range[panel.least_cases == 1]).sum()
    fields = [
        sigma_spatial**2 * np.linalg.pinv(laplacian(False), rcond=1e-10),
        interaction_covariance(kind, sigma, *shares),
    ]
    for covariance, values in zip(fields, (spatial, state.delta.ravel()), strict=True):
        variances, vectors = np.linalg.eigh(covariance)
        free = variances > 1e-9
        np.testing.assert_allclose(values @ vectors[:, ~free], 0, atol=1e-5)
        total += stats.norm.logpdf(values @ vectors[:, free], scale=np.sqrt(variances[free])).sum()
    total += sum(stats.halfnorm.logpdf(x) + np.log(x) for x in (sigma_spatial, sigma, dispersion))
    return total + sum(np.log(x * (1 - x)) for x in shares) + stats.norm.logpdf([intercept, slope], 0, [2, 1]).sum()


def allowed_directions(layout, frame):
    """An orthonormal basis of the y that keep the constraints."""
    lanes, forbidden = layout.lanes, frame.modes.factors.forbidden
    rows = [np.pad(x, (0, 12 * lanes.used)) for x in frame.forbidden]
    for group in range(lanes.groups):
        for mode in np.eye(lanes.used):
            direction = forbidden[:, : lanes.used] * mode * (lanes.group == group)[:, None]
            rows.append(np.pad(direction.ravel(), (layout.size, 0)))
    return linalg.null_space(np.array(rows, dtype=float))


def test_the_density_and_the_jacobian_match_dense_calculations(tuned):
    kind, panel, layout, surrogate, centre = tuned
    rng, density_gaps, jacobian_gaps = np.random.default_rng(0), [], []
    for _ in range(3):
        theta = centre + rng.normal(0, 0.5, len(centre))
        frame = frame_at(layout.density, surrogate, theta)
        basis = allowed_directions(layout, frame)
        y = basis @ rng.normal(size=basis.shape[1])
        point, *moved = (point_at(layout.density, surrogate, frame, y + x) for x in (0, *basis.T))
        density_gaps.append(point.gradient.value - dense_log_posterior(kind, panel, theta, point.state))
        columns = [np.append(x.state.z - point.state.z, x.state.delta - point.state.delta) for x in moved]
        jacobian_gaps.append(frame.log_jacobian - np.log(linalg.svdvals(columns)).sum())
    assert np.ptp(density_gaps) < 1e-4
    assert np.ptp(jacobian_gaps) < 1e-3


def test_the_force_is_the_gradient_in_the_white_coordinates(tuned):
    *_, layout, surrogate, theta = tuned
    fixed = layout.density, surrogate, frame_at(layout.density, surrogate, theta)
    basis = allowed_directions(layout, fixed[-1])
    y = basis @ np.random.default_rng(0).normal(size=basis.shape[1])
    slopes = [
        (point_at(*fixed, y + x).gradient.value - point_at(*fixed, y - x).gradient.value) / 0.02 for x in 0.01 * basis.T
    ]
    np.testing.assert_allclose(pull_back(*fixed, point_at(*fixed, y).gradient), basis @ slopes, atol=3e-3)


@pytest.mark.parametrize("kind", ["IV", *(pytest.param(x, marks=pytest.mark.thorough) for x in ("II", "III"))])
def test_a_gaussian_posterior_matches_its_closed_form(kind):
    """Under the lognormal all but the two scales integrate out, and those are summed over a grid."""
    own = {"intercept": priors.Normal(-8, 1), "lag": priors.Normal(0, 0.3), "sigma_interaction": SIGMA}
    model = sts.CountyModel(
        covariates=(), spatial=None, interaction=kind, likelihood="lognormal", priors=own | {"sigma_observation": SIGMA}
    )
    panel = small_map.simulated(model, days=DATES + 1, intercept=-8, sigma_interaction=0.6).panel
    y = panel.cases
    offset = np.log(panel.population[:, None] - np.cumsum(y / 0.75 + 0.1 * y, axis=1)[:, :-1])
    left, lag = (np.log1p(y[:, 1:]) - offset + 8).ravel(), np.log1p(y[:, :-1] / 0.75).ravel()
    field, rows = interaction_covariance(kind, 1.0), []
    for sigma in np.arange(0.0125, 1.5, 0.025):
        variances, vectors = np.linalg.eigh(1 + 0.09 * np.outer(lag, lag) + sigma**2 * field)
        for noise in np.arange(0.005, 1.2, 0.01):
            weight = (
                stats.norm.logpdf(left @ vectors, scale=np.sqrt(variances + noise**2)).sum() - (sigma**2 + noise**2) / 2
            )
            rows.append(
                [weight, sigma, noise, *(sigma**2 * field @ vectors @ (left @ vectors / (variances + noise**2)))]
            )
    weights, values = np.array(rows)[:, 0], np.array(rows)[:, 1:]
    exact = special.softmax(weights) @ values
    # Type III can stand in for nearly all the noise, whose scale then has a long tail towards zero.
    fit = sts.fit(model, panel, seed=1, draws=60_000 if kind == "III" else None)
    scales = fit.summary().loc[["sigma_interaction", "sigma_observation"]]
    assert (abs(scales["mean"] - exact[:2]) < 4 * scales["sd"] / np.sqrt(scales["ess"])).all()
    cells = fit.draws["thinned"]["interaction_effect"].to_numpy().reshape(-1, 12 * DATES)
    assert (abs(cells.mean(axis=0) - exact[2:]) < 0.2 * cells.std(axis=0)).all()
