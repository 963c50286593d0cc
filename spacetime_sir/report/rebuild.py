"""The report again, from what an output folder holds."""

from importlib import import_module
from os import PathLike
from pathlib import Path
from pkgutil import iter_modules
from types import ModuleType

from spacetime_sir.core.errors import InputError
from spacetime_sir.report import families, pages
from spacetime_sir.report.folder import check_writable, output_folder
from spacetime_sir.report.record import RECORD, read_record


def rebuild_report(out: str | PathLike[str]) -> Path:
    """Replace report.html and its figures, leave the other results alone, and return the page's path."""
    folder = Path(out)
    record = read_record(folder)
    if (module := _page_module(record.get("page"))) is None:
        raise InputError(f"{folder / RECORD} asks for a kind of report that is unknown here. Upgrade spacetime_sir.")
    check_writable(folder)
    page = module.load_page(folder, record)

    from spacetime_sir.report.render import FIGURES, REPORT, write_page

    with output_folder(folder, record, keep=lambda name: not name.startswith(f"{FIGURES}/")) as staging:
        write_page(page, staging)
    return folder / REPORT


def _page_module(kind: object) -> ModuleType | None:
    """The module of that name with a ``load_page``, in ``pages`` or in one family's package."""
    own = {f"{families.__name__}.{x.name}": Path(families.__path__[0], x.name) for x in iter_modules(families.__path__)}
    for package, folder in {pages.__name__: Path(pages.__path__[0]), **own}.items():
        if kind in [module.name for module in iter_modules([str(folder)])]:
            module = import_module(f"{package}.{kind}")
            if hasattr(module, "load_page"):
                return module
    return None
