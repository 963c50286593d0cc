"""What a panel must offer before a county model is fitted to it."""

import warnings

from spacetime_sir.core.errors import DataWarning, InputError
from spacetime_sir.core.panel import Panel
from spacetime_sir.models.county import accounting
from spacetime_sir.models.county.model import CountyModel
from spacetime_sir.models.county.regression.covariates import covariate_names
from spacetime_sir.models.county.regression.requirements import check_counts, check_terms

_LEAST_COVARIATE_SD = 0.2


def check_design(model: CountyModel, panel: Panel) -> None:
    """All that does not depend on the counts."""
    panel.require_population()
    needed = 8 if model.weekday else 4 if model.time else 3
    if len(panel.dates) < needed:
        advice = "Widen --start and --end." if len(panel.dates) > 1 else "To map one period, use the command risk."
        raise InputError(f"This model needs {needed} dates or more, not {len(panel.dates)}. {advice}")
    if isinstance(model.neighbours, str) and not len(panel.graph.edges):
        raise InputError("No region has a neighbour, so there is no neighbours' lag. Give a map or an adjacency.")
    check_terms(model, panel, len(panel.dates) - 1)


def check_data(model: CountyModel, panel: Panel) -> None:
    check_counts(model, panel, first=1)
    exhausted = accounting.susceptibles(model, panel).min(axis=1) <= accounting.LEAST_SUSCEPTIBLE
    if exhausted.any():
        warnings.warn(
            f"The cases use up the population of {panel.named(exhausted)}, so one susceptible is kept. "
            "Check the population, --counts and the asymptomatic share.",
            DataWarning,
            stacklevel=5,
        )
    for name in covariate_names(model, panel):
        if name in panel.covariates and name not in model.priors:
            _warn_if_shrunk(name, float(panel.covariates[name].std()))


def _warn_if_shrunk(name: str, sd: float) -> None:
    if sd < _LEAST_COVARIATE_SD:
        warnings.warn(
            f"The covariate {name} varies little (sd {sd:.2g}), so the default prior shrinks its effect towards "
            f"zero. Give it in larger numbers, such as per cent, or add --prior '{name}=normal(0,{1 / sd:.0f})'.",
            DataWarning,
            stacklevel=6,
        )
