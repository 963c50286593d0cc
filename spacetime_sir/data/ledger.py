"""The record of one reading: its sources, and all that was changed, left out or assumed."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from spacetime_sir.core.errors import DataWarning
from spacetime_sir.core.provenance import Repair, Source


@dataclass
class Ledger:
    """``total`` is the number of cases that the file holds for the chosen regions and dates."""

    total: float = 0.0
    notes: list[Repair] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)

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
