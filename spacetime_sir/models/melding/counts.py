"""From a panel to the compartments that a model can be compared with."""

import numpy as np
import xarray as xr

from spacetime_sir.core.draws import observed_cases
from spacetime_sir.core.errors import InputError
from spacetime_sir.core.panel import Panel
from spacetime_sir.models.melding.model import REPORTED, Melding

_CASES, _DEATHS = "confirmed", "dead"


def reported_compartments(panel: Panel, structure: str) -> np.ndarray:
    """S, I, R and, unless R holds the dead too, D; with shape (compartment, region, date)."""
    active, recovered = panel.extras.get("active"), panel.extras.get("recovered")
    if active is None and recovered is None:
        raise InputError(
            "Melding needs the compartments of active and recovered cases, and these data have neither. Give "
            "--recovered FILE, or name a column with --column recovered=NAME or --column active=NAME."
        )
    cases = panel.extras.get(_CASES, np.nancumsum(panel.cases, axis=1))
    dead = panel.extras.get(_DEATHS, np.nancumsum(panel.deaths, axis=1))
    if structure != "sir" and _DEATHS not in panel.extras and not np.nansum(dead):
        raise InputError(
            f"{structure.upper()} needs the compartment of the dead, and these data have no deaths. Give --deaths FILE "
            "or --column deaths=NAME, or use --model sir."
        )
    if active is None and _CASES in panel.extras and _DEATHS in panel.extras:
        raise InputError(
            "Melding needs the compartment of active cases. It does not follow from these data, whose recoveries and "
            "deaths are dated by the case and not by the event. Use a file with each day's active or recovered count."
        )
    if active is not None and recovered is not None and _CASES in panel.extras and _DEATHS not in panel.extras:
        dead = np.maximum(cases - active - recovered, 0)
    if recovered is None:
        recovered = cases - dead - active
    if active is None:
        active = cases - dead - recovered
    if (lacking := np.sum(recovered > 0, axis=1) == 0).any():
        raise InputError(
            f"No recovery is ever reported in {panel.named(lacking)}, so the active and recovered compartments are "
            "unknown. Choose other regions with --region, or later dates."
        )
    ever, population = active + recovered + dead, panel.require_population()
    if (crowded := (ever >= population[:, None]).any(axis=1)).any():
        raise InputError(
            f"The cases reach {np.nanmax(ever[crowded]):,.0f} in {panel.named(crowded)}, which leaves nobody "
            "susceptible. Check --population."
        )
    removed = [recovered + dead] if structure == "sir" else [recovered, dead]
    compartments = np.array([population[:, None] - ever, active, *removed])
    return np.where((compartments < 0).any(axis=0), np.nan, compartments)


def observations(model: Melding, panel: Panel) -> xr.DataArray:
    """The new cases within the whole windows. The scale keeps fits to other compartments from being ranked with it."""
    day = np.arange(len(panel.dates))
    seen = (day > 0) & (day < len(day) - len(day) % model.window)
    scale = f"the compartments {', '.join(REPORTED[model.compartments])}"
    return observed_cases(panel, np.where(seen, panel.cases, np.nan), scale)


def weekday_factors(cases: np.ndarray, days: int) -> np.ndarray:
    """How much of the trend is reported on each of the days after this running total, judged by its last five weeks."""
    new = np.maximum(np.diff(cases[-36:]), 0)
    if len(new) < 20:
        return np.ones(days)
    trend, new = np.convolve(new, np.full(7, 1 / 7), "valid"), new[3:-3]
    seen = ~np.isnan(trend)
    weekday = (np.arange(-len(new), 0) - 3)[seen] % 7
    # A few cases of no pattern keep small counts from inventing one.
    factors = (np.bincount(weekday, new[seen], 7) + 20) / (np.bincount(weekday, trend[seen], 7) + 20)
    return np.resize(factors / factors.mean(), days)


def gap_notes(panel: Panel, compartments: np.ndarray, window: int) -> list[str]:
    """A sentence for each thing that would make a window's rates misleading."""
    whole = len(panel.dates) // window
    _, active, recovered, *_ = compartments[..., : whole * window].reshape(*compartments.shape[:2], whole, window)
    complete = ~np.isnan(active + recovered)
    gaps = {
        "days are missing or have a negative compartment. Those days are skipped": ~complete.all(axis=2),
        "there is no active case. The rates there only repeat their priors; --start can skip them": (
            complete.any(axis=2) & ~(active > 0).any(axis=2)
        ),
        "the recovered fall, or stand still beside 100 active cases or more. If recoveries went unreported, R_0 and "
        "R_t are too high there": (active[..., 0] >= 100) & (recovered[..., -1] <= recovered[..., 0]),
    }
    return [
        f"In {found.sum():,} of {found.size:,} windows ({panel.named(found.any(axis=1))}; the first starts on "
        f"{panel.dates[window * found.any(axis=0).argmax()]:%Y-%m-%d}), {text}."
        for text, found in gaps.items()
        if found.any()
    ]
