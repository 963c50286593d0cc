"""The additive sampler's short cuts: the Poisson mean as a product, and one factor for all values of theta."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import small_map
from scipy import stats
from scipy.special import gammaln

import spacetime_sir as sts
from spacetime_sir.core.model import Sampling
from spacetime_sir.inference.latent.additive.likelihood import Likelihood, log_likelihood
from spacetime_sir.inference.latent.additive.sampler import AdditiveSampler


@pytest.mark.parametrize("shift", [0.0, 100.0, 700.0], ids=["usual", "large", "beyond exp"])
def test_the_poisson_product_is_the_sum_over_cells(shift):
    model = sts.CountyModel(spatial=sts.Independent(), time=sts.Independent())
    panel = small_map.simulated(model).panel
    panel = replace(panel, cases=np.where(panel.cases == 5, np.nan, panel.cases))
    latent = model._latent(panel)
    likelihood = Likelihood.of(latent)
    by_cell = likelihood._replace(product=likelihood.product._replace(kinds=likelihood.product.kinds[:0]))
    assert len(likelihood.product.kinds) == latent.offset.size
    assert not latent.cells.seen.all()
    x = np.random.default_rng(0).normal(0, 0.1, latent.summing_map.shape[1] + 2)
    x[0], first = -9, len(latent.coefficients)
    for term in latent.terms.values():  # What the regions gain, the dates lose.
        x[first : first + term.size] += shift if term.dims == ("region",) else -shift
        first += term.size
    (value, gradient), expected = log_likelihood(likelihood, x), log_likelihood(by_cell, x)
    assert value == pytest.approx(expected[0], abs=1e-7)
    np.testing.assert_allclose(gradient, expected[1], atol=1e-7)

    by_row, by_column, rest = (part @ x[:-2] for part in latent.design)
    mean = np.exp(latent.offset + (by_row[:, None] + by_column) + rest.reshape(latent.shape))
    counts = panel.cases[:, 1:]
    exact = np.nansum(stats.poisson.logpmf(counts, mean) + gammaln(counts + 1))
    unseen = Likelihood.of(replace(latent, cells=latent.cells.without(np.ones(counts.size, dtype=bool))))
    assert value - log_likelihood(unseen, x)[0] == pytest.approx(exact, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("spatial", [sts.ICAR(), sts.Leroux(), sts.ProperCAR()], ids=str)
def test_one_factor_gives_the_posterior_of_the_joint_move(spatial, monkeypatch):
    model = sts.CountyModel(spatial=spatial, time=sts.RandomWalk())
    panel = small_map.simulated(model, intercept=-8.0).panel
    joint = sts.fit(model, panel, seed=1, draws=10_000).diagnostics()
    monkeypatch.setattr(AdditiveSampler, "_suits_one_factor", lambda _: True)
    alone = sts.fit(model, panel, seed=2, draws=10_000).diagnostics()
    error = np.hypot(joint["sd"] / np.sqrt(joint["ess"]), alone["sd"] / np.sqrt(alone["ess"]))
    assert (abs(joint["mean"] - alone["mean"]) < 4.5 * error).all()
    np.testing.assert_allclose(alone["upper"] - alone["lower"], joint["upper"] - joint["lower"], rtol=0.1)


@pytest.mark.parametrize(
    ("spatial", "expected", "is_chosen"),
    [(sts.ICAR(), 500.0, True), (sts.ICAR(), 0.5, False), (sts.BYM(), 500.0, False)],
    ids=["large counts", "small counts", "two components that the counts cannot tell apart"],
)
def test_a_large_map_takes_one_factor_only_if_the_counts_pin_it_down(spatial, expected, is_chosen):
    cells = np.arange(625).reshape(25, 25).astype(str)
    pairs = [pair for grid in (cells, cells.T) for pair in zip(grid[1:].ravel(), grid[:-1].ravel(), strict=True)]
    blank = sts.Panel(
        graph=sts.Graph.from_pairs([(str(a), str(b)) for a, b in pairs]),
        dates=pd.DatetimeIndex(["2019-12-31"]),
        period="year",
        cases=np.ones((625, 1)),
        expected=np.full((625, 1), expected),
    )
    panel = sts.simulate(sts.RiskModel(spatial=sts.ICAR()), blank, {"intercept": 0, "sigma_spatial": 0.5}, seed=1).panel
    sampling = Sampling(seed=1, draws=None, chains=4, engine=None, progress=lambda *_: None)
    assert AdditiveSampler(sts.RiskModel(spatial=spatial)._latent(panel), sampling).tuning.one_factor is is_chosen
