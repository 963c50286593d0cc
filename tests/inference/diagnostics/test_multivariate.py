import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from spacetime_sir import InputError, multivariate_diagnostics
from spacetime_sir.inference.diagnostics.multivariate import minse


def autoregressions(chains, length, seed=0):
    """Their long-run covariance is diag(4, 100), and their own variances are 1 / 0.75 and 1 / 0.19."""
    noise = np.random.default_rng(seed).standard_normal((2, chains, length))
    series = {
        name: lfilter([1], [1, -slope], x) for name, slope, x in zip(("fast", "slow"), (0.5, 0.9), noise, strict=True)
    }
    return xr.Dataset({name: (("chain", "draw"), x) for name, x in series.items()})


def test_known_long_run_covariance():
    draws = autoregressions(4, 100_000)
    estimate = minse(np.column_stack([draws["fast"][0], draws["slow"][0]]))
    np.testing.assert_allclose(np.diag(estimate), [4, 100], rtol=0.1)
    found = multivariate_diagnostics(draws)
    assert found["multivariate_ess"] == pytest.approx(400_000 / np.sqrt(57), rel=0.05)
    np.testing.assert_allclose(found[["mcse[fast]", "mcse[slow]"]], np.sqrt(np.array([4, 100]) / 400_000), rtol=0.05)
    assert found["psrf"] == pytest.approx(1, abs=0.002)


def test_psrf_sees_one_shifted_slow_chain():
    draws = autoregressions(4, 100_000)
    draws["slow"][0] += 1 / np.sqrt(0.19)
    assert multivariate_diagnostics(draws)["psrf"] == pytest.approx(1 + 5 / 4 / 4, abs=0.025)


@pytest.mark.parametrize("seed", range(4))
def test_minse_is_its_definition(seed):
    chain = autoregressions(2, 300, seed).to_dataarray().to_numpy().reshape(4, 300).T
    x = chain - chain.mean(axis=0)
    lags = [(x[: 300 - k].T @ x[k:] + x[k:].T @ x[: 300 - k]) / 600 for k in range(300)]
    pairs = np.add(lags[::2], lags[1::2])
    sums = 2 * np.cumsum(pairs, axis=0) - lags[0]
    last = next(j for j, total in enumerate(sums) if np.linalg.eigvalsh(total).min() > 0)
    while np.linalg.det(sums[last + 1]) > np.linalg.det(sums[last]):
        last += 1
    np.testing.assert_allclose(minse(chain), sums[last])


def test_units_constants_sums_and_series_change_nothing():
    draws = autoregressions(3, 2000)
    plain = multivariate_diagnostics(draws)
    more = draws.assign(fast=1e-9 * draws["fast"], fixed=0 * draws["slow"] + 0.1, total=draws["fast"] + draws["slow"])
    found = multivariate_diagnostics(more.assign(path=(draws["slow"] ** 2).expand_dims(date=3)))
    np.testing.assert_allclose(found[plain.index], plain * [1, 1, 1e-9, 1])
    assert found["mcse[fixed]"] == 0
    assert len(found) == 6


def test_stuck_chains_fail_without_nan():
    found = multivariate_diagnostics(xr.Dataset({"x": (("chain", "draw"), np.repeat([[0.0], [1.0]], 50, axis=1))}))
    assert found.to_list() == [0, np.inf, np.inf]


@pytest.mark.parametrize("draws", [xr.Dataset(), autoregressions(1, 50), autoregressions(2, 50) * np.nan, "fit.nc"])
def test_what_cannot_be_diagnosed_is_refused(draws):
    with pytest.raises(InputError):
        multivariate_diagnostics(draws)
