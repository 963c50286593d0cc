"""Particle MCMC for each region, and one Fit from them all."""

import json
import warnings
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from spacetime_sir.core.errors import DataWarning, InputError
from spacetime_sir.core.fit import ESS_TARGET, Fit
from spacetime_sir.core.model import Sampling
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.population import changing_population_note
from spacetime_sir.core.spec import encode
from spacetime_sir.inference.diagnostics.convergence import draw_until_converged
from spacetime_sir.inference.diagnostics.multivariate import PSRF_LIMIT, multivariate_diagnostics
from spacetime_sir.inference.particles.filter import Runs
from spacetime_sir.inference.particles.likelihood import Likelihood, NormalScores
from spacetime_sir.inference.particles.mcmc import MOVES_PER_DRAW, Evidence, ParticleMCMC
from spacetime_sir.models.statespace import weeks
from spacetime_sir.models.statespace.bootstrap import filter_bootstrap
from spacetime_sir.models.statespace.dynamics import COMPONENTS
from spacetime_sir.models.statespace.guidance import filter_guided, log_trend
from spacetime_sir.models.statespace.model import StateSpace, parameter_names
from spacetime_sir.models.statespace.parameters import parameter_rows, priors_for
from spacetime_sir.models.statespace.reporting import Observations, reported_shares

EVIDENCE_ERROR_LIMIT = 0.2
# Longer chains are thinned to this, so that regions that needed different lengths share one array.
_KEPT_DRAWS = 1000
_MOST_DRAWS = 16_000
# Particles times weeks, over all the runs of the filter: two or three minutes of one core.
_MOST_WORK = 2e9
# With this SD of the log-likelihood, more draws are not the remedy.
_HOPELESS_NOISE = 2.0
_GROUPS = ("posterior", "sampler", "mcse")
_WORST = {"evidence_ess": "min", "multivariate_ess": "min", "psrf": "max", "particles": "max"}


class _Precision(NamedTuple):
    """The evidence, and the entries of ``multivariate_diagnostics``."""

    evidence: Evidence
    multivariate: pd.Series

    def problems(self) -> tuple[str, ...]:
        psrf, ess, error = self.multivariate["psrf"], self.multivariate["multivariate_ess"], self.evidence.error
        checks = {
            f"the multivariate PSRF is {psrf:.3f} (needed: under {PSRF_LIMIT})": psrf < PSRF_LIMIT,
            f"the multivariate ESS is {ess:,.0f} (needed: {ESS_TARGET})": ess >= ESS_TARGET,
            f"the log evidence has an error of {error:.2f} (needed: under {EVIDENCE_ERROR_LIMIT})": (
                error < EVIDENCE_ERROR_LIMIT
            ),
        }
        failed = [text for text, passed in checks.items() if not passed]
        return (f"More draws are needed, as {' and '.join(failed)}.",) if failed else ()


def sample(model: StateSpace, panel: Panel, sampling: Sampling) -> Fit:
    weekly = prepared(panel)
    parts = [_Region(model, weeks.one_region(weekly, i), sampling).fit() for i in range(len(weekly.regions))]
    return joined(parts, weekly)


def prepared(panel: Panel) -> Panel:
    """The weekly panel, with a warning for each thing about it that can mislead."""
    weekly = weeks.in_weeks(panel)
    notes = [*weeks.oddities(weekly), changing_population_note(panel)]
    if (first := weeks.first_day(weekly)) != weeks.first_day(panel):
        notes.append(f"Weeks are counted back from the last day, so the days before {first:%Y-%m-%d} are left out.")
    for note in filter(None, notes):
        warnings.warn(note, DataWarning, stacklevel=2)
    return weekly


