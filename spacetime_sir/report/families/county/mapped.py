"""The fit whose risks the page shows."""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.axes import Axes

from spacetime_sir.core.fit import Fit
from spacetime_sir.evaluation.caveats import caveat
from spacetime_sir.models.county.risk.model import RiskModel
from spacetime_sir.models.county.risk_patterns import RiskPatterns, risk_patterns
from spacetime_sir.plots import risk_map
from spacetime_sir.plots.style import stamp
from spacetime_sir.report.contents import Results
from spacetime_sir.report.page import Figure
from spacetime_sir.report.risks import with_risks
from spacetime_sir.report.sections.maps import map_figure


class Mapped(NamedTuple):
    name: str
    fit: Fit
    patterns: RiskPatterns
    has_map: bool

    @property
    def against_standard(self) -> bool:
        """Whether risk is measured against standard rates, and not against the rest of a county model."""
        return isinstance(self.fit.model, RiskModel)

    def map(self, name: str, title: str, column: str, caption: str) -> Figure:
        """Of all the dates together."""
        fit, threshold = self.fit, self.patterns.threshold
        return map_figure(name, title, lambda ax: risk_map(fit, column, threshold=threshold, ax=ax), fit.panel, caption)


def mapped_risks(results: Results) -> Mapped | None:
    """The best-ranked that maps a risk."""
    for name, fit in with_risks(results.fits).items():
        return Mapped(name, fit, risk_patterns(fit, results.threshold), results.has_map)
    return None


def stamped(fit: Fit, draw: Callable[[Axes], object]) -> Callable[[Axes], None]:
    """So that a figure bears its own fit's caveat, and not that of another on the page."""

    def draw_and_stamp(ax: Axes) -> None:
        draw(ax)
        stamp(ax, caveat(converged=fit.converged, simulated=fit.panel.simulated))

    return draw_and_stamp
