"""Particle MCMC for each region, and one Fit from them all."""

from __future__ import annotations

import json
import warnings
import zlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from spacetime_sir.core.errors import DataWarning, InputError
from spacetime_sir.core.fit import ESS_TARGET, Fit
from spacetime_sir.core.model import Sampling
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.spec import encode
from spacetime_sir.inference.diagnostics.convergence import draw_until_converged
from spacetime_sir.inference.diagnostics.multivariate import PSRF_LIMIT, multivariate_diagnostics
from spacetime_sir.inference.particles.filter import Runs
from spacetime_sir.inference.particles.mcmc import JUMPS_PER_DRAW, ParticleMCMC
from spacetime_sir.inference.particles.warm_up import NormalScores, Target
from spacetime_sir.models.statespace import weeks
from spacetime_sir.models.statespace.dynamics import COMPONENTS, Series, filter_series
from spacetime_sir.models.statespace.guidance import filter_guided, log_trend
from spacetime_sir.models.statespace.parameters import parameter_rows, priors_for

if TYPE_CHECKING:
    from spacetime_sir.models.statespace.model import StateSpace

EVIDENCE_ERROR_LIMIT = 0.2
# Longer chains are thinned to this, so that regions that needed different lengths share one array.
_KEPT_DRAWS = 1000
_MOST_DRAWS = 16_000
# Particles times weeks, over all the runs of the filter: two or three minutes of one core.
_MOST_WORK = 2e9
_HOPELESS_NOISE = 2.0
_WORST = {"evidence_ess": "min", "multivariate_ess": "min", "psrf": "max", "particles": "max"}


def sample(model: StateSpace, panel: Panel, sampling: Sampling) -> Fit:
    weekly = prepared(panel)
    parts = [sample_region(model, weeks.one_region(weekly, i), sampling) for i in range(len(weekly.regions))]
    return joined(parts, weekly)


def prepared(panel: Panel) -> Panel:
    """The weekly panel, with a warning for each thing about it that can mislead."""
    weekly = weeks.in_weeks(panel)
    notes = weeks.oddities(weekly)
    if (first := weeks.first_day(weekly)) != weeks.first_day(panel):
        notes.append(f"Weeks are counted back from the last day, so the days before {first:%Y-%m-%d} are left out.")
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    return weekly


def sample_region(model: StateSpace, weekly: Panel, sampling: Sampling) -> Fit:
    """Fit a panel of one region. Its random numbers depend on its id, not on which regions are fitted with it."""
    engine = sampling.engine or model.engines[0]
    counts, population = weekly.cases[0].copy(), float(weekly.require_population()[0])
    series = Series(counts, population, model._early_weeks(weekly), model.likelihood == "negative-binomial")
    priors = priors_for(model._parameters(), model.priors, counts, population)
    scale, trend = NormalScores(list(priors.values())), log_trend(counts)

    def named(scores: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(priors, np.moveaxis(scale.values(scores), -1, 0), strict=True))

    def run(scores: np.ndarray, particles: np.ndarray, seeds: np.ndarray) -> Runs:
        if engine == "bootstrap":
            return filter_series(series, parameter_rows(named(scores)), particles, seeds)
        return filter_guided(series, trend, parameter_rows(named(scores)), particles, seeds)

    sampling.progress(0, 0)
    rng = np.random.default_rng([sampling.seed, zlib.crc32(weekly.regions[0].encode())])
    try:
        sampler = ParticleMCMC(Target(len(priors), len(counts), run), sampling.chains, rng)
    except InputError as error:
        raise InputError(f"{weekly.names[0]}: {error}") from None
    tuning, groups = sampler.tuning, {}

    def posterior_with(length: int) -> xr.Dataset:
        sampler.extend(length, sampling.progress)
        kept = np.linspace(0, length - 1, sampling.draws or _KEPT_DRAWS).round().astype(int)
        groups["posterior"] = _posterior(named(sampler.kept("scores")[:, kept]), sampler.kept("path")[:, kept], series)
        groups["posterior"] = groups["posterior"].assign_coords(region=list(weekly.regions), date=weekly.dates)
        return groups["posterior"]

    def precision() -> dict[str, float]:
        evidence, together = sampler.evidence(), multivariate_diagnostics(groups["posterior"])
        return {
            "log_evidence": evidence.log,
            "log_evidence_se": evidence.error,
            "evidence_ess": evidence.ess,
            "multivariate_ess": together["multivariate_ess"],
            "psrf": together["psrf"],
        }

    work = tuning.plan.counts(tuning.points).sum(axis=1).mean() * sampling.chains * (JUMPS_PER_DRAW + 1)
    cap = int(np.clip(_MOST_WORK / work, _KEPT_DRAWS, _MOST_DRAWS))
    _, statistics, problems = draw_until_converged(
        posterior_with, sampling.draws, first=_KEPT_DRAWS, cap=cap, is_enough=lambda: not _problems(precision())
    )
    figures = {
        **precision(),
        "particles": round(work / len(counts) / sampling.chains / (JUMPS_PER_DRAW + 1)),
        "filter_noise": tuning.noise,
        "acceptance": sampler.acceptance().mean(),
        "priors": json.dumps(encode(priors)),
    }
    groups["sampler"] = xr.Dataset({k: ("region", [x]) for k, x in figures.items()}, {"region": list(weekly.regions)})
    problems += _problems(figures)
    if problems and tuning.noise > _HOPELESS_NOISE:
        hardest = weekly.dates[np.argmax(tuning.plan.levels[:-1]) + 1]
        problems += (
            f"Few particles can follow the counts around the week to {hardest:%Y-%m-%d}. Look for a fault of reporting "
            "there, shorten the window, or use the negative binomial likelihood with a wider prior on overdispersion.",
        )
    return Fit(
        model=model,
        panel=weekly,
        draws=xr.DataTree.from_dict(groups),
        statistics=statistics,
        problems=problems,
        engine=engine,
    )


