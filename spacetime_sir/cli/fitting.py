"""What every fitting command shares: its options, and fitting several models with progress."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import spacetime_sir as sts
from spacetime_sir.core.errors import InputError

if TYPE_CHECKING:
    from spacetime_sir.core.fit import Fit
    from spacetime_sir.core.model import Model
    from spacetime_sir.core.panel import Panel

SPATIAL_PRIORS = {
    "icar": "ICAR",
    "proper-car": "ProperCAR",
    "leroux": "Leroux",
    "bym": "BYM",
    "bym2": "BYM2",
    "independent": "Independent",
    "none": None,
}
Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def stacked(*options: Decorator) -> Decorator:
    """One decorator from several, which --help lists in the order given."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def choice_option(flag: str, choices: Iterable[str], text: str, *, first_is_default: bool = False) -> Decorator:
    """An option that is None unless given, so that the default lives in the model alone."""
    first, *others = choices
    listed = ", ".join([f"{first} (default)" if first_is_default else first, *others])
    kind = click.Choice([first, *others], case_sensitive=False)
    return click.option(flag, type=kind, metavar="KIND", help=f"{text}: {listed}.")


def whole_numbers(_: click.Context, option: click.Parameter, text: str | None) -> tuple[int, ...] | None:
    if text is None:
        return None
    if not all(word.strip().isdecimal() for word in text.split(",")):
        raise InputError(f"{option.opts[0]} is {text!r}. Give whole numbers with commas between them, such as 1,2.")
    return tuple(map(int, text.split(",")))


def spatial_prior(word: str | None) -> Any:
    name = SPATIAL_PRIORS[word or "none"]
    return name and getattr(sts, name)()


def announce(out: Path, no_report: bool) -> None:
    click.echo(f"Results are in {out if no_report else out / 'report.html'}", err=True)


fitting_options = stacked(
    click.option("--out", type=Path, default="results", show_default=True, metavar="DIR", help="The output folder."),
    click.option("--seed", type=click.IntRange(min=0), metavar="N", help="The same seed gives the same numbers."),
    click.option("--draws", type=int, metavar="N", help="Draws per chain.  [default: until converged, up to a cap]"),
    click.option("--no-report", is_flag=True, help="Skip report.html and the figures."),
)


def fit_all(
    models: Mapping[str, Model], panel: Panel, *, seed: int | None, draws: int | None, engine: str | None = None
) -> dict[str, Fit]:
    """Fit models that will be ranked together, with one seed. Every one is checked before any is sampled."""
    from spacetime_sir.core.draws import choose_seed
    from spacetime_sir.core.model import fit
    from spacetime_sir.core.terminal import progress_bar
    from spacetime_sir.evaluation.comparison import require_comparable

    for model in models.values():
        model._check(panel)
    require_comparable({f"Model {name}": model._observations(panel) for name, model in models.items()})
    fits, seed = {}, choose_seed(seed)
    for name, model in models.items():
        with progress_bar(f"Model {name}") as progress:
            own_engine = engine if engine in model.engines else None
            fits[name] = fit(model, panel, seed=seed, draws=draws, engine=own_engine, progress=progress)
    return fits
