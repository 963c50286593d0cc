"""What a family of models may add to the report, and how that is found."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from types import ModuleType
from typing import NamedTuple

import pandas as pd

from spacetime_sir.core.fit import Fit
from spacetime_sir.report.contents import Results
from spacetime_sir.report.page import Callout, Fact, Section

_MODELS = "spacetime_sir.models."


class Family(NamedTuple):
    """The functions that a module of ``report.families`` may define.

    Attributes:
        sections: One with a standard section's title is appended to that section.
        opening_sections: The same, but before the standard sections.
        omitted: The titles of standard sections to leave out.
        facts: Headline figures, in place of those on the spatial effect.
        findings: Shown at the top of the page.
        headline: The opening sentence, if the best fit is of this family; "" for the usual one.
        tables: Each is written beside the page as NAME.csv.
        meaning: A few words on a fit's parameter, for the table of parameters.
        remedy: The flag that may mend a fit's failed row of ``check``; "" if there is none.
    """

    sections: Callable[[Results], Sequence[Section]] = lambda results: ()
    opening_sections: Callable[[Results], Sequence[Section]] = lambda results: ()
    omitted: Callable[[Results], Sequence[str]] = lambda results: ()
    facts: Callable[[Results], Sequence[Fact]] = lambda results: ()
    findings: Callable[[Results], Sequence[Callout]] = lambda results: ()
    headline: Callable[[Results], str] = lambda results: ""
    tables: Callable[[Results], Mapping[str, pd.DataFrame]] = lambda results: {}
    meaning: Callable[[Fit, str], str] = lambda fit, parameter: ""
    remedy: Callable[[Fit, str], str] = lambda fit, check: ""


PLAIN = Family()


def _modules(*package: str) -> list[str]:
    return [module.name for module in iter_modules([str(Path(__file__).parent.joinpath(*package))])]


def _import(*names: str) -> ModuleType:
    return import_module(".".join([str(__package__), *names]))


def family_of(fit: Fit) -> Family:
    """From the module of ``report.families`` that is named after the package of the fit's model."""
    for parent in type(fit.model).__mro__:
        name = parent.__module__.removeprefix(_MODELS).split(".")[0]
        if parent.__module__.startswith(_MODELS) and name in _modules("families"):
            module = _import("families", name)
            return Family(**{hook: getattr(module, hook) for hook in Family._fields if hasattr(module, hook)})
    return PLAIN


def families_of(fits: Iterable[Fit]) -> list[Family]:
    """Each one once."""
    return list(dict.fromkeys(map(family_of, fits)))


def page_module(kind: object) -> ModuleType | None:
    """The module of that name with a ``load_page``, in ``report.pages`` or in one family's package."""
    packages = [("pages",), *(("families", family) for family in _modules("families"))]
    named = (_import(*package, str(kind)) for package in packages if kind in _modules(*package))
    return next((module for module in named if hasattr(module, "load_page")), None)
