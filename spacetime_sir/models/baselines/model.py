"""The baselines, as data."""

from dataclasses import dataclass
from typing import Literal

from spacetime_sir.core.errors import require_choice
from spacetime_sir.models.family import FamilyModel

_DESCRIPTIONS = {
    "baseline": "the last count, with its past changes",
    "last-week": "the count a week earlier, with its past errors",
    "mean-7": "the mean of the last 7 days, with its past errors",
    "earlier-years": "the counts at the same time of earlier years",
}


@dataclass(frozen=True)
class Baseline(FamilyModel):
    """A simple rule that a model has to beat. docs/backtests.md gives each rule's spread.

    Attributes:
        kind: "baseline", the US Forecast Hub's, repeats the last count; "last-week" repeats the same weekday; "mean-7"
            repeats the mean of the last seven days; and "earlier-years" takes the counts at the same time of earlier
            years. On weekly counts the first three all have last week's total as the median.

    >>> import spacetime_sir as sts
    >>> years = ["2017-12-31", "2018-12-31", "2019-12-31"]
    >>> panel = sts.Panel(graph=sts.Graph(["a"]), dates=years, period="year", cases=[[20, 24, 22]])
    >>> sts.fit(Baseline(), panel, seed=1).forecast(draws=101).quantiles([0, 0.5, 1]).to_numpy()
    array([[18., 22., 26.]])
    """

    kind: Literal["baseline", "last-week", "mean-7", "earlier-years"] = "baseline"

    def __post_init__(self) -> None:
        require_choice("The kind of baseline", self.kind, _DESCRIPTIONS)

    def describe(self) -> str:
        """The rule, in a phrase."""
        return _DESCRIPTIONS[self.kind]
