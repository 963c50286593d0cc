"""Melding window after window, gathered into a ``Fit``."""

import re
import warnings
from collections.abc import Callable, Sequence
from itertools import count

import numpy as np
import xarray as xr

from spacetime_sir.core.errors import DataWarning, InputError, listing
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.model import Sampling
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.population import changing_population_note
from spacetime_sir.inference.diagnostics.resampled import summarise_resampled
from spacetime_sir.inference.melding.melded import BOX_LEVELS, BOX_SOURCES
from spacetime_sir.inference.melding.settings import Settings
from spacetime_sir.models.melding.counts import gap_notes, observations, reported_compartments, weekday_factors
from spacetime_sir.models.melding.dynamics import with_cases
from spacetime_sir.models.melding.inputs import WindowPrior
from spacetime_sir.models.melding.least_squares import fit_least_squares
from spacetime_sir.models.melding.model import RATES, REPORTED, Melding
from spacetime_sir.models.melding.window import DIAGNOSTICS, SERIES, Window, boxed, meld_window, next_prior

_DRAWS_PER_CHAIN = 500
# By region, and then in order of time.
_Grid = Sequence[Sequence[Window]]
_Coords = dict[str, Sequence[object]]


def sample(model: Melding, panel: Panel, sampling: Sampling) -> Fit:
    observed, whole = reported_compartments(panel, model.compartments), len(panel.dates) // model.window
    for note in filter(None, [*gap_notes(panel, observed, model.window), changing_population_note(panel)]):
        warnings.warn(note, DataWarning, stacklevel=4)
    # Forecasts start from one more window, which ends on the last day and so sees any days left over.
    starts = [*range(0, whole * model.window, model.window), len(panel.dates) - model.window]
    done = count(1)

    def advance() -> None:
        sampling.progress(next(done), len(starts) * len(panel.regions))

    grid = [_meld_region(model, panel, i, observed[:, i], starts, sampling, advance) for i in range(len(panel.regions))]
    for conflict in _grouped(panel, starts, grid, lambda window: window.conflicts):
        warnings.warn(conflict, DataWarning, stacklevel=4)

    labels = [f"{panel.dates[start]:%Y-%m-%d}" for start in starts[:-1]]
    coords: _Coords = {"region": list(panel.regions), "window": [*labels, "latest"]}
    parameters, noise = _parameters(model, grid, sampling.chains, coords), _noise(grid, sampling.chains, coords)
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
        "observed_data": xr.Dataset({"cases": observations(model, panel)}),
    }
    return Fit(
        model=model,
        panel=panel,
        draws=xr.DataTree.from_dict(groups),
        statistics=summarise_resampled(posterior, evidence["ess"]),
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
    settings = Settings(
        alpha=model.alpha, samples=model.samples, engine=sampling.engine or model.engines[0], draws=draws
    )
    windows: list[Window] = []
    for start in starts:
        # Only a window that has ended may shape the priors, or its counts would be used twice.
        earlier = start // model.window - 1
        prior = WindowPrior.vague(model.compartments)
        if earlier >= 0:
            prior = next_prior(model, windows[earlier], start - starts[earlier])
        counts = observed[:, start : start + model.window]
        weekdays = None
        if len(windows) == len(starts) - 1:
            totals = np.delete(with_cases(observed[:, :start]), 1, axis=0)
            weekdays = np.array([weekday_factors(total, model.window) for total in totals])
        try:
            windows.append(meld_window(model, counts, population, prior, settings, rng, weekdays))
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


def _in_chains(draws: dict[str, list[list[np.ndarray]]], chains: int, coords: _Coords) -> xr.Dataset:
    """From draws by the dimensions of ``coords``. They are independent, and are cut into chains only for ArviZ."""
    arrays = {name: np.moveaxis(np.array(x), -1, 0) for name, x in draws.items()}
    dataset = xr.Dataset(
        {k: (("chain", "draw", *coords), x.reshape(chains, -1, *x.shape[1:])) for k, x in arrays.items()}
    )
    return dataset.assign_coords(coords | {name: range(dataset.sizes[name]) for name in ("chain", "draw")})


def _parameters(model: Melding, grid: _Grid, chains: int, coords: _Coords) -> xr.Dataset:
    values = [[window.parameters(model.window) for window in row] for row in grid]
    return _in_chains({name: [[x[name] for x in row] for row in values] for name in values[0][0]}, chains, coords)


def _noise(grid: _Grid, chains: int, coords: _Coords) -> xr.Dataset:
    draws = {
        "scale": [[window.noise for window in row] for row in grid],
        "accumulating": [[window.accumulating.astype(np.int8) for window in row] for row in grid],
    }
    return _in_chains(draws, chains, coords | {"series": list(SERIES[: len(grid[0][0].noise)])})


def _windows(model: Melding, grid: _Grid, coords: _Coords) -> xr.Dataset:
    def variable(of: Callable[[Window], object], *dims: str) -> xr.Variable:
        return xr.Variable(("region", "window", *dims), [[of(window) for window in row] for row in grid])

    labels: _Coords = {"quantity": boxed(model), "source": list(BOX_SOURCES), "level": list(BOX_LEVELS)}
    variables = {
        name: xr.Variable(("region", "window"), [[x.diagnostics[name] for x in row] for row in grid])
        for name in DIAGNOSTICS
    }
    variables["boxes"] = variable(lambda x: x.boxes, *labels)
    variables["collapsed"] = variable(lambda x: np.int8(bool(x.problems)))
    variables["warned"] = variable(lambda x: np.int8(bool(x.conflicts)))
    return xr.Dataset(variables, coords | labels)


def _compartments(model: Melding, panel: Panel, observed: np.ndarray, grid: _Grid, labels: list[str]) -> xr.Dataset:
    """The reported compartments in the whole windows, with the least-squares and MAP trajectories."""
    dates = panel.dates[: len(labels) * model.window]
    observed = observed[..., : len(dates)].swapaxes(0, 1)
    plain = [[fit_least_squares(model, x) for x in np.split(counts, len(labels), axis=1)] for counts in observed]
    dims, rates = ("region", "compartment", "date"), list(RATES[model.compartments])
    return xr.Dataset(
        {
            "observed": (dims, observed),
            "least_squares": (dims, [np.hstack([x.path for x in row]) for row in plain]),
            "map": (dims, [np.hstack([window.map for window in row[: len(labels)]]) for row in grid]),
            "least_squares_rates": (
                ("region", "window", "rate"),
                [[list(x.rates.values()) for x in row] for row in plain],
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
