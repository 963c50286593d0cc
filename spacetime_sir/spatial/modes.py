"""A spatial prior as a basis along whose vectors it is independent, for samplers that follow a gradient."""

import numpy as np
from scipy import linalg

from spacetime_sir.numerics.compiled import inlined
from spacetime_sir.spatial.fields import Field

# One basis vector. ``mode_variance`` gives the meaning of the fields.
MODE = np.dtype([(name, float) for name in ("weight", "eigenvalue", "at_one", "at_zero")])


def spatial_modes(field: Field) -> tuple[np.ndarray, np.ndarray]:
    """The MODEs, and as rows their basis vectors. The components must share one sigma, which BYM's do not."""
    first, *unstructured = field.components
    diagonal = np.ones(first.size) if first.diagonal is None else first.diagonal
    eigenvalues, vectors = linalg.eigh(first.structure.toarray(), np.diag(diagonal))
    modes = np.zeros(first.size, MODE)
    if first.diagonal is not None:
        modes["weight"], modes["eigenvalue"] = 1.0, np.maximum(eigenvalues, 0.0)
    else:
        modes["eigenvalue"] = 1.0
        modes["at_one"][first.size - first.rank :] = 1 / eigenvalues[first.size - first.rank :]
        modes["at_zero"] = 1.0 if unstructured else modes["at_one"]
    return modes, vectors.T


@inlined
def mode_variance(mode: np.record, rho: float) -> tuple[float, float]:
    """Along one basis vector when sigma is 1; and its derivative by rho."""
    precision = rho * mode.eigenvalue + 1 - rho
    variance = mode.weight / precision + rho * mode.at_one + (1 - rho) * mode.at_zero
    return variance, mode.weight * (1 - mode.eigenvalue) / precision**2 + mode.at_one - mode.at_zero
