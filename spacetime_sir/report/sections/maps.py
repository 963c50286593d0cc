"""A map as a figure of the right shape."""

from collections.abc import Callable

from matplotlib.axes import Axes

from spacetime_sir.core.panel import Panel
from spacetime_sir.plots.projection import map_layout
from spacetime_sir.report.page import Figure

_MANY_REGIONS = 500


def map_figure(name: str, title: str, draw: Callable[[Axes], object], panel: Panel, caption: str = "") -> Figure:
    """A map of many regions takes a whole row of the page."""
    assert panel.shapes is not None
    layout, wide = map_layout(panel.shapes), len(panel.regions) > _MANY_REGIONS
    proportion = min(max(layout.height / max(layout.width, 1e-9), 0.3), 1.0)
    return Figure(name, title, draw, caption, height=1.1 + (6.8 if wide else 4.3) * proportion, wide=wide)
