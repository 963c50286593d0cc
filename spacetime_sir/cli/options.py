"""The options that several commands share, and the layout of every command's --help."""

import re
import textwrap
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Literal, get_args

import click

from spacetime_sir.core.errors import InputError

Callback = Callable[..., None]
Decorator = Callable[[Callback], Callback]
Group = Literal["Counts", "Map", "Window", "Reading", "Model", "Forecast", "Run"]
# Click's note that a count cannot be negative tells a reader nothing.
_LOWER_BOUND = re.compile(r"\s*\[x>=[01]\]|; x>=[01](?=\])")


class _GroupedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows: dict[str, list[tuple[str, str]]] = {group: [] for group in get_args(Group)}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (row := option.get_help_record(ctx)):
                group = getattr(option, "group", "Run" if "--help" in option.opts else "Model")
                rows[group].append((row[0], _LOWER_BOUND.sub("", row[1])))
        for group in filter(rows.get, rows):
            with formatter.section(f"{group} options"):
                formatter.write_dl(rows[group])

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        # Never wrapped, so that it can be pasted.
        formatter.write(f"\nExample:\n{textwrap.indent(textwrap.dedent(self.epilog or '').strip(), '  ')}\n")


def subcommand(name: str, *, example: str) -> Callable[[Callback], click.Command]:
    """Make a command whose help lists its options by group, and ends with the example."""
    return click.command(name, cls=_GroupedCommand, epilog=example)


def stacked(*options: Decorator) -> Decorator:
    """One decorator from several, which --help lists in the order given."""

    def decorate(command: Callback) -> Callback:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def grouped(group: Group, *options: Decorator) -> Decorator:
    """Like ``stacked``, under a heading of --help. An option with no group is listed under Model."""

    def decorate(command: Callback) -> Callback:
        earlier = len(getattr(command, "__click_params__", ()))
        command = stacked(*options)(command)
        for option in vars(command)["__click_params__"][earlier:]:
            vars(option).setdefault("group", group)
        return command

    return decorate


def choice_option(flag: str, choices: Iterable[str], text: str, *, first_is_default: bool = False) -> Decorator:
    """An option that is None unless given, so that the default lives in the model alone."""
    first, *others = choices
    listed = ", ".join([f"{first} (default)" if first_is_default else first, *others])
    kind = click.Choice([first, *others], case_sensitive=False)
    return click.option(flag, type=kind, metavar="KIND", help=f"{text}: {listed}.")


def whole_numbers(_: click.Context, option: click.Parameter, text: str | None) -> tuple[int, ...] | None:
    """The callback of an option such as --models 1,2."""
    if text is None:
        return None
    if not all(word.strip().isdecimal() for word in text.split(",")):
        raise InputError(f"{option.opts[0]} is {text!r}. Give whole numbers with commas between them, such as 1,2.")
    return tuple(map(int, text.split(",")))


def horizon_option(default: int | str, *, unit: str = "periods", most: int | None = None) -> Decorator:
    """--horizon. A default in words is only shown: the command then receives None."""
    option = click.option(
        "--horizon",
        type=click.IntRange(1, most),
        default=default if isinstance(default, int) else None,
        metavar="H",
        help=f"How many {unit} ahead to forecast.  [default: {default}]",
    )
    return grouped("Forecast", option)


def engine_option(*engines: str, text: str = "The sampler") -> Decorator:
    """--engine, which is None unless given. The first engine is the default."""
    return grouped("Run", choice_option("--engine", engines, text, first_is_default=True))


def out_option(default: str | None = "results", *, shown: str | None = None) -> Decorator:
    """--out. ``shown`` describes a default that the command works out for itself."""
    text = f"The output folder.  [default: {shown or default}]"
    return grouped("Run", click.option("--out", type=Path, default=default, metavar="DIR", help=text))


weekly_option = grouped(
    "Forecast", click.option("--weekly", is_flag=True, help="Forecast weekly totals, Sunday to Saturday.")
)
no_report_option = grouped("Run", click.option("--no-report", is_flag=True, help="Skip report.html and the figures."))
executor_options = grouped(
    "Run",
    click.option("--workers", type=click.IntRange(min=1), metavar="N", help="Processes.  [default: one for each core]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler, such as tcp://127.0.0.1:8786."),
)
fitting_options = grouped(
    "Run",
    out_option(),
    click.option("--seed", type=click.IntRange(min=0), metavar="N", help="The same seed gives the same numbers."),
    click.option("--draws", type=int, metavar="N", help="Draws per chain.  [default: until converged, up to a cap]"),
    no_report_option,
)
