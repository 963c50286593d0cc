"""Convergence diagnostics of all the parameters together.

MINSE, the multivariate initial sequence estimator (Dai and Jones 2017), is the covariance of the Monte Carlo error of
a chain's mean, times the chain's length. It is not the posterior covariance. From it come the Monte Carlo errors and
the multivariate ESS (Vats, Flegal and Jones 2019). The PSRF (Brooks and Gelman 1998) uses sample covariances alone.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.fit import SPATIAL_EFFECT, Fit
from spacetime_sir.core.workers import one_blas_thread

PSRF_LIMIT = 1.05


@one_blas_thread
def multivariate_diagnostics(posterior: Fit | xr.Dataset) -> pd.Series:
    """The multivariate ESS and PSRF of the parameters in ``Fit.summary``, and the Monte Carlo error of each mean.

    The index is ``multivariate_ess`` (of all the chains together), ``psrf`` (a ratio of variances, not its root; it
    should be under 1.05), then ``mcse[NAME]`` for each parameter. Chains too short for MINSE have an ESS of 0 and
    infinite errors.

    Args:
        posterior: A fit that has chains, or a Dataset of draws with the dimensions ``chain`` and ``draw``.

    >>> independent = np.random.default_rng(0).standard_normal((4, 2500, 2))
    >>> found = multivariate_diagnostics(xr.Dataset({"x": (("chain", "draw", "part"), independent)}))
    >>> list(found.index), bool(found["psrf"] < 1.05)
    (['multivariate_ess', 'psrf', 'mcse[x[0]]', 'mcse[x[1]]'], True)
    """
    names, draws = _parameter_draws(posterior)
    chains, length, _ = draws.shape
    if chains < 2 or length < 4:
        raise InputError(f"These diagnostics need two chains of four draws or more, not {chains} of {length}.")
    if not np.isfinite(draws).all():
        raise InputError("Some draws are not finite, so they have no covariance. Fit the model again.")
    basis, loadings = _independent_directions(draws)
    if not basis.shape[2]:
        raise InputError("No parameter varies between the draws, so there is nothing to diagnose.")
    centred = basis - basis.mean(axis=1, keepdims=True)
    within = centred.transpose(0, 2, 1) @ centred / (length - 1)
    estimates = [estimate for chain in basis if (estimate := minse(chain)) is not None]
    ess, errors = 0.0, np.where(loadings.any(axis=0), np.inf, 0.0)
    if len(estimates) == chains:
        ratios = np.linalg.slogdet(within)[1] - np.linalg.slogdet(np.array(estimates))[1]
        ess = length * np.exp(ratios / basis.shape[2]).sum()
        errors = np.sqrt((loadings * (np.mean(estimates, axis=0) @ loadings)).sum(axis=0) / (chains * length))
    whole = {"multivariate_ess": ess, "psrf": _psrf(basis.mean(axis=1), within.mean(axis=0), length)}
    return pd.Series(whole | {f"mcse[{name}]": error for name, error in zip(names, errors, strict=True)})


def _parameter_draws(posterior: Fit | xr.Dataset) -> tuple[list[str], np.ndarray]:
    """The names that ``Fit.summary`` uses, and their draws as (chain, draw, parameter)."""
    if isinstance(posterior, Fit):
        posterior = posterior.draws["posterior"].to_dataset() if "posterior" in posterior.draws else xr.Dataset()
    if not isinstance(posterior, xr.Dataset):
        raise InputError(f"Give a Fit or a Dataset of draws, not a {type(posterior).__name__}.")
    names, columns = [], []
    for name, variable in posterior.data_vars.items():
        if name != SPATIAL_EFFECT and "date" not in variable.dims and {"chain", "draw"} <= set(variable.dims):
            values = variable.transpose("chain", "draw", ...)
            cells = product(*(values.get_index(dim).astype(str) for dim in values.dims[2:]))
            names += [f"{name}[{','.join(cell)}]" if cell else str(name) for cell in cells]
            columns.append(values.to_numpy().reshape(*values.shape[:2], -1))
    if not columns:
        raise InputError("There are no chains of parameters to diagnose.")
    return names, np.concatenate(columns, axis=2, dtype=float)


def minse(chain: np.ndarray) -> np.ndarray | None:
    """The estimate from draws of shape (draw, parameter); None if they are too few to make it positive definite."""
    length = len(chain)
    centred = chain - chain.mean(axis=0)
    # Row i of this is the sum of draws i and i + 1, so one product gives two neighbouring lags.
    paired = centred + np.vstack([centred[1:], np.zeros_like(centred[:1])])
    covariance = centred.T @ centred / length
    # Over all the lags the sum is zero, and its rounding error must not pass for a positive matrix.
    floor = 1e-9 * np.diag(np.diag(covariance))
    total, estimate, largest = -covariance, None, -np.inf
    for lag in range(0, length - 1, 2):
        term = centred[: length - lag].T @ paired[lag:] / length
        total = total + (term + term.T)
        positive = np.linalg.eigvalsh(total - floor)[0] > 0
        volume = np.linalg.slogdet(total)[1] if positive else -np.inf
        if estimate is not None and volume <= largest:
            break
        if positive:
            estimate, largest = total, volume
    return estimate


class _Whitened(NamedTuple):
    """Whitened draws, and the matrix that maps them back."""

    draws: np.ndarray
    loadings: np.ndarray


def _independent_directions(draws: np.ndarray) -> _Whitened:
    """Constants and sums of other parameters drop out.

    The ESS and the PSRF are the same in any basis, and would be undefined in a singular one.
    """
    flat = draws.reshape(-1, draws.shape[2])
    varies = np.ptp(flat, axis=0) > 0
    spread = np.where(varies, flat.std(axis=0), 0.0)
    standard = (flat - flat.mean(axis=0)) / np.where(varies, spread, np.inf)
    values, vectors = np.linalg.eigh(standard.T @ standard / len(flat))
    vectors, roots = vectors[:, values > 1e-9], np.sqrt(values[values > 1e-9])
    return _Whitened((standard @ vectors / roots).reshape(*draws.shape[:2], len(roots)), (vectors * roots).T * spread)


def _psrf(means: np.ndarray, within: np.ndarray, length: int) -> float:
    values, vectors = np.linalg.eigh(within)
    if values[0] < 1e-12:
        return np.inf
    between = np.atleast_2d(np.cov((means @ vectors / np.sqrt(values)).T))
    return float((length - 1) / length + (len(means) + 1) / len(means) * np.linalg.eigvalsh(between)[-1])
