import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from models.endemic_epidemic import by_hand
from scipy import stats

import spacetime_sir as sts
from spacetime_sir import priors
from spacetime_sir.inference.hmc.split import find_mode
from spacetime_sir.models.endemic_epidemic import fitted
from spacetime_sir.models.endemic_epidemic.design import Design
from spacetime_sir.models.endemic_epidemic.posterior import Posterior
from spacetime_sir.spatial.car import spatial_field

Terms = sts.LinearPredictor
PANEL = replace(by_hand.simulated(days=18), factors={"side": np.array(list("abcabcabcabc"))})
MODELS = {
    "default": sts.EndemicEpidemic(lags=3),
    "neighbours": sts.EndemicEpidemic(
        endemic=Terms(harmonics=2, spatial=sts.ICAR()),
        own=None,
        imported=Terms(covariates=["mobility", "poverty"], spatial=sts.Independent()),
        cycle=(4, 9.5),
        weights="neighbours",
        normalise=False,
        lags=1,
    ),
    "own priors": sts.EndemicEpidemic(
        endemic=Terms(population=True, spatial=sts.Leroux()),
        own=Terms(trend=True, covariates="mobility", spatial=sts.ProperCAR()),
        max_order=2,
        lags=2,
        priors={
            "endemic_log_population": priors.Uniform(-1, 2),
            "own_sigma": priors.HalfCauchy(1),
            "imported_rho": priors.Beta(2, 3),
            "psi": priors.Gamma(2, 4),
        },
    ),
}


def values_at(target, position):
    return {name: x.to_numpy()[0, 0] for name, x in target.named(position[None, None]).items()}


def informed(model, count):
    target = Posterior(Design(model, PANEL))
    target.inform(target.start)
    return target, target.start + 0.3 * np.random.default_rng(1).normal(size=(count, len(target.start)))


@pytest.mark.parametrize("name", MODELS)
def test_the_likelihood_is_that_of_the_equations(name):
    target, positions = informed(MODELS[name], 1)
    posterior, design = target.named(positions[None]), target.design
    wanted = by_hand.log_densities(values_at(target, positions[0]), MODELS[name], PANEL)
    found = fitted.pointwise_log_likelihood(design, fitted.values_of(design, posterior, np.arange(1)))[0]
    np.testing.assert_allclose(found, np.hstack([np.full((12, 1), np.nan), wanted]), rtol=1e-7)
    assert fitted.at_one_point(design, posterior)["log_likelihood"] == pytest.approx(np.nansum(wanted), rel=1e-8)


@pytest.mark.parametrize("name", MODELS)
def test_the_gradient_is_the_slope(name):
    target, (position,) = informed(MODELS[name], 1)
    nudges = 1e-5 * np.eye(len(position))
    slopes = (target(position + nudges).value - target(position - nudges).value) / 2e-5
    np.testing.assert_allclose(target(position[None]).gradient[0], slopes, rtol=1e-5, atol=1e-5)


def test_the_samplers_coordinates_change_no_prior():
    endemic, own = Terms(covariates=["poverty"], spatial=sts.BYM2()), Terms(spatial=sts.Leroux())
    model = sts.EndemicEpidemic(endemic=endemic, own=own, imported=Terms(), weekday=False, lags=2)
    target, positions = informed(model, 3)
    bym2, adjacency = spatial_field(sts.BYM2(), PANEL.graph), PANEL.graph.adjacency.toarray()
    structured = np.linalg.pinv(bym2.components[0].structure.toarray(), rcond=1e-10)
    laplacian = np.diag(np.maximum(adjacency.sum(axis=1), 1)) - adjacency

    def log_posterior(position):
        x, nudges = values_at(target, position), 1e-6 * np.eye(len(position))
        moved = [target.named((position + sign * nudges)[None]).values() for sign in (1, -1)]
        jacobian = np.column_stack([(up - down).to_numpy()[0] / 2e-6 for up, down in zip(*moved, strict=True)])
        total = np.nansum(by_hand.log_densities(x, model, PANEL)) + np.linalg.slogdet(jacobian)[1]
        x["endemic_intercept"] += x["endemic_poverty"] * PANEL.covariates["poverty"].mean()
        total += sum(scalar.prior.to_scipy().logpdf(x[scalar.name]) for scalar in target.scalars)
        total += bym2.priors["rho"](np.log(x["endemic_rho"] / (1 - x["endemic_rho"])))
        covariances = {
            "endemic": x["endemic_rho"] * structured + (1 - x["endemic_rho"]) * np.eye(12),
            "own": np.linalg.inv(x["own_rho"] * laplacian + (1 - x["own_rho"]) * np.eye(12)),
        }
        for name, covariance in covariances.items():
            total += stats.multivariate_normal.logpdf(
                x[f"{name}_spatial_effect"], cov=x[f"{name}_sigma"] ** 2 * covariance
            )
        return total

    assert np.ptp(target(positions).value - [log_posterior(x) for x in positions]) < 1e-5


