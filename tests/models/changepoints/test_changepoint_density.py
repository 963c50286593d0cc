from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models.changepoints import by_hand
from scipy import stats
from scipy.special import logit

import spacetime_sir as sts
from spacetime_sir import priors
from spacetime_sir.models.changepoints import dynamics, engines, layout
from spacetime_sir.models.changepoints.density import Density
from spacetime_sir.models.changepoints.hierarchy import Draws
from spacetime_sir.models.changepoints.likelihood import simulate
from spacetime_sir.models.changepoints.paths import log_densities
from spacetime_sir.models.changepoints.problem import Problem

DATES = ["2020-03-12T12:00", "2020-03-20"]
LOOSE = {
    "scale_delay": priors.LogNormal(0.3, 0.2),
    "nu": priors.Gamma(8, 2),
    "offset_obs": priors.Uniform(0.5, 2),
    "lambda_factor_2": priors.LogNormal(1.5, 0.4),
    "I_begin": priors.Exponential(0.01),
}
VARIANTS = {
    "library": (sts.ChangePoints(DATES), 1),
    "paper": (sts.ChangePoints(DATES, as_published=True), 1),
    "no change": (sts.ChangePoints([], weekday="none", as_published=True), 1),
    "seir": (sts.ChangePoints(DATES, compartments="seir", weekday="step", weekend_days=(1, 7)), 1),
    "counts": (sts.ChangePoints(DATES, likelihood="negative-binomial", delay="sharp", priors={"mu": 0.1}), 1),
    "loose": (sts.ChangePoints(DATES, priors=LOOSE, run_in=16), 1),
    "regions": (sts.ChangePoints(DATES, priors={"lambda_factor_2": priors.LogNormal(1.5, 0.4)}), 3),
    "car": (sts.ChangePoints(DATES, spatial=sts.Leroux(), priors={"sigma_delay_L2": 0, "sigma_lambda_1_L2": 0.2}), 3),
    "icar": (sts.ChangePoints(DATES, spatial=sts.ICAR(), compartments="seir"), 3),
}


def problem_for(variant):
    model, regions = VARIANTS[variant]
    cases = by_hand.simulated([by_hand.TRUTH] * regions, days=30).cases.copy()
    cases[0, 9] = np.nan
    panel = by_hand.panel_of(cases, population=2e5)
    model._check(panel)
    return Problem(model, panel)


def named(problem, *draw):
    return engines.named(problem, Draws(*(x[None, None] for x in draw)))


def region_values(problem, draw, region):
    draw = draw.isel(chain=0, draw=0, region=region, missing_dims="ignore")
    values = {name: x for name, x in problem.model.priors.items() if isinstance(x, float)}
    return values | {name.removesuffix("_L2"): x.to_numpy()[()] for name, x in draw.items()}


