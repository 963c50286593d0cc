"""An earlier fit as the prior of the next, by PRIME's rule.

Each wave parameter is held within three posterior standard deviations of its posterior mean. The starts are normal
there, and the rest uniform. If the next fit sees the same early counts, they are used twice.
"""

import copy
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from spacetime_sir.core.errors import ConvergenceWarning, InputError, listing
from spacetime_sir.core.fit import Fit
from spacetime_sir.core.panel import Panel
from spacetime_sir.models.waves.model import Waves
from spacetime_sir.models.waves.parameters import wave_names
from spacetime_sir.models.waves.prime.keys import safe_name
from spacetime_sir.models.waves.prime.setup import MODEL_TYPES, Setup
from spacetime_sir.priors import Prior, TruncatedNormal, Uniform


def priors_from(fit: Fit) -> dict[str, Prior]:
    if not isinstance(fit.model, Waves):
        raise InputError(f"Priors for waves come from a fit of waves, and this is {fit.model.describe()}.")
    names, priors = wave_names(fit.model.waves), dict[str, Prior]()
    for label, row in fit.summary().iterrows():
        if (name := str(label).partition("[")[0]) in names:
            mean, sd = float(row["mean"]), float(row["sd"])
            if names.index(name) % 4:
                priors[str(label)] = Uniform(max(mean - 3 * sd, 0.0), mean + 3 * sd)
            else:
                priors[str(label)] = TruncatedNormal(mean, sd, mean - 3 * sd, mean + 3 * sd)
    return priors


def earlier_fit(path: Path) -> Fit:
    """A saved fit, or the best in an output folder."""
    if not path.is_dir():
        return Fit.load(path)
    fits = [fit for fit in map(Fit.load, sorted(path.glob("fits/*.nc"))) if isinstance(fit.model, Waves)]
    if not fits:
        raise InputError(f"There is no fit of waves under {path / 'fits'}. Name a folder that waves or prime wrote.")
    return min(fits, key=lambda fit: fit.criteria["waic"])


def carried(earlier: Fit, model: Waves, panel: Panel) -> Waves:
    """The model with the earlier fit's priors on its first waves, moved to the model's own day0."""
    priors, before = priors_from(earlier), cast(Waves, earlier.model)
    same_units = (earlier.panel.population is None) == (panel.population is None)
    if set(earlier.panel.regions) != set(panel.regions) or not same_units:
        raise InputError(
            f"The earlier fit is of {listing(earlier.panel.regions)} and this one of {listing(panel.regions)}. Priors "
            "carry over between the same regions, and only if both fits or neither have populations."
        )
    if before.waves > model.waves:
        raise InputError(f"The earlier fit has {before.waves} waves. Fit at least as many, not {model.waves}.")
    if not earlier.converged:
        warnings.warn(f"The priors come from a fit that is {earlier.verdict()}", ConvergenceWarning, stacklevel=2)
    shift = ((before.day0 or earlier.panel.dates[0].date()) - (model.day0 or panel.dates[0].date())).days
    for name, x in priors.items():
        if name.partition("[")[0] == "t0" and isinstance(x, TruncatedNormal):
            priors[name] = TruncatedNormal(x.mean + shift, x.sd, x.lower + shift, x.upper + shift)
    return replace(model, priors={**model.priors, **priors})


def check_next_waves(setup: Setup, waves: int) -> None:
    if waves - setup.model.waves not in (0, 1) or (setup.first_generation and waves > len(MODEL_TYPES)):
        raise InputError(
            f"--next-setup is {waves}, and {setup.keys.path} has {setup.model.waves}. The next setup has as many waves "
            "or one more, and a first-generation setup has at most three."
        )


def next_setup(setup: Setup, fit: Fit, waves: int) -> tuple[str, dict[str, Any]]:
    """The name and the contents of a setup that starts from this fit, with as many waves or one more."""
    check_next_waves(setup, waves)
    blocks, summary = copy.deepcopy(setup.keys.blocks), fit.summary()
    mcmc, in_waves = blocks["mcmcopts"], 4 * setup.model.waves * len(setup.panel.regions)
    variances = [x[i] if isinstance(x, list) else x for i, x in enumerate(mcmc["cvini"])]
    given = [(*row, "u", [0, 1]) for row in zip(mcmc["cini"], variances, mcmc["spllo"], mcmc["splhi"], strict=True)]
    entries: list[tuple[Any, ...]] = []
    for i, name in enumerate(setup.columns[:in_waves]):
        mean, sd = (float(summary[x][name]) for x in ("mean", "sd"))
        lower, prior = (max(mean - 3 * sd, 0.0), ("u", [0, 1])) if i % 4 else (mean - 3 * sd, ("g", [mean, sd]))
        entries.append((mean, sd**2, lower, mean + 3 * sd, *prior))
    if waves > setup.model.waves:
        gap = 60 + 120 * (waves - 2)
        for first in range(in_waves - 4 * len(setup.panel.regions), in_waves, 4):
            entries += [(gap, 225, gap - 40, gap + 40, "g", [gap, 15]), *given[first + 1 : first + 4]]
    vectors = [list(vector) for vector in zip(*entries, *given[in_waves:], strict=True)]
    mcmc |= dict(zip(("cini", "cvini", "spllo", "splhi"), vectors, strict=False)) | {"gamma": 0.7}
    blocks["bayesmod"] |= {"prior_types": vectors[4], "prior_info": vectors[5]}
    label = next((name for name, count in MODEL_TYPES.items() if count == waves), f"{waves}Wave")
    if setup.first_generation:
        mcmc["model_type"] = label
    else:
        blocks["modelopts"]["num_waves"] = waves
    return f"setup_{safe_name(''.join(setup.panel.regions))}_{label}.json", blocks
