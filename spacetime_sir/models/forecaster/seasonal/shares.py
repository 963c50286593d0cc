"""Each region's share of the common level, and the terms that predict how it will change.

A share is the mean of a gamma posterior whose evidence fades. With counts y, common levels L and memory m,

    share = (sum of m^age y + a) / (sum of m^age L + a / the next slower share)

There are five, from the latest count's to the usual one, whose prior is the share of the population. So a region with
thousands of cases follows its own counts, and one that mostly has none falls back on its past and its neighbours.
Arrays end in the axes (region, column), where a column is a date in a fit and a path in a forecast.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from spacetime_sir.core.panel import Panel
from spacetime_sir.models.forecaster.seasonal import constants as c

Terms = dict[str, np.ndarray]
LATEST, SHORT, MEDIUM, LONG, USUAL = range(5)


class Memory(NamedTuple):
    """All that is kept of the counts so far."""

    sums: np.ndarray  # Of the fading counts, for each of the five memories.
    shares: np.ndarray  # Likewise.
    squared_errors: np.ndarray  # Their fading sum, each over its typical variance,
    evidence: np.ndarray  # and the sum of their weights.


class Shares:
    """The running estimates for one panel's regions."""

    def __init__(self, panel: Panel, cases: np.ndarray, constants: c.Constants) -> None:
        self.constants = constants
        means = np.nansum(cases, axis=1) / np.maximum((~np.isnan(cases)).sum(axis=1), 1)
        people = means + means.mean() + c.SMALL_COUNT if panel.population is None else panel.population
        self.typical = means + c.POPULATION_SHARE * (means.sum() + 1) * people / people.sum()
        weights = self.typical**-constants.levelling
        self.weights = weights * self.typical.sum() / (weights @ self.typical)
        self.by_population = (people / (self.weights @ people))[:, None]
        weekly = np.array([0.0, constants.short_memory, constants.medium_memory, constants.long_memory])
        usual = 1 - 1 / (c.USUAL_YEARS * panel.period.per_year)
        self.memories = np.append(weekly ** c.memory_power(panel.period), usual)[:, None, None]
        self.neighbours = sparse.csr_array(panel.graph.adjacency, dtype=float)
        within_two = (self.neighbours @ self.neighbours + self.neighbours).sign()
        self.wider = within_two - sparse.diags_array(within_two.diagonal())

    def start(self) -> Memory:
        sums = np.zeros((len(self.memories), *self.by_population.shape))
        return Memory(sums, self._shares(sums), sums[0], sums[0])

    def after(self, memory: Memory, counts: np.ndarray) -> Memory:
        """Take in the next step's counts, of which none is missing."""
        errors, due = self.errors(memory, counts)
        weight = due / (due + c.NOISE_CASES)
        squares = np.minimum(errors**2 / (1 / (due + 1) + c.TYPICAL_VARIANCE), c.MOST_VARIANCES)
        sums = self.memories * memory.sums + counts
        return Memory(
            sums=sums,
            shares=self._shares(sums),
            squared_errors=c.NOISE_MEMORY * memory.squared_errors + weight * squares,
            evidence=c.NOISE_MEMORY * memory.evidence + weight,
        )

    def _shares(self, sums: np.ndarray) -> np.ndarray:
        levels, shares, slower = self.weights @ sums, np.empty_like(sums), self.by_population
        for speed in (USUAL, LONG, MEDIUM, SHORT, LATEST):
            cases = self.constants.own_cases * (c.USUAL_STRENGTH if speed == USUAL else 1.0)
            shares[speed] = slower = (sums[speed] + cases) / (levels[speed] + cases / slower)
        return shares

    def share(self, memory: Memory) -> np.ndarray:
        """The short share, scaled so that the regions make up the common level."""
        return memory.shares[SHORT] / (self.weights @ memory.shares[SHORT])

    def errors(self, memory: Memory, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log of the next counts over those that were due, given their common level; and those that were due."""
        due = self.share(memory) * (self.weights @ counts)
        return np.log((counts + 1) / (due + 1)), due

    def filled(self, memory: Memory, counts: np.ndarray) -> np.ndarray:
        """One column of counts, in which a missing one is its share of the level that the others show."""
        seen, share = ~np.isnan(counts[:, 0]), self.share(memory)
        if seen.all():
            return counts
        if not seen.any():
            return memory.sums[LATEST]
        level = (self.weights[seen] @ counts[seen]) / (self.weights[seen] @ share[seen])
        return np.where(seen[:, None], counts, share * level)

    def terms(self, memory: Memory) -> tuple[Terms, Terms]:
        """Those of the next count's mean, not yet centred, and those of its size."""
        logs, levels, share = np.log(memory.shares), self.weights @ memory.sums, self.share(memory)
        expected = share * levels[LATEST]
        few = self.constants.few_cases / (self.constants.few_cases + expected)
        noise = np.log((memory.squared_errors + c.NOISE_STRENGTH) / (memory.evidence + c.NOISE_STRENGTH))

        def excess(nearby: sparse.csr_array, *speeds: int) -> list[np.ndarray]:
            """The log of nearby counts over their usual share. It is zero for an island."""
            usual, cases = nearby @ memory.shares[USUAL], self.constants.nearby_cases
            return [np.log((nearby @ memory.sums[k] + cases) / (usual * levels[k] + cases)) for k in speeds]

        near_latest, near_short, near_medium = excess(self.neighbours, LATEST, SHORT, MEDIUM)
        wider_latest, wider_medium = excess(self.wider, LATEST, MEDIUM)
        mean = {
            "latest": logs[LATEST] - logs[SHORT],
            "short": logs[SHORT] - logs[MEDIUM],
            "medium": logs[MEDIUM] - logs[LONG],
            "long": logs[LONG] - logs[USUAL],
            "usual": logs[USUAL] - np.log(self.by_population),
            "neighbours_latest": near_latest - near_short,
            "neighbours_short": near_short - near_medium,
            "neighbours_medium": near_medium,
        }
        mean |= {f"{name}:few": term * few for name, term in mean.items()}
        mean |= {f"{name}:noise": mean[name] * noise for name in ("latest", "short")}
        mean |= {"wider_latest": wider_latest - wider_medium, "wider_medium": wider_medium, "few": few}
        growth = np.log((levels[LATEST] + 1) / (levels[MEDIUM] * (1 - self.memories[MEDIUM, 0]) + 1))
        size = {
            "intercept": np.ones_like(few),
            "expected": np.log(expected + c.SMALL_COUNT) - c.TYPICAL_LOG_COUNT,
            "few": few - 0.5,
            "noise": noise,
            "jump": np.abs(mean["latest"]),
            "per_head": np.log(share / self.by_population),
            "growth": np.broadcast_to(growth, few.shape),
        }
        return mean, size
