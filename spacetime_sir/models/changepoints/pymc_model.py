"""The posterior as a PyMC model, with PyMC's own priors around the compiled likelihood."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from spacetime_sir.models.changepoints.hierarchy import Draws
from spacetime_sir.models.changepoints.operation import Evaluate
from spacetime_sir.models.changepoints.parameters import Parameter
from spacetime_sir.models.changepoints.problem import Problem
from spacetime_sir.models.changepoints.starts import starts

ROWS, LEVELS, REGIONAL = Draws._fields


def pymc_model(problem: Problem) -> pm.Model:
    """It has a variable for each field of ``Draws``."""
    with pm.Model() as model:
        values = _shared_values(problem)
        pm.Deterministic(LEVELS, pt.stack([values[x] for x in problem.shared]) if problem.shared else pt.zeros(0))
        columns = _columns(problem, values)
        first_state = np.outer(problem.typical_log_counts, np.arange(len(problem.state_columns)) == 0)
        state = pm.Flat("state", shape=first_state.shape, initval=first_state)
        columns |= {column: state[:, k] for k, column in enumerate(problem.state_columns)}
        rows = pt.as_tensor(np.tile(problem.fixed_row, (len(problem.counts), 1)))
        for column, value in columns.items():
            rows += pt.atleast_1d(value)[:, None] * (np.arange(len(problem.fixed_row)) == column)

        found = Evaluate(problem.variant).make_node(pm.Deterministic(ROWS, rows), *problem.observed).outputs
        log_likelihood, log_start, log_growth, *_ = map(pt.as_tensor, found)
        pm.Deterministic(REGIONAL, pt.stack([log_likelihood, log_start, log_growth]))
        pm.Potential("cases", log_likelihood.sum())
        _add_starting_priors(problem, state, log_start, log_growth)
    return model


def _shared_values(problem: Problem) -> dict[Parameter, TensorVariable]:
    values, beginnings = {x: pt.as_tensor(x.quantile(0.5)) for x in problem.hyperparameters if x.fixed}, starts(problem)
    for parameter in sorted(problem.shared, key=lambda x: x.column):
        name = problem.shared_name(parameter)
        if parameter.relative:
            factor = parameter.prior.to_pymc(parameter.name.replace("_", "_factor_"))
            values[parameter] = pm.Deterministic(name, factor * values[problem.rate_before(parameter)])
        else:
            values[parameter] = _variable(name, parameter, initval=parameter.unlink(beginnings[parameter.name][0]))
    return values


def _columns(problem: Problem, values: dict[Parameter, TensorVariable]) -> dict[int, TensorVariable]:
    """By position in a row: one value for all the regions, or one for each."""
    columns = {x.column: values[x] for x in problem.shared if x.column >= 0}
    columns |= {x.column: _variable(x.name, x, shape=len(problem.counts)) for x in problem.own}
    for parameter, scatter in zip(problem.pooled, problem.scatters, strict=True):
        effects = values[scatter] * _field(problem, parameter, values)
        columns[parameter.column] = _scattered(parameter, values[parameter], effects)
    return columns


def _add_starting_priors(
    problem: Problem, state: TensorVariable, log_start: TensorVariable, log_growth: TensorVariable
) -> None:
    first, *exposed = problem.starting_state
    if problem.start_is_relative:
        pm.Potential(first.name, _log_prior(first, log_start + log_growth - problem.log_first_counts))
    else:
        pm.Potential(first.name, _log_prior(first, pt.exp(log_start)) + log_start.sum())
    for parameter in exposed:
        logs = log_start[:, None] + state[:, 1:]
        pm.Potential(parameter.name, _log_prior(parameter, pt.exp(logs)) + logs.sum())


def _variable(name: str, parameter: Parameter, **options: object) -> TensorVariable:
    """Sampling within the parameter's bounds is what truncates its prior."""
    lower, upper = (float(x) if np.isfinite(x) else None for x in parameter.bounds)
    if lower is not None or upper is not None:
        options["default_transform"] = pm.distributions.transforms.Interval(lower, upper)
    return parameter.prior.to_pymc(name, **options)


def _log_prior(parameter: Parameter, values: TensorVariable | np.ndarray) -> TensorVariable:
    with pm.Model(model=None):
        variable = parameter.prior.to_pymc(parameter.name)
    return pm.logp(variable, values).sum()


def _field(problem: Problem, parameter: Parameter, values: dict[Parameter, TensorVariable]) -> TensorVariable:
    name, graph, spatial = f"{parameter.name}_scores", problem.panel.graph, problem.model.spatial
    if spatial is None or not problem.is_spatial(parameter):
        return pm.Normal(name, shape=len(graph))
    given = {} if problem.rho is None else {"rho": values[problem.rho]}
    return spatial.to_pymc(name, graph, dims=None, centred=False, sigma=1.0, **given)


def _scattered(parameter: Parameter, shared: TensorVariable, effects: TensorVariable) -> TensorVariable:
    """The shared value, moved by ``effects`` on the parameter's unbounded scale."""
    lower, upper = parameter.bounds
    if np.isfinite(lower) and np.isfinite(upper):
        return lower + (upper - lower) * pt.sigmoid(pt.log((shared - lower) / (upper - shared)) + effects)
    edge = lower if np.isfinite(lower) else upper
    return edge + (shared - edge) * pt.exp(effects) if np.isfinite(edge) else shared + effects
