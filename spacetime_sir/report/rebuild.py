"""The report again, from what an output folder holds."""

from os import PathLike
from pathlib import Path

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.terminal import progress_bar
from spacetime_sir.report.folder import check_writable, output_folder
from spacetime_sir.report.hooks import page_module
from spacetime_sir.report.record import RECORD, read_record


def rebuild_report(out: str | PathLike[str]) -> Path:
    """Replace report.html and its figures, leave the other results alone, and return the page's path."""
    folder = Path(out)
    record = read_record(folder)
    if (module := page_module(record.get("page"))) is None:
        raise InputError(f"{folder / RECORD} asks for a kind of report that is unknown here. Upgrade spacetime_sir.")
    check_writable(folder)
    # Absolute, or pandas and xarray would take a folder named ~ for the home folder.
    with progress_bar("Reading the results"):
        page = module.load_page(folder.absolute(), record)

    from spacetime_sir.report.render import FIGURES, REPORT, write_page

    with output_folder(folder, record, keep=lambda name: not name.startswith(f"{FIGURES}/")) as staging:
        write_page(page, staging)
    return folder / REPORT
