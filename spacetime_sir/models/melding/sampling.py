"""Melding window after window, gathered into a ``Fit``."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Sequence
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from spacetime_sir.core.errors import DataWarning, InputError, listing
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.model import Sampling
from spacetime_sir.core.panel import Panel
from spacetime_sir.inference.diagnostics.summaries import summarise
from spacetime_sir.inference.melding.melded import BOX_LEVELS, BOX_SOURCES
from spacetime_sir.models.melding.beliefs import Beliefs
from spacetime_sir.models.melding.counts import reported_compartments, warn_of_gaps, weekday_factors
from spacetime_sir.models.melding.dynamics import RATES, REPORTED, with_cases
from spacetime_sir.models.melding.least_squares import fit_least_squares
from spacetime_sir.models.melding.window import DIAGNOSTICS, SERIES, Window, boxed, carried, meld_window

if TYPE_CHECKING:
    from spacetime_sir.models.melding.model import Melding

_DRAWS_PER_CHAIN = 500
_Grid = Sequence[Sequence[Window]]


def sample(model: Melding, panel: Panel, sampling: Sampling) -> Fit:
    observed, whole = reported_compartments(panel, model.compartments), len(panel.dates) // model.window
    warn_of_gaps(panel, observed, model.window)
    # Forecasts start from one more window, which ends on the last day and so sees any days left over.
    starts = [*range(0, whole * model.window, model.window), len(panel.dates) - model.window]
    done = count(1)

    def advance() -> None:
        sampling.progress(next(done), len(starts) * len(panel.regions))

    grid = [_meld_region(model, panel, i, observed[:, i], starts, sampling, advance) for i in range(len(panel.regions))]
    for conflict in _grouped(panel, starts, grid, lambda window: window.conflicts):
        warnings.warn(conflict, DataWarning, stacklevel=4)

    labels = [f"{panel.dates[start]:%Y-%m-%d}" for start in starts[:-1]]
    coords = {"region": list(panel.regions), "window": [*labels, "latest"]}
    parameters, noise = _draws(model, grid, sampling.chains, coords)
    windows = _windows(model, grid, coords)
    disjoint = {"window": slice(whole)}
    evidence = windows.isel(disjoint)
    posterior = parameters.isel(disjoint)
    groups = {
        "posterior": posterior,
        "noise": noise.isel(disjoint),
        "latest": parameters.merge(noise).isel(window=-1, drop=True),
        "windows": windows,
        "compartments": _compartments(model, panel, observed, grid, labels),
        "observed_data": xr.Dataset({"cases": model._observations(panel)}),
    }
    return Fit(
        model=model,
        panel=panel,
        draws=xr.DataTree.from_dict(groups),
        statistics=_statistics(posterior, evidence["ess"]),
        criteria={
            "log_evidence": float(evidence["log_evidence"].sum()),
            "log_evidence_se": float(np.sqrt((evidence["log_evidence_se"] ** 2).sum())),
        },
        problems=_grouped(panel, starts, grid, lambda window: window.problems),
        engine=sampling.engine or model.engines[0],
    )


def _meld_region(
    model: Melding,
    panel: Panel,
    region: int,
    observed: np.ndarray,
    starts: list[int],
    sampling: Sampling,
    advance: Callable[[], None],
) -> list[Window]:
    rng = np.random.default_rng([sampling.seed, 0, region])
    draws = sampling.chains * (sampling.draws or _DRAWS_PER_CHAIN)
    population = panel.require_population()[region]
    engine = sampling.engine or model.engines[0]
    windows: list[Window] = []
    for start in starts:
        # Only a window that has ended may shape the priors, or its counts would be used twice.
        earlier = start // model.window - 1
        beliefs = Beliefs.vague(model.compartments)
        if earlier >= 0:
            beliefs = carried(model, windows[earlier], start - starts[earlier])
        counts = observed[:, start : start + model.window]
        weekdays = None
        if len(windows) == len(starts) - 1:
            totals = np.delete(with_cases(observed[:, :start]), 1, axis=0)
            weekdays = np.array([weekday_factors(total, model.window) for total in totals])
        try:
            windows.append(meld_window(model, counts, population, beliefs, engine, draws, rng, weekdays))
        except InputError as error:
            raise InputError(f"In the window from {_place(panel, region, start)}: {error}") from error
        advance()
    return windows


def _place(panel: Panel, region: int, start: int) -> str:
    return f"{panel.dates[start]:%Y-%m-%d}" + (f" in {panel.names[region]}" if len(panel.regions) > 1 else "")


def _grouped(
    panel: Panel, starts: list[int], grid: _Grid, messages: Callable[[Window], tuple[str, ...]]
) -> tuple[str, ...]:
    """One message for all the windows whose messages differ only in their figures."""
    kinds: dict[str, dict[str, str]] = {}
    for region, windows in enumerate(grid):
        for start, window in zip(starts, windows, strict=True):
            for message in messages(window):
                kinds.setdefault(re.sub("[^A-Za-df-z]", "", message), {})[_place(panel, region, start)] = message
    grouped = []
    for found in kinds.values():
        first, *others = found
        more = f" Other such windows start on {listing(others, 3)}." if others else ""
        grouped.append(f"In the window from {first}: {found[first]}{more}")
    return tuple(grouped)


def _draws(model: Melding, grid: _Grid, chains: int, coords: dict[str, Any]) -> tuple[xr.Dataset, xr.Dataset]:
    """The parameters and the noise. The draws are independent, and are cut into chains only for ArviZ's layout."""

    def variable(values: Any, *dims: str) -> tuple[tuple[str, ...], np.ndarray]:
        array = np.moveaxis(np.array(values), -1, 0)
        return ("chain", "draw", "region", "window", *dims), array.reshape(chains, -1, *array.shape[1:])

    values = [[window.parameters(model.window) for window in row] for row in grid]
    parameters = {name: variable([[x[name] for x in row] for row in values]) for name in values[0][0]}
    noise = {
        "scale": variable([[window.noise for window in row] for row in grid], "series"),
        "accumulating": variable([[window.accumulating.astype(np.int8) for window in row] for row in grid], "series"),
    }
    coords = coords | {"chain": range(chains), "draw": range(parameters["beta"][1].shape[1])}
    return xr.Dataset(parameters, coords), xr.Dataset(noise, coords | {"series": list(SERIES[: len(grid[0][0].noise)])})


