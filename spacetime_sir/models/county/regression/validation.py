"""Cross-validation: how well a regression predicts counts that it was not shown."""

import warnings
from dataclasses import replace

import numpy as np

from spacetime_sir.core.errors import ConvergenceWarning, InputError, require_choice, require_whole
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.model import Progress, Sampling
from spacetime_sir.core.workers import one_blas_thread
from spacetime_sir.inference.diagnostics.criteria import LOG_MEAN
from spacetime_sir.inference.latent.engines import sample_latent
from spacetime_sir.inference.latent.pointwise import pointwise_terms
from spacetime_sir.inference.latent.predictor import whole_draws
from spacetime_sir.models.county.regression.model import Regression


@one_blas_thread
def cross_validate(
    fit: Fit,
    by: str = "cells",
    *,
    folds: int = 5,
    seed: int = 0,
    progress: Progress | None = None,
) -> Fit:
    """The fit with the criterion ``cv``, by which ``compare`` then ranks it.

    The counts are dealt at random into folds, and the model is refitted without each fold in turn. ``cv`` is -2 times
    the summed log predictive density of the counts held out, so lower is better. Unlike WAIC and LOO, it stays sound
    where each cell has an effect of its own. A refit that does not converge marks the fit as not converged.

    Args:
        fit: Of a ``RiskModel`` or a ``CountyModel``. In the latter a count that is held out is still the next lag.
        by: Hold out single "cells", or whole "regions", which asks how well a place with no counts is predicted.
        folds: The number of refits.
        seed: Deals the folds. Fits that will be compared need the same.
        progress: Called with the refits made and the refits planned.
    """
    if not (isinstance(fit, Fit) and isinstance(fit.model, Regression)):
        raise InputError("cross_validate takes the fit of a RiskModel or a CountyModel.")
    require_choice("What cross-validation holds out", by, ("cells", "regions"))
    require_whole("The number of folds", folds, 2)
    require_whole("The seed", seed, 0)
    latent = fit.model._latent(fit.panel)
    fold_of = _deal(latent.cells.seen.reshape(latent.shape) > 0, by, folds, np.random.default_rng(seed))
    scores, problems = np.full(latent.shape, np.nan), []
    for fold in range(folds):
        hidden = fold_of == fold
        chains = fit.draws["posterior"].sizes["chain"]
        sampling = Sampling(
            seed=fit.seed + fold, draws=None, chains=chains, engine=fit.engine, progress=lambda *_: None
        )
        refit = sample_latent(replace(latent, cells=latent.cells.without(hidden.ravel())), sampling)
        terms = pointwise_terms(latent, whole_draws(refit.groups), np.flatnonzero(hidden)).terms
        scores[hidden] = -2 * terms[hidden, LOG_MEAN]
        if refit.problems:
            problems.append(f"Refit {fold + 1} of the cross-validation did not converge.")
        if progress:
            progress(fold + 1, folds)
    if problems:
        warnings.warn(f"{fit.model.describe()}: {' '.join(problems)}", ConvergenceWarning, stacklevel=3)
    known = scores[~np.isnan(scores)]
    by_cell = np.pad(scores, [(0, 0), (len(fit.panel.dates) - latent.shape[1], 0)], constant_values=np.nan)
    return replace(
        fit,
        criteria={**fit.criteria, "cv": float(known.sum()), "cv_se": float(np.sqrt(len(known) * known.var()))},
        pointwise=fit.pointwise.assign(
            cv=(("region", "date"), by_cell, {"held_out": by, "folds": folds, "seed": seed})
        ),
        problems=(*fit.problems, *problems),
    )


def _deal(seen: np.ndarray, by: str, folds: int, rng: np.random.Generator) -> np.ndarray:
    """Each cell's fold, or -1 if it was not seen."""
    units = seen if by == "cells" else seen.any(axis=1, keepdims=True)
    if units.sum() < folds:
        raise InputError(f"{folds} folds need as many {by} with counts, and there are {units.sum()}.")
    fold_of = np.full(units.shape, -1)
    fold_of[units] = rng.permutation(units.sum()) % folds
    return np.where(seen, fold_of, -1)
