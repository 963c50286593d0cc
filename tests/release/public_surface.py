"""Lists what users' programs can rely on. After adding to it: python tests/release/public_surface.py"""

import dataclasses
import inspect
from enum import EnumType
from pathlib import Path

import click

import spacetime_sir as sts
from spacetime_sir.cli.main import COMMANDS, cli

PINNED = Path(__file__).parents[1] / "public_surface.txt"


def arguments(name, function):
    """A line for each, with its position where callers may rely on that, and its default where that is plain."""
    yield name
    for position, x in enumerate(x for x in inspect.signature(function).parameters.values() if x.name != "self"):
        default = f"={x.default!r}" if isinstance(x.default, str | int | float | tuple | None) else ""
        yield f"{name}({'*' if x.kind in (x.KEYWORD_ONLY, x.VAR_KEYWORD) else position}, {x.name}{default})"


def members(name, thing):
    if inspect.ismodule(thing):
        for inner in thing.__all__:
            yield from members(f"{name}.{inner}", getattr(thing, inner))
    elif inspect.isclass(thing) and issubclass(thing, Exception):
        yield name
    else:
        # An enumeration's arguments are Python's own, and change with its version.
        yield from [name] if isinstance(thing, EnumType) else arguments(name, thing)
        own = [x for x in inspect.getmro(thing) if "spacetime_sir" in x.__module__] if inspect.isclass(thing) else []
        fields = {x.name for x in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else set()
        for inner in sorted({x for base in own for x in vars(base) if not x.startswith("_")} - fields):
            value = getattr(thing, inner)
            yield from (
                arguments(f"{name}.{inner}", value)
                if inspect.isroutine(value) and callable(value)
                else [f"{name}.{inner}"]
            )


def surface():
    yield from members("sts", sts)
    for name in COMMANDS:
        for option in cli.get_command(None, name).params:
            choices = option.type.choices if isinstance(option.type, click.Choice) else [""]
            yield from (f"spacetime-sir {name} {flag} {x}".strip() for flag in option.opts for x in choices)


if __name__ == "__main__":
    lines = dict.fromkeys([*PINNED.read_text().splitlines(), *surface()])  # No line ever leaves.
    PINNED.write_text("".join(f"{line}\n" for line in lines))