def _windows(model: Melding, grid: _Grid, coords: dict[str, Any]) -> xr.Dataset:
    dims = ("region", "window")
    variables: dict[str, Any] = {k: (dims, [[x.diagnostics[k] for x in row] for row in grid]) for k in DIAGNOSTICS}
    variables["boxes"] = ((*dims, "quantity", "source", "level"), [[x.boxes for x in row] for row in grid])
    variables["collapsed"] = (dims, np.array([[bool(x.problems) for x in row] for row in grid], dtype=np.int8))
    labels = {"quantity": boxed(model), "source": list(BOX_SOURCES), "level": list(BOX_LEVELS)}
    conflicts = (dims, np.array([[bool(x.conflicts) for x in row] for row in grid], dtype=np.int8))
    return xr.Dataset(variables | {"warned": conflicts}, coords | labels)


def _compartments(model: Melding, panel: Panel, observed: np.ndarray, grid: _Grid, labels: list[str]) -> xr.Dataset:
    """The reported compartments in the whole windows, with the least-squares and MAP trajectories."""
    dates = panel.dates[: len(labels) * model.window]
    observed = observed[..., : len(dates)].swapaxes(0, 1)
    plain = [[fit_least_squares(model, x) for x in np.split(counts, len(labels), axis=1)] for counts in observed]
    dims, rates = ("region", "compartment", "date"), list(RATES[model.compartments])
    return xr.Dataset(
        {
            "observed": (dims, observed),
            "least_squares": (dims, [np.hstack([path for path, _ in row]) for row in plain]),
            "map": (dims, [np.hstack([window.map for window in row[: len(labels)]]) for row in grid]),
            "least_squares_rates": (
                ("region", "window", "rate"),
                [[list(x.values()) for _, x in row] for row in plain],
            ),
        },
        {
            "region": list(panel.regions),
            "compartment": list(REPORTED[model.compartments]),
            "date": dates,
            "window": labels,
            "rate": rates,
        },
    )


def _statistics(posterior: xr.Dataset, weights_ess: xr.DataArray) -> xr.Dataset:
    """Resampled draws look independent however few they came from, so the weights' ESS replaces the chains' checks."""
    statistics = summarise(posterior)
    ess = np.minimum(weights_ess, posterior.sizes["chain"] * posterior.sizes["draw"])
    for variable in statistics.data_vars.values():
        variable.loc[{"statistic": ["rhat", "ess_tail", "geweke"]}] = np.nan
        variable.loc[{"statistic": "ess"}] = ess
    return statistics
