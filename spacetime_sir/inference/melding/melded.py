"""What melding returns: weighted runs of a simulator, and all that can be read from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import listing, require_choice
from spacetime_sir.core.fit import ESS_TARGET
from spacetime_sir.core.workers import one_blas_thread
from spacetime_sir.inference import importance
from spacetime_sir.inference.importance import log_mean_exp, normalised, weighted_quantiles
from spacetime_sir.inference.melding import imis
from spacetime_sir.inference.melding.distributions import Product
from spacetime_sir.inference.melding.kernel_density import KernelDensity

Values = dict[str, np.ndarray]
_CONFLICT = 0.3
# A run whose log weight is this far below the best counts for nothing, even once divided by a kernel density.
_NEGLIGIBLE = 40.0
BOX_LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
BOX_SOURCES = ("input prior", "output prior", "likelihood", "posterior")
_EVIDENCE_SCALE = ((100, "very strong"), (20, "strong"), (3, "positive"), (0, "weak"))


@dataclass(frozen=True, eq=False)
class Simulations:
    """The valid runs of ``samples`` samples of the inputs.

    Attributes:
        source: The sample that each run belongs to.
        log_ratio, log_pool: log q2 - log q1*, and log u; see ``sampler``.
    """

    values: Values
    source: np.ndarray
    log_prior: np.ndarray
    log_ratio: np.ndarray
    log_pool: np.ndarray
    log_likelihood: np.ndarray
    samples: int

    @property
    def log_posterior(self) -> np.ndarray:
        return self.log_prior + self.log_pool + self.log_likelihood

    def none(self, samples: int) -> Simulations:
        """Samples of the same kind with no valid run."""
        empty = np.empty(0)
        return Simulations(
            {k: x[:0] for k, x in self.values.items()}, self.source[:0], empty, empty, empty, empty, samples
        )

    @staticmethod
    def joined(parts: Sequence[Simulations]) -> Simulations:
        starts = np.cumsum([0] + [part.samples for part in parts])
        return Simulations(
            values={name: np.concatenate([part.values[name] for part in parts]) for name in parts[0].values},
            source=np.concatenate([part.source + start for part, start in zip(parts, starts[:-1], strict=True)]),
            samples=int(starts[-1]),
            **{
                name: np.concatenate([getattr(part, name) for part in parts])
                for name in ("log_prior", "log_ratio", "log_pool", "log_likelihood")
            },
        )


class Melded:
    """The result of ``meld``, which alone makes one.

    Args:
        runs: Every valid run of the function.
        log_proposal: The log density that each sample of the inputs was drawn from.
        prior_samples: How many of those samples, the first, came from the prior.
        outputs, induced: The outputs' own prior, and the one that the inputs' prior implies, if they were pooled.
        nested: Whether one of those two lies inside the other.
        draws: How many runs to resample.
        steps: The components that IMIS added.
        rng: The source of random numbers for resampling.

    Attributes:
        draws: The resampled inputs and outputs by name, with the draws on the first axis.
        map: The inputs and outputs of the run with the highest posterior density.
        log_evidence, log_evidence_se: The log probability of the data under the pooled prior, and its sampling error.
        overlap: The Bhattacharyya coefficient of the two priors on the outputs, from 0 (conflict) to 1 (agreement).
            NaN if nothing was pooled.
        priors_conflict: The overlap is small, and not merely because one prior is narrow and lies inside the other.
        ess, max_weight, distinct: The weights' effective sample size, the largest of them, and the number of different
            samples to be expected among the draws.
        steps: The components that IMIS added.
        problems: Reasons to distrust the draws.
        conflicts: Ways in which the priors and the data disagree.
    """

    def __init__(
        self,
        runs: Simulations,
        log_proposal: np.ndarray,
        prior_samples: int,
        outputs: Product,
        induced: KernelDensity | None,
        nested: bool,
        draws: int,
        steps: int,
        rng: np.random.Generator,
    ) -> None:
        self._runs, self._from_prior = runs, runs.source < prior_samples
        self._log_weights = runs.log_posterior - log_proposal[runs.source]
        self._log_unpooled = runs.log_prior + runs.log_likelihood - log_proposal[runs.source]
        self._weights = normalised(self._log_weights)
        self._output_draws = dict(zip(outputs.names, outputs.draw(4000, rng).T, strict=True))
        chosen = importance.resample(self._weights, draws, rng)
        self.draws = {name: x[chosen] for name, x in runs.values.items()}
        self.map = {name: x[runs.log_posterior.argmax()] for name, x in runs.values.items()}

        by_sample = np.bincount(runs.source, self._weights)
        self.ess, self.max_weight = importance.effective_size(by_sample), float(by_sample.max())
        self.distinct, self.steps = importance.expected_distinct(by_sample, draws), steps

        self.log_evidence, self.log_evidence_se = self._evidence(prior_samples)

        self.overlap, self.priors_conflict = np.nan, False
        self.conflicts: tuple[str, ...] = ()
        if induced is not None:
            self.overlap = min(1.0, float(np.exp(log_mean_exp(runs.log_ratio[self._from_prior] / 2))))
            self.priors_conflict = self.overlap < _CONFLICT and not nested
            self.conflicts = self._conflicts(listing(outputs.names), induced.points_near(outputs.columns(self.draws)))
        self.problems = self._problems(draws, imis.is_enough(by_sample, draws))

    def _evidence(self, prior_samples: int) -> tuple[float, float]:
        """E[u L] from all the samples, over E[u] from the prior's: its logarithm, and the error of that."""
        runs, log_pool = self._runs, self._runs.log_pool[self._from_prior]
        above, below = (log_mean_exp(x) + np.log(len(x)) for x in (self._log_weights, log_pool))
        # The error of a ratio of two sums that share their first terms.
        pooled = np.bincount(runs.source[self._from_prior], normalised(log_pool), runs.samples)
        strata = np.split(np.bincount(runs.source, self._weights, runs.samples) - pooled, [prior_samples])
        error = np.sqrt(sum(len(part) * part.var() for part in strata if len(part)))
        return float(above - np.log(runs.samples) - below + np.log(prior_samples)), float(error)

    def _conflicts(self, names: str, points_near: np.ndarray) -> tuple[str, ...]:
        found = []
        if self.priors_conflict:
            found.append(
                f"The priors conflict over {names}: their overlap is {self.overlap:.2f}, where 1 is agreement. "
                "The pool is a compromise that neither supports, so look again at both."
            )
        if np.mean(points_near < 1) > 0.25:
            found.append(
                f"The posterior of {names} lies where the inputs' prior has almost no samples, so the pooling is "
                "rough there. Widen that prior, or take more samples."
            )
        return tuple(found)

    def _problems(self, draws: int, is_enough: bool) -> tuple[str, ...]:
        figures = f"ESS {self.ess:,.0f}, largest weight {self.max_weight:.2g}"
        if self.steps == imis.MOST_STEPS and not is_enough:
            return (f"IMIS stopped at its cap of {self.steps} steps ({figures}). Ask for fewer draws or more runs.",)
        if self.ess < min(ESS_TARGET, draws / 2):
            return (f"The weights have collapsed ({figures}). Use IMIS, or take more samples.",)
        return ()

    @property
    def converged(self) -> bool:
        """Whether the weights can be trusted. If not, ``problems`` says why."""
        return not self.problems

    @one_blas_thread
    def summary(self) -> pd.DataFrame:
        """Each input, and each output that is one number, with its 95% interval, from all the weighted runs."""
        rows = {}
        for name in self._scalars():
            values = self._runs.values[name]
            mean = self._weights @ values
            sd = np.sqrt(np.square(np.sqrt(self._weights) * (values - mean)).sum())
            rows[name] = [mean, sd, *weighted_quantiles(values, self._weights, (0.5, 0.025, 0.975))]
        columns = ["mean", "sd", "median", "lower", "upper"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("parameter")

    @one_blas_thread
    def boxes(self, names: Sequence[str] | None = None) -> pd.DataFrame:
        """Quantiles of each quantity according to the input prior, the output prior, the likelihood and the posterior.

        The likelihood's are the posterior's without pooling, and with that quantity's prior made flat: on the log scale
        if it is positive and skewed. A source that says nothing has no row.

        Args:
            names: Inputs, and outputs that are one number. By default, all of them.
        """
        rows, likely = {}, self._log_unpooled > self._log_unpooled.max() - _NEGLIGIBLE
        for name in names or self._scalars():
            require_choice("The quantity", name, self._scalars())
            values = self._runs.values[name].astype(float)
            prior = np.sort(values[self._from_prior])
            rows[name, "input prior"] = np.quantile(prior, BOX_LEVELS)
            if name in self._output_draws:
                rows[name, "output prior"] = np.quantile(self._output_draws[name], BOX_LEVELS)
            elif self._output_draws:
                weights = normalised(self._runs.log_ratio[self._from_prior])
                rows[name, "output prior"] = weighted_quantiles(values[self._from_prior], weights, BOX_LEVELS)
            if self._runs.log_likelihood.any() and prior[0] < prior[-1]:
                flat = self._log_unpooled[likely] - KernelDensity(prior[:, None]).log_smoothed(values[likely, None])
                rows[name, "likelihood"] = weighted_quantiles(values[likely], normalised(flat), BOX_LEVELS)
            rows[name, "posterior"] = weighted_quantiles(values, self._weights, BOX_LEVELS)
        index = pd.MultiIndex.from_tuples(list(rows), names=["quantity", "source"])
        return pd.DataFrame(list(rows.values()), index=index, columns=pd.Index(BOX_LEVELS, name="level"))

    def bayes_factor(self, other: Melded) -> tuple[float, str]:
        """The odds by which the same data favour this model over ``other``, and their strength in a word or two.

        Args:
            other: Another result of ``meld``, with a likelihood of the same observations.
        """
        difference = self.log_evidence - other.log_evidence
        strength = next(word for least, word in _EVIDENCE_SCALE if not least or abs(difference) > np.log(least))
        with np.errstate(over="ignore"):
            return float(np.exp(difference)), strength

    def _scalars(self) -> list[str]:
        return [name for name, x in self._runs.values.items() if x.ndim == 1]

    def __repr__(self) -> str:
        overlap = "" if np.isnan(self.overlap) else f", overlap {self.overlap:.2f}"
        verdict = "" if self.converged else ", NOT CONVERGED"
        return f"Melded(log evidence {self.log_evidence:.3f}, ESS {self.ess:,.0f}{overlap}{verdict})"
