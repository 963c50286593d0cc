"""PRIME's own files, written beside ours so that scripts made for them go on working."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from datetime import datetime, time, timedelta
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from spacetime_sir.core.fit import Fit
from spacetime_sir.core.workers import one_blas_thread
from spacetime_sir.evaluation.caveats import caveat
from spacetime_sir.models.waves.criteria import information_criteria
from spacetime_sir.models.waves.curves import START
from spacetime_sir.models.waves.model import LogGamma
from spacetime_sir.models.waves.observations import people_per_size
from spacetime_sir.models.waves.predictive import Draws
from spacetime_sir.models.waves.prime.keys import safe_name
from spacetime_sir.models.waves.prime.next_setup import next_setup
from spacetime_sir.models.waves.prime.setup import Setup
from spacetime_sir.models.waves.summaries import distance_correlations, parameter_draws
from spacetime_sir.priors import Prior, TruncatedNormal
from spacetime_sir.report.families.waves.prime_figures import RegionCurves, write_figures
from spacetime_sir.report.folder import expendable
from spacetime_sir.report.record import RECORD

_LEVELS = np.array([0.025, *np.arange(1, 20) / 20, 0.975])
_NO_COUNT = -999
_ROWS_AT_ONCE = 20_000


class PrimeFolder:
    """Gives each file a name that neither our own results nor another of PRIME's files has."""

    def __init__(self, path: Path, fit: Fit) -> None:
        self.path, self.fit, self.note = path, fit, caveat(converged=fit.converged)
        self.taken = {RECORD, "figures", *(file.name.lower() for file in path.iterdir())}

    def new_path(self, name: str) -> Path:
        while name.lower() in self.taken:
            name = f"prime_{name}"
        self.taken.add(name.lower())
        return self.path / name

    def write_lines(self, name: str, lines: Sequence[str], end: str = "\n") -> None:
        lines = [*lines, *[f"# {self.fit.verdict()}"] * (not self.fit.converged)]
        self.new_path(name).write_bytes("".join(line + end for line in lines).encode())

    def open_h5(self, name: str) -> h5py.File:
        file = h5py.File(self.new_path(name), "w")
        if not self.fit.converged:
            file.attrs["convergence"] = self.fit.verdict()
        return file