def by_hand_posterior(problem, draw):
    """A density of the parameters, with regional values on their pooling scales and starting numbers as logs."""
    model, total = problem.model, 0.0
    shared = {x.name: draw[problem.shared_name(x)].item() for x in problem.shared}
    shared |= {x.name: x.setting for x in problem.hyperparameters if x.fixed}
    for x in problem.shared:
        unit = shared["lambda_1"] if x.relative else 1.0
        total += x.prior.to_scipy().logpdf((shared[x.name] - x.origin) / unit) - np.log(unit)
    for x in problem.pooled:
        link = logit if x.name == "weekend_factor" else (lambda day: day) if "_day_" in x.name else np.log
        linked, precision = link(draw[f"{x.name}_L2"].to_numpy().ravel()), np.eye(3)
        if model.spatial and "lambda" in x.name:
            precision = shared["rho"] * np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]]) + (1 - shared["rho"]) * np.eye(
                3
            )
        covariance = shared[f"sigma_{x.name}_L2"] ** 2 * np.linalg.inv(precision)
        total += stats.multivariate_normal.logpdf(linked - link(shared[x.name]), cov=covariance)
    for region, counts in enumerate(problem.counts):
        values = region_values(problem, draw, region)
        total += np.nansum(by_hand.log_densities(values, model, counts, 2e5, problem.run_in))
        total += sum(x.prior.to_scipy().logpdf(values[x.name]) for x in problem.own)
        people = np.append(values["I_begin"], values.get("new_E_begin", []))
        if problem.start_is_relative:
            day = problem.run_in - 10 + 3
            growth = (1 + by_hand.rate(values, model, day // 2) - values["mu"]) ** day
            total += stats.norm.logpdf(
                np.log(people[0] * by_hand.rate(values, model, day) * growth / counts[:5].mean()), 0, 2
            )
        else:
            first = stats.expon(scale=100) if "I_begin" in model.priors else stats.halfcauchy(scale=100)
            total += (
                first.logpdf(people[0]) + stats.halfcauchy.logpdf(people[1:], scale=50).sum() + np.log(people).sum()
            )
    return total


@pytest.mark.parametrize("variant", VARIANTS)
def test_pointwise_likelihood_matches_the_equations(variant):
    problem = problem_for(variant)
    density = Density(problem)
    draw = named(problem, *density.unpack(density.start(np.random.default_rng(1))))
    found = log_densities(problem, draw, np.arange(1))[0, :, 0]
    wanted = by_hand.log_densities(
        region_values(problem, draw, 0), problem.model, problem.counts[0], 2e5, problem.run_in
    )
    np.testing.assert_allclose(found, wanted, rtol=1e-5)
    assert np.isnan(found[9])


@pytest.mark.parametrize("variant", VARIANTS)
def test_gradient_matches_differences(variant):
    density = Density(problem_for(variant))
    position = density.start(np.random.default_rng(2))
    steps = 1e-5 * np.eye(len(position))
    differences = [
        (density.compiled(position + step)[0] - density.compiled(position - step)[0]) / 2e-5 for step in steps
    ]
    np.testing.assert_allclose(density.compiled(position)[1], differences, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("variant", [name for name in VARIANTS if name != "icar"])  # Which has no density.
def test_the_samplers_coordinates_change_no_prior(variant):
    problem = problem_for(variant)
    density = Density(problem)

    def natural(position):
        rows, shared, (_, start, _) = density.unpack(position)
        columns = [x.link(rows[:, x.column] - x.origin) for x in problem.pooled] + [
            rows[:, x.column] for x in problem.own
        ]
        return np.concatenate([shared, *columns, start, (start[:, None] + rows[:, problem.state_columns[1:]]).ravel()])

    gaps = []
    for seed in range(3):
        position = density.start(np.random.default_rng(seed))
        jacobian = [(natural(position + x) - natural(position - x)) / 2e-6 for x in 1e-6 * np.eye(len(position))]
        wanted = by_hand_posterior(problem, named(problem, *density.unpack(position)))
        gaps.append(density.compiled(position)[0] - wanted - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(gaps) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["paper", "seir", "car"])
def test_pymc_has_the_same_posterior(variant):
    from spacetime_sir.inference.hmc.nuts import interpreted
    from spacetime_sir.models.changepoints.pymc_model import pymc_model

    problem, rng, gaps = problem_for(variant), np.random.default_rng(3), []
    with interpreted():
        model = pymc_model(problem)
        outputs = [
            *model.logp(jacobian=False, sum=False),
            *model.replace_rvs_by_values([model[x] for x in Draws._fields]),
        ]
        terms_at = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")
        centre = model.initial_point()
    for _ in range(3):
        *terms, rows, shared, regional = terms_at({name: x + rng.normal(0, 0.1, x.shape) for name, x in centre.items()})
        draw = named(problem, rows, shared, regional)
        scaling = sum(3 * np.log(draw[x.name].item()) for x in problem.scatters if not x.fixed)
        gaps.append(sum(x.sum() for x in terms) - by_hand_posterior(problem, draw) - scaling)
    assert np.ptp(gaps) < 1e-3


def lognormal_weights(median, scale, count):
    return dynamics.lognormal_lags(median, scale, count).weights


def test_incubation_weights():
    wanted = [0.0025, 0.1119, 0.2586, 0.2512, 0.1720, 0.1002, 0.0539, 0.0280, 0.0143, 0.0073]
    np.testing.assert_allclose(lognormal_weights(4.0, dynamics.INCUBATION_SCALE, 10), wanted, atol=5e-5)


@given(st.floats(1, 30), st.floats(1e-4, 1))
def test_a_narrow_delay_does_not_underflow(median, scale):
    assert lognormal_weights(median, scale, 60).sum() == pytest.approx(1)


@given(st.floats(0.01, 30), st.floats(0.01, 0.99), st.floats(1, 1e5))
def test_no_more_are_infected_than_live(rate, mu, start):
    problem = Problem(sts.ChangePoints([]), by_hand.panel_of(np.ones(20)))
    row = problem.fixed_row.copy()
    row[[layout.RATE, layout.MU, layout.INFECTIOUS, layout.DELAY]] = rate, mu, start, 10
    paths = simulate(row[None], problem.variant, 1e5, np.ones(50))
    assert min(paths.new.min(), paths.infectious.min(), paths.susceptible.min()) >= 0
    assert start + paths.new.sum() + 1e5 * paths.susceptible[0, -1] == pytest.approx(1e5)


def test_the_phase_prior_wraps_to_a_nearly_flat_von_mises():
    phase = next(x for x in problem_for("library").parameters if x.name == "offset_modulation")
    angles = np.linspace(-np.pi, np.pi, 15)
    wrapped = sum(phase.density(angles + 2 * np.pi * turns) for turns in range(-5, 6))
    np.testing.assert_allclose(wrapped, stats.vonmises.pdf(angles, 0.01), rtol=3e-5)


def test_a_change_keeps_its_fraction_of_a_day():
    problem = problem_for("library")
    assert problem.change_days[0] == problem.run_in + 8.5
    assert replace(problem.model).changes == tuple(DATES)
