"""All that geography needs to know of a table of counts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from spacetime_sir.data.geography.units import Place
from spacetime_sir.data.publishers.layouts import Layout


@dataclass(frozen=True)
class Roster:
    """The places that a table lists, and how large each is.

    Attributes:
        sizes: The sum of each place's numbers.
        series: Gives those numbers by place and date, with zero for none. Few readings need them.
        labels: Gives each place's text in the unused columns that never vary within a place, by header.
        codes: The FIPS codes as the file gave them, before any was mapped to its successor.
        of_a_hub: Whether the places are a forecast hub's locations, among which territories stand beside states.
    """

    file: str
    layout: Layout
    places: Sequence[Place]
    sizes: np.ndarray
    series: Callable[[], np.ndarray]
    labels: Callable[[], Mapping[str, Sequence[str]]]
    codes: frozenset[str] = frozenset()
    of_a_hub: bool = False
