"""The models with no change, the first, the first two, and so on."""

import re
from collections.abc import Sequence
from dataclasses import replace

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.panel import Panel
from spacetime_sir.models.changepoints.checks import check_problem
from spacetime_sir.models.changepoints.model import ChangePoints
from spacetime_sir.models.changepoints.problem import Problem


def change_ladder(model: ChangePoints, panel: Panel, numbers: Sequence[int] | None = None) -> dict[str, ChangePoints]:
    """By their numbers of changes, up to all of the model's. Changes placed from the data are placed afresh for each.

    If the model leaves their number open, the ladder goes one beyond the likeliest, so that LOO has the last word.
    """
    if model.changes is None:
        rough = replace(model, priors={name: x for name, x in model.priors.items() if not _change_of(name)})
        check_problem(problem := Problem(rough, panel))
        most = max(numbers) if numbers else min(len(problem.change_days) + 1, problem.regression.room)
        model = replace(model, changes=most)
    check_problem(problem := Problem(model, panel))
    dates = model.changes if isinstance(model.changes, tuple) else None
    most = len(problem.change_days)
    if numbers and max(numbers) > most:
        raise InputError(f"--models asks for {max(numbers)} changes, and {most} are given. Add a --change, or drop it.")
    return {
        str(count): replace(
            model,
            changes=count if dates is None else dates[:count],
            priors={name: x for name, x in model.priors.items() if _change_of(name) <= count},
        )
        for count in (sorted(set(numbers)) if numbers else range(most + 1))
    }


def _change_of(name: str) -> int:
    """How many changes a model needs to have a parameter of this name."""
    return int(match[1]) if (match := re.search(r"_(\d+)", name)) else 0
