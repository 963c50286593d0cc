"""What is kept of an interaction's draws: running sums of them all, and as many whole ones as memory allows."""

import numpy as np
import xarray as xr

from spacetime_sir.inference.diagnostics.cells import CellDiagnostics, CellSums
from spacetime_sir.inference.latent.general.layout import Layout
from spacetime_sir.inference.latent.model import INTERACTION

# A chain keeps between half and all of its room.
_VALUES, _LEAST_ROOM, _MOST_ROOM = 64_000_000, 160, 1000


class KeptInteraction:
    def __init__(self, layout: Layout, chains: int, centre: np.ndarray) -> None:
        self._layout, self._sums = layout, CellSums(chains, centre)
        self._room = int(np.clip(_VALUES / (chains * centre.size), _LEAST_ROOM, _MOST_ROOM))
        self._draws, self._stride = np.empty((chains, 0, centre.size), dtype=np.float32), 1

    def lengthen(self, length: int) -> None:
        """Make room for chains of this length."""
        self._sums.lengthen(length)
        earlier = self._draws
        while length > self._room * self._stride:
            earlier, self._stride = earlier[:, ::2], 2 * self._stride
        self._draws = np.empty((len(earlier), len(range(0, length, self._stride)), earlier.shape[2]), np.float32)
        self._draws[:, : earlier.shape[1]] = earlier

    def add(self, chain: int, first: int, zs: np.ndarray, effects: np.ndarray) -> None:
        """A chain's draws from the number ``first`` on."""
        self._sums.add(chain, first, effects)
        kept, place = slice(-first % self._stride, None, self._stride), -(-first // self._stride)
        deltas = effects[kept] - (self._layout.cell_map @ zs[kept].T).T
        self._draws[chain, place : place + len(deltas)] = deltas

    def diagnostics(self) -> CellDiagnostics:
        return self._sums.diagnostics()

    def thinned(self) -> xr.Dataset:
        model, (chains, length, _) = self._layout.model, self._draws.shape
        coords = {"chain": np.arange(chains), "draw": self._stride * np.arange(length)}
        grid = {dim: model.coords[dim] for dim in list(model.coords)[:2]}
        return xr.Dataset(
            {INTERACTION: ((*coords, *grid), self._draws.reshape(chains, length, *model.shape))}, coords | grid
        )
