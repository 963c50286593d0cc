"""Find a page's examples, and judge whether the output that it shows is what they print."""

import re
import shlex
from statistics import median
from typing import NamedTuple

_BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n(?:\s*^```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
_TOKEN = re.compile(r"\d{4}-\d\d-\d\d|(?<![\w.])[-+]?\d(?:[\d,]*\d)?(?:\.\d+)?(?:e[-+]?\d+)?(?!\w)|\w+|\S")
_NUMBER = re.compile(r"[-+]?\d[\d,]*(?:\.(\d+))?(?:e([-+]?\d+))?")
_NAME = re.compile(r"(?:\bModels?\s+|\bChange\s+|\[|\()\d+(?![\d.,]\d)|^\d+(?=  )|\b(?:19|20)\d\d\b", re.MULTILINE)
# Figures that describe the run and not the result: the columns with these headings, and these phrases.
_UNSTEADY_HEADING = re.compile(r"(?<!\S)(?:Seconds|seconds|ESS|ess|ess_tail|min_ess|geweke)(?!\S)")
_UNSTEADY_PHRASE = re.compile(r"(?:sample\s+size|ESS)\s+([\d,]+)|([\d,.]+)\s+(?:seconds|draws)")
# Another processor rounds differently, and its chains then part from ours as if they had another seed.
EACH_WITHIN, LAST_DIGITS, MOST_WITHIN = 0.2, 3, 0.03


class Example(NamedTuple):
    language: str
    code: str
    shown: str


class _Token(NamedTuple):
    text: str
    match: str  # "exactly", "roughly" or "any"


def examples(text):
    return [Example(*found) for found in _BLOCK.findall(text)]


def commands(text):
    lines = re.findall(r"^ *spacetime-sir (.*)", text.replace("\\\n", " "), flags=re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def differences(shown, printed, *, sampled=True):
    """The lines of ``shown`` that were not printed. ``...`` stands for anything left out.

    Lines may come in any order, as tied models do, and be wrapped anywhere. Words, names and dates must be the same.
    If the example ``sampled``, each other number must be within 20% or three units of its last digit, and half of
    them within 3% or one unit.
    """
    actual, faults, errors = _TOKEN.findall(printed), [], []
    for piece in _pieces(shown, sampled):
        matches = (_errors(piece, actual[i : i + len(piece)]) for i in range(len(actual) - len(piece) + 1))
        closest = min((x for x in matches if x is not None), key=sum, default=None)
        if closest is None:
            faults.append(" ".join(token.text for token in piece))
        errors += closest or []
    if len(errors) > 3 and median(errors) > MOST_WITHIN:
        faults.append(f"Half of the numbers are off by {median(errors):.0%} or more.")
    return faults


def _pieces(shown, sampled):
    """The tokens of each line, or of each part of a line between two ellipses."""
    names = {match.end() for match in _NAME.finditer(shown)}
    unsteady = {match.end(match.lastindex) for match in _UNSTEADY_PHRASE.finditer(shown)}
    columns = set()
    for line in re.finditer(r"^.*$", shown, re.MULTILINE):
        columns = (columns | {x.end() for x in _UNSTEADY_HEADING.finditer(line[0])}) if line[0] else set()
        unsteady |= {line.start() + column for column in columns}
        for part in re.compile(r"(?:(?!\.\.\.).)+|\.\.\.").finditer(shown, *line.span()):
            piece = []
            for token in _TOKEN.finditer(shown, *part.span()) if part[0] != "..." else ():
                estimate = sampled and _NUMBER.fullmatch(token[0]) and token.end() not in names
                match = "any" if token.end() in unsteady else "roughly"
                piece.append(_Token(token[0], match if estimate else "exactly"))
            if piece:
                yield piece


def _errors(piece, actual):
    """Each estimate's relative error beyond one unit of its last digit, or None if this is not the same line."""
    errors = []
    for token, text in zip(piece, actual, strict=True):
        if (token.text != text) if token.match == "exactly" else not _NUMBER.fullmatch(text):
            return None
        if token.match == "roughly":
            decimals, exponent = _NUMBER.fullmatch(token.text).groups("")
            unit = 10.0 ** (int(exponent or 0) - len(decimals))
            shown, printed = (float(x.replace(",", "")) for x in (token.text, text))
            gap, size = abs(shown - printed), max(abs(shown), unit)
            if gap > max(EACH_WITHIN * size, (LAST_DIGITS + 0.5) * unit):
                return None
            errors.append(max(gap - unit, 0) / size)
    return errors
