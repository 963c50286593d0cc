"""Every number that the model does not learn from the counts at hand, with its reason.

``Constants`` and the priors' means were tuned on influenza, measles, dengue and COVID-19 together, and
benchmarks/seasonal_constants.py searches for them. The rest are guards and conventions, chosen and not tuned.
"""

from dataclasses import dataclass

from spacetime_sir.core.period import Period

# Normal priors, as (mean, sd), by the name of the term. docs/seasons.md describes the terms.
Priors = dict[str, tuple[float, float]]


@dataclass(frozen=True, kw_only=True)
class Constants:
    """A memory is the share of the evidence that outlasts a week. An sd is that of a prior, for a week's growth."""

    levelling: float = 0.7  # In the common level, 0 would weigh regions by their cases and 1 would weigh them alike.
    short_memory: float = 0.4
    medium_memory: float = 0.75
    long_memory: float = 0.93
    own_cases: float = 0.5  # The cases that a share's prior, the next slower share, is worth.
    nearby_cases: float = 2.0
    few_cases: float = 20.0  # A count of this size is half noise.
    depletion_years: float = 0.3  # How long past cases go on slowing growth.
    harmonic_sd: float = 0.05  # Of the first harmonic. It falls with the square of the frequency.
    by_level_sd: float = 0.01  # Of a harmonic times the level,
    by_growth_sd: float = 0.06  # and times the last growth.
    calendar_sd: float = 0.02  # Of the effect of one week of the year, such as a holiday's.
    history_gap: float = 0.2  # How far the counts' coefficients lie from the history's, in prior sds.
    revision_memory: float = 0.95
    revision_strength: float = 4.0  # The releases of its own that a region needs to outweigh the others'.


TUNED = Constants()

COURSE_PRIORS: Priors = {
    "intercept": (0.0, 0.03),
    "level": (-0.02, 0.02),
    "peak": (0.0, 0.02),
    "depletion": (-0.035, 0.025),
    "growth": (0.42, 0.2),
    "earlier_growth": (0.1, 0.1),
    "earliest_growth": (0.05, 0.06),
    "growth:level": (-0.05, 0.05),
    "few": (0.0, 0.3),
    "growth:few": (-0.7, 0.3),
    "earlier_growth:few": (0.0, 0.2),
}
# These add to a week's growth whatever that was, so their priors widen with the period.
PER_STEP = ("intercept", "level", "peak", "depletion")
REGION_PRIORS: Priors = {
    "latest": (0.7, 0.2),
    "short": (0.0, 0.2),
    "medium": (0.0, 0.15),
    "long": (-0.2, 0.15),
    "usual": (-0.08, 0.1),
    "neighbours_latest": (0.2, 0.15),
    "neighbours_short": (0.0, 0.15),
    "neighbours_medium": (0.0, 0.1),
    "wider_latest": (0.1, 0.15),
    "wider_medium": (0.03, 0.1),
    "own_season": (0.2, 0.2),
    "few": (0.0, 0.2),
    "latest:few": (-0.7, 0.3),
    "short:few": (-0.1, 0.2),
    "medium:few": (-0.1, 0.2),
    "long:few": (0.0, 0.2),
    "usual:few": (0.0, 0.15),
    "neighbours_latest:few": (0.05, 0.2),
    "neighbours_short:few": (0.1, 0.2),
    "neighbours_medium:few": (0.05, 0.2),
    "latest:noise": (-0.05, 0.15),
    "short:noise": (0.0, 0.15),
}
SIZE_PRIORS: Priors = {
    "intercept": (1.5, 1.5),
    "expected": (0.25, 0.3),
    "few": (-1.0, 1.0),
    "noise": (-0.3, 0.5),
    "jump": (-0.3, 0.5),
    "per_head": (0.0, 0.3),
    "growth": (0.0, 0.3),
}
# Of the log of the shocks' sd. A week's growth is uncertain by about a tenth.
SHOCK_PRIORS: Priors = {"intercept": (-2.3, 0.5), "level": (-0.04, 0.05), "few": (0.5, 0.7)}
COVARIATE_PRIOR = (0.0, 0.05)  # For one sd of the covariate.


def growth_scale(period: Period) -> float:
    """A period's growth over a week's. It is less than their lengths' ratio, since growth does not last."""
    return float((Period.WEEK.per_year / period.per_year) ** 0.85)


def memory_power(period: Period) -> float:
    """A period's memory is a week's to this power. Diseases that are counted by month move more slowly."""
    return float((Period.WEEK.per_year / period.per_year) ** 0.5)


PERIODS = (Period.WEEK, Period.MONTH, Period.QUARTER)
LEAD_IN = 4  # The steps that only start the running estimates.
LEAST_STEPS = 8
MOST_YEARS = 20  # In the likelihood, by default.

# The time of year.
HARMONICS, HARMONICS_BY_GROWTH = 4, 2
CALENDAR_WIDTH = 0.7  # The sd of one period's bump, in periods.
CALENDAR_DEGREES = 3.0  # The bumps' prior in a history is Student's t, so that a few weeks can stand out.
OWN_SEASON_WIDTH, OWN_SEASON_STRENGTH = 0.05, 3.0  # In years, and in steps of evidence for "no season of its own".

# Shares.
USUAL_YEARS = 2.0  # The slowest share's mean memory,
USUAL_STRENGTH = 3.0  # and its prior's worth, as a multiple of ``own_cases``.
POPULATION_SHARE = 0.1  # Of a region's weight. With it, one that has had no case has a finite weight.
NOISE_MEMORY, NOISE_STRENGTH, NOISE_CASES = 0.9, 2.0, 5.0
TYPICAL_VARIANCE = 0.04  # Of the log of a large count.
TYPICAL_LOG_COUNT, SMALL_COUNT = 2.0, 0.3
UNREPORTED_AFTER = 30.0  # A zero that follows so many cases is taken for a report that never came.

# A history is put on the counts' scale by matching these quantiles of this root, on which seasons look most alike.
MATCHED_QUANTILES, MATCHED_ROOT = (0.1, 0.95), 0.25

# Revisions.
REVISED_STEPS = 4  # Older counts are taken as final.
REVISION_CASES = 30.0  # A count of this size has half a large one's say.
NO_REVISION_STRENGTH = 5.0  # The large counts that "nothing is revised" is worth.

# Caps, so that one wild count cannot take over an estimate or a path.
MOST_REVISION = 0.4  # These three are log ratios.
MOST_GROWTH = 3.0
MOST_LOG_LEVEL = 3.5
MOST_VARIANCES = 10.0  # A squared error, over its variance.
MOST_RECORDS = 30.0  # A path's expected counts, over the highest common level so far.
