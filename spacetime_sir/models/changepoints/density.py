"""A problem's log posterior as data for one compiled function, which serves every model."""

import numpy as np

from spacetime_sir.core.errors import InputError
from spacetime_sir.inference.hmc.callbacks import CompiledDensity
from spacetime_sir.models.changepoints.hierarchy import NONE, PARAMETER, POOLING, Draws, Hierarchy, log_posterior
from spacetime_sir.models.changepoints.parameters import Parameter
from spacetime_sir.models.changepoints.problem import Problem
from spacetime_sir.models.changepoints.starts import starts
from spacetime_sir.numerics.log_priors import PriorForm, form_of
from spacetime_sir.numerics.packing import pack
from spacetime_sir.spatial.modes import MODE, spatial_modes

_LOCAL_JITTER = 0.5
# How closely large counts fix a region's value on its unbounded scale. They say little about the other parameters.
_FIRST_RATE_SD, _LAST_RATE_SD, _WEEKEND_SD = 0.08, 0.05, 0.15


class Density:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._arrays = _hierarchy(problem)._asdict() | problem.observed._asdict()
        self._arrays["variant"] = np.array(problem.variant, dtype=np.int64)
        self.compiled = self._keeping(Draws(np.empty((0, 0)), np.empty(0), np.empty((0, 0))))

        beginnings = starts(problem)
        ranges = [beginnings[x.name] for x in problem.shared]
        for level in problem.typical_log_counts:
            ranges += [(0.0, _LOCAL_JITTER)] * len(problem.pooled) + [beginnings[x.name] for x in problem.own]
            ranges += [(level, _LOCAL_JITTER)] + [(0.0, _LOCAL_JITTER)] * (len(problem.state_columns) - 1)
        self._centre, self._jitter = np.array(ranges).T.copy()

    def _keeping(self, draw: Draws) -> CompiledDensity:
        return CompiledDensity.of(log_posterior, pack(**self._arrays, **draw._asdict()))

    def start(self, rng: np.random.Generator) -> np.ndarray:
        return self._centre + self._jitter * rng.uniform(-1, 1, len(self._centre))

    def unpack(self, positions: np.ndarray) -> Draws:
        """For positions along the last axis."""
        problem, shape, regions = self._problem, positions.shape[:-1], len(self._problem.counts)
        one = Draws(np.empty((regions, len(problem.fixed_row))), np.empty(len(problem.shared)), np.empty((3, regions)))
        draws, keeping = Draws(*(np.empty(shape + x.shape) for x in one)), self._keeping(one)
        for index in np.ndindex(shape):
            keeping(positions[index])
            draws.rows[index], draws.levels[index], draws.regional[index] = one
        return draws

    def broken_terms(self) -> list[str]:
        """The terms that are not finite at the centre of the starting points."""
        problem, (_, shared, (likelihoods, _, _)) = self._problem, self.unpack(self._centre)
        terms = {x.name: x.prior.to_scipy().logpdf(value) for x, value in zip(problem.shared, shared, strict=True)}
        terms |= {f"the counts in {name}": x for name, x in zip(problem.panel.names, likelihoods, strict=True)}
        if np.isfinite(list(terms.values())).all():
            terms[problem.starting_state[0].name] = self.compiled(self._centre)[0]
        return [name for name, value in terms.items() if not np.isfinite(value)]


def _hierarchy(problem: Problem) -> Hierarchy:
    fixed = [x for x in problem.hyperparameters if x.fixed]
    listed = [*problem.shared, *fixed]
    # A spatial prior without a rho of its own reads a further value, which changes nothing.
    values = [0.0] * len(problem.shared) + [float(x.quantile(0.5)) for x in fixed] + [0.5]
    rho = len(listed) if problem.rho is None else listed.index(problem.rho)
    pooling = [
        (listed.index(tau), rho if problem.is_spatial(x) else NONE, _information(problem, x))
        for x, tau in zip(problem.pooled, problem.scatters, strict=True)
    ]

    def records(parameters: list[Parameter]) -> np.ndarray:
        befores = [listed.index(problem.rate_before(x)) if x.relative else NONE for x in parameters]
        return np.array(
            [(*x.bounds, *_form(x), x.column, k) for x, k in zip(parameters, befores, strict=True)], PARAMETER
        )

    first, *exposed = problem.starting_state
    modes, basis = (np.empty(0, MODE), np.empty((0, 0))) if problem.field is None else spatial_modes(problem.field)
    return Hierarchy(
        shared=records(problem.shared),
        pooling=np.array(pooling, POOLING),
        own=records(problem.own),
        start=records([first, *exposed * (len(problem.state_columns) - 1)]),
        fixed_values=np.array(values),
        fixed_row=problem.fixed_row,
        modes=modes,
        basis=basis,
        log_first_counts=problem.log_first_counts if problem.start_is_relative else np.empty(0),
    )


def _form(parameter: Parameter) -> PriorForm:
    try:
        return form_of(parameter.prior)
    except TypeError:
        message = f"The fast engine does not know the prior {parameter.prior} of {parameter.name}. Use pymc."
        raise InputError(message) from None


def _information(problem: Problem, parameter: Parameter) -> float:
    sds = {"lambda_0": _FIRST_RATE_SD, f"lambda_{len(problem.change_days)}": _LAST_RATE_SD}
    sd = (sds | {"weekend_factor": _WEEKEND_SD}).get(parameter.name, np.inf)
    return 1 / sd**2 / (1 + 10 / np.exp(np.median(problem.typical_log_counts)))