def seasonal_panel(shared, name):
    folder = shared / "data/seasons" / name
    counts = pd.read_csv(folder / "counts.csv").pivot(index="district", columns=["year", "week"], values="cases")
    districts = pd.read_csv(folder / "population.csv", index_col="district").loc[counts.index]
    return sts.Panel(
        graph=sts.Graph.from_pairs(pd.read_csv(folder / "edges.csv").to_numpy(), counts.index),
        dates=pd.date_range("2001-01-07", periods=counts.shape[1], freq="7D"),
        period="week",
        cases=counts,
        population=1e7 * districts["fraction"],
        covariates={"log(Sprop)": np.log(1 - districts["vacc1.2004"])} if name == "measles" else {},
    )


FLU, MEASLES = Terms(harmonics=3, trend=True), Terms(harmonics=1, trend=True)
HHH4 = {
    ("influenza-germany", "basic"): {"endemic": FLU, "weights": "neighbours"},
    ("influenza-germany", "powerlaw"): {"endemic": FLU, "imported": Terms(population=True)},
    ("influenza-germany", "powerlaw_seasonal"): {
        "endemic": FLU,
        "own": Terms(harmonics=1),
        "imported": Terms(harmonics=1, population=True),
    },
    ("measles", "basic"): {"endemic": MEASLES, "weights": "neighbours", "normalise": False},
    ("measles", "powerlaw"): {
        "endemic": replace(MEASLES, covariates="all"),
        "imported": Terms(population=True),
        "max_order": 5,
    },
}


def our_name(term):
    component, _, term = term.partition(".")
    if component in ("neweights", "overdisp"):
        return "decay" if term else "psi"
    term = re.sub(r"(sin|cos)\((\d) \* pi \* t/52\)", lambda found: f"{found[1]}_{int(found[2]) // 2}_of_52", term)
    term = {"1": "intercept", "t": "trend", "I((t - 208)/100)": "trend", "log(pop)": "log_population"}.get(term, term)
    return {"ar": "own", "ne": "imported", "end": "endemic"}[component] + f"_{term}"


@pytest.mark.parametrize(("data", "name"), HHH4)
def test_the_likelihood_and_the_mode_are_hhh4s(shared, data, name):
    table = pd.read_csv(shared / f"reference/seasons/{data}-coefficients.csv", index_col=["model", "term"]).loc[name]
    theirs = table.drop(["loglik", "nobs"]).rename(our_name)
    settings = {"own": Terms(), "imported": Terms(), "cycle": 52, "lags": 1, "priors": "flat"} | HHH4[data, name]
    design = Design(sts.EndemicEpidemic(**settings), seasonal_panel(shared, data))
    target = Posterior(design)
    mode = target.named(find_mode(target, target.start)[None, None])
    assert (set(mode), np.isfinite(design.counts).sum()) == (set(theirs.index), table.loc["nobs", "estimate"])

    # Our trend is in years since the first week, and theirs in so many weeks from another.
    origin, unit = (0, 1) if data == "measles" else (208, 100)
    to_ours = pd.DataFrame(np.eye(len(theirs)), theirs.index, theirs.index)
    to_ours.loc[["endemic_trend", "endemic_intercept"], "endemic_trend"] = 365.2425 / 7 / unit, -origin / unit
    estimates = mode.copy(data={name: [[x]] for name, x in (to_ours @ theirs["estimate"]).items()})
    found = fitted.at_one_point(design, estimates)["log_likelihood"]
    assert found == pytest.approx(table.loc["loglik", "estimate"], abs=1e-5)
    ours = np.linalg.solve(to_ours, [mode[name].item() for name in theirs.index])
    assert (abs(ours - theirs["estimate"]) / theirs["se"]).max() < 0.1
