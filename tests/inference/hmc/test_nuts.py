import numpy as np
import pytest

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.model import Sampling
from spacetime_sir.inference.hmc.callbacks import FINITE, CompiledDensity
from spacetime_sir.inference.hmc.nuts import POSITION, sample_density, sample_nuts
from spacetime_sir.numerics.packing import pack, table_at

SDS = np.array([0.1, 1.0, 30.0])


def normal_density(size, position, gradient, value, packed):
    sds, calls = table_at(packed, 0)[0], table_at(packed, 1)[0]
    calls[0] += 1
    value[0] = 0.0
    for i in range(len(sds)):
        value[0] -= 0.5 * (position[i] / sds[i]) ** 2
        gradient[i] = -position[i] / sds[i] ** 2
    return FINITE


@pytest.fixture
def normal():
    return CompiledDensity.of(normal_density, pack(SDS, np.zeros(1)))


def start(rng):
    return rng.normal(size=3)


def sampling(draws=None, progress=lambda *_: None):
    return Sampling(seed=1, draws=draws, chains=2, engine=None, progress=progress)


def test_chains_go_on_until_they_converge_as_if_never_paused(normal):
    reports = []
    groups, statistics, problems = sample_density(
        normal, start, sampling(progress=lambda *x: reports.append(x)), first=50, tune=150, cap=100_000
    )
    length = groups["posterior"].sizes["draw"]
    assert length > 50
    assert not problems
    np.testing.assert_allclose(statistics[POSITION].sel(statistic="sd"), SDS, rtol=0.15)
    assert reports[0] == (0, 400)
    assert reports[-1] == (2 * (150 + length),) * 2
    assert sample_density(normal, start, sampling(length), tune=150)[0]["posterior"].equals(groups["posterior"])


def test_the_cap_is_reported(normal):
    assert "cap of 40" in sample_density(normal, start, sampling(), tune=100, first=20, cap=40)[2][0]


def test_an_interrupt_stops_the_chains(normal):
    counted = normal._replace(data=normal.data.copy())

    def interrupt(done, planned):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sample_density(counted, start, sampling(1_000_000, interrupt))
    made = counted.data[-1]
    sample_density(normal, start, sampling(50), tune=50)
    assert counted.data[-1] == made > 0


@pytest.mark.thorough
def test_a_term_that_is_not_finite_at_the_start_is_named():
    import pymc as pm

    with pm.Model() as model:
        pm.HalfNormal("height", pm.HalfNormal("scale"), observed=-1.0)
    with pytest.raises(InputError, match="log density of height"):
        sample_nuts(model, ["scale"], sampling(20))
