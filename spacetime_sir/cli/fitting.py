"""What every fitting command shares: fitting several models with progress, and saying where the results are."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import click

import spacetime_sir as sts
from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.naming import model_title

if TYPE_CHECKING:
    from spacetime_sir.core.fit import Fit
    from spacetime_sir.core.model import Model, Progress
    from spacetime_sir.core.panel import Panel
    from spacetime_sir.spatial.car import SpatialPrior

SPATIAL_PRIORS = {
    "icar": "ICAR",
    "proper-car": "ProperCAR",
    "leroux": "Leroux",
    "bym": "BYM",
    "bym2": "BYM2",
    "independent": "Independent",
    "none": None,
}


def spatial_prior(word: str | None) -> SpatialPrior | None:
    name = SPATIAL_PRIORS[word or "none"]
    return getattr(sts, name)() if name else None


def announce(out: Path, no_report: bool) -> None:
    page = out / "report.html"
    click.echo(f"Results are in {out if no_report or not page.exists() else page}", err=True)


def fit_all(
    models: Mapping[str, Model],
    panel: Panel,
    *,
    seed: int | None,
    draws: int | None,
    engine: str | None = None,
    held_out: str | None = None,
    report: bool = False,
) -> dict[str, Fit]:
    """Fit models that will be ranked together, with one seed. Every one is checked before any is sampled.

    ``held_out`` asks for cross-validation, by "cells" or by "regions". ``report`` says that one will follow.
    """
    from spacetime_sir.cli.first_run import compiling_ahead
    from spacetime_sir.cli.quick_fits import are_quick, fit_in_forks
    from spacetime_sir.core.draws import choose_seed
    from spacetime_sir.core.model import fit
    from spacetime_sir.core.terminal import progress_bar
    from spacetime_sir.evaluation.comparison import require_comparable
    from spacetime_sir.models.county.regression.model import Regression

    if held_out and (others := [name for name, model in models.items() if not isinstance(model, Regression)]):
        raise InputError(f"--cross-validate takes county and risk models, not {listing(others)}. Use backtest.")
    for model in models.values():
        model._check(panel)
    require_comparable({model_title(name): model._observations(panel) for name, model in models.items()})
    seed = choose_seed(seed)

    def fitted(name: str, progress: Progress | None = None) -> Fit:
        own_engine = engine if engine in models[name].engines else None
        return fit(models[name], panel, seed=seed, draws=draws, engine=own_engine, progress=progress)

    def shown(name: str) -> Fit:
        with progress_bar(model_title(name)) as progress:
            result = fitted(name, progress)
        if not held_out:
            return result
        with progress_bar(f"{model_title(name)}, cross-validation") as progress:
            return sts.cross_validate(result, held_out, progress=progress)

    if not (held_out or draws or engine == "pymc") and are_quick(list(models.values()), panel):
        return fit_in_forks(list(models), fitted, here=shown, report=report)
    with compiling_ahead(list(models.values()), panel, engine):
        return {name: shown(name) for name in models}
