"""A latent model's criteria, streamed through its cells."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from spacetime_sir.core.workers import map_threads
from spacetime_sir.inference.diagnostics.criteria import TERMS, terms_of
from spacetime_sir.inference.latent.model import LatentModel
from spacetime_sir.inference.latent.predictor import Predictor

LARGE_GRID = 50_000
_LOO_DRAWS, _LOO_DRAWS_IF_LARGE = 4000, 1000
_VISITS_PER_TASK = 40_000_000


class Pointwise(NamedTuple):
    terms: np.ndarray  # (row, column, TERMS), NaN where unseen
    deviance: np.ndarray  # By draw
    plugin_deviance: float  # At the posterior mean of the effects and of the log scale


def pointwise_terms(model: LatentModel, draws: xr.Dataset, cells: np.ndarray | None = None) -> Pointwise:
    """Of the ``cells`` given, or else of all that were seen."""
    predictor, seen = Predictor(model, draws), np.flatnonzero(model.cells.seen) if cells is None else cells
    thinning = max(1, predictor.count // (_LOO_DRAWS_IF_LARGE if len(seen) > LARGE_GRID else _LOO_DRAWS))
    if model.interaction is None:  # Cells with the same count share the dearest part of the density.
        seen = seen[np.argsort(model.cells.response[seen], kind="stable")]
    terms = np.full((model.offset.size, len(TERMS)), np.nan)

    def visit(some: np.ndarray) -> np.ndarray:
        deviance = np.zeros(predictor.count)
        for block in predictor.blocks(some):
            log_densities = predictor.log_densities(block)
            terms[block] = terms_of(log_densities, thinning)
            deviance -= 2 * log_densities.sum(axis=0)
        return deviance

    deviances = map_threads(visit, np.array_split(seen, 2 + len(seen) * predictor.count // _VISITS_PER_TASK))
    means = draws.mean(["chain", "draw"], keepdims=True, skipna=False)
    for name in model.dispersion:
        means[name] = means[name].copy(data=[[np.exp(np.log(predictor.scales).mean())]])
    plugin = -2 * Predictor(model, means).log_densities(seen).sum()
    return Pointwise(terms.reshape(*model.shape, -1), np.sum(deviances, axis=0), float(plugin))
