"""What one family of models adds to the report.

A module here is named after a package of ``spacetime_sir.models``, and is used when a fit's model comes from it.
It defines any of:

    sections(results) -> list[Section]    One with a standard section's title is appended to that section.
    findings(results) -> list[Callout]    Shown at the top of the page.
    headline(results) -> str              The opening sentence, if the best fit is of this family; "" for the usual.
    meaning(fit, parameter) -> str        A few words for the table of parameters.

A family with no module gets the standard sections, and a figure of each quantity in ``Fit.series``.

A family with a whole page of its own is a package. Its module that is named as ``page`` in run.json defines
``load_page(folder, record) -> Page``, as those in ``report.pages`` do.
"""

from collections.abc import Callable, Iterable
from importlib import import_module
from pkgutil import iter_modules
from types import ModuleType
from typing import Any

from spacetime_sir.core.fit import Fit


def family_of(fit: Fit) -> ModuleType | None:
    for parent in type(fit.model).__mro__:
        name = parent.__module__.removeprefix("spacetime_sir.models.").split(".")[0]
        if parent.__module__.startswith("spacetime_sir.models.") and name in (m.name for m in iter_modules(__path__)):
            return import_module(f"{__name__}.{name}")
    return None


def hooks(name: str, fits: Iterable[Fit]) -> list[Callable[..., Any]]:
    """The function of that name from each of the fits' families that has one."""
    return [getattr(family, name) for family in dict.fromkeys(map(family_of, fits)) if hasattr(family, name)]
