import numpy as np
import pytest

import spacetime_sir as sts
from spacetime_sir.spatial.car import spatial_field
from spacetime_sir.spatial.modes import mode_variance, spatial_modes


@pytest.mark.parametrize("spatial", [sts.ICAR(), sts.ProperCAR(), sts.Leroux(), sts.BYM2(), sts.Independent()])
def test_spatial_modes_give_the_priors_covariance(spatial):
    field, rho = spatial_field(spatial, sts.Graph.from_pairs(["ab", "bc", "ac", "cd", "ef"], "abcdefg")), 0.7
    wanted = 0
    for part in field.components:
        precision = part.structure.toarray()
        if part.diagonal is not None:
            precision = rho * precision + (1 - rho) * np.diag(part.diagonal)
        wanted += part.sd({"sigma": 1, "rho": rho}) ** 2 * np.linalg.pinv(precision, rcond=1e-10)
    modes, basis = spatial_modes(field)
    variances = [mode_variance(mode, rho)[0] for mode in modes]
    np.testing.assert_allclose(basis.T * variances @ basis, wanted, atol=1e-9)
