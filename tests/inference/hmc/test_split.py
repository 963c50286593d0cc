import numpy as np
from scipy.special import digamma, polygamma

from spacetime_sir.inference.hmc.split import Evaluation, SplitHMC

SHAPE, MIXING = np.array([0.7, 2.0, 30.0]), np.array([[1.0, 0.5, 0.0], [0.0, 2.0, -1.0], [0.0, 0.0, 1.0]])


def log_gammas(positions):
    logs = positions @ np.linalg.inv(MIXING)
    return Evaluation((SHAPE * logs - np.exp(logs)).sum(axis=1), (SHAPE - np.exp(logs)) @ np.linalg.inv(MIXING).T)


def test_a_corrected_approximation_leaves_the_draws_exact():
    reports = []
    sampler = SplitHMC(log_gammas, np.zeros(3), 400, np.random.default_rng(0), skewed=2)
    logs = sampler.draws(150, lambda *x: reports.append(x)).reshape(-1, 3) @ np.linalg.inv(MIXING)
    np.testing.assert_allclose(logs.mean(axis=0), digamma(SHAPE), atol=0.04)
    np.testing.assert_allclose(logs.var(axis=0), polygamma(1, SHAPE), rtol=0.06)
    assert (reports[0], reports[-1]) == ((400, 60_000), (60_000, 60_000))