def _posterior(values: dict[str, np.ndarray], paths: np.ndarray, series: Series) -> xr.Dataset:
    """From parameters by (chain, draw), and paths by (chain, draw, week, component)."""
    shares = dict(zip(COMPONENTS, np.moveaxis(paths, -1, 0), strict=False))
    by_week = {name: x if name == "transmission_rate" else x * series.population for name, x in shares.items()}
    by_week["fitted"] = reported_shares(values, series.early_weeks, len(series.counts)) * by_week["infections"]
    by_week["R_t"] = shares["transmission_rate"] * shares["susceptible"] * values["infectious_period"][..., None]
    if "latent_period" not in values:
        del by_week["exposed"]
    variables: dict = {name: (("chain", "draw"), x) for name, x in values.items()}
    variables |= {
        k: (("chain", "draw", "region", "date"), x[:, :, None].astype(np.float32)) for k, x in by_week.items()
    }
    return xr.Dataset(variables, {"chain": range(paths.shape[0]), "draw": range(paths.shape[1])})


def reported_shares(values: dict[str, np.ndarray], early_weeks: int, length: int) -> np.ndarray:
    """The share of infections reported, with the weeks along a new last axis."""
    early, late = values.get("early_reporting", values["reporting"]), values["reporting"]
    return np.where(np.arange(length) < early_weeks, early[..., None], late[..., None])


def _problems(figures: Mapping[str, Any]) -> tuple[str, ...]:
    psrf, ess, error = (float(figures[name]) for name in ("psrf", "multivariate_ess", "log_evidence_se"))
    checks = {
        f"the multivariate PSRF is {psrf:.3f} (needed: under {PSRF_LIMIT})": psrf < PSRF_LIMIT,
        f"the multivariate ESS is {ess:,.0f} (needed: {ESS_TARGET})": ess >= ESS_TARGET,
        f"the log evidence has an error of {error:.2f} (needed: under {EVIDENCE_ERROR_LIMIT})": (
            error < EVIDENCE_ERROR_LIMIT
        ),
    }
    failed = [text for text, passed in checks.items() if not passed]
    return (f"More draws are needed, as {' and '.join(failed)}.",) if failed else ()


def joined(parts: Sequence[Fit], weekly: Panel) -> Fit:
    """The regions are independent, so their log evidences add. The other figures are those of the worst region."""

    def stacked(datasets: Sequence[xr.Dataset]) -> xr.Dataset:
        return datasets[0] if len(datasets) == 1 else xr.concat(datasets, "region", data_vars="all")

    groups = {name: stacked([part.draws[name].to_dataset() for part in parts]) for name in ("posterior", "sampler")}
    groups["posterior"] = groups["posterior"].transpose("chain", "draw", ...)
    groups["observed_data"] = weeks.observations(weekly).to_dataset(name="cases")
    figures: pd.DataFrame = groups["sampler"].to_dataframe()
    criteria = {
        "log_evidence": figures["log_evidence"].sum(),
        "log_evidence_se": np.linalg.norm(figures["log_evidence_se"]),
        **{name: figures[name].agg(worst) for name, worst in _WORST.items()},
    }
    labels = [f"{part.panel.names[0]}: " if len(parts) > 1 else "" for part in parts]
    return Fit(
        model=parts[0].model,
        panel=weekly,
        draws=xr.DataTree.from_dict(groups),
        statistics=stacked([part.statistics for part in parts]),
        criteria={name: float(value) for name, value in criteria.items()},
        problems=tuple(label + " ".join(x.problems) for label, x in zip(labels, parts, strict=True) if x.problems),
        engine=parts[0].engine,
    )
