"""Bayesian melding (Poole and Raftery, 2000) for any vectorised function.

A simulator M maps inputs x to outputs y. The inputs have the prior q1, which induces the density q1* on the outputs,
and the outputs have a prior q2 of their own. Pooling the two in proportion to q1*^alpha q2^(1 - alpha) gives

    posterior(x) ~ q1(x) u(x) L(x, M(x)),    u = [q2(M(x)) / q1*(M(x))]^(1 - alpha)
    evidence     = E[u L] / E[u], both under q1

A stochastic simulator's noise counts as one more input. So u L is averaged over its runs, which is exact.
"""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spacetime_sir.core.draws import choose_seed
from spacetime_sir.core.errors import ConvergenceWarning, DataWarning, InputError, listing, require_choice
from spacetime_sir.core.workers import one_blas_thread
from spacetime_sir.inference.importance import log_mean_exp
from spacetime_sir.inference.melding.distributions import Priors, Product
from spacetime_sir.inference.melding.imis import Drawn, Sample, imis
from spacetime_sir.inference.melding.kernel_density import KernelDensity
from spacetime_sir.inference.melding.melded import Melded, Simulations, Values
from spacetime_sir.inference.melding.settings import FEWEST_RUNS, Settings

_NO_OVERLAP = 0.01
# One prior lies inside the other if its typical point is not among this share of the other's least likely points.
_TAIL = 0.05
Simulator = Callable[..., Mapping[str, ArrayLike]]
Likelihood = Callable[[Values], ArrayLike]


def meld(
    simulate: Simulator,
    priors: Priors,
    *,
    output_priors: Priors | None = None,
    log_likelihood: Likelihood | None = None,
    alpha: float = 0.5,
    engine: Literal["imis", "resampling"] = "imis",
    samples: int = 200_000,
    draws: int = 3000,
    runs: int = 1,
    seed: int | None = None,
) -> Melded:
    """Pool priors on a function's inputs and outputs, and update them with data.

    Warns with ``DataWarning`` if the priors conflict, and with ``ConvergenceWarning`` if the weights collapse.

    Args:
        simulate: Takes each input by keyword, as an array with a value for each sample, and returns a dict of arrays
            with the samples on their first axis. NaN in an output rules that sample out. A stochastic function has
            one more parameter, ``rng``, which receives a NumPy ``Generator``.
        priors: A SciPy distribution, or one of ``spacetime_sir.priors``, for each input. A multivariate distribution
            goes under a tuple of names.
        output_priors: The same for a few outputs that are single numbers.
        log_likelihood: Takes one dict of the inputs and outputs, and returns a value for each sample.
        alpha: The weight of the inputs' prior in the pool. 1 is ordinary Bayes, and 0 keeps only the outputs' prior.
        engine: "resampling" weights the prior's samples. "imis" adds more where the posterior lies, if those are few.
        samples: How many to take from the prior.
        draws: How many to resample from the posterior.
        runs: How often to run a stochastic function for each sample.
        seed: The same seed gives the same numbers. For that, BLAS has one thread while the function runs.

    >>> from scipy import stats
    >>> result = meld(
    ...     lambda a, b: {"total": a + b},
    ...     {"a": stats.norm(0, 1), "b": stats.norm(0, 1)},
    ...     output_priors={"total": stats.norm(2, 1)},
    ...     seed=1,
    ... )
    >>> print(f"{result.summary().loc['total', 'mean']:.1f}")  # Between the inputs' 0 and the output's 2.
    1.3
    """
    settings = Settings(alpha=alpha, engine=engine, samples=samples, draws=draws, runs=runs)
    rng = np.random.default_rng(choose_seed(seed))
    result = meld_quietly(simulate, priors, output_priors, log_likelihood, settings, rng)
    for message in result.conflicts:
        warnings.warn(message, DataWarning, stacklevel=2)
    for message in result.problems:
        warnings.warn(f"NOT CONVERGED. {message}", ConvergenceWarning, stacklevel=2)
    return result


