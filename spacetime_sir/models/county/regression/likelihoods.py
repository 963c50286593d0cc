"""Each likelihood by its name. inference/latent/families.py has the densities, and says how to add one."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from spacetime_sir.core.draws import COUNTS
from spacetime_sir.core.panel import Panel
from spacetime_sir.inference.latent import families, ranges
from spacetime_sir.priors import Exponential, GammaPrecision, ScalePrior


class Distribution(NamedTuple):
    family: int
    dispersion: Mapping[str, ScalePrior]  # The name and default prior of its scale, if it has one.
    measures: str = COUNTS  # Fits are ranked together only if this is the same.


_LIKELIHOODS = {
    "poisson": Distribution(families.POISSON, {}),
    "negative-binomial": Distribution(families.NEGATIVE_BINOMIAL, {"overdispersion": Exponential(1)}),
    # A density of log(y + 1) and a probability of y are in different units, even for the same y.
    "lognormal": Distribution(
        families.LOGNORMAL, {"sigma_observation": GammaPrecision(2, 0.5)}, "counts on a continuous scale"
    ),
    "binomial": Distribution(families.BINOMIAL, {}),
}


def likelihood_named(name: str | None) -> Distribution:
    return _LIKELIHOODS[str(name)]


def uses_ranges(name: str | None, panel: Panel) -> bool:
    """Whether there are suppressed counts, and the likelihood can take them as ranges."""
    suppressed = panel.least_cases is not None and not np.isnan(panel.least_cases).all()
    return suppressed and likelihood_named(name).family in ranges.FAMILIES


def count_ranges(name: str | None, panel: Panel, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that each count can be; NaN where the likelihood sees nothing."""
    if panel.least_cases is None or panel.most_cases is None or not uses_ranges(name, panel):
        return counts, counts
    return np.fmin(counts, panel.least_cases), np.fmax(counts, panel.most_cases)


def measured_as(name: str | None, panel: Panel) -> str:
    return likelihood_named(name).measures + " and the ranges of those suppressed" * uses_ranges(name, panel)
