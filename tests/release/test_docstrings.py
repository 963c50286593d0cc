"""``help`` explains every argument of every public name."""

import inspect
import re

import pytest

import spacetime_sir as sts


def is_ours(thing):
    return str(getattr(thing, "__module__", "")).startswith("spacetime_sir")


def public(name, thing):
    if inspect.ismodule(thing):
        for inner in thing.__all__:
            yield from public(f"{name}.{inner}", getattr(thing, inner))
        return
    yield name, thing
    for inner, member in inspect.getmembers(thing, inspect.isroutine) if inspect.isclass(thing) else ():
        if not inner.startswith("_") and callable(member) and is_ours(member):
            yield f"{name}.{inner}", member


def undocumented(thing):
    """The arguments that neither head an entry, alone or in a list, nor stand in the text as ``name``."""
    if inspect.isclass(thing) and issubclass(thing, Exception | str):
        return []
    text = "\n".join(inspect.getdoc(x) or "" for x in getattr(thing, "__mro__", [thing]) if is_ours(x))
    entries = " ".join(re.findall(r"^ +([*\w, ]+):", text, re.MULTILINE))
    documented = {"self", *re.findall(r"\w+", entries), *re.findall(r"``\**(\w+)``", text)}
    return [name for name in inspect.signature(thing).parameters if name not in documented]


NAMES = dict(public("sts", sts))


@pytest.mark.parametrize("name", [name for name in NAMES if name.count(".") == 1] + ["sts.plots", "sts.priors"])
def test_a_public_name_and_its_members_document_each_argument(name):
    members = {key: thing for key, thing in NAMES.items() if f"{key}.".startswith(f"{name}.")}
    assert [key for key, thing in members.items() if not inspect.getdoc(thing)] == []
    assert {key: missing for key, thing in members.items() if (missing := undocumented(thing))} == {}


def test_an_argument_that_is_only_a_word_in_the_text_is_missed():
    def fit(model, panel, seed, draws):
        """Fit a model to ``panel``.

        Args:
            seed, draws: As usual.
        """

    fit.__module__ = "spacetime_sir"
    assert undocumented(fit) == ["model"]