@one_blas_thread
def meld_quietly(
    simulate: Simulator,
    priors: Priors,
    output_priors: Priors | None,
    log_likelihood: Likelihood | None,
    settings: Settings,
    rng: np.random.Generator,
) -> Melded:
    """``meld`` for a caller that words the warnings itself."""
    inputs, outputs = Product(priors), Product({} if settings.alpha == 1 else output_priors or {})
    if not inputs.names:
        raise InputError("There are no priors. Give one for each input of the function.")
    if settings.engine == "imis" and inputs.discrete.any():
        raise InputError('IMIS needs continuous inputs, but a prior is discrete. Use engine="resampling".')

    posterior = _Posterior(simulate, inputs, outputs, log_likelihood, settings, rng)
    first = posterior.evaluate(inputs.draw(settings.samples, rng))
    if np.isneginf(first.log_posterior).all():
        raise InputError(
            f"The likelihood is zero at all {settings.samples:,} samples that the priors allow. Widen the priors, or "
            "check that the data and the outputs are in the same units."
        )
    drawn = Drawn(first.log_prior, 0)
    if settings.engine == "imis":
        drawn = imis(first, posterior.evaluate, partial(posterior.evaluate, keep=False), settings.draws, rng)
    return Melded(
        runs=Simulations.joined(posterior.kept),
        log_proposal=drawn.log_density,
        prior_samples=settings.samples,
        outputs=outputs,
        induced=posterior.induced,
        nested=posterior.nested,
        draws=settings.draws,
        steps=drawn.steps,
        rng=rng,
    )


class _Finite(NamedTuple):
    """The inputs and outputs of the runs that gave finite numbers, and a mask of those runs among all."""

    values: Values
    valid: np.ndarray


