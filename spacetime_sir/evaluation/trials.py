"""One model at one origin: the unit that a backtest runs, and saves so that it can resume."""

from __future__ import annotations

import hashlib
import json
import uuid
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields, replace
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import NamedTuple
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import ConvergenceWarning, InputError
from spacetime_sir.core.forecast import path_quantiles
from spacetime_sir.core.graph import Graph
from spacetime_sir.core.model import Model, fit
from spacetime_sir.core.naming import model_title
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.core.spec import encode
from spacetime_sir.core.version import __version__
from spacetime_sir.evaluation import scores
from spacetime_sir.evaluation.horizons import forecast_from

SCORES = ("wis", "crps", "coverage_50", "coverage_95", "pit", "log_score")
DIAGNOSTICS = ("converged", "max_rhat", "min_ess", "seconds")
INTERVALS = {"coverage_50": (0.25, 0.75), "coverage_95": (0.025, 0.975)}
# The fields of a panel that no forecast depends on.
_FOR_READERS = ("shapes", "names", "title", "repairs", "sources", "reading")


class Outcome(NamedTuple):
    """What a backtest keeps of one fit."""

    quantiles: np.ndarray  # By level, location and horizon.
    scores: np.ndarray  # By SCORES, location and horizon.
    diagnostics: np.ndarray  # By DIAGNOSTICS.


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial:
    """``panel`` ends at the origin. ``observed`` is by location and horizon, with any total last."""

    name: str
    model: Model
    panel: Panel
    observed: np.ndarray
    period: Period
    levels: tuple[float, ...]
    seed: int
    draws: int | None
    engine: str | None

    def key(self) -> str:
        """A checksum of all that the outcome depends on."""
        digest = hashlib.sha256(__version__.encode())
        for part in _as_bytes(replace(self, name="")):
            digest.update(part)
        return digest.hexdigest()[:32]

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Say which model and origin an ``InputError`` is about."""
        try:
            yield
        except InputError as error:
            origin = self.period.label(self.panel.dates[-1])
            raise InputError(f"{model_title(self.name)} at the origin {origin}: {error}") from None


def _as_bytes(value: object) -> Iterator[bytes]:
    """Every field of a trial and of its panel, so that none that is added later can be forgotten."""
    if isinstance(value, Trial | Panel):
        value = {field.name: getattr(value, field.name) for field in fields(value) if field.name not in _FOR_READERS}
    elif isinstance(value, Graph):
        value = {"regions": value.regions, "edges": value.edges}
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield str(name).encode()
            yield from _as_bytes(item)
    elif isinstance(value, np.ndarray | pd.DatetimeIndex):
        yield str(value.shape).encode() + np.asarray(value).tobytes()
    else:
        yield json.dumps(encode(value), default=str).encode()


def run_trial(trial: Trial) -> Outcome:
    """Fit, forecast and score."""
    with trial.named_in_errors(), warnings.catch_warnings():
        # The backtest gives one warning for all its fits.
        warnings.simplefilter("ignore", ConvergenceWarning)
        fitted = fit(trial.model, trial.panel, seed=trial.seed, draws=trial.draws, engine=trial.engine)
        forecast = forecast_from(fitted, trial.observed.shape[1], trial.period)
        if forecast.regions != trial.panel.regions or forecast.reference_date != trial.panel.dates[-1]:
            raise InputError("Its forecast is not for every region from the origin on, so it cannot be scored.")
        if not np.isfinite(total := forecast.total().draws).all():
            raise InputError("Its forecast has values that are not finite. Try a shorter --horizon or another model.")
    rng, quantiles, results = np.random.default_rng([trial.seed, 3]), [], []
    for ahead, observed in enumerate(trial.observed.T):
        draws = np.column_stack([forecast.draws[..., ahead], total[..., ahead]])[:, : len(observed)]
        levels = [*trial.levels, *chain(*INTERVALS.values())]
        at = dict(zip(levels, path_quantiles(draws[..., None], levels)[..., 0].round(9), strict=True))
        quantiles.append(np.array([at[level] for level in trial.levels]))
        found = {name: scores.covered(at[lower], at[upper], observed) for name, (lower, upper) in INTERVALS.items()}
        found["wis"] = scores.weighted_interval_score(quantiles[-1], observed, trial.levels)
        found["crps"] = scores.crps(draws, observed)
        found["pit"] = scores.randomised_pit(draws, observed, rng)
        found["log_score"] = scores.log_score(draws, observed)
        results.append([found[name] for name in SCORES])
    diagnostics = np.array([getattr(fitted, name) for name in DIAGNOSTICS], dtype=float)
    return Outcome(np.stack(quantiles, axis=-1), np.stack(results, axis=-1), diagnostics)


class Checkpoint:
    """A folder with a file for each finished trial, and the seed, so that a run without one resumes too."""

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = Path(folder)

    def seed(self) -> int | None:
        """That of the trial saved last."""
        try:
            return abs(int((self.folder / "trial-seed.txt").read_text()))
        except (OSError, ValueError):
            return None

    def load(self, key: str) -> Outcome | None:
        """None if the trial has not finished, or its file is damaged."""
        try:
            with (self.folder / f"trial-{key}.npz").open("rb") as file, np.load(file) as saved:
                return Outcome(*(saved[name] for name in Outcome._fields))
        except (OSError, ValueError, KeyError, EOFError, BadZipFile):
            return None

    def save(self, key: str, outcome: Outcome, seed: int) -> None:
        with self._writing("trial-seed.txt") as path:
            path.write_text(f"{seed}\n")
        with self._writing(f"trial-{key}.npz") as path, path.open("wb") as file:
            np.savez(file, allow_pickle=False, **outcome._asdict())

    def clear(self) -> None:
        with suppress(OSError):
            for path in self.folder.glob("trial-*"):
                path.unlink()
            self.folder.rmdir()

    @contextmanager
    def _writing(self, name: str) -> Iterator[Path]:
        partial = self.folder / f"trial-{uuid.uuid4().hex}.partial"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            yield partial
            partial.replace(self.folder / name)
        except OSError as error:
            raise InputError(
                f"Cannot save the backtest's progress in {self.folder}: {error.strerror or error}. "
                "Free some space, or choose another folder."
            ) from error
