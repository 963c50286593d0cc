"""What a model with no births or migration has to say of a population that changes."""

import numpy as np

from spacetime_sir.core.panel import Panel


def changing_population_note(panel: Panel) -> str:
    """A warning that ``panel.population`` stands in for ``population_by_date``; nothing if the two agree."""
    used = panel.require_population()
    departures = np.abs(panel.population_grid() / used[:, None] - 1).max(axis=1)
    if not departures.any():
        return ""
    worst = int(departures.argmax())
    return (
        f"The population varies by date in {panel.named(departures > 0)}, but this model has no births or migration. "
        f"It uses one figure for each region throughout: {used[worst]:,.0f} for {panel.names[worst]}, from which the "
        f"dated figures differ by up to {departures[worst]:.2%}. To choose it, give one with --population."
    )
