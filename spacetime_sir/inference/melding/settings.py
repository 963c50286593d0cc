"""How melding is to be run, checked before anything is."""

from dataclasses import dataclass

from spacetime_sir.core.errors import InputError, require_choice, require_whole

ENGINES = ("imis", "resampling")
FEWEST_RUNS = 100


@dataclass(frozen=True, kw_only=True)
class Settings:
    """``meld`` describes the fields."""

    alpha: float
    samples: int
    engine: str = ENGINES[0]
    draws: int = 1
    runs: int = 1

    def __post_init__(self) -> None:
        if not 0 <= self.alpha <= 1:
            raise InputError(f"alpha is a weight from 0 to 1, not {self.alpha}.")
        require_choice("engine", self.engine, ENGINES)
        require_whole("samples", self.samples, FEWEST_RUNS)
        require_whole("draws", self.draws, 1)
        require_whole("runs", self.runs, 1)
