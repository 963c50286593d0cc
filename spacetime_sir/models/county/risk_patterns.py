"""What the relative risks add up to: each region's level and recent change, the whole map's course, and the variance.

Each figure is computed draw by draw from r itself. So it has an exact interval, and means the same under every model,
however that model shares the risk out among its effects.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from spacetime_sir.core.draws import band
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.period import Period
from spacetime_sir.core.workers import one_blas_thread
from spacetime_sir.models.county.regression.fitted import over_regions
from spacetime_sir.models.county.risk_table import region_risks, risk_table

BAND = ["mean", "lower", "upper"]
# How many periods count as recent. Seven days cancel the weekdays, and twelve months or four quarters the seasons.
_RECENT = {Period.DAY: 7, Period.WEEK: 4, Period.MONTH: 12, Period.QUARTER: 4, Period.YEAR: 5}
# A change that differs by less than this over the map, on the log scale, is the same everywhere.
_ALIKE = 0.005


@dataclass(frozen=True, eq=False, kw_only=True)
class RiskPatterns:
    """A fit's risks in summary. With one date, what concerns time is left empty.

    Attributes:
        cells: The rows of ``risk_table``.
        regions: By id, the same columns for all the dates together, with the counts summed where they are known.
            ``change`` is the risk in the ``recent`` dates over that in the ``earlier`` ones; ``prob_rising`` compares
            it with 1, and ``prob_faster`` with ``overall_change``.
        course: By date, the counts and the risk of all the regions together.
        overall_change: That of the whole map, and the ends of its interval.
        change_differs: Whether the model lets one region's risk change otherwise than another's.
        variance_shares: The analysis of variance of log r over the cells, with each part's standard deviation.
    """

    panel: Panel
    threshold: float
    dates: pd.DatetimeIndex
    cells: pd.DataFrame
    regions: pd.DataFrame = field(default_factory=pd.DataFrame)
    course: pd.DataFrame = field(default_factory=pd.DataFrame)
    overall_change: np.ndarray = field(default_factory=lambda: np.full(3, np.nan))
    change_differs: bool = False
    variance_shares: pd.DataFrame = field(default_factory=pd.DataFrame)

    def grid(self, column: str) -> np.ndarray:
        """A column of ``cells`` by region and date."""
        return self.cells[column].to_numpy().reshape(-1, len(self.dates))

    @property
    def has_dates(self) -> bool:
        return len(self.dates) > 1

    @property
    def recent(self) -> slice:
        return slice(-self._window, None)

    @property
    def earlier(self) -> slice:
        return slice(-2 * self._window, -self._window)

    @property
    def _window(self) -> int:
        return min(_RECENT[self.panel.period], len(self.dates) // 2)


class _Sums(NamedTuple):
    """Draws lie on the last axis. The first three have a row for each region, and the rest for each date."""

    level: np.ndarray  # r averaged over the dates, with the expected counts as weights.
    log_change: np.ndarray  # Recent r against earlier r.
    log_mean: np.ndarray  # log r averaged over the dates.
    cases: np.ndarray  # The expected counts times r, summed over the regions; and likewise
    logs: np.ndarray  # log r,
    log_squares: np.ndarray  # and its square.


_KEPT: WeakKeyDictionary[Fit, RiskPatterns] = WeakKeyDictionary()


def risk_patterns(fit: Fit, threshold: float | None = 1.0) -> RiskPatterns:
    """The last is kept for as long as its fit, since the tables, the figures and the terminal all want it.

    A ``threshold`` of None will take any.
    """
    kept = _KEPT.get(fit) if isinstance(fit, Fit) else None
    if kept is None or threshold not in (None, kept.threshold):
        kept = _KEPT[fit] = _summarised(fit, 1.0 if threshold is None else threshold)
    return kept


@one_blas_thread
def _summarised(fit: Fit, threshold: float) -> RiskPatterns:
    cells, panel = risk_table(fit, threshold), fit.panel
    dates = panel.dates[-(len(cells) // len(panel.regions)) :]
    patterns = RiskPatterns(panel=panel, threshold=threshold, dates=dates, cells=cells)
    if not patterns.has_dates:
        return replace(patterns, regions=cells.drop(columns="date").set_index("region"))

    sums, expected = _add_up(fit, patterns), patterns.grid("expected").sum(axis=0)
    with np.errstate(invalid="ignore"):  # A date on which nobody lived anywhere has no overall risk.
        course = band(sums.cases / expected[:, None])
        recent, earlier = (sums.cases[x].sum(axis=0) / expected[x].sum() for x in (patterns.recent, patterns.earlier))
    log_overall, log_change = np.log(recent / earlier), band(sums.log_change)
    differs = bool(np.ptp(log_change[0]) > _ALIKE)
    regions = {
        "name": panel.names,
        **_counts(patterns, axis=1),
        **dict(zip(BAND, band(sums.level), strict=True)),
        "prob_raised": (sums.level > threshold).mean(axis=1),
        **dict(zip(("change", "change_lower", "change_upper"), np.exp(log_change), strict=True)),
        "prob_rising": (sums.log_change > 0).mean(axis=1),
        "prob_faster": (sums.log_change > log_overall).mean(axis=1) if differs else np.nan,
    }
    return replace(
        patterns,
        regions=pd.DataFrame(regions, pd.Index(panel.regions, name="region")),
        course=pd.DataFrame(_counts(patterns, axis=0) | dict(zip(BAND, course, strict=True)), dates),
        overall_change=np.exp(band(log_overall)),
        change_differs=differs,
        variance_shares=_variance_shares(sums),
    )


def _add_up(fit: Fit, patterns: RiskPatterns) -> _Sums:
    predictor, risks_in = region_risks(fit)

    def over(rows: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        by_region, by_date = [], np.zeros((3, len(patterns.dates), predictor.count))
        for risks, expected in map(risks_in, rows):
            logs = np.log(risks)
            level = expected @ risks / expected.sum() if expected.any() else risks.mean(axis=0)
            change = risks[patterns.recent].sum(axis=0) / risks[patterns.earlier].sum(axis=0)
            by_region.append([level, np.log(change), logs.mean(axis=0)])
            for total, term in zip(by_date, (expected[:, None] * risks, logs, logs**2), strict=True):
                total += term
        return np.array(by_region), by_date

    by_region, by_date = zip(*over_regions(over, predictor), strict=True)
    return _Sums(*np.concatenate(by_region).swapaxes(0, 1), *sum(by_date[1:], by_date[0]))


def _counts(patterns: RiskPatterns, axis: int) -> dict[str, np.ndarray]:
    """Summed over the cells whose count is known; where none is, the expected count is that of all."""
    known = ~np.isnan(patterns.grid("observed"))
    observed, expected = (np.where(known, patterns.grid(x), 0).sum(axis=axis) for x in ("observed", "expected"))
    return {
        "observed": np.where(known.any(axis=axis), observed, np.nan),
        "expected": np.where(known.any(axis=axis), expected, patterns.grid("expected").sum(axis=axis)),
        "ratio": observed / np.where(expected > 0, expected, np.nan),
    }


def _variance_shares(sums: _Sums) -> pd.DataFrame:
    regions = len(sums.log_mean)
    total = sums.log_squares.mean(axis=0) / regions - sums.log_mean.mean(axis=0) ** 2
    space, time = sums.log_mean.var(axis=0), (sums.logs / regions).var(axis=0)
    parts = np.array([space, time, np.maximum(total - space - time, 0)])
    with np.errstate(invalid="ignore"):
        shares = pd.DataFrame(band(parts / parts.sum(axis=0)).T, ["space", "time", "interaction"], BAND)
    return shares.assign(sd=np.sqrt(parts).mean(axis=1))
