"""What a county model brings to the shared regression: the susceptibles as its offset, the lags, and its priors."""

import numpy as np

from spacetime_sir.core.panel import Panel
from spacetime_sir.inference.latent.families import Cells
from spacetime_sir.inference.latent.model import LatentModel
from spacetime_sir.models.county import accounting
from spacetime_sir.models.county.model import CountyModel
from spacetime_sir.models.county.regression.covariates import covariates
from spacetime_sir.models.county.regression.likelihoods import count_ranges, likelihood_named
from spacetime_sir.models.county.regression.structure import INTERCEPT, Conventions, latent_regression
from spacetime_sir.models.county.requirements import check_design
from spacetime_sir.numerics.smoothing import centred_means
from spacetime_sir.priors import Normal, StudentT
from spacetime_sir.spatial.car import ICAR, SIGMA_UNSTRUCTURED, Independent, Leroux, ProperCAR

DAY_EFFECT = "day_effect"
# N(0, 1 / tau) with tau ~ Gamma(2, 0.5), once tau is integrated out.
_COEFFICIENT_PRIOR = StudentT(df=4, mean=0, scale=0.5)
_VAGUE_INTERCEPT, _FEW_REGIONS = Normal(0, 100), 15


def fitted_covariates(model: CountyModel, panel: Panel) -> dict[str, np.ndarray]:
    """On the dates after the first."""
    return {
        name: x[:, 1 - x.shape[1] :] for name, x in covariates(model, panel, centred=not model.as_published).items()
    }


def latent_model(model: CountyModel, panel: Panel) -> LatentModel:
    """Its columns are the dates after the first."""
    check_design(model, panel)
    columns = {}
    if not (model.as_published and isinstance(model.time, Independent) and isinstance(model.spatial, ICAR | None)):
        columns[INTERCEPT] = np.ones((len(panel.regions), 1))
    columns |= accounting.lag_terms(model, panel, accounting.driving_cases(model, panel)[:, :-1], slice(None, -1))
    vague = {INTERCEPT: _VAGUE_INTERCEPT} if _field_could_take_the_level(model, panel) else {}
    conventions = Conventions(
        time_effect=DAY_EFFECT,
        sigma_time="sigma_day",
        sigma_spatial=SIGMA_UNSTRUCTURED if isinstance(model.spatial, Independent) else "sigma_spatial",
        coefficient_prior=lambda name, _: vague.get(name, _COEFFICIENT_PRIOR),
        sigma_prior=None,
    )
    least, most = (x[:, 1:] for x in count_ranges(model.likelihood, panel, centred_means(panel.cases, model.smooth)))
    offset, trials = accounting.offset_and_trials(model, accounting.susceptibles(model, panel)[:, 1:-1])
    cells = Cells.of(likelihood_named(model.likelihood).family, least, most, np.fmax(trials, least))
    return latent_regression(model, panel, conventions, cells, offset, columns | fitted_covariates(model, panel))


def _field_could_take_the_level(model: CountyModel, panel: Panel) -> bool:
    """Whether an intercept pulled towards zero would hand its -10 or so to a field, in a mode with a useless map.

    That takes a field whose mean is free and cheap to move: one with few regions, or a proper CAR as rho nears 1.
    """
    if model.interaction == "ar1":
        return True
    if model.spatial is None or len(panel.regions) == 1:
        return False
    free_mean = not isinstance(model.spatial, ICAR) or not len(panel.graph.edges)
    return isinstance(model.spatial, ProperCAR | Leroux) or (free_mean and len(panel.regions) < _FEW_REGIONS)
