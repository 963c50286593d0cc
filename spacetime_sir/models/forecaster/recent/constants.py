"""Every number that the model does not learn from the counts at hand, with its reason.

``Tracking``, ``Dynamics`` and the means in priors.py were tuned on COVID-19 in US counties in 2020.
benchmarks/forecaster_constants.py searches for the first two, and benchmarks/forecaster_priors.py estimates the last.
The rest are guards and conventions, which were chosen and not tuned.
"""

from dataclasses import dataclass

from spacetime_sir.core.period import Period
from spacetime_sir.models.forecaster.recent.priors import DAILY_PRIORS, WEEKLY_PRIORS, Priors


@dataclass(frozen=True, kw_only=True)
class Tracking:
    """The running estimates. A memory is the share of the evidence that outlasts one update."""

    short_memory: float
    medium_memory: float
    long_memory: float
    growth_power: float  # The medium rate lags a trend, and this power of the state's growth makes up for it.
    rate_strength: float = 0.05  # The steps of evidence that a rate's prior, the next slower rate, is worth.
    catch_up: float = 0.9  # The share of the overdue cases that the next report holds.
    overdue_memory: float = 0.9  # Cases that stay overdue are less and less likely to be reported.
    region_outlier: float = 3.2  # A count this many sds too high gets half the weight, as a possible backlog.
    state_outlier: float = 1.45  # The same for the state's total, on either side.
    least_state_variance: float = 0.22  # Of log errors. Without it, a calm state would take real growth for outliers.
    state_variance_memory: float = 0.85
    state_weekday_memory: float = 0.93
    state_weekday_strength: float = 4.0  # The weeks of evidence that "no weekday effect" is worth.
    own_weekday_memory: float = 0.85
    own_weekday_strength: float = 15.0  # Far more than the state's, since one region's weekdays are noisy.
    own_weekday_cases: float = 14.0  # A day with this many cases due is worth half a week of that evidence.
    overdispersion_memory: float = 0.955
    overdispersion_prior: float = 0.5
    overdispersion_strength: float = 1.7
    weekday_silence_memory: float = 0.55  # Short, because a schedule of reports can change from one week to the next.
    silence_memory: float = 0.78
    silence_habit: float = 0.45  # Turns those two records of missed reports into the chance of another.


@dataclass(frozen=True, kw_only=True)
class Dynamics:
    """How a simulated level moves from one step to the next."""

    feedback: float  # The share of the way that it moves towards the count just drawn,
    to_neighbours: float  # towards its neighbours' rate per head,
    to_state: float  # and towards its state's.
    brake: float  # The fall in log level for each daily case in 1,000 people above the region's usual.
    damping: float  # The share of the trend that outlasts a step.
    by_growth: float  # These three turn the running estimates' log ratios into the first trend.
    by_short_growth: float
    by_nearby_growth: float
    state_trend_sd: float  # The uncertainty of the first trend's part for the state,
    region_trend_sd: float  # and of its part for the region.
    trend_change: float  # Each later change of the trend, as a multiple of those sds.


@dataclass(frozen=True, kw_only=True, eq=False)
class Constants:
    """All that depends on the period of the counts."""

    cycle: int  # The steps in a week's pattern of reports; 1 if there is none.
    days: int  # The days in a step of the counts that the priors came from.
    window: int  # The steps in the likelihood, by default: enough to learn from, and recent enough to apply.
    lead_in: int  # The steps before those that feed the running estimates. Older ones would have no weight left.
    tracking: Tracking
    dynamics: Dynamics
    priors: Priors


DAILY = Constants(
    cycle=7,
    days=1,
    window=42,
    lead_in=98,
    tracking=Tracking(short_memory=0.6, medium_memory=0.79, long_memory=0.91, growth_power=1.25),
    dynamics=Dynamics(
        feedback=0.15,
        to_neighbours=0.004,
        to_state=0.026,
        brake=0.05,
        damping=0.975,
        by_growth=0.11,
        by_short_growth=0.06,
        by_nearby_growth=0.07,
        state_trend_sd=0.018,
        region_trend_sd=0.022,
        trend_change=0.2,
    ),
    priors=DAILY_PRIORS,
)
WEEKLY = Constants(
    cycle=1,
    days=7,
    window=16,
    lead_in=14,
    tracking=Tracking(short_memory=0.1, medium_memory=0.25, long_memory=0.65, growth_power=0.7),
    dynamics=Dynamics(
        feedback=0.55,
        to_neighbours=0.03,
        to_state=0.15,
        brake=0.3,
        damping=0.8,
        by_growth=0.55,
        by_short_growth=0.7,
        by_nearby_growth=0.1,
        state_trend_sd=0.12,
        region_trend_sd=0.14,
        trend_change=0.5,
    ),
    priors=WEEKLY_PRIORS,
)


def constants_for(period: Period) -> Constants:
    """Periods longer than a week take the weekly constants, step for step."""
    return DAILY if period is Period.DAY else WEEKLY


# The distribution of a count.
BACKLOG_MULTIPLE = 3.0  # A backlog's mean, in ordinary reports: a weekend's worth.
SHOCK_TAIL = 0.7  # Of Johnson's SU distribution. Zero would be the normal.
MOSTLY_SILENT = 0.5  # A step on which this share of a state was silent has no shock.

# Added to a divisor, or to both sides of a ratio, so that few cases give a neutral answer and none a finite one.
LEAST_CASES = 0.01
LEAST_EXPOSURE = 1e-3
LEAST_SILENCE_EVIDENCE = 5e-4
LEAST_CHANCE_OF_SILENCE = 0.003
GROWTH_CASES = 1.0
REGION_SURPRISE_CASES = 2.0
STATE_SURPRISE_CASES = 5.0
STATE_WEEKDAY_CASES = 20.0
SMALL_COUNT = 0.5
ANSCOMBE = 0.375  # With it, twice the root of a Poisson count has a variance close to 1.
TOGETHER_PRIOR, TOGETHER_STRENGTH = 0.5, 0.5  # The chance that regions fall silent as one, until some have.

# Caps, so that one wild count cannot take over an estimate or a path.
MOST_GROWTH = 1.0  # These three are log ratios.
MOST_REGION_SURPRISE = 2.0
MOST_STATE_SURPRISE = 1.0
MOST_WEEKDAY_RATIO = 4.0
MOST_REGION_VARIANCES = 12.0  # These two are squared errors, over their variance.
MOST_STATE_VARIANCES = 9.0
MOST_OVERDISPERSION_OF_ZEROS = 0.3  # Otherwise missed reports would pass for noise, which would then excuse them.
MOST_SHOCK = 4.0
MOST_FEEDBACK = 3.0  # A drawn count moves the level as one of at most this many times the level, plus this many, would.
MOST_EXCESS = 1.5  # Daily cases per 1,000 people that the brake acts on: the highest that was common in the tuning.
MOST_LOG_LEVEL = 3.5  # A whole country is treated as a large county, and nothing is extrapolated beyond that.

# Units that put the regression's terms near zero for a typical county. The priors' means depend on them.
TYPICAL_LOG_LEVEL = 2.0
TYPICAL_OVERDISPERSION, LEAST_NOISE = 0.1, 0.1
TYPICAL_STATE_VARIANCE, LEAST_STATE_NOISE = 0.03, 0.2
FIRST_STATE_VARIANCE = 0.05
RARELY_SILENT = 0.01
