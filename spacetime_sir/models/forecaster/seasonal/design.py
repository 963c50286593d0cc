"""From a panel to the regression's counts, terms and priors. Every term of a date comes from the dates before it."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spacetime_sir.core.panel import Panel
from spacetime_sir.models.forecaster.seasonal import constants as c
from spacetime_sir.models.forecaster.seasonal import history
from spacetime_sir.models.forecaster.seasonal.course import Course, Past, bridged, years_of
from spacetime_sir.models.forecaster.seasonal.revisions import revisions
from spacetime_sir.models.forecaster.seasonal.shares import LATEST, Memory, Shares, Terms


class Predictors(NamedTuple):
    """For the step after each column of a memory. Terms lie along the first axis, in the order of their priors."""

    offset: np.ndarray
    region: np.ndarray
    size: np.ndarray
    course: np.ndarray
    shock: np.ndarray


def usable_counts(panel: Panel) -> np.ndarray:
    """A suppressed count is the middle of its range, and a sudden zero is a report that never came."""
    cases = panel.cases
    if panel.least_cases is not None and panel.most_cases is not None:
        cases = np.where(np.isnan(cases), (panel.least_cases + panel.most_cases) / 2, cases)
    before = np.pad(cases[:, :-1], ((0, 0), (1, 0)))
    return np.where((cases == 0) & (before >= c.UNREPORTED_AFTER), np.nan, cases)


def reported_span(cases: np.ndarray) -> slice:
    """From the first date with a count to the last."""
    reported = np.flatnonzero(~np.isnan(cases).all(axis=0))
    return slice(reported[0], reported[-1] + 1) if len(reported) else slice(0, 0)


class Design:
    """The last ``steps`` dates of the reported span are fitted, and the earlier ones feed the running estimates.

    Attributes:
        cases: Those in the likelihood, with revisions foreseen, of shape (region, date).
        memory, past: What was known before the last reported counts, which are ``latest``.
        unreported: The steps at the panel's end that have no count.
    """

    def __init__(self, panel: Panel, steps: int, constants: c.Constants) -> None:
        self.panel, self.revisions = panel, revisions(panel, constants)
        cases = usable_counts(panel) * np.exp(self.revisions.expected)
        self.span = span = reported_span(cases)
        cases, self.years = cases[:, span], years_of(panel.dates[span])
        self.unreported, reported = len(panel.dates) - span.stop, ~np.isnan(cases).all(axis=0)
        self.fitted = slice(span.stop - steps, span.stop)

        self.shares = Shares(panel, cases, constants)
        memories = self._track(cases)
        before, filled = _columns(memories, slice(-1)), memories.sums[LATEST, :, 1:]
        self.levels = bridged(np.where(reported, self.shares.weights @ filled, np.nan))
        errors, due = self.shares.errors(before, filled)
        self._evidence = np.where(np.isnan(cases), 0.0, due / (due + constants.few_cases))
        self._errors = self._evidence * errors

        self._set_course(constants)
        pasts = self.course.through(self.levels)
        self.memory, self.past = _columns(before, slice(-1, None)), Past(*(x[..., -2:-1] for x in pasts))
        self.latest = filled[:, -1:]
        self.predictors = self.predict(
            _columns(before, slice(-steps, None)),
            Past(*(x[..., -steps - 1 : -1] for x in pasts)),
            self.years[-steps:],
            {name: x[:, self.fitted] for name, x in self.covariates(0).items()},
        )
        # The growth from a date with no counts is unknown.
        self.cases = np.where(reported[-steps - 1 : -1], cases[:, -steps:], np.nan)

    def _track(self, cases: np.ndarray) -> Memory:
        """A column for the start, and one after each date."""
        memories = [self.shares.start()]
        for counts in cases.T:
            memories.append(self.shares.after(memories[-1], self.shares.filled(memories[-1], counts[:, None])))
        return Memory(*(np.concatenate(field, axis=-1) for field in zip(*memories, strict=True)))

    def _set_course(self, constants: c.Constants) -> None:
        panel, earlier, usual = self.panel, None, self.levels.mean()
        if panel.history is not None and has_history(panel):
            earlier = history.common_level(panel.history, self.shares.weights * self.shares.typical)
            earlier = history.on_scale_of(self.levels, self.years, earlier, years_of(panel.history.dates))
            usual = usual if np.ptp(self.years) >= 1 else np.nanmean(earlier)
        self.course = Course(panel.period, usual, constants)

        names = list(self.covariates(0))
        self.region_priors = c.REGION_PRIORS | dict.fromkeys(names, c.COVARIATE_PRIOR)
        self.course_priors = self.course.priors() | dict.fromkeys(names, c.COVARIATE_PRIOR)
        mean, sd = np.array(list(self.course_priors.values())).T
        self.course_prior = history.Normal(mean, np.diag(sd**2))
        if panel.history is not None and earlier is not None:
            learnt, own = history.prior_from(panel.history, earlier, self.course), len(mean) - len(names)
            self.course_prior.mean[:own], self.course_prior.covariance[:own, :own] = learnt

    def covariates(self, ahead: int) -> Terms:
        """Each one's standardised value and change, for the panel's dates and so many steps ``ahead``.

        One whose future is unknown enters a step late, so that the first step of a forecast needs no guess.
        """
        panel, terms = self.panel, {}
        for name, values in panel.covariates.items():
            if np.isnan(values).all() or not np.nanstd(values):
                continue
            if values.ndim == 1:
                grid = np.repeat(values[:, None], len(panel.dates) + ahead, axis=1)
            else:
                late = int(name not in panel.future_covariates)
                future = panel.covariate_ahead(name, ahead - late) if ahead > late else values[:, :0]
                grid = np.hstack([values[:, :late], values, future])[:, : len(panel.dates) + ahead]
            terms[f"covariate {name}"] = standard = np.nan_to_num((grid - np.nanmean(values)) / np.nanstd(values))
            if values.ndim == 2:
                terms[f"change in {name}"] = np.diff(standard, prepend=standard[:, :1])
        return terms

    def _own_season(self, years: np.ndarray) -> np.ndarray:
        """How each region's share moved at this time of earlier years."""
        gaps = years - self.years[:, None]
        weights = (gaps > 0.5) * np.exp(-((((gaps + 0.5) % 1 - 0.5) / c.OWN_SEASON_WIDTH) ** 2) / 2)
        return self._errors @ weights / (self._evidence @ weights + c.OWN_SEASON_STRENGTH)

    def predict(self, memory: Memory, past: Past, years: np.ndarray, covariates: Terms) -> Predictors:
        """``years`` and ``covariates`` are those of the step to come, with one column or as many as the memory."""
        shares, (region, size) = self.shares, self.shares.terms(memory)
        region |= covariates | {"own_season": self._own_season(years)}
        share = shares.share(memory)
        # A term's mean over the regions belongs to the growth, and the rest moves cases between them.
        means = {name: shares.weights @ (share * term) for name, term in region.items()}
        course = self.course.terms(past, years) | {name: means[name] for name in covariates}
        return Predictors(
            offset=np.log(share) + past.log_levels[0],
            region=np.stack([region[name] - means[name] for name in self.region_priors]),
            size=np.stack([size[name] for name in c.SIZE_PRIORS]),
            course=np.stack(np.broadcast_arrays(*(course[name] for name in self.course_priors))),
            shock=self.course.shock_terms(past),
        )


def has_history(panel: Panel) -> bool:
    """Whether it has a year's values that are not all zero."""
    values = np.zeros((1, 0)) if panel.history is None else panel.history.cases
    return bool((~np.isnan(values)).any(axis=0).sum() >= int(panel.period.per_year) and np.nansum(values) > 0)


def _columns(memory: Memory, chosen: slice) -> Memory:
    return Memory(*(field[..., chosen] for field in memory))


# A fit, its series and its forecasts all ask for the same one.
@lru_cache(maxsize=1)
def design_of(panel: Panel, steps: int) -> Design:
    return Design(panel, steps, c.TUNED)
