"""What a panel remembers of its files: where they came from, how they were read, and what was repaired."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class Source:
    """Where one input came from. ``role`` says what it supplied: counts, deaths, shapes, a covariate."""

    role: str
    name: str
    sha256: str


@dataclass(frozen=True)
class Repair:
    """One thing that reading changed, left out or noticed.

    Attributes:
        kind: A short name for this sort of repair, the same from file to file.
        message: What happened, for a reader.
        cases, share: The cases that it touched, and their share of all those read, from 0 to 1.
        regions: The ids of the regions that it touched.
        removed: The cases that it took out of the panel, negative if it added some. The panel's cases and all that
            was removed add up to the file's own total.
    """

    kind: str
    message: str
    cases: float = 0.0
    share: float = 0.0
    regions: tuple[str, ...] = ()
    removed: float = 0.0


@dataclass(frozen=True)
class Decision:
    """One choice that was made in reading a file.

    Attributes:
        file: The file's name.
        subject: What was decided, such as "sheet", "cases", "period" or "unused".
        choice: What was chosen.
        reason: The evidence, or the option that decided.
    """

    file: str
    subject: str
    choice: str
    reason: str = ""


@dataclass(frozen=True)
class Reading:
    """How a panel's files were read. Printing it gives the lines that every command shows.

    Attributes:
        decisions: Each choice, in the order in which it was made.
    """

    decisions: tuple[Decision, ...] = ()

    def lines(self) -> Iterator[str]:
        """One for each file, with its decisions."""
        for file in dict.fromkeys(decision.file for decision in self.decisions):
            made = [x for x in self.decisions if x.file == file]
            said = (f"{x.subject}: {x.choice}" + (f" ({x.reason})" if x.reason else "") for x in made)
            yield f"Read {file}. {'; '.join(said)}."

    def __str__(self) -> str:
        return "\n".join(self.lines())
