"""The linear predictor of posterior draws, a few cells at a time, so that draws times cells is never held in memory."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr

from spacetime_sir.core.draws import spread_draws
from spacetime_sir.core.fit import THINNED
from spacetime_sir.inference.latent.families import to_log_densities
from spacetime_sir.inference.latent.model import INTERACTION, LatentModel
from spacetime_sir.inference.latent.ranges import range_gains
from spacetime_sir.numerics.compiled import kernel
from spacetime_sir.numerics.elementary import add_multiple
from spacetime_sir.numerics.rows import Rows

Groups = Mapping[str, xr.Dataset]
_VALUES_IN_CACHE = 150_000


def whole_draws(groups: Groups) -> xr.Dataset:
    """The draws in which every effect was kept: all of them, unless the model has an interaction."""
    posterior = groups["posterior"]
    return posterior.merge(groups[THINNED], join="inner") if THINNED in groups else posterior


class Predictor:
    """Eta and the log densities by cell and draw. Cells are numbered row after row.

    Args:
        draws: From ``whole_draws``.
        chosen: Positions in all the chains laid end to end, or the most that are wanted; None for all.
    """

    def __init__(self, model: LatentModel, draws: xr.Dataset, chosen: np.ndarray | int | None = None) -> None:
        available = draws.sizes["chain"] * draws.sizes["draw"]
        if not isinstance(chosen, np.ndarray):
            chosen = spread_draws(draws, chosen or available, repeat=False)

        def flat(name: str) -> np.ndarray:
            return draws[name].to_numpy().reshape(available, -1)

        self.model, self.chosen, self.count = model, chosen, len(chosen)
        picked = slice(None) if np.array_equal(chosen, np.arange(available)) else chosen  # A slice makes no copy.
        parts = [flat(name)[picked].T for name in (*model.coefficients, *model.terms)]
        values = np.concatenate(parts, out=np.empty((sum(map(len, parts)), self.count)))
        self.scales = next((flat(name)[chosen, 0] for name in model.dispersion), np.ones(self.count))
        self._log_scales, self._sizes = np.log(self.scales), self.scales**-2
        self._by_row, self._by_column = model.design.by_row @ values, model.design.by_column @ values
        used = np.unique(model.design.by_cell.indices)
        self._by_cell, self._values = Rows.of(model.design.by_cell[:, used]), np.ascontiguousarray(values[used])
        self._interaction = flat(INTERACTION) if model.interaction else None
        self._offset = np.array(model.offset, dtype=float).ravel()

    def blocks(self, cells: np.ndarray) -> list[np.ndarray]:
        """Cut into pieces whose draws stay in the processor's cache."""
        return np.array_split(cells, 1 + len(cells) * self.count // _VALUES_IN_CACHE)

    def eta(self, cells: np.ndarray) -> np.ndarray:
        eta = _main_effects(self._offset, self._by_row, self._by_column, self._by_cell, self._values, cells)
        if self._interaction is not None:
            eta += self._interaction[np.ix_(self.chosen, cells)].T
        return eta

    def row(self, row: int) -> np.ndarray:
        """Eta by column and draw."""
        return self.eta(row * self.model.shape[1] + np.arange(self.model.shape[1]))

    def log_densities(self, cells: np.ndarray) -> np.ndarray:
        """Of cells that were seen."""
        observed, values = self.model.cells, self.eta(cells)
        suppressed = self._suppressed(cells)
        gains = np.zeros((0, self.count))
        if len(suppressed):
            which = np.searchsorted(observed.ranged, cells[suppressed])
            gains = range_gains(observed, which, values[suppressed], self._sizes)
        to_log_densities(observed, cells, values, self._log_scales, self._sizes)
        values[suppressed] += gains
        return values

    def _suppressed(self, cells: np.ndarray) -> np.ndarray:
        ranged = self.model.cells.ranged
        if not len(ranged):
            return ranged
        return np.flatnonzero(ranged[np.searchsorted(ranged[:-1], cells)] == cells)


@kernel
def _main_effects(
    offset: np.ndarray, by_row: np.ndarray, by_column: np.ndarray, by_cell: Rows, values: np.ndarray, cells: np.ndarray
) -> np.ndarray:
    eta = np.empty((len(cells), by_row.shape[1]))
    for k in range(len(cells)):
        cell, draws = cells[k], eta[k]
        row, column, base = by_row[cell // len(by_column)], by_column[cell % len(by_column)], offset[cell]
        for s in range(len(draws)):
            draws[s] = base + row[s] + column[s]
        for entry in range(by_cell.starts[cell], by_cell.starts[cell + 1]):
            add_multiple(draws, by_cell.values[entry], values[by_cell.columns[entry]])
    return eta
