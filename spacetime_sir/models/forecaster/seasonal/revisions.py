"""How much the latest counts will still rise, from how earlier releases were revised.

This is the chain ladder of insurance. A count's age is the number of periods from its date to the release. For each
age, the log of the next age's count over this one's is averaged across dates, with more weight on recent dates and on
large counts, and each region's mean is shrunk towards that of all. A count's correction sums the ages ahead of it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.models.forecaster.seasonal import constants as c


class Revisions(NamedTuple):
    """On the log scale."""

    expected: np.ndarray  # Of shape (region, date).
    surprises: np.ndarray  # How far the next revision of earlier latest counts was from its mean: (region, release).


def revisions(panel: Panel, constants: c.Constants) -> Revisions:
    """Zero without vintages, and for counts that are older than the ages at which they are revised."""
    regions, dates = panel.cases.shape
    expected, surprises = np.zeros((regions, dates)), np.zeros((regions, 0))
    releases = [(_ages(panel, as_of), x) for as_of, x in panel.vintages.items() if not np.isnan(x).all()]
    if not releases:
        return Revisions(expected, surprises)
    youngest = min(ages[~np.isnan(counts).all(axis=0)].min() for ages, counts in releases)
    if not np.array_equal(releases[-1][1], panel.cases, equal_nan=True):
        releases.append((youngest + np.arange(dates)[::-1], panel.cases))

    triangle = np.full((c.REVISED_STEPS + 1, regions, dates), np.nan)
    for ages, counts in reversed(releases):
        young = np.flatnonzero((ages >= youngest) & (ages <= youngest + c.REVISED_STEPS))
        triangle[ages[young] - youngest, :, young] = counts[:, young].T
    changes = np.clip(np.diff(np.log1p(triangle), axis=0), -c.MOST_REVISION, c.MOST_REVISION)
    seen = ~np.isnan(changes)
    sizes = np.where(seen, triangle[:-1], 0.0)
    weights = sizes / (sizes + c.REVISION_CASES) * constants.revision_memory ** np.arange(dates)[::-1]
    totals, evidence = (weights * np.nan_to_num(changes)).sum(axis=2), weights.sum(axis=2)
    common = totals.sum(axis=1, keepdims=True) / (evidence.sum(axis=1, keepdims=True) + c.NO_REVISION_STRENGTH)
    means = (totals + constants.revision_strength * common) / (evidence + constants.revision_strength)

    ages = np.maximum(releases[-1][0] - youngest, 0)
    young = ages < c.REVISED_STEPS
    expected[:, young] = np.cumsum(means[::-1], axis=0)[::-1][ages[young]].T
    if young[-1]:
        age = ages[-1]
        # A small count's revisions are large by chance, and say little about a large one's.
        errors = np.nan_to_num(changes[age] - means[age, :, None]) * np.sqrt(sizes / (sizes + c.REVISION_CASES))[age]
        surprises = errors[:, seen[age].any(axis=0)]
    return Revisions(expected, surprises)


def _ages(panel: Panel, as_of: str) -> np.ndarray:
    """Of each date's count, in the release of this day."""
    periods = (pd.Timestamp(as_of) - panel.dates[-1]).days * panel.period.per_year / Period.DAY.per_year
    return int(np.floor(periods + 1e-9)) + np.arange(len(panel.dates))[::-1]
