"""A latent model's criteria, one cell at a time, so that draws times cells is never held in memory."""

import numpy as np
import xarray as xr

from spacetime_sir.core.workers import map_threads
from spacetime_sir.inference.diagnostics.criteria import TERMS, fill_terms
from spacetime_sir.inference.latent.families import fill_constants, to_log_densities
from spacetime_sir.inference.latent.model import LatentModel
from spacetime_sir.inference.latent.table import Table
from spacetime_sir.numerics.compiled import kernel
from spacetime_sir.numerics.elementary import add_multiple

_LARGE_TABLE = 50_000
_VISITS_PER_TASK = 40_000_000


def pointwise_terms(model: LatentModel, posterior: xr.Dataset) -> tuple[np.ndarray, np.ndarray, float]:
    """Each cell's ``TERMS`` (NaN if unseen), each draw's deviance, and the deviance at the posterior mean."""
    table, effects = model.table, model.effects(posterior)
    draws, seen = effects.shape[1], np.flatnonzero(table.seen)
    thinning = max(1, draws // (1000 if len(seen) > _LARGE_TABLE else 4000))
    # Cells with the same count share the dearest part of the density.
    cells = seen[np.argsort(table.response[seen], kind="stable")]
    terms = np.full((len(table.seen), len(TERMS)), np.nan)
    tasks = np.array_split(cells, 2 + len(cells) * draws // _VISITS_PER_TASK)
    deviance = np.sum(map_threads(lambda some: _visit(table, effects, some, thinning, terms), tasks), axis=0)
    plugin = _visit(table, effects.mean(axis=1, keepdims=True), cells, 0, terms)[0]
    return terms.reshape(table.rows, table.columns, -1), deviance, float(plugin)


@kernel
def _visit(table: Table, effects: np.ndarray, cells: np.ndarray, thinning: int, terms: np.ndarray) -> np.ndarray:
    """These cells' share of each draw's deviance. Their terms are filled in unless ``thinning`` is 0."""
    slopes, draws, level = len(table.covariates), effects.shape[1], np.nan
    deviance, values, constant = np.zeros(draws), np.empty(draws), np.empty(draws)
    for cell in cells:
        row, column = effects[slopes + cell // table.columns], effects[slopes + table.rows + cell % table.columns]
        offset = table.offset[cell]
        for s in range(draws):
            values[s] = offset + row[s] + column[s]
        for k in range(slopes):
            add_multiple(values, table.covariates[k, cell], effects[k])
        if table.response[cell] != level:
            level = table.response[cell]
            fill_constants(table.family, level, effects[-1], constant)
        to_log_densities(table.family, values, level, effects[-1], constant)
        add_multiple(deviance, -2.0, values)
        if thinning:
            fill_terms(values, thinning, terms[cell])
    return deviance
