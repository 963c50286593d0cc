"""Find what a family of models adds to the report. ``report.families`` says what each may define."""

from collections.abc import Callable, Iterable
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from types import ModuleType
from typing import Any

from spacetime_sir.core.fit import Fit

_MODELS = "spacetime_sir.models."


def _modules(*package: str) -> list[str]:
    return [module.name for module in iter_modules([str(Path(__file__).parent.joinpath(*package))])]


def _import(*names: str) -> ModuleType:
    return import_module(".".join([str(__package__), *names]))


def family_of(fit: Fit) -> ModuleType | None:
    """The module of ``report.families`` that is named after the package of the fit's model."""
    for parent in type(fit.model).__mro__:
        name = parent.__module__.removeprefix(_MODELS).split(".")[0]
        if parent.__module__.startswith(_MODELS) and name in _modules("families"):
            return _import("families", name)
    return None


def hooks(name: str, fits: Iterable[Fit]) -> list[Callable[..., Any]]:
    """The function of that name from each of the fits' families that has one."""
    return [getattr(family, name) for family in dict.fromkeys(map(family_of, fits)) if hasattr(family, name)]


def page_module(kind: object) -> ModuleType | None:
    """The module of that name with a ``load_page``, in ``report.pages`` or in one family's package."""
    packages = [("pages",), *(("families", family) for family in _modules("families"))]
    named = (_import(*package, str(kind)) for package in packages if kind in _modules(*package))
    return next((module for module in named if hasattr(module, "load_page")), None)
