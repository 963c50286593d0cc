"""Small regressions spend half their time in the interpreter, so only another process lets them use another core."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module

from spacetime_sir.core.fit import Fit
from spacetime_sir.core.model import Model
from spacetime_sir.core.panel import Panel
from spacetime_sir.models.county.regression.model import Regression
from spacetime_sir.report.forking import map_forks

_Outcome = tuple[Fit, list[warnings.WarningMessage]]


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


def fit_in_forks(
    names: Sequence[str], fit: Callable[[str], Fit], *, here: Callable[[str], Fit], report: bool
) -> dict[str, Fit]:
    """As ``map_forks``. The warnings come afterwards, in the order of the names."""

    def own(name: str | None) -> _Outcome | None:
        if name is not None:
            return _with_warnings(here, name)
        with suppress(Exception):  # The report tries again, and says what went wrong.
            import_module("spacetime_sir.report.pages.fits")
            import_module("spacetime_sir.report.render")
        return None

    # The first task stays in this process. For a report, it is to load the libraries, which takes as long as a fit.
    tasks = [None, *names] if report else [*names]
    outcomes = list(filter(None, map_forks(lambda name: _with_warnings(fit, str(name)), tasks, here=own)))
    for _, raised in outcomes:
        for warning in raised:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    return {name: result for name, (result, _) in zip(names, outcomes, strict=True)}


def _with_warnings(fit: Callable[[str], Fit], name: str) -> _Outcome:
    with warnings.catch_warnings(record=True) as raised:
        result = fit(name)
        result.series()  # The fit keeps them for the results.
    return result, raised
