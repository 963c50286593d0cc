"""Each region's relative risk on each date."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.special import expit

from spacetime_sir.core.draws import band
from spacetime_sir.core.errors import InputError
from spacetime_sir.core.fit import SPATIAL_EFFECT, Fit
from spacetime_sir.core.workers import one_blas_thread
from spacetime_sir.inference.latent.families import mean_of
from spacetime_sir.inference.latent.model import INTERACTION
from spacetime_sir.inference.latent.pointwise import LARGE_GRID
from spacetime_sir.inference.latent.predictor import Predictor
from spacetime_sir.models.county.regression.fitted import draws_of, over_regions
from spacetime_sir.models.county.regression.model import Regression
from spacetime_sir.models.county.risk.expected import expected_counts, overall_rate
from spacetime_sir.models.county.risk.model import RiskModel

_DRAWS, _DRAWS_IF_LARGE = 4000, 1000
# From a region's number to its risks by date and draw, and its expected counts by date.
RegionRisks = Callable[[int], tuple[np.ndarray, np.ndarray]]


@one_blas_thread
def risk_table(fit: Fit, threshold: float = 1.0) -> pd.DataFrame:
    """A row for each region and date, with its counts and its relative risk r.

    The columns are ``region``, ``name``, ``date``, ``observed``, ``expected``, their ``ratio``, the ``mean`` of r with
    the ``lower`` and ``upper`` ends of its 95% interval, and ``prob_raised``. A cell with no count has a risk too.

    Args:
        fit: Of a ``RiskModel``. For a ``CountyModel``, r is the part of transmission that belongs to the place, the
            exponential of the spatial effect and the interaction; and ``expected`` is what the rest of the model gives.
        threshold: ``prob_raised`` is the probability that r is above it.
    """
    predictor, risks_in = region_risks(fit)
    if not 0 < threshold < np.inf:
        raise InputError(f"The threshold is a relative risk above 0, such as 1 or 1.25, not {threshold}.")

    def summarise(rows: Sequence[int]) -> np.ndarray:
        risks, expected = (np.concatenate(x) for x in zip(*map(risks_in, rows), strict=True))
        return np.vstack([expected, band(risks.astype(np.float32)), (risks > threshold).mean(axis=1)])

    expected, mean, lower, upper, raised = np.hstack(over_regions(summarise, predictor))
    panel, dates = fit.panel, predictor.model.shape[1]
    observed = panel.cases[:, -dates:].ravel()
    return pd.DataFrame(
        {
            "region": pd.Index(panel.regions).repeat(dates),
            "name": pd.Index(panel.names).repeat(dates),
            "date": np.tile(panel.dates[-dates:], len(panel.regions)),
            "observed": observed,
            "expected": expected,
            "ratio": observed / np.where(expected > 0, expected, np.nan),
            "mean": mean,
            "lower": lower,
            "upper": upper,
            "prob_raised": raised,
        }
    )


def region_risks(fit: Fit) -> tuple[Predictor, RegionRisks]:
    """The draws behind ``risk_table``, one region at a time."""
    if not (isinstance(fit, Fit) and isinstance(fit.model, Regression)):
        raise InputError("risk_table takes the fit of a RiskModel or a CountyModel.")
    model, latent, draws = fit.model, fit.model._latent(fit.panel), draws_of(fit)
    predictor = Predictor(latent, draws, _DRAWS_IF_LARGE if latent.offset.size > LARGE_GRID else _DRAWS)
    if isinstance(model, RiskModel):
        expected = expected_counts(model, fit.panel)
        if model.likelihood == "binomial":
            rate = overall_rate(fit.panel)
            return predictor, lambda row: (expit(predictor.row(row)) / rate, expected[row])
        return predictor, lambda row: (np.exp(predictor.row(row) - latent.offset[row, :, None]), expected[row])
    local = [draws[x].to_numpy() for x in (SPATIAL_EFFECT, INTERACTION) if x in draws]
    local = [x.reshape(x.shape[0] * x.shape[1], latent.shape[0], -1) for x in local]
    trials = latent.cells.trials.reshape(*latent.shape, 1)

    def of_place(row: int) -> tuple[np.ndarray, np.ndarray]:
        eta = predictor.row(row)
        log_risk = sum((x[predictor.chosen, row].T for x in local), np.zeros(eta.shape))
        return np.exp(log_risk), mean_of(latent.cells.family, eta - log_risk, predictor.scales, trials[row]).mean(
            axis=1
        )

    return predictor, of_place
