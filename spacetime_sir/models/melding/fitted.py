"""What follows from a melding fit: trajectories, errors, replicates and forecasts."""

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import xarray as xr

from spacetime_sir.core.draws import shuffled_draws, spread_draws
from spacetime_sir.core.fit import Fit, series_rows
from spacetime_sir.core.workers import one_blas_thread
from spacetime_sir.models.melding import dynamics
from spacetime_sir.models.melding.counts import reported_compartments, weekday_factors
from spacetime_sir.models.melding.dynamics import COMPARTMENTS, I, S
from spacetime_sir.models.melding.inputs import DEGREES
from spacetime_sir.models.melding.model import RATES, Melding
from spacetime_sir.models.melding.noise import daily_sd, draw_errors
from spacetime_sir.models.melding.window import DIAGNOSTICS

# A command's table, its findings and its figures all want these.
_COMPARTMENTS: WeakKeyDictionary[Fit, xr.Dataset] = WeakKeyDictionary()


class _Draws:
    """One region's draws, on the last axis, and the paths that they give: (compartment, day, ..., draw)."""

    def __init__(self, model: Melding, draws: xr.Dataset, chosen: np.ndarray | slice) -> None:
        def values(name: str) -> np.ndarray:
            ordered = draws[name].transpose("series", ..., "chain", "draw", missing_dims="ignore").to_numpy()
            return ordered.reshape(*ordered.shape[:-2], -1)[..., chosen]

        self.rates = {name: values(name) for name in RATES[model.compartments]}
        empty = np.zeros_like(self.rates["beta"])
        state = np.array([values(f"initial_{k}") if f"initial_{k}" in draws else empty for k in COMPARTMENTS])
        longer = dynamics.run(state, self.rates, model.window + 1)
        self.path, self.new_cases = longer[:, :-1], np.maximum(np.diff(longer[I:].sum(axis=0), axis=0), 0)
        self.scale, self.accumulating = values("scale"), values("accumulating")


def _regions(model: Melding, fit: Fit, chosen: np.ndarray | slice = slice(None)) -> Iterator[_Draws]:
    draws = fit.draws["posterior"].to_dataset().merge(fit.draws["noise"].to_dataset())
    return (_Draws(model, draws.isel(region=i), chosen) for i in range(len(fit.panel.regions)))


def _by_date(values: np.ndarray) -> np.ndarray:
    """From (day, window, draw) to (date, draw)."""
    return values.swapaxes(0, 1).reshape(-1, values.shape[-1])


def _interval(draws: np.ndarray) -> np.ndarray:
    """The 95% interval along the last axis. NumPy's vectorised sort is quicker than its selection among many rows."""
    ordered, position = np.sort(draws), np.array([0.025, 0.975]) * (draws.shape[-1] - 1)
    below, above = ordered[..., np.floor(position).astype(int)], ordered[..., np.ceil(position).astype(int)]
    return np.moveaxis(below + position % 1 * (above - below), -1, 0)


def series(model: Melding, fit: Fit) -> pd.DataFrame:
    dates, parts, total = fit.draws["compartments"].to_dataset().get_index("date"), [], 0.0

    def rows(name: str, region: str, values: np.ndarray, days: pd.Index) -> pd.DataFrame:
        bands = values.mean(axis=1), *_interval(values)
        return series_rows(name, [region], pd.DatetimeIndex(days), *bands)

    for region, draws in zip(fit.panel.regions, _regions(model, fit), strict=True):
        numbers = dynamics.reproduction_numbers(draws.path, draws.rates)
        values = {k: x for k, x in zip(COMPARTMENTS, draws.path, strict=True) if f"initial_{k}" in fit.statistics}
        values |= draws.rates | numbers
        # A day's new cases are those of the step that leads to it.
        new_cases = _by_date(draws.new_cases)[:-1]
        total += new_cases
        parts.append(rows("fitted", region, new_cases, dates[1:]))
        parts += [rows(k, region, _by_date(np.broadcast_to(x, numbers["R_t"].shape)), dates) for k, x in values.items()]
    if len(fit.panel.regions) > 1:
        parts.append(rows("fitted", fit.panel.total_id, np.asarray(total), dates[1:]))
    return pd.concat(parts, ignore_index=True)


def compartments(model: Melding, fit: Fit) -> xr.Dataset:
    """The saved trajectories, with the posterior mean as ``melding`` and its 95% predictive interval."""
    if fit not in _COMPARTMENTS:
        _COMPARTMENTS[fit] = _compartments(model, fit)
    return _COMPARTMENTS[fit]


