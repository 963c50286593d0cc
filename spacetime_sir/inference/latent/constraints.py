"""How the fast engine enforces linear constraints C x = 0, such as the ICAR's sum to zero in each component.

spatial/car.py and spatial/walks.py state them. With the precision L L' and x = L'^-1 y, they say that y is orthogonal
to the columns of L^-1 C'. Projecting y off those *forbidden* directions is conditioning by kriging (Rue and Held 2005,
section 2.3.3), and is exact: no draw ever leaves the constraints. general/lanes.py does the same for an interaction.
"""

import numpy as np

from spacetime_sir.numerics.cholesky import Pattern, solve_lower
from spacetime_sir.numerics.compiled import internal, kernel
from spacetime_sir.numerics.elementary import add_multiple, dot

# Intrinsic priors are flat along what the constraints remove, and the factor has to exist before they act.
RIDGE = 1e-3


@internal
def forbid(pattern: Pattern, factor: np.ndarray, constraints: np.ndarray, forbidden: np.ndarray) -> float:
    """Fill ``forbidden`` with an orthonormal basis. Returns the log Jacobian of the map from the allowed y to x."""
    log_jacobian = 0.0
    for c in range(len(forbidden)):
        direction = solve_lower(pattern, factor, constraints[c])
        project(forbidden[:c], direction)
        length = np.sqrt(dot(direction, direction))
        log_jacobian -= np.log(length)
        for j in range(len(direction)):
            forbidden[c, j] = direction[j] / length
    for j in range(len(pattern.order)):
        log_jacobian -= np.log(factor[pattern.starts[j]])
    return log_jacobian


@kernel
def project(forbidden: np.ndarray, y: np.ndarray) -> None:
    for c in range(len(forbidden)):
        add_multiple(y, -dot(forbidden[c], y), forbidden[c])


@internal
def fill_out(forbidden: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> None:
    """Give an allowed y standard normal parts in the forbidden directions.

    The allowed subspace turns with theta, and a move of theta is reversible only if it starts from the whole space.
    """
    for c in range(len(forbidden)):
        add_multiple(y, rng.standard_normal(), forbidden[c])
