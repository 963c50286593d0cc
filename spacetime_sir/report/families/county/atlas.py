"""The data behind the map with a slider, which atlas.js draws so that every date of a nation costs little."""

import base64

import numpy as np
from matplotlib.colors import to_hex

from spacetime_sir.core.naming import distinct_names
from spacetime_sir.core.period import Period
from spacetime_sir.models.county.risk_patterns import RiskPatterns
from spacetime_sir.plots.maps import NO_VALUE, PROBABILITY_BREAKS, class_colours, layout_of
from spacetime_sir.plots.risk_mapping import risk_breaks
from spacetime_sir.report import wording
from spacetime_sir.report.page import Atlas

_MISSING, _LEAST_POWER, _POWERS = 65535, -30, 60


def atlas(patterns: RiskPatterns, *, has_map: bool) -> Atlas:
    panel, names = patterns.panel, list(distinct_names(patterns.panel).values())
    risks, noun = _scale(risk_breaks(patterns.cells["mean"].to_numpy())), wording.nouns(panel)[0]
    measures = [
        {"column": "mean", "label": "Smoothed risk", **risks},
        {"column": "ratio", "label": "Raw ratio", **risks},
        {"column": "prob_raised", "label": f"P(risk above {patterns.threshold:g})", **_scale(PROBABILITY_BREAKS)},
    ]
    layout = layout_of(panel) if has_map else None
    data = {
        "ids": panel.regions,
        "names": names,
        "order": sorted(range(len(names)), key=lambda row: names[row].casefold()),
        "first": int(patterns.regions["lower"].to_numpy().argmax()),
        "dates": [""] if panel.period is Period.SINGLE else [panel.period.label(date) for date in patterns.dates],
        "threshold": patterns.threshold,
        "measures": measures,
        "noValue": NO_VALUE,
        "size": layout and [layout.width, layout.height],
        "insets": layout and {name: bounds.tolist() for name, bounds in layout.insets.items()},
        "observed": _base64(patterns.cells["observed"].to_numpy().astype("<f4")),
        "suppressed": _ranges(patterns),
        "rounded": {
            column: _base64(three_digits(patterns.cells[column].to_numpy()))
            for column in ("expected", "ratio", "mean", "lower", "upper", "prob_raised")
        },
    }
    uses = [
        f"Point at a {noun} for its counts and interval, and click or use the list to choose it." * has_map,
        "The slider and the arrow keys change the date. The chart has the risk with its 95% interval, and the raw "
        "ratios as dots; a triangle is a ratio beyond the scale, such as zero." * patterns.has_dates,
    ]
    return Atlas(noun.capitalize(), data, layout, " ".join(filter(None, uses)))


def three_digits(values: np.ndarray) -> np.ndarray:
    """Two bytes a value: 1000 times its power of ten, counted from the least, plus its three leading digits."""
    known = np.nan_to_num(values, nan=0.0)
    power = np.floor(np.log10(known, out=np.zeros(len(known)), where=known > 0)) - 2
    power += np.rint(known / 10**power) >= 1000
    power = power.clip(_LEAST_POWER, _LEAST_POWER + _POWERS)
    codes = 1000 * (power - _LEAST_POWER) + np.rint(known / 10**power).clip(max=999)
    return np.where(np.isnan(values), _MISSING, codes).astype("<u2")


def _scale(breaks: tuple[float, ...]) -> dict[str, object]:
    colours = class_colours(breaks)
    return {"breaks": breaks[1:-1], "colours": [to_hex(colours(i)) for i in range(colours.N)]}


def _ranges(patterns: RiskPatterns) -> dict[str, list[int]]:
    """The cells of each range of suppressed counts, such as "0 to 9"."""
    panel, cells = patterns.panel, dict[str, list[int]]()
    if panel.least_cases is not None and panel.most_cases is not None:
        least, most = (x[:, -len(patterns.dates) :].ravel() for x in (panel.least_cases, panel.most_cases))
        for cell in np.flatnonzero(~np.isnan(least)).tolist():
            end = f"to {most[cell]:,.0f}" if np.isfinite(most[cell]) else "or more"
            cells.setdefault(f"{least[cell]:,.0f} {end}", []).append(cell)
    return cells


def _base64(values: np.ndarray) -> str:
    return base64.b64encode(values.tobytes()).decode()
