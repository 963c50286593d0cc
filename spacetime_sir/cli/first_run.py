"""On a first run, a second core compiles what the fits will need later, while this one compiles what they need now."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from spacetime_sir.core.model import Model
    from spacetime_sir.core.panel import Panel

_PATIENCE_SECONDS = 300.0


@contextmanager
def compiling_change_points(engine: str | None) -> Iterator[None]:
    """Their kernels do not depend on the counts, so they compile during all else that comes before sampling."""
    from spacetime_sir.core.terminal import progress_bar
    from spacetime_sir.models.changepoints import first_run
    from spacetime_sir.report.forking import alongside

    if engine == "pymc" or not first_run.cache_is_empty():
        yield
        return
    with alongside(first_run.compile_model, _PATIENCE_SECONDS) as wait:
        yield
        with progress_bar("Preparing a first run"):
            first_run.compile_the_rest()
            wait()


def compiling_ahead(models: Sequence[Model], panel: Panel, engine: str | None) -> AbstractContextManager[object]:
    from spacetime_sir.report.forking import alongside

    task = _task(models, panel, engine)
    return alongside(task, patience=0) if task else nullcontext()


def _task(models: Sequence[Model], panel: Panel, engine: str | None) -> Callable[[], None] | None:
    from spacetime_sir.models.baselines.model import Baseline
    from spacetime_sir.models.county.regression.model import Regression
    from spacetime_sir.models.melding.model import Melding

    if all(isinstance(model, Melding | Baseline) for model in models):  # They compile nothing.
        return None
    from spacetime_sir.inference.diagnostics import first_run as diagnostics

    regressions = [model for model in models if isinstance(model, Regression)]
    if regressions and engine != "pymc":
        from spacetime_sir.inference.latent import first_run as latent

        if latent.cache_is_empty():
            return partial(latent.compile_ahead, (model._latent(panel) for model in regressions))
    return diagnostics.compile_diagnostics if diagnostics.cache_is_empty() else None
