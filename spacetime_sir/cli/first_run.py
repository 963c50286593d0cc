"""On a first run, a second core compiles what the fits will need later, while this one compiles what they need now."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial

from spacetime_sir.core.model import Model
from spacetime_sir.core.panel import Panel
from spacetime_sir.models.baselines.model import Baseline
from spacetime_sir.models.county.regression.model import Regression
from spacetime_sir.models.melding.model import Melding
from spacetime_sir.report.forking import alongside


def compiling_ahead(models: Sequence[Model], panel: Panel, engine: str | None) -> AbstractContextManager[object]:
    task = _task(models, panel, engine)
    return alongside(task, patience=0) if task else nullcontext()


def _task(models: Sequence[Model], panel: Panel, engine: str | None) -> Callable[[], None] | None:
    if all(isinstance(model, Melding | Baseline) for model in models):  # They compile nothing.
        return None
    from spacetime_sir.inference.diagnostics import first_run as diagnostics

    regressions = [model for model in models if isinstance(model, Regression)]
    if regressions and engine != "pymc":
        from spacetime_sir.inference.latent import first_run as latent

        if latent.cache_is_empty():
            return partial(latent.compile_ahead, (model._latent(panel) for model in regressions))
    return diagnostics.compile_diagnostics if diagnostics.cache_is_empty() else None