def add_prime_files(
    setup: Setup, fit: Fit, path: Path, *, figures: bool, groups: Sequence[int] | None, next_waves: int | None
) -> None:
    """Add them to a folder that ``results_folder`` yields."""
    values = parameter_draws(fit, setup.columns)
    vectors = np.column_stack([values, np.tile(setup.spare, (len(values), 1))])
    rows, first = _rows(setup, len(values)), setup.outputs.first_row
    chosen = rows[first :: max(1, (len(rows) - first) // setup.outputs.samples)]  # As ppopts selects.
    folder = PrimeFolder(path, fit)
    highest = _write_chain(folder, setup, vectors, rows)
    criteria = (*information_criteria(vectors.shape[1], len(fit.panel.dates), highest), fit.criteria["crps"])
    folder.write_lines("info_criteria.txt", [f"{value:.18e}" for value in criteria])
    correlations, style = (
        distance_correlations(vectors[chosen], groups),
        ".18e" if setup.first_generation else ".2e",
    )
    folder.write_lines(
        "distanceCorr.txt", [" ".join(format(x, style) for x in row) for row in np.tril(correlations, -1)]
    )
    folder.new_path(setup.outputs.log).write_text(f"{fit.model.describe()}\n{fit.verdict()}\n", encoding="utf-8")
    curves = _write_curves(folder, setup, Draws.of(fit).take(chosen))
    if next_waves is not None:
        name, blocks = next_setup(setup, fit, next_waves)
        blocks |= {} if fit.converged else {"note": f"These priors come from a fit that is {fit.verdict()}"}
        folder.new_path(name).write_text(json.dumps(blocks, indent=2) + "\n", encoding="utf-8")
    if figures:
        with expendable("PRIME's figures"):
            write_figures(folder.new_path, folder.note, setup, curves, values, None if groups else correlations)


def _rows(setup: Setup, draws: int) -> np.ndarray:
    """The draw in each row of the chain.

    The draws are spread evenly over the rows from nstart on, and again over those before, so any start will do.
    """
    first, outputs = setup.outputs.first_row, setup.outputs
    kept = outputs.rows - first if outputs.rows > first else draws
    return np.concatenate([np.arange(count) * draws // max(count, 1) for count in (first, kept)])


def log_prior(priors: Sequence[Prior], values: np.ndarray) -> np.ndarray:
    """Of each row, with the constants that PRIME keeps and no others."""
    total = np.zeros(len(values))
    for prior, x in zip(priors, values.T, strict=False):
        if isinstance(prior, TruncatedNormal):
            total -= 0.5 * ((x - prior.mean) / prior.sd) ** 2 + math.log(prior.sd * math.sqrt(2 * math.pi))
        elif isinstance(prior, LogGamma):
            total += prior.shape * x - np.exp(x) / prior.scale
    return total


@one_blas_thread
def _write_chain(folder: PrimeFolder, setup: Setup, vectors: np.ndarray, rows: np.ndarray) -> float:
    """Returns the highest log likelihood in it."""
    likelihoods = np.ravel(folder.fit.draws["sample_stats"]["total_log_likelihood"])
    priors = log_prior([setup.model.priors[name] for name in setup.columns], vectors)
    moved, present = np.diff(rows, prepend=rows[0]) != 0, np.flatnonzero(np.bincount(rows))
    best, info = present[(likelihoods + priors)[present].argmax()], np.column_stack([0 * priors, likelihoods, priors])
    with folder.open_h5(setup.outputs.chain) as file:
        for name, table in (("chain", vectors), ("minfo", info)):
            chunk = (min(_ROWS_AT_ONCE, len(rows)), table.shape[1])
            stored = file.create_dataset(name, (len(rows), chunk[1]), "f8", chunks=chunk, compression=1)
            for first in range(0, len(rows), _ROWS_AT_ONCE):
                block = table[rows[first : first + _ROWS_AT_ONCE]]
                if name == "minfo":
                    block[:, 0] = moved[first : first + _ROWS_AT_ONCE]
                stored[first : first + _ROWS_AT_ONCE] = block
        small = {"mode": vectors[best], "modepost": [info[best].sum()], "accr": [moved.mean()]}
        for name, array in (small | {"final_cov": np.cov(vectors.T)}).items():
            file.create_dataset(name, data=array, compression=1)
    return float(likelihoods[present].max())


def _write_curves(folder: PrimeFolder, setup: Setup, draws: Draws) -> list[RegionCurves]:
    panel, outputs, curves = setup.panel, setup.outputs, []
    steps = range(len(panel.dates) + outputs.horizon)
    rng, dates = np.random.default_rng([folder.fit.seed, 4]), draws.dates(steps)
    cases = draws.predicted(rng, steps).clip(min=0) if outputs.with_noise else draws.expected(steps)
    for region, people in enumerate(people_per_size(panel)):
        suffix = f"_{safe_name(panel.regions[region])}" * (len(panel.regions) > 1)
        with folder.open_h5(f"{outputs.predictions}{suffix}.h5") as file:
            file.create_dataset("predictions", data=cases[:, region] / (1 if setup.first_generation else people))
        waves = draws.waves[:, region]
        days = np.trunc(waves[:, :1, START]).astype(int) + np.arange(outputs.infection_days)
        with folder.open_h5(f"{outputs.infections}{suffix}.h5") as file:
            file.create_dataset("infect", data=np.stack([_stamps(setup, days), 1e6 * _rates(waves, days)], axis=1))
        shown = draws.problem.first_day + np.array(steps)
        infections = people * _rates(waves, shown) * ((shown >= days[:, :1]) & (shown <= days[:, -1:]))
        counts = np.concatenate([panel.cases[region], np.full(outputs.horizon, _NO_COUNT)])
        name = f"{outputs.cases_csv}{suffix}_{'pp' if outputs.with_noise else 'pf'}.csv"
        folder.write_lines(name, _csv_lines(dates, cases[:, region], outputs.csv_stride, counts), "\r\n")
        name = f"{outputs.infections_csv}{suffix}.csv"
        folder.write_lines(name, _csv_lines(dates, infections, outputs.csv_stride), "\r\n")
        curves.append(RegionCurves(suffix, dates, cases[:, region], infections))
    return curves


def _stamps(setup: Setup, days: np.ndarray) -> np.ndarray:
    """POSIX times of local midnight, so many days after day0."""
    assert setup.model.day0 is not None
    origin = datetime.combine(setup.model.day0, time())
    stamps = [(origin + timedelta(days=day)).timestamp() for day in range(days.min(), days.max() + 1)]
    return np.array(stamps)[days - days.min()]


def _rates(waves: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The sum over waves of N f(day - start), by draw and day."""
    total = np.zeros(1)
    for start, size, shape, scale in np.moveaxis(waves, 0, -1)[..., None]:
        elapsed = np.where(days > start, days - start, 1.0) / scale
        total = total + (days > start) * size / scale * np.exp(xlogy(shape - 1, elapsed) - elapsed - gammaln(shape))
    return total


def _csv_lines(dates: pd.DatetimeIndex, draws: np.ndarray, stride: int, counts: np.ndarray | None = None) -> list[str]:
    samples, last = draws[::stride], [] if counts is None else [counts]
    header = ["#Date", *(f"quantile{x:.3f}" for x in _LEVELS), *(f"sample{i + 1}" for i in range(len(samples)))]
    table = np.vstack([np.quantile(draws, _LEVELS, axis=0), samples, *last]).astype(np.int64).T.tolist()
    lines = [",".join([f"{date:%Y-%m-%d}", *map(str, row)]) for date, row in zip(dates, table, strict=True)]
    return [",".join(header + ["ConfirmedCases"] * len(last)), *lines]
