"""The true parameters and effects of a simulation."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spacetime_sir.core.errors import InputError, listing
from spacetime_sir.core.panel import Panel
from spacetime_sir.core.provenance import Reading
from spacetime_sir.inference.latent.model import INTERACTION, LatentModel
from spacetime_sir.inference.latent.predictor import Predictor
from spacetime_sir.models.county.regression.projection import interaction_course
from spacetime_sir.spatial.interactions import Course


def drawn_truth(latent: LatentModel, given: Mapping[str, ArrayLike], rng: np.random.Generator) -> dict[str, ArrayLike]:
    """The parameters, with a draw from its prior of each effect that is not given."""
    effects = [*latent.terms, *[INTERACTION] * (latent.interaction is not None)]
    if wrong := [name for name in {*given} ^ {*latent.parameters} if name not in effects]:
        raise InputError(
            f"The parameters must be exactly {listing(latent.parameters, 20)}. Add or remove {listing(sorted(wrong))}."
        )
    parameters = {name: np.asarray(given[name], dtype=float) for name in latent.parameters}
    for name, value in parameters.items():
        share = name.startswith(("rho", "phi"))
        low, high = (-np.inf, np.inf) if name in latent.coefficients else (0, 1) if share else (0, np.inf)
        if not low < value < high:
            raise InputError(f"{name} must lie between {low} and {high}, not at {value}.")
    drawn = {
        name: term.field.draw(rng, {key: float(parameters[label]) for key, label in term.names.items()}).reshape(
            [len(latent.coords[dim]) for dim in term.dims]
        )
        for name, term in latent.terms.items()
    }
    if latent.interaction is not None:
        values = {name: x[None] for name, x in parameters.items()}
        course = interaction_course(latent.interaction, values, np.zeros((latent.shape[0], 1)), rng)
        cells = np.hstack(list(islice(course, latent.shape[1])))
        drawn[INTERACTION] = cells - cells.mean(axis=1, keepdims=True) * (latent.interaction.course == Course.WALK)
    truth = dict(given)
    for name, x in drawn.items():
        truth[name] = np.asarray(given.get(name, x), dtype=float)
        if np.shape(truth[name]) != x.shape:
            dims = latent.terms[name].dims if name in latent.terms else ("region", "date")
            raise InputError(
                f"{name} needs {' by '.join(map(str, x.shape))} values, one for each {' and '.join(dims)}."
            )
    return truth


def eta_of(latent: LatentModel, truth: Mapping[str, ArrayLike]) -> np.ndarray:
    one_draw = xr.Dataset(
        {name: (("chain", "draw", f"{name}_entry"), np.reshape(x, (1, 1, -1))) for name, x in truth.items()}
    )
    return Predictor(latent, one_draw).eta(np.arange(latent.offset.size)).reshape(latent.shape)


def without_observations(panel: Panel) -> Panel:
    """Less all that describes the real counts, which would be false of simulated ones."""
    return replace(
        panel,
        deaths=np.zeros_like(panel.cases),
        least_cases=None,
        most_cases=None,
        unmended={},
        extras={},
        vintages={},
        repairs=(),
        sources=(),
        reading=Reading(),
    )
