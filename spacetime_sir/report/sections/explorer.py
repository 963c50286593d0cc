"""The data behind a region picker, which the page draws itself so that thousands of regions cost little."""

from collections.abc import Sequence
from typing import Literal, TypedDict

import numpy as np
import pandas as pd

from spacetime_sir.core.naming import cases_label, distinct_names
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.plots.series import observed_counts
from spacetime_sir.report import wording
from spacetime_sir.report.page import Explorer

Mark = Literal["dots", "line", "band"]
Rows = list[list[float | None]]


class Layer(TypedDict):
    """One series, as explorer.js reads it. ``days`` count from 1970."""

    label: str
    mark: Mark
    colour: str
    days: list[int]
    values: list[Rows]


def layer(label: str, mark: Mark, colour: str, dates: pd.Index, *values: np.ndarray) -> Layer:
    """``values`` is one array, or a band's two. Each has a row for each region, then one for their total."""
    days = dates.to_numpy(dtype="datetime64[D]").astype(int).tolist()
    return {"label": label, "mark": mark, "colour": colour, "days": days, "values": [_compact(x) for x in values]}


def counts_with_total(panel: Panel) -> np.ndarray:
    return np.vstack([panel.cases, observed_counts(panel, panel.total_id)])


def explorer(
    panel: Panel,
    layers: Sequence[Layer],
    caption: str = "",
    *,
    period: Period | None = None,
    summaries: Sequence[str] = (),
) -> Explorer:
    """Layers are drawn in order. ``period`` is the panel's unless given. ``summaries`` has a line for each row."""
    names = list(distinct_names(panel).values())
    order = sorted(range(len(names)), key=lambda row: names[row].casefold())
    period = period or panel.period
    data = {
        "ids": [*panel.regions, panel.total_id],
        "names": [*names, f"{wording.place(panel)} (total)"],
        "order": [len(names), *order] if len(names) > 1 else order,
        "first": int(np.nansum(panel.cases, axis=1).argmax()),
        "summaries": list(summaries) or [""] * (len(names) + 1),
        "unit": cases_label(period),
        "period": period.value,
        "step": period.days,
        "layers": list(layers),
    }
    return Explorer(wording.nouns(panel)[0].capitalize(), data, caption)


def _compact(values: np.ndarray) -> Rows:
    """As few digits as a chart needs; None for a missing value."""
    known = np.isfinite(values)
    finite = np.where(known, values, 0.0)
    rounded = np.where(finite < 1, finite.round(2), np.where(finite < 100, finite.round(1), finite.round()))
    cells = rounded.astype(object)
    whole = (rounded == np.floor(rounded)) & (np.abs(rounded) < 1e15)
    cells[whole] = rounded[whole].astype(np.int64).astype(object)
    cells[~known] = None
    return cells.tolist()