@one_blas_thread
def _compartments(model: Melding, fit: Fit) -> xr.Dataset:
    rng, bands = np.random.default_rng([fit.seed, 3]), []
    for draws in _regions(model, fit):
        reported = dynamics.as_reported(draws.path, model.compartments)
        # The errors are symmetric, so those of the cases serve for S.
        misses = draw_errors(draws.scale, draws.accumulating, model.window, rng).swapaxes(0, 1)
        noisy = np.maximum(np.rint(reported + misses), 0)
        summaries = reported.mean(axis=-1), *_interval(noisy)
        bands.append([x.swapaxes(1, 2).reshape(len(x), -1) for x in summaries])
    names = ("melding", "lower", "upper")
    added = {k: (("region", "compartment", "date"), x) for k, x in zip(names, np.swapaxes(bands, 0, 1), strict=True)}
    return fit.draws["compartments"].to_dataset().assign(added)


def errors(model: Melding, fit: Fit) -> pd.DataFrame:
    """Both methods are judged on the same days."""
    paths = compartments(model, fit)
    observed, cells = paths["observed"].where(paths["least_squares"].notnull()), ("region", "date")
    inside = ((observed >= paths["lower"]) & (observed <= paths["upper"])).where(observed.notnull())
    tables = [
        pd.DataFrame(
            {
                "method": method.replace("_", "-"),
                "compartment": paths["compartment"].to_numpy(),
                "rmse": np.sqrt(((paths[method] - observed) ** 2).mean(cells)),
                "coverage": inside.mean(cells).to_numpy() if method == "melding" else np.nan,
            }
        )
        for method in ("least_squares", "melding")
    ]
    return pd.concat(tables, ignore_index=True)


def windows(model: Melding, fit: Fit) -> pd.DataFrame:
    plain = fit.draws["compartments"].to_dataset()["least_squares_rates"].to_dataset("rate")
    checks = fit.draws["windows"].to_dataset()[list(DIAGNOSTICS)].drop_sel(window="latest")
    table = plain.rename({name: f"least_squares_{name}" for name in plain}).merge(checks, join="exact")
    return table.to_dataframe(["region", "window"]).reset_index()


def replicate(model: Melding, fit: Fit, count: int, rng: np.random.Generator) -> np.ndarray:
    result = np.full((count, *fit.panel.cases.shape), np.nan)
    for i, draws in enumerate(_regions(model, fit, spread_draws(fit.draws["posterior"].to_dataset(), count))):
        sd = np.broadcast_to(daily_sd(draws.scale[0], draws.accumulating[0]), draws.new_cases.shape)
        counts = _noisy_counts(_by_date(draws.new_cases), _by_date(sd) ** 2, rng)[:-1]
        result[:, i, 1 : len(counts) + 1] = counts.T
    return result


def forecast(model: Melding, fit: Fit, steps: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Run on from the last day, while log beta drifts as it may between windows, and add the noise of reporting."""
    result, latest = np.empty((count, len(fit.panel.regions), steps)), fit.draws["latest"].to_dataset()
    for i, cases in enumerate(reported_compartments(fit.panel, model.compartments)[1:].sum(axis=0)):
        draws = _Draws(model, latest.isel(region=i), shuffled_draws(fit.draws["posterior"].to_dataset(), count, rng))
        # One scale for each path makes its drift a Student's t, as in the priors.
        scale = model.drift * np.sqrt(DEGREES / rng.chisquare(DEGREES, count) / 7)
        moves = scale * rng.standard_normal((steps, count))
        # The window's rate is that of its middle.
        moves[0] *= np.sqrt(1 + model.window / 3)
        state, means = draws.path[:, -1], []
        for beta in draws.rates["beta"] * np.exp(np.minimum(moves.cumsum(axis=0), 50)):
            before, state = state, dynamics.step(state, draws.rates | {"beta": beta})
            means.append(np.maximum((state - before)[I:].sum(axis=0), 0))
        weekdays = weekday_factors(cases[: -model.window], model.window + steps)[model.window :, None]
        # The noise is judged against the reports too, lest a draw that falls short of them make it look enormous.
        reported = np.fmax((cases[-1] - cases[-model.window]) / (model.window - 1), 1)
        mean, level = weekdays * means, np.maximum(draws.new_cases[:-1].mean(axis=0), reported)
        excess = np.fmax(daily_sd(draws.scale[0], draws.accumulating[0]) ** 2 - level, 0) / level**2
        counts = _noisy_counts(mean, mean + excess * mean**2, rng)
        totals = np.minimum(counts.cumsum(axis=0), np.floor(draws.path[S:I, -1].sum(axis=0)))
        result[:, i] = np.diff(totals, axis=0, prepend=0).T
    return result


def _noisy_counts(mean: np.ndarray, variance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Negative binomial counts, or Poisson where the variance is unknown or no more than the mean."""
    mean = np.maximum(mean, 1e-12)
    scale = np.fmax(variance / mean - 1, 1e-6)
    return rng.poisson(np.minimum(rng.gamma(mean / scale, scale), 1e15)).astype(float)
