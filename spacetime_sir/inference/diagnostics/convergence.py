"""Sampling until the chains agree."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from spacetime_sir.core.fit import ESS_TARGET, RHAT_LIMIT, statistic_of
from spacetime_sir.inference.diagnostics.summaries import summarise


def draw_until_converged(
    posterior_with: Callable[[int], xr.Dataset],
    draws: int | None,
    *,
    first: int = 1000,
    cap: int = 20_000,
    is_enough: Callable[[], bool] = lambda: True,
) -> tuple[xr.Dataset, xr.Dataset, tuple[str, ...]]:
    """The posterior, statistics and problems of a ``Fit``.

    Args:
        posterior_with: Gives the posterior with so many draws per chain in all; the number only rises.
        draws: A fixed number, or None to go on from ``first`` until convergence or ``cap``.
        is_enough: The model's own conditions on the draws so far, besides R-hat and ESS.
    """
    length = draws or min(first, cap)
    while True:
        posterior = posterior_with(length)
        statistics = summarise(posterior)
        shortfall = _shortfall(statistics)
        if draws or (shortfall <= 1 and is_enough()):
            return posterior, statistics, ()
        if length >= cap:
            problem = f"Sampling stopped at its cap of {cap:,} draws per chain. Ask for more, or simplify the model."
            return posterior, statistics, (problem,)
        length = min(cap, int(length * np.clip(1.2 * shortfall, 1.5, 4)))
        del posterior


def _shortfall(statistics: xr.Dataset) -> float:
    """Roughly how many times longer the chains have to be."""
    bulk, tail, rhat = (statistic_of(statistics, name).to_numpy() for name in ("ess", "ess_tail", "rhat"))
    least, largest = np.nanmin([bulk, tail], initial=np.inf), np.nanmax(rhat, initial=1.0)
    return float(max(ESS_TARGET / max(least, 1.0), (largest - 1) / (RHAT_LIMIT - 1)))
