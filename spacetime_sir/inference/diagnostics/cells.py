"""Convergence of an effect by both region and date, from running sums, since its draws do not fit in memory.

The largest of 200,000 R-hats passes 1.01 by chance, so cells have a rule of their own: a split R-hat of at most 1.05
and a batch-means ESS of at least 100 in every cell, and of 400 in 95% of them.
"""

from typing import NamedTuple

import numpy as np

from spacetime_sir.core.fit import ESS_TARGET

CELL_RHAT_LIMIT, LEAST_CELL_ESS, SHARE_AT_TARGET = 1.05, 100, 0.95
_MOST_BATCHES, _FIRST_BATCH = 20, 5


class CellDiagnostics(NamedTuple):
    rhat: np.ndarray
    ess: np.ndarray

    @property
    def shortfall(self) -> float:
        """Roughly how many times longer the chains have to be; at most 1 if the rule is met."""
        most_cells = np.quantile(self.ess, 1 - SHARE_AT_TARGET, method="lower")
        by_ess = max(LEAST_CELL_ESS / max(self.ess.min(), 1.0), ESS_TARGET / max(most_cells, 1.0))
        return float(max(by_ess, (self.rhat.max() - 1) / (CELL_RHAT_LIMIT - 1)))

    def problems(self) -> tuple[str, ...]:
        if self.shortfall <= 1:
            return ()
        return (
            f"The cells have not converged: their largest R-hat is {self.rhat.max():.3f} and least ESS "
            f"{self.ess.min():,.0f}, and {(self.ess >= ESS_TARGET).mean():.1%} reach an ESS of {ESS_TARGET} (needed: "
            f"{CELL_RHAT_LIMIT}, {LEAST_CELL_ESS} and {SHARE_AT_TARGET:.0%}). Ask for more draws.",
        )


class CellSums:
    """Sums and sums of squares in 10 to 20 batches a chain. ``centre`` is near the mean, which saves precision."""

    def __init__(self, chains: int, centre: np.ndarray) -> None:
        self._centre, self._batch, self._length = centre.astype(np.float32).ravel(), _FIRST_BATCH, 0
        self._sums = np.zeros((2, chains, _MOST_BATCHES, centre.size), dtype=np.float32)

    def lengthen(self, length: int) -> None:
        """Make room for so many draws a chain, by merging batches in pairs."""
        self._length = length
        while length > _MOST_BATCHES * self._batch:
            self._sums[:, :, : _MOST_BATCHES // 2] = self._sums[:, :, ::2] + self._sums[:, :, 1::2]
            self._sums[:, :, _MOST_BATCHES // 2 :] = 0
            self._batch *= 2

    def add(self, chain: int, first: int, draws: np.ndarray) -> None:
        """A chain's draws from the number ``first`` on, by draw and cell."""
        for batch in range(first // self._batch, (first + len(draws) - 1) // self._batch + 1):
            start = batch * self._batch - first
            part = draws[max(start, 0) : start + self._batch] - self._centre
            self._sums[0, chain, batch] += part.sum(axis=0)
            self._sums[1, chain, batch] += np.einsum("dc,dc->c", part, part)

    def diagnostics(self) -> CellDiagnostics:
        batches = self._length // self._batch
        half, draws = batches // 2, batches // 2 * self._batch
        sums = self._sums[:, :, :batches]
        halves = [sums[:, :, part].sum(axis=2, dtype=float) for part in (slice(half), slice(batches - half, None))]
        means, squares = np.concatenate(halves, axis=1) / draws
        variance = (squares - means**2).mean(axis=0)
        pooled = variance + means.var(axis=0, ddof=1)
        batch_means = sums[0].reshape(-1, len(self._centre)) / self._batch
        with np.errstate(divide="ignore", invalid="ignore"):
            rhat = np.sqrt(pooled / (variance * draws / (draws - 1)))
            ess = len(batch_means) * pooled / batch_means.var(axis=0, ddof=1)
        # A cell that never moved has not converged.
        return CellDiagnostics(np.nan_to_num(rhat, nan=np.inf, posinf=np.inf), np.nan_to_num(ess, nan=0.0, posinf=0.0))
