"""Summaries of a fit: each wave's peak and size, parameters that the data do not pin down, and their dependence."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spacetime_sir.core.fit import Fit
from spacetime_sir.core.workers import one_blas_thread
from spacetime_sir.models.waves import parameters
from spacetime_sir.models.waves.coordinates import FAMILY, LN_SIZE, LOGGED, LOWER, SD, UPPER, B
from spacetime_sir.models.waves.curves import PER_WAVE, SIZE
from spacetime_sir.models.waves.model import wave_names
from spacetime_sir.models.waves.observations import people_per_size
from spacetime_sir.models.waves.predictive import Draws
from spacetime_sir.numerics.log_priors import NORMAL

AT_LOWER, AT_UPPER = "limited from below only by its prior's bound", "limited from above only by its prior's bound"
LIKE_PRIOR = "about as wide as its prior"
_NEAR_BOUND, _NEAR_PRIOR = 0.1, 0.85


def parameter_draws(fit: Fit, names: Sequence[str]) -> np.ndarray:
    """A column for each name, as ``Fit.summary`` spells it. The chains lie end to end."""
    posterior, columns = fit.draws["posterior"].to_dataset(), []
    for label in names:
        name, _, region = label.partition("[")
        columns.append(np.ravel(posterior[label] if label in posterior else posterior[name].sel(region=region[:-1])))
    return np.column_stack(columns)


def undetermined(fit: Fit) -> dict[str, list[str]]:
    """The parameters whose posterior is shaped by their prior rather than by the data, by the way in which it is."""
    draws, summary = Draws.of(fit), fit.summary()
    model, panel, problem = draws.model, draws.panel, draws.problem
    suffixes = parameters.region_suffixes(panel)
    rows = dict(zip(parameters.error_slots(model, panel), problem.error_priors.table, strict=True))
    found: dict[str, list[str]] = {AT_LOWER: [], AT_UPPER: [], LIKE_PRIOR: []}
    if parameters.has_wave_priors(model):
        labels = [name + suffix for suffix in suffixes for name in wave_names(model.waves)]
        rows = dict(zip(labels, problem.tables.reshape(len(labels), -1), strict=True)) | rows
    elif not model.pooled:
        spreads = np.log(draws.waves[..., SIZE]).std(axis=0) / problem.tables[:, LN_SIZE::PER_WAVE, SD]
        sizes = wave_names(model.waves)[SIZE::PER_WAVE]
        found[LIKE_PRIOR] += [sizes[wave] + suffixes[region] for region, wave in np.argwhere(spreads > _NEAR_PRIOR)]
    for name, row in rows.items():
        if name not in summary.index:
            continue
        ends = np.array([row[LOWER], summary["lower"][name], summary["upper"][name], row[UPPER]])
        below, width, above = np.diff(np.log(ends) if row[LOGGED] else ends)
        as_wide = row[FAMILY] == NORMAL and summary["sd"][name] > _NEAR_PRIOR * row[B]
        if as_wide or max(below, above) < _NEAR_BOUND * width:
            found[LIKE_PRIOR].append(name)
        elif min(below, above) < _NEAR_BOUND * width:
            found[AT_LOWER if below < above else AT_UPPER].append(name)
    for name, prior in parameters.INCUBATION.items():
        if name in summary.index and summary["sd"][name] > _NEAR_PRIOR * (prior.upper - prior.lower) / np.sqrt(12):
            found[LIKE_PRIOR].append(name)
    return {reason: names for reason, names in found.items() if names}


def wave_summary(fit: Fit) -> pd.DataFrame:
    """For each region and wave, the median and 95% interval of the date when infections peak, and of their number."""
    draws, panel = Draws.of(fit).thinned(2000), fit.panel
    start, size, shape, scale = np.moveaxis(draws.waves, -1, 0)
    peak = start + np.maximum(shape - 1, 0) * scale - draws.problem.first_day + 1 - panel.step
    cells = pd.MultiIndex.from_product([panel.regions, range(1, size.shape[2] + 1)], names=["region", "wave"])
    table = pd.DataFrame(index=cells)
    for suffix, level in (("", 0.5), ("_lower", 0.025), ("_upper", 0.975)):
        days = np.ceil(np.quantile(peak, level, axis=0)).clip(-20_000, 20_000).ravel()
        table[f"peak{suffix}"] = panel.dates[0] + pd.to_timedelta(days, unit="D")
        table[f"size{suffix}"] = (np.quantile(size, level, axis=0) * people_per_size(panel)[:, None]).ravel()
    return table


@one_blas_thread
def distance_correlations(values: np.ndarray, groups: Sequence[int] | None = None) -> np.ndarray:
    """Between the columns, or between ``groups`` of so many consecutive columns (Szekely, Rizzo and Bakirov, 2007).

    It is 0 only under independence. Pairs of rows are taken one offset at a time, so no distance matrix is held.
    """
    count, firsts = len(values), np.cumsum([0, *(groups or [1] * values.shape[1])])[:-1]
    columns = np.ascontiguousarray(values.T, dtype=float)
    twice = np.hstack([columns, columns])
    products, sums = np.zeros((len(firsts), len(firsts))), np.zeros((len(firsts), 2 * count))
    for offset in range(1, count // 2 + 1):
        gaps = twice[:, offset : offset + count] - columns
        distances = np.sqrt(np.add.reduceat(gaps**2, firsts)) if groups else np.abs(gaps, out=gaps)
        # Each distance stands for both orders of its pair, except halfway round, where both orders are present.
        both = 2 * offset < count
        products += (1 + both) * (distances @ distances.T)
        sums[:, :count] += distances
        if both:
            sums[:, offset : offset + count] += distances
    means = (sums[:, :count] + sums[:, count:]) / count
    inner = products / count**2 - 2 * means @ means.T / count + np.outer(means.mean(axis=1), means.mean(axis=1))
    scales = np.sqrt(np.outer(inner.diagonal(), inner.diagonal()))
    return np.sqrt(np.divide(inner, scales, out=np.zeros_like(inner), where=scales > 0).clip(0, 1))
