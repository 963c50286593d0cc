"""Normal priors, as (mean, sd), for daily and for weekly counts. docs/forecasts.md describes the terms.

The means come from US counties in 2020, by benchmarks/forecaster_priors.py. The sds say how far one state's counts may
move a coefficient; wider ones forecast no better. The order of the parts is the order of the sampler's parameters.
"""

Priors = dict[str, dict[str, tuple[float, float]]]

DAILY_PRIORS: Priors = {
    "weight": {
        "short": (-1.81, 0.4),
        "medium": (-0.52, 0.4),
        "long": (-2.42, 0.4),
        "neighbours": (-2.47, 0.4),
        "state": (-2.28, 0.4),
    },
    "mean": {
        "intercept": (0.06, 0.02),
        "level": (-0.02, 0.01),
        "growth": (0.68, 0.08),
        "short_growth": (0.26, 0.08),
        "nearby_growth": (0.42, 0.08),
        "weekday": (0.06, 0.1),
        "own_weekday": (0.27, 0.15),
        "after_silence": (-0.42, 0.1),
        "catch_up": (-0.02, 0.1),
        "state_catch_up": (0.4, 0.1),
        "surprise": (-0.09, 0.03),
        "state_surprise": (0.13, 0.05),
        "week_old_surprise": (0.04, 0.02),
        "week_old_state_surprise": (0.11, 0.06),
        "catch_up:level": (0.1, 0.04),
        "own_weekday:noise": (0.24, 0.1),
        "surprise:noise": (0.07, 0.02),
        "own_short_growth:noise": (-0.33, 0.05),
        "short_growth:noise": (-0.33, 0.08),
        "short_growth:state_noise": (-0.32, 0.08),
    },
    "size": {
        "intercept": (2.49, 0.3),
        "level": (0.23, 0.1),
        "noise": (-0.82, 0.1),
        "state_noise": (-0.07, 0.1),
        "surprise_size": (-0.13, 0.1),
        "catch_up": (-0.05, 0.3),
        "often_silent": (-0.07, 0.05),
        "weekday": (1.25, 0.5),
        "own_weekday": (1.3, 0.5),
    },
    "silence": {
        "intercept": (-4.6, 0.8),
        "level": (0.07, 0.2),
        "often_silent": (0.5, 0.15),
        "weekday_silent": (3.69, 1.0),
        "weekday": (-0.13, 1.0),
        "own_weekday": (-1.39, 1.0),
        "catch_up": (0.52, 0.5),
    },
    "backlog": {
        "intercept": (-3.96, 0.6),
    },
    "shock": {
        "intercept": (-1.96, 0.3),
        "state_noise": (0.29, 0.15),
        "weekday": (-0.43, 0.4),
        "state_catch_up": (0.63, 0.3),
    },
}
WEEKLY_PRIORS: Priors = {
    "weight": {
        "short": (-1.24, 0.4),
        "medium": (-1.23, 0.4),
        "long": (-2.02, 0.4),
        "neighbours": (-2.19, 0.4),
        "state": (-2.02, 0.4),
    },
    "mean": {
        "intercept": (0.09, 0.03),
        "level": (-0.01, 0.01),
        "growth": (0.48, 0.1),
        "short_growth": (0.1, 0.3),
        "nearby_growth": (0.43, 0.08),
        "after_silence": (-1.32, 0.2),
        "surprise": (0.06, 0.05),
        "state_surprise": (0.35, 0.1),
    },
    "size": {
        "intercept": (2.84, 0.3),
        "level": (0.35, 0.1),
        "noise": (-0.52, 0.15),
        "surprise_size": (-0.23, 0.2),
    },
    "silence": {
        "intercept": (-7.11, 0.8),
        "often_silent": (0.32, 0.2),
        "weekday_silent": (2.97, 1.0),
    },
    "backlog": {
        "intercept": (-4.07, 0.6),
    },
    "shock": {
        "intercept": (-1.95, 0.3),
        "state_noise": (0.12, 0.15),
    },
}
