"""The posterior as a PyMC model, with PyMC's own priors around the compiled likelihood."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from spacetime_sir.models.changepoints.hierarchy import Draws
from spacetime_sir.models.changepoints.likelihood import Evaluation
from spacetime_sir.models.changepoints.operation import Evaluate
from spacetime_sir.models.changepoints.parameters import Parameter
from spacetime_sir.models.changepoints.problem import Problem
from spacetime_sir.models.changepoints.starts import starts

ROWS, LEVELS, REGIONAL = Draws._fields


def pymc_model(problem: Problem) -> pm.Model:
    """It has a variable for each field of ``Draws``."""
    regions, beginnings = len(problem.counts), starts(problem)
    with pm.Model() as model:
        values: dict[Parameter, TensorVariable] = {
            x: pt.as_tensor(x.quantile(0.5)) for x in problem.hyperparameters if x.fixed
        }
        for parameter in sorted(problem.shared, key=lambda x: x.column):
            name, first = problem.shared_name(parameter), parameter.unlink(beginnings[parameter.name][0])
            if parameter.relative:
                factor = parameter.prior.to_pymc(parameter.name.replace("_", "_factor_"))
                values[parameter] = pm.Deterministic(name, factor * values[problem.rate_before(parameter)])
            else:
                values[parameter] = _variable(name, parameter, initval=first)
        pm.Deterministic(LEVELS, pt.stack([values[x] for x in problem.shared]) if problem.shared else pt.zeros(0))

        columns = {x.column: values[x] for x in problem.shared if x.column >= 0}
        columns |= {x.column: _variable(x.name, x, shape=regions) for x in problem.own}
        for parameter, scatter in zip(problem.pooled, problem.scatters, strict=True):
            effects = values[scatter] * _field(problem, parameter, values)
            columns[parameter.column] = _scattered(parameter, values[parameter], effects)
        first_state = np.outer(problem.typical_log_counts, np.arange(len(problem.state_columns)) == 0)
        state = pm.Flat("state", shape=first_state.shape, initval=first_state)
        columns |= {column: state[:, k] for k, column in enumerate(problem.state_columns)}
        rows = pt.as_tensor(np.tile(problem.fixed_row, (regions, 1)))
        for column, value in columns.items():
            rows += pt.atleast_1d(value)[:, None] * (np.arange(len(problem.fixed_row)) == column)

        found = Evaluation(
            *Evaluate(problem.variant).make_node(pm.Deterministic(ROWS, rows), *problem.observed).outputs
        )
        pm.Deterministic(REGIONAL, pt.stack([found.log_likelihood, found.log_start, found.log_growth]))
        pm.Potential("cases", found.log_likelihood.sum())
        first, *exposed = problem.starting_state
        logs = found.log_start
        if problem.start_is_relative:
            pm.Potential(first.name, _log_prior(first, logs + found.log_growth - problem.log_first_counts))
        else:
            pm.Potential(first.name, _log_prior(first, pt.exp(logs)) + logs.sum())
        for parameter in exposed:
            logs = logs[:, None] + state[:, 1:]
            pm.Potential(parameter.name, _log_prior(parameter, pt.exp(logs)) + logs.sum())
    return model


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
    return spatial.to_pymc(name, graph, centred=False, sigma=1.0, **given)


def _scattered(parameter: Parameter, shared: TensorVariable, effects: TensorVariable) -> TensorVariable:
    """The shared value, moved by ``effects`` on the parameter's unbounded scale."""
    lower, upper = parameter.bounds
    if np.isfinite(lower) and np.isfinite(upper):
        return lower + (upper - lower) * pt.sigmoid(pt.log((shared - lower) / (upper - shared)) + effects)
    edge = lower if np.isfinite(lower) else upper
    return edge + (shared - edge) * pt.exp(effects) if np.isfinite(edge) else shared + effects
