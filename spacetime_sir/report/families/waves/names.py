"""A wave model's parameters in a reader's words. Files keep the names that ``Fit.summary`` gives."""

import re

from spacetime_sir.core.fit import Fit
from spacetime_sir.core.naming import distinct_names
from spacetime_sir.models.waves.model import waves_of
from spacetime_sir.report import wording

# For each, a few words and then its meaning.
_OF_A_WAVE = {
    "t0": ("start", "Start of the first wave's infections, in days after {day0}"),
    "dt": ("start", "Days from the first wave's start to that of wave {wave}"),
    "N": ("size", "Reported cases of wave {wave}, {unit}"),
    "k": ("shape", "Gamma shape of wave {wave}; higher is more symmetric"),
    "theta": ("scale", "Gamma scale of wave {wave}, in days"),
}
_SHARED = {
    "ln_alpha": ("dispersion", "Log of the negative binomial's size; lower is noisier"),
    "ln_tau2": ("spatial error", "Log variance of the error that neighbours share"),
    "lambda": ("spatial dependence", "How closely neighbours' errors follow each other"),
    "ln_sigma_a": ("additive error", "Log of the additive error"),
    "ln_sigma_m": ("relative error", "Log of the error in proportion to the cases"),
    "incubation_mu": ("median incubation", "Log of the median incubation in days"),
    "incubation_sigma": ("spread of incubation", "Standard deviation of the log incubation"),
}
_FEATURES = {"peak": "peak day", "ln_N": "log size", "ln_width": "log width", "ln_shape": "log shape"}
_POOLING = {"mean": "mean over the regions", "sd": "scale of the regions' differences", "rho": "likeness of neighbours"}


def _parts(fit: Fit, parameter: str) -> tuple[str, str, str]:
    """The kind, the wave's number and the region's name: ``N3[35049]`` gives N, 3 and Santa Fe."""
    name, _, region = parameter.removesuffix("]").partition("[")
    place = distinct_names(fit.panel)[region] if region else ""
    if name in _SHARED or name == "t0":
        return name, "1", place
    return re.sub(r"\d", "", name), re.sub(r"\D", "", name) or "1", place


def meaning(fit: Fit, parameter: str) -> str:
    """For the table of parameters."""
    kind, wave, _ = _parts(fit, parameter)
    if kind not in _OF_A_WAVE | _SHARED:
        feature, _, statistic = kind.rpartition("_")
        return f"Wave {wave}'s {_FEATURES[feature]}: {_POOLING[statistic]}"
    unit = "in millions" if fit.panel.population is None else "as a share of the population"
    day0 = wording.day(waves_of(fit).day0 or fit.panel.dates[0])
    return (_OF_A_WAVE | _SHARED)[kind][1].format(wave=wave, unit=unit, day0=day0)


def phrase(fit: Fit, parameter: str) -> str:
    """Within a sentence: "the size of wave 3 in Santa Fe"."""
    kind, wave, place = _parts(fit, parameter)
    what = f"{_OF_A_WAVE[kind][0]} of wave {wave}" if kind in _OF_A_WAVE else f"{_SHARED[kind][0]} ({kind})"
    return f"the {what} in {place}" if place else f"the {what}"


def label(fit: Fit, parameter: str, *, with_place: bool = True) -> str:
    """On an axis: "Santa Fe size 3"."""
    kind, wave, place = _parts(fit, parameter)
    what = (_OF_A_WAVE | _SHARED)[kind][0] + (f" {wave}" if kind in _OF_A_WAVE and waves_of(fit).waves > 1 else "")
    what = f"log {what}" if kind.startswith("ln_") or kind == "incubation_mu" else what
    return f"{place} {what}" if place and with_place else what.capitalize()
