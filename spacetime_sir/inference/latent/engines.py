"""Sampling a latent model until it converges, by the sampler that suits it."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from spacetime_sir.core.fit import THINNED
from spacetime_sir.core.memory import require_memory
from spacetime_sir.core.model import Sampling
from spacetime_sir.inference.diagnostics.cells import CellDiagnostics, CellSums
from spacetime_sir.inference.diagnostics.convergence import draw_until_converged
from spacetime_sir.inference.latent.additive.likelihood import is_additive
from spacetime_sir.inference.latent.additive.sampler import AdditiveSampler
from spacetime_sir.inference.latent.model import INTERACTION, LatentModel
from spacetime_sir.inference.latent.pointwise import LARGE_GRID
from spacetime_sir.inference.latent.predictor import Predictor

_MOST_DRAWS, _MOST_VALUES = 20_000, 60_000_000


class Sampled(NamedTuple):
    groups: dict[str, xr.Dataset]
    statistics: xr.Dataset
    problems: tuple[str, ...]
    cells: CellDiagnostics | None = None  # Where there is an interaction.


def sample_latent(latent: LatentModel, sampling: Sampling) -> Sampled:
    values = sampling.chains * latent.summing_map.shape[0]
    require_memory(f"{sampling.draws or 0:,} draws a chain", 2 * values * (sampling.draws or 0))
    if sampling.engine == "pymc":
        return _by_nuts(latent, sampling)
    first, cap = (
        600 if latent.offset.size > LARGE_GRID else 1000,
        int(np.clip(_MOST_VALUES / values, 1000, _MOST_DRAWS)),
    )
    if is_additive(latent):
        posterior_with = AdditiveSampler(latent, sampling).posterior_with
        posterior, statistics, problems = draw_until_converged(posterior_with, sampling.draws, first=first, cap=cap)
        return Sampled({"posterior": posterior}, statistics, problems)
    from spacetime_sir.inference.latent.general.sampler import GeneralSampler

    sampler = GeneralSampler(latent, sampling)
    posterior, statistics, problems = draw_until_converged(
        sampler.posterior_with, sampling.draws, first=first, cap=cap, is_enough=sampler.cells_have_converged
    )
    if sampler.interaction is None:
        return Sampled({"posterior": posterior}, statistics, problems)
    groups, cells = {"posterior": posterior, THINNED: sampler.interaction.thinned()}, sampler.interaction.diagnostics()
    return Sampled(groups, statistics, problems + cells.problems(), cells)


def _by_nuts(latent: LatentModel, sampling: Sampling) -> Sampled:
    from spacetime_sir.inference.hmc.nuts import sample_nuts
    from spacetime_sir.inference.latent.pymc_model import pymc_model, suits_centring

    model, names = pymc_model(latent, "cases"), [*latent.parameters, *latent.terms]
    # Beyond one effect by region and one by date, the data cannot tell the effects apart, and steps must be finer.
    acceptance = 0.9 if suits_centring(latent) and len(latent.terms) <= 2 else 0.95
    if latent.interaction is None:
        return Sampled(*sample_nuts(model, names, sampling, target_accept=acceptance))
    aside: dict[str, xr.Dataset] = {}

    def set_aside(posterior: xr.Dataset) -> xr.Dataset:
        aside[THINNED] = posterior[[INTERACTION]].astype(np.float32)
        return posterior.drop_vars(INTERACTION)

    groups, statistics, problems = sample_nuts(
        model, [*names, INTERACTION], sampling, target_accept=acceptance, derive=set_aside
    )
    draws, every_cell = groups["posterior"].merge(aside[THINNED]), np.arange(latent.offset.size)
    etas = [Predictor(latent, draws.isel(chain=[chain])).eta(every_cell).T for chain in range(sampling.chains)]
    sums = CellSums(sampling.chains, etas[0].mean(axis=0))
    sums.lengthen(draws.sizes["draw"])
    for chain, eta in enumerate(etas):
        sums.add(chain, 0, eta)
    cells = sums.diagnostics()
    return Sampled(groups | aside, statistics, problems + cells.problems(), cells)
