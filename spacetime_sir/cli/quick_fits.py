"""Small regressions spend half their time in the interpreter, so only another process lets them use another core."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial

from spacetime_sir.core.fit import Fit
from spacetime_sir.core.model import Model
from spacetime_sir.core.panel import Panel
from spacetime_sir.models.county.regression.model import Regression
from spacetime_sir.report.forking import map_forks


def are_quick(models: Sequence[Model], panel: Panel) -> bool:
    """Whether there are several, each of a second or so, with nothing to compile."""
    regressions = [model for model in models if isinstance(model, Regression)]
    if not 1 < len(regressions) == len(models):
        return False
    from spacetime_sir.inference.latent.additive.likelihood import is_additive
    from spacetime_sir.inference.latent.first_run import cache_is_empty
    from spacetime_sir.inference.latent.pointwise import LARGE_GRID

    if panel.cases.size > LARGE_GRID or cache_is_empty():
        return False
    return all(is_additive(model._latent(panel)) for model in regressions)


def fit_in_forks(names: Sequence[str], fit: Callable[[str], Fit], *, here: Callable[[str], Fit]) -> dict[str, Fit]:
    """As ``map_forks``. The warnings come afterwards, in the order of the names."""
    outcomes = map_forks(partial(_with_warnings, fit), names, here=partial(_with_warnings, here))
    for _, raised in outcomes:
        for warning in raised:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    return {name: result for name, (result, _) in zip(names, outcomes, strict=True)}


def _with_warnings(fit: Callable[[str], Fit], name: str) -> tuple[Fit, list[warnings.WarningMessage]]:
    with warnings.catch_warnings(record=True) as raised:
        result = fit(name)
        result.series()  # The fit keeps them for the results.
    return result, raised
