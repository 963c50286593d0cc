"""The entry point: loads one command on demand, and turns errors and warnings into plain messages."""

import sys
import warnings
from importlib import import_module
from pathlib import Path

import click

from spacetime_sir.cli.process import INTERRUPTED, INTERRUPTED_STATUS, own_process
from spacetime_sir.core.errors import InputError, SpacetimeSIRWarning
from spacetime_sir.core.version import __version__

_START = "What does it do, and how are my files read?"
_WHERE = "Where is risk or transmission high?"
_NEXT = "What comes next, and how good are the forecasts?"
_COURSE = "How did the epidemic unfold?"
_AFTER = "What else can a finished run give?"

_OUT_OF_MEMORY = (
    "The memory ran out. Earlier results are as they were. Ask for fewer --draws or models, or a shorter window."
)

# Each is a module of this package with a click command named `command`, which imports heavy libraries only when run.
COMMANDS = {
    "demo": _START,
    "data": _START,
    "graph": _START,
    "risk": _WHERE,
    "ladder": _WHERE,
    "forecast": _NEXT,
    "backtest": _NEXT,
    "waves": _COURSE,
    "prime": _COURSE,
    "changepoints": _COURSE,
    "statespace": _COURSE,
    "meld": _COURSE,
    "what-if": _AFTER,
    "report": _AFTER,
}


def _load(name: str) -> click.Command:
    return import_module(f"spacetime_sir.cli.{name.replace('-', '_')}").command


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return _load(cmd_name) if cmd_name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        for question in dict.fromkeys(COMMANDS.values()):
            names = [name for name, answered in COMMANDS.items() if answered == question]
            formatter.write(f"\n{question}\n")
            with formatter.indentation():
                formatter.write_dl([(name.ljust(width), _load(name).get_short_help_str(200)) for name in names])

    def invoke(self, ctx: click.Context) -> object:
        with warnings.catch_warnings():
            _show_warnings_once()
            try:
                return super().invoke(ctx)
            except InputError as error:
                click.echo(f"Error: {error}", err=True)
                ctx.exit(2)
            except MemoryError:
                click.echo(f"Error: {_OUT_OF_MEMORY}", err=True)
                ctx.exit(1)
            except KeyboardInterrupt:
                click.echo(INTERRUPTED, err=True)
                ctx.exit(INTERRUPTED_STATUS)


def _show_warnings_once() -> None:
    shown: set[str] = set()

    def show(message: Warning | str, category: type[Warning], filename: str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            source = "" if issubclass(category, SpacetimeSIRWarning) else f" from {_library(filename)}"
            print(f"Warning{source}: {message}", file=sys.stderr, flush=True)

    warnings.simplefilter("always", SpacetimeSIRWarning)
    # A daily notice to those who program with ArviZ 0.23.
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    warnings.showwarning = show


def _library(filename: str) -> str:
    """The outermost package that holds the file."""
    packages = [folder.name for folder in Path(filename).parents if (folder / "__init__.py").exists()]
    return packages[-1] if packages else Path(filename).name


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="spacetime-sir")
def cli() -> None:
    """Fit, rank, map and forecast Bayesian space-time models of disease counts.

    Start with `spacetime-sir demo`. COMMAND --help gives each command's options, and an example.
    """


def main() -> None:
    with own_process():
        cli(prog_name="spacetime-sir")
