"""Reading the counts for a method that fits each region by itself."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

from spacetime_sir.cli.inputs import Inputs
from spacetime_sir.core.errors import DataWarning

if TYPE_CHECKING:
    from spacetime_sir.core.panel import Panel

# The reader's notes on who borders whom: each kind, and how its warning opens.
_NOTES = {"islands": "These regions have no neighbour", "components": "The map has .* separate part"}


def read_unmapped(inputs: Inputs) -> Panel:
    """The panel without a word on islands, which make no difference where neighbours play no part."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "|".join(_NOTES.values()), DataWarning)
        panel = inputs.read()
    return replace(panel, repairs=tuple(repair for repair in panel.repairs if repair.kind not in _NOTES))