class _Posterior:
    """The unnormalised posterior. Its first points must come from the prior, since they give the induced density."""

    def __init__(
        self,
        simulate: Simulator,
        inputs: Product,
        outputs: Product,
        log_likelihood: Likelihood | None,
        settings: Settings,
        rng: np.random.Generator,
    ) -> None:
        self.simulate, self.inputs, self.outputs, self.log_likelihood = simulate, inputs, outputs, log_likelihood
        self.alpha, self.runs, self.rng = settings.alpha, settings.runs, rng
        self.kept: list[Simulations] = []
        self.induced: KernelDensity | None = None
        self.nested = False
        signature = inspect.signature(simulate)
        self.noise = {"rng": rng} if "rng" in signature.parameters else {}
        try:
            signature.bind(**dict.fromkeys(inputs.names), **self.noise)
        except TypeError as error:
            raise InputError(
                f"The priors are for {listing(inputs.names)}, which are not the function's inputs: {error}."
            ) from error

    def evaluate(self, points: np.ndarray, keep: bool = True) -> Sample:
        """``keep`` adds the runs to ``kept``."""
        log_prior = self.inputs.log_density(points)
        # The function is never asked about inputs that the prior excludes.
        source = np.repeat(np.flatnonzero(log_prior > -np.inf), self.runs)
        log_posterior = np.full((len(points), self.runs), -np.inf)
        made = None
        if len(source):
            values, valid = self._run(points[source])
            if not self.kept and valid.sum() < FEWEST_RUNS:
                raise InputError(
                    f"The function gives NaN or infinity for all but {valid.sum()} of the {len(valid):,} samples of "
                    "the prior. Keep the priors to inputs that it can handle."
                )
            if valid.any():
                made = self._weigh(values, source[valid], log_prior)
                log_posterior[source[valid], np.flatnonzero(valid) % self.runs] = made.log_posterior
        if keep:
            self.kept.append(made or self.kept[0].none(len(points)))
        return Sample(points, log_prior, log_mean_exp(log_posterior, axis=1))

    def _run(self, points: np.ndarray) -> _Finite:
        values = {name: points[:, i] for i, name in enumerate(self.inputs.names)}
        whole = dict(zip(self.inputs.names, self.inputs.discrete, strict=True))
        result = self.simulate(**{k: x.astype(int if whole[k] else float) for k, x in values.items()}, **self.noise)
        if not isinstance(result, Mapping):
            raise InputError(f"The function must return a dict of outputs by name, not a {type(result).__name__}.")
        valid = np.ones(len(points), dtype=bool)
        for name, output in result.items():
            if name in values:
                raise InputError(f"{name} is both an input and an output. Give the output another name.")
            values[name] = np.asarray(output)
            if values[name].shape[:1] != valid.shape:
                raise InputError(
                    f"The output {name} has shape {values[name].shape} for {len(points):,} samples. "
                    "Put the samples on its first axis."
                )
            valid &= np.isfinite(values[name]).reshape(len(points), -1).all(axis=1)
        return _Finite(values if valid.all() else {name: x[valid] for name, x in values.items()}, valid)

    def _weigh(self, values: Values, source: np.ndarray, log_prior: np.ndarray) -> Simulations:
        log_ratio = self._log_ratio(values) if self.outputs.names else np.zeros(len(source))
        log_likelihood = np.zeros(len(source))
        if self.log_likelihood is not None:
            log_likelihood = np.asarray(self.log_likelihood(values), dtype=float)
            if log_likelihood.shape != source.shape or not (log_likelihood < np.inf).all():
                raise InputError(
                    "log_likelihood must return one number for each sample, summed over the observations, and never "
                    f"NaN or +inf. For {len(source):,} samples it gave shape {log_likelihood.shape}, with "
                    f"{np.sum(~(log_likelihood < np.inf)):,} such values."
                )
        log_pool = (1 - self.alpha) * log_ratio
        return Simulations(values, source, log_prior[source], log_ratio, log_pool, log_likelihood, len(log_prior))

    def _log_ratio(self, values: Values) -> np.ndarray:
        """log q2 - log q1*."""
        is_first = self.induced is None
        for name in self.outputs.names * is_first:
            require_choice("An output with a prior", name, [key for key, x in values.items() if x.ndim == 1])
        points = self.outputs.columns(values)
        if self.induced is None:
            # Spreading whole numbers over their unit cells turns their probabilities into a density.
            self.induced = KernelDensity(points + self.outputs.discrete * self.rng.uniform(-0.5, 0.5, points.shape))
        log_ratio = self.outputs.log_density(points) - self.induced.log_density(points)
        if is_first:
            self._compare_priors(points, self.induced, float(np.exp(log_mean_exp(log_ratio / 2))))
        return log_ratio

    def _compare_priors(self, points: np.ndarray, induced: KernelDensity, overlap: float) -> None:
        """A narrow prior inside a wide one overlaps it little, yet the two agree. That is no conflict."""
        own = self.outputs.draw(4000, self.rng)
        for density, its, others in ((induced.log_smoothed, points, own), (self.outputs.log_density, own, points)):
            typical = np.quantile(density(others[:4000]), 0.5, method="lower")
            self.nested |= bool(np.mean(density(its[:4000]) <= typical) > _TAIL)
        if overlap == 0 and self.nested:
            raise InputError(
                f"The prior of {listing(self.outputs.names)} is so narrow that no sample falls in it. "
                "Widen it, or take more samples."
            )
        if overlap < _NO_OVERLAP and not self.nested:
            raise InputError(self._no_overlap(points, own))

    def _no_overlap(self, induced: np.ndarray, own: np.ndarray) -> str:
        def ranges(points: np.ndarray) -> str:
            bounds = zip(self.outputs.names, *np.quantile(points, [0.025, 0.975], axis=0), strict=True)
            return " and ".join(f"{name} between {low:.3g} and {high:.3g}" for name, low, high in bounds)

        return (
            f"The priors do not overlap: those of the inputs put {ranges(induced)}, but the output prior puts "
            f"{ranges(own)} (95% intervals). Check the units, or widen one of them."
        )
