"""Small regressions spend half their time in the interpreter, so only another process lets them use another core."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module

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


def fit_in_forks(
    names: Sequence[str], fit: Callable[[str], Fit], *, here: Callable[[str], Fit], report: bool
) -> dict[str, Fit]:
    """As ``map_forks``. For a ``report``, this process also loads the libraries, which takes as long as a fit."""
    fits = map_forks(
        lambda name: _with_series(fit(name)),
        names,
        here=lambda name: _with_series(here(name)),
        chore=_load_report if report else None,
    )
    return dict(zip(names, fits, strict=True))


def _with_series(fit: Fit) -> Fit:
    fit.series()  # The fit keeps them for the results.
    return fit


def _load_report() -> None:
    with suppress(Exception):  # The report tries again, and says what went wrong.
        import_module("spacetime_sir.report.pages.fits")
        import_module("spacetime_sir.report.render")
