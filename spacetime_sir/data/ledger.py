"""The record of one reading: its sources, its decisions, and all that was changed, left out or assumed."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from spacetime_sir.core.errors import DataWarning
from spacetime_sir.core.provenance import Decision, Reading, Repair, Source


@dataclass
class Ledger:
    """Every stage writes here, and none reads what another wrote.

    Attributes:
        total: The cases that the file holds for the chosen regions and dates.
        filtered_by: The columns of ``--where`` that some table had.
    """

    total: float = 0.0
    notes: list[Repair] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)
    decisions: list[Decision] = field(default_factory=list)
    filtered_by: set[str] = field(default_factory=set)

    def decide(self, file: str, subject: str, choice: str, reason: str = "") -> None:
        self.decisions.append(Decision(file, subject, choice, reason))

    def reading(self) -> Reading:
        return Reading(tuple(dict.fromkeys(self.decisions)))

    def note(
        self, kind: str, message: str, *, cases: float = 0.0, removed: float = 0.0, regions: Iterable[str] = ()
    ) -> None:
        touched = float(cases or abs(removed))
        self.notes.append(Repair(kind, message, cases=touched, removed=float(removed), regions=tuple(regions)))

    def publish(self) -> tuple[Repair, ...]:
        """Give each repair its share of the cases, and warn of it once."""
        repairs = tuple(
            replace(note, share=note.cases / max(self.total, note.cases, 1.0)) for note in dict.fromkeys(self.notes)
        )
        for repair in repairs:
            share = f"{repair.share:.2%}" if repair.share >= 5e-5 else "under 0.01%"
            size = f" [{counted(repair.cases, 'case')}, {share} of those read]" if repair.cases else ""
            warnings.warn(repair.message + size, DataWarning, stacklevel=3)
        return repairs


def counted(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'' if round(number) == 1 else 's'}"
