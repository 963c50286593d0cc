"""Counts as they were known at an origin, and the later counts that forecasts are scored against."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from spacetime_sir.core.errors import DataWarning, InputError, listing
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period


def first_releases(panel: Panel) -> dict[pd.Timestamp, str]:
    """For each date on which a release of the counts ends, the first release to end there."""
    found: dict[pd.Timestamp, str] = {}
    for as_of in sorted(panel.vintages):
        if len(reported := np.flatnonzero(~np.isnan(panel.vintages[as_of]).all(axis=0))):
            found.setdefault(panel.dates[reported[-1]], as_of)
    return found


def as_released(panel: Panel, as_of: str) -> Panel:
    """The panel with that release's counts, and nothing that a later release says of them."""
    earlier = {day: counts for day, counts in panel.vintages.items() if day <= as_of}
    return replace(
        panel, cases=earlier[as_of], vintages=earlier, unmended={}, extras={}, least_cases=None, most_cases=None
    )


def as_first_known(panel: Panel) -> Panel:
    """A panel that was cut at a past date, as the first release with that date had it. That is told."""
    as_of = first_releases(panel).get(panel.dates[-1])
    if as_of is None or as_of == max(panel.vintages):
        return panel
    message = (
        f"The forecast uses the counts as released on {as_of}, the first to reach {panel.period.label(panel.dates[-1])}"
        f". Later releases revised them; --where as_of={max(panel.vintages)} takes the last."
    )
    warnings.warn(message, DataWarning, stacklevel=2)
    return as_released(panel, as_of)


def with_releases(origins: pd.DatetimeIndex, panel: Panel) -> pd.DatetimeIndex:
    """The origins on which a release ends. The others are left out, with a warning."""
    ends = pd.DatetimeIndex(sorted(first_releases(panel)))
    lacking = origins.difference(ends)
    if len(lacking) == len(origins):
        raise InputError(
            f"No release of the counts ends on any of these origins. The releases end from {panel.period.span(ends)}. "
            "Choose origins among them, or leave --origins out."
        )
    if len(lacking):
        message = f"No release ends on {listing(map(panel.period.label, lacking))}, so no forecast starts there."
        warnings.warn(message, DataWarning, stacklevel=4)
    return origins.difference(lacking)


def scored_against(panel: Panel, truth: Panel | None) -> Panel:
    """The counts to score against, on the panel's regions and map: the truth's if given, and else the last release."""
    if truth is None:
        return replace(panel, vintages={}) if panel.vintages else panel
    if not isinstance(truth, Panel):
        raise InputError(f"The truth must be a Panel, not a {type(truth).__name__}. Make one with read_panel.")
    if truth.period is not panel.period:
        raise InputError(
            f"The counts are {panel.period.adjective} and the truth is {truth.period.adjective}. Give both alike."
        )
    if (truth.dates[0] - panel.dates[0]).days % 7 and panel.period is Period.WEEK:
        raise InputError(
            f"The weeks of the counts end on {panel.dates[0]:%A}s, and those of the truth on {truth.dates[0]:%A}s. "
            "Give both alike."
        )
    absent = ~np.isin(panel.regions, truth.regions)
    if absent.all():
        raise InputError(f"The truth has none of the counts' regions. It has {listing(truth.regions)}.")
    if absent.any():
        message = f"The truth lacks {panel.named(absent)}, so neither that nor the total is scored."
        warnings.warn(message, DataWarning, stacklevel=3)
    return Panel(
        dates=truth.dates,
        period=truth.period,
        cases=pd.DataFrame(truth.cases, list(truth.regions)).reindex(list(panel.regions)).to_numpy(),
        simulated=panel.simulated or truth.simulated,
        repairs=panel.repairs + truth.repairs,
        sources=panel.sources + tuple(replace(x, role="truth") for x in truth.sources if x.role == "counts"),
        reading=replace(
            panel.reading, decisions=tuple(dict.fromkeys(panel.reading.decisions + truth.reading.decisions))
        ),
        **{name: getattr(panel, name) for name in ("graph", "population", "names", "shapes", "title", "total_id")},
    )
