"""Models, regions and parameters as a reader would name them. Files keep the ids."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from spacetime_sir.core.fit import Fit
    from spacetime_sir.core.panel import Panel
    from spacetime_sir.core.period import Period

_BUILT_IN = {
    "forecaster": "the forecaster",
    "baseline": "the baseline",
    "last-week": "the last-week baseline",
    "mean-7": "the mean-7 baseline",
    "waves": "the wave model",
    "changepoints": "the change-point model",
    "statespace": "the state-space model",
    "melding": "the melding model",
}


def model_name(name: object) -> str:
    """A model within a sentence.

    >>> [model_name(name) for name in ("4", "forecaster", "sir-constant")]
    ['Model 4', 'the forecaster', 'the sir-constant model']
    """
    text = str(name)
    return _BUILT_IN.get(text) or (f"the {text} model" if "-" in text and text[0].isalpha() else f"Model {text}")


def model_title(name: object) -> str:
    """A model at the start of a sentence or a title."""
    text = model_name(name)
    return text[0].upper() + text[1:]


def cases_label(period: Period) -> str:
    """What one count is, for an axis or a caption: "New cases a week"."""
    return f"New cases a {period.noun()}" if period.days else "Cases"


def distinct_names(panel: Panel) -> dict[str, str]:
    """Each region's name, by id. A name that several share is followed by the id."""
    repeats = Counter(panel.names)
    return {
        x: name if repeats[name] == 1 else f"{name} [{x}]" for x, name in zip(panel.regions, panel.names, strict=True)
    }


def parameter_labels(fit: Fit, parameters: Iterable[str]) -> list[str]:
    """Rows of ``Fit.diagnostics`` with names for ids: ``N3[35049]`` becomes ``N3[Santa Fe]``."""
    panel = fit.panel
    readable = {
        "region": distinct_names(panel),
        "date": {str(date.date()): panel.period.label(date) for date in panel.dates.dropna()},
    }
    # An index is replaced by its dimension, never by its looks: wave 1 is not the region whose id is 1.
    dimensions = {name: [dim for dim in x.dims if dim != "statistic"] for name, x in fit.statistics.data_vars.items()}

    def label(parameter: str) -> str:
        name, _, inside = parameter.removesuffix("]").partition("[")
        dims = dimensions.get(name, [])
        cell = inside.split(",") if len(dims) > 1 else [inside]
        if not inside or len(cell) != len(dims):
            return parameter
        return f"{name}[{', '.join(readable.get(str(dim), {}).get(x, x) for dim, x in zip(dims, cell, strict=True))}]"

    return [label(parameter) for parameter in parameters]