class _Region:
    """The chains of a panel of one region. Their random numbers depend on its id, not on the regions fitted with it."""

    def __init__(self, model: StateSpace, weekly: Panel, sampling: Sampling) -> None:
        self.model, self.weekly, self.sampling = model, weekly, sampling
        self.engine = sampling.engine or model.engines[0]
        counts, population = weekly.cases[0].copy(), float(weekly.require_population()[0])
        early_weeks = weeks.early_weeks(model, weekly)
        self.seen = Observations(counts, population, early_weeks, model.likelihood == "negative-binomial")
        self.priors = priors_for(parameter_names(model), model.priors, counts, population)
        self.scale, self.trend = NormalScores(list(self.priors.values())), log_trend(counts)
        self.precision: _Precision | None = None
        sampling.progress(0, 0)
        rng = np.random.default_rng([sampling.seed, zlib.crc32(weekly.regions[0].encode())])
        try:
            self.sampler = ParticleMCMC(Likelihood(len(self.priors), len(counts), self._filter), sampling.chains, rng)
        except InputError as error:
            raise InputError(f"{weekly.names[0]}: {error}") from None

    def _filter(self, scores: np.ndarray, particles: np.ndarray, seeds: np.ndarray) -> Runs:
        parameters = parameter_rows(dict(zip(self.priors, self.scale.values(scores).T, strict=True)))
        if self.engine == "bootstrap":
            return filter_bootstrap(self.seen, parameters, particles, seeds)
        return filter_guided(self.seen, self.trend, parameters, particles, seeds)

    def _posterior_with(self, length: int) -> xr.Dataset:
        self.sampler.extend(length, self.sampling.progress)
        kept = np.linspace(0, length - 1, self.sampling.draws or _KEPT_DRAWS).round().astype(int)
        scores, paths = self.sampler.draws(kept.tolist())
        values = dict(zip(self.priors, np.moveaxis(self.scale.values(scores), -1, 0), strict=True))
        posterior = _posterior(values, paths, self.seen)
        self.posterior = posterior.assign_coords(region=list(self.weekly.regions), date=self.weekly.dates)
        self.precision = None
        return self.posterior

    def _measured(self) -> _Precision:
        """Of the latest posterior, and only once."""
        if self.precision is None:
            self.precision = _Precision(self.sampler.evidence(), multivariate_diagnostics(self.posterior))
        return self.precision

    def fit(self) -> Fit:
        tuning, chains = self.sampler.tuning, self.sampling.chains
        work_per_run = tuning.plan.counts(tuning.points).sum(axis=1).mean()
        _, statistics, problems = draw_until_converged(
            self._posterior_with,
            self.sampling.draws,
            first=_KEPT_DRAWS,
            cap=int(np.clip(_MOST_WORK / (work_per_run * chains * MOVES_PER_DRAW), _KEPT_DRAWS, _MOST_DRAWS)),
            is_enough=lambda: not self._measured().problems(),
        )
        problems += self._measured().problems()
        if problems and tuning.noise > _HOPELESS_NOISE:
            hardest = self.weekly.dates[np.argmax(tuning.plan.levels[:-1]) + 1]
            problems += (
                f"Few particles can follow the counts around the week to {hardest:%Y-%m-%d}. Look for a fault of "
                "reporting there, shorten the window, or use the negative binomial likelihood with a wider prior on "
                "overdispersion.",
            )
        return Fit(
            model=self.model,
            panel=self.weekly,
            draws=self._groups(particles=round(work_per_run / len(self.weekly.dates))),
            statistics=statistics,
            problems=problems,
            engine=self.engine,
        )

    def _groups(self, particles: int) -> xr.DataTree:
        evidence, multivariate = self._measured()
        figures = {
            "log_evidence": evidence.log,
            "log_evidence_se": evidence.error,
            "evidence_ess": evidence.ess,
            "multivariate_ess": multivariate["multivariate_ess"],
            "psrf": multivariate["psrf"],
            "particles": particles,
            "filter_noise": self.sampler.tuning.noise,
            "acceptance": self.sampler.acceptance().mean(),
            "priors": json.dumps(encode(self.priors)),
        }
        errors = {name: multivariate[f"mcse[{name}]"] for name in self.priors}
        groups = {
            group: xr.Dataset({k: ("region", [x]) for k, x in values.items()}, {"region": list(self.weekly.regions)})
            for group, values in (("sampler", figures), ("mcse", errors))
        }
        return xr.DataTree.from_dict(groups | {"posterior": self.posterior})


def _posterior(values: dict[str, np.ndarray], paths: np.ndarray, seen: Observations) -> xr.Dataset:
    """From parameters by (chain, draw), and paths by (chain, draw, week, component)."""
    shares = dict(zip(COMPONENTS, np.moveaxis(paths, -1, 0), strict=True))
    by_week = {name: x if name == "transmission_rate" else x * seen.population for name, x in shares.items()}
    by_week["fitted"] = reported_shares(values, seen.early_weeks, len(seen.counts)) * by_week["infections"]
    by_week["R_t"] = shares["transmission_rate"] * shares["susceptible"] * values["infectious_period"][..., None]
    if "latent_period" not in values:
        del by_week["exposed"]
    dims = ("chain", "draw", "region", "date")
    variables = {name: xr.Variable(dims[:2], x) for name, x in values.items()}
    variables |= {name: xr.Variable(dims, x[:, :, None].astype(np.float32)) for name, x in by_week.items()}
    return xr.Dataset(variables, {"chain": range(paths.shape[0]), "draw": range(paths.shape[1])})


def joined(parts: Sequence[Fit], weekly: Panel) -> Fit:
    """The regions are independent, so their log evidences add. The other figures are those of the worst region."""

    def stacked(datasets: Sequence[xr.Dataset]) -> xr.Dataset:
        return datasets[0] if len(datasets) == 1 else xr.concat(datasets, "region", data_vars="all")

    groups = {name: stacked([part.draws[name].to_dataset() for part in parts]) for name in _GROUPS}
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
