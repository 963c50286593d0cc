"""A setup whose priors come from a fit, with as many waves or one more, by PRIME's rule."""

import copy
from typing import NamedTuple

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.fit import Fit
from spacetime_sir.models.waves.curves import PER_WAVE
from spacetime_sir.models.waves.model import priors_from
from spacetime_sir.models.waves.prime.keys import Json, safe_name
from spacetime_sir.models.waves.prime.setup import MODEL_TYPES, Setup
from spacetime_sir.priors import TruncatedNormal


class _Entry(NamedTuple):
    """One parameter's values under these keys. The last two are in bayesmod, and the others in mcmcopts."""

    cini: float
    cvini: float
    spllo: float
    splhi: float
    prior_types: str = "u"
    prior_info: tuple[float, float] = (0, 1)


def check_next_waves(setup: Setup, waves: int) -> None:
    if waves - setup.model.waves not in (0, 1) or (setup.first_generation and waves > len(MODEL_TYPES)):
        raise InputError(
            f"--next-setup is {waves}, and {setup.keys.path} has {setup.model.waves}. The next setup has as many waves "
            "or one more, and a first-generation setup has at most three."
        )


def next_setup(setup: Setup, fit: Fit, waves: int) -> tuple[str, dict[str, Json]]:
    """Its file's name and contents."""
    check_next_waves(setup, waves)
    blocks, summary, priors = copy.deepcopy(setup.keys.blocks), fit.summary(), priors_from(fit)
    mcmc, in_waves = blocks["mcmcopts"], len(priors)
    variances = [x[i] if isinstance(x, list) else x for i, x in enumerate(mcmc["cvini"])]
    given = list(map(_Entry, mcmc["cini"], variances, mcmc["spllo"], mcmc["splhi"]))
    entries = []
    for name in setup.columns[:in_waves]:
        mean, sd, prior = float(summary["mean"][name]), float(summary["sd"][name]), priors[name]
        kind = ("g", (mean, sd)) if isinstance(prior, TruncatedNormal) else ("u", (0, 1))
        entries.append(_Entry(mean, sd**2, prior.lower, prior.upper, *kind))
    if waves > setup.model.waves:  # The new wave takes all but its start from the last one's entries in the setup.
        gap = 60 + 120 * (waves - 2)
        for first in range(in_waves - PER_WAVE * len(setup.panel.regions), in_waves, PER_WAVE):
            entries += [_Entry(gap, 225, gap - 40, gap + 40, "g", (gap, 15)), *given[first + 1 : first + PER_WAVE]]
    for key, vector in zip(_Entry._fields, zip(*entries, *given[in_waves:], strict=True), strict=True):
        blocks["bayesmod" if key.startswith("prior") else "mcmcopts"][key] = list(vector)
    mcmc["gamma"] = 0.7
    label = next((name for name, count in MODEL_TYPES.items() if count == waves), f"{waves}Wave")
    if setup.first_generation:
        mcmc["model_type"] = label
    else:
        blocks["modelopts"]["num_waves"] = waves
    return f"setup_{safe_name(''.join(setup.panel.regions))}_{label}.json", blocks
