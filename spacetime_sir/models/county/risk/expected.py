"""The counts expected at the standard rates, against which risk is measured."""

import numpy as np

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.models.county.risk.model import RiskModel


def overall_rate(panel: Panel) -> float:
    """Per person and period, over the cells whose count is known."""
    known = ~np.isnan(panel.cases)
    cases, people = panel.cases[known].sum(), panel.population_grid()[known].sum()
    if not (cases > 0 and people > 0):
        raise InputError("No count above zero is known, so there is no overall rate. Give --expected FILE:COLUMN.")
    return float(cases / people)


def expected_counts(model: RiskModel, panel: Panel) -> np.ndarray:
    """Under the binomial the population is the number of trials, so they always come from it."""
    if model.likelihood != "binomial" and panel.expected is not None:
        return panel.expected
    if panel.population is None:
        needs = "" if model.likelihood == "binomial" else "expected counts, from --expected FILE:COLUMN, or "
        raise InputError(f"This model needs {needs}each region's population, from --population FILE:COLUMN.")
    return panel.population_grid() * overall_rate(panel)


def check_exposure(model: RiskModel, panel: Panel, least_cases: np.ndarray) -> None:
    """Refuse cases that nobody was there to have."""
    if (impossible := (expected_counts(model, panel) == 0) & (least_cases > 0)).any():
        raise InputError(
            f"There are cases where none can be expected, since the population or expected count is 0: "
            f"{_cells(panel, impossible)}. Mend it, or give --min-population N, which raises smaller populations to N."
        )
    if model.likelihood == "binomial" and (excess := least_cases > np.round(panel.population_grid())).any():
        raise InputError(
            f"The binomial cannot have more cases than people, as in {_cells(panel, excess)}. "
            "Check the population, or use another likelihood."
        )


def _cells(panel: Panel, chosen: np.ndarray) -> str:
    if panel.period is Period.SINGLE:
        return panel.named(chosen[:, 0])
    regions = np.arange(len(panel.regions))
    cells = np.argwhere(chosen)
    named = [f"{panel.named(regions == i)} in {panel.period.label(panel.dates[j])}" for i, j in cells[:5]]
    return listing(named) + (f" and {len(cells) - len(named):,} more" if len(cells) > len(named) else "")
