"""What another process can compile while a first run is busy with the kernels that it needs first.

The two meet in the cache. If the run gets to a kernel sooner, it compiles that itself.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from spacetime_sir.core.model import Sampling
from spacetime_sir.inference.diagnostics.first_run import compile_diagnostics
from spacetime_sir.inference.latent.additive.gaussian import remainder
from spacetime_sir.inference.latent.additive.likelihood import Likelihood, effect_map, is_additive, log_likelihood
from spacetime_sir.inference.latent.additive.surrogate import SurrogateBuilder
from spacetime_sir.inference.latent.families import to_log_densities
from spacetime_sir.inference.latent.model import LatentModel
from spacetime_sir.inference.latent.predictor import Predictor
from spacetime_sir.numerics.compiled import awaits_compiling


def cache_is_empty() -> bool:
    """Told by a kernel that every fit calls, whichever its sampler."""
    return awaits_compiling(to_log_densities)


def compile_ahead(models: Iterable[LatentModel]) -> None:
    """For a run that is about to fit these models in this order."""
    first, *later = models
    if is_additive(first) and (general := next((x for x in later if not is_additive(x)), None)):
        _general_sampler(general)
        return
    if is_additive(first):
        _additive_likelihood(first)
    compile_diagnostics()
    _predictor(replace(first, interaction=None))


def _additive_likelihood(model: LatentModel) -> None:
    likelihood, x = Likelihood.of(model), np.zeros(effect_map(model).shape[1])
    log_likelihood(likelihood, x)
    remainder(likelihood, SurrogateBuilder(model).around(x[None]), x)


def _general_sampler(model: LatentModel) -> None:
    from spacetime_sir.inference.latent.general.sampler import GeneralSampler

    sampling = Sampling(seed=0, draws=1, chains=1, engine=None, progress=lambda *_: None)
    GeneralSampler(model, sampling, warm_up=False).posterior_with(1)


def _predictor(model: LatentModel) -> None:
    scales = np.ones((1, 2, len(model.parameters) - len(model.coefficients)))
    draws = model.to_posterior(np.zeros((1, 2, model.summing_map.shape[0])), scales)
    Predictor(model, draws).log_densities(np.flatnonzero(model.cells.seen)[:1])
