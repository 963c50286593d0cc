import numpy as np
import nutpie
import pytest
from numba import carray

from spacetime_sir.core.errors import InputError
from spacetime_sir.core.model import Sampling
from spacetime_sir.inference.hmc.callbacks import FINITE, CompiledDensity
from spacetime_sir.inference.hmc.nuts import POSITION, sample_density, sample_nuts
from spacetime_sir.numerics.packing import locations_dtype, pack, vector_at

SDS = np.array([0.1, 1.0, 30.0])
WHERE = locations_dtype(["sds", "calls"])


def normal_density(size, position, gradient, value, packed):
    at = carray(packed, 1, WHERE)[0]
    sds, calls = vector_at(at.sds, np.float64), vector_at(at.calls, np.int64)
    calls[0] += 1
    value[0] = 0.0
    for i in range(len(sds)):
        value[0] -= 0.5 * (position[i] / sds[i]) ** 2
        gradient[i] = -position[i] / sds[i] ** 2
    return FINITE


@pytest.fixture(scope="module")
def normal():
    return CompiledDensity.of(normal_density, pack(sds=SDS, calls=np.zeros(1, np.int64)))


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


LOW_RANK = {"first": 50, "tune": 150, "cap": 100_000, "low_rank": True}


@pytest.fixture(scope="module")
def by_the_internals(normal):
    return sample_density(normal, start, sampling(), **LOW_RANK).groups["posterior"]


@pytest.mark.parametrize("change", ["later release", "moved model", "changed model", "no progress hook"])
def test_the_public_route_gives_the_same_draws_when_nutpies_internals_fail(
    normal, by_the_internals, change, monkeypatch
):
    if change == "later release":
        monkeypatch.setattr(nutpie, "__version__", "9.0.0")
    elif change == "moved model":
        monkeypatch.delattr(nutpie.compile_pymc, "CompiledPyMCModel")
    elif change == "changed model":
        monkeypatch.setattr(nutpie.compile_pymc.CompiledPyMCModel, "_make_model", lambda self, start, more: None)
    else:
        monkeypatch.delattr(nutpie, "_lib")
    found = sample_density(normal, start, sampling(), **LOW_RANK)
    assert not found.problems
    assert found.groups["posterior"].sizes["draw"] > 50
    np.testing.assert_array_equal(found.groups["posterior"][POSITION], by_the_internals[POSITION])


def test_the_cap_is_reported(normal):
    assert "cap of 40" in sample_density(normal, start, sampling(), tune=100, first=20, cap=40)[2][0]


def test_an_interrupt_stops_the_chains(normal):
    counted = normal._replace(data=pack(sds=SDS, calls=(calls := np.zeros(1, np.int64))))

    def interrupt(done, planned):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sample_density(counted, start, sampling(1_000_000, interrupt))
    made = calls[0]
    sample_density(normal, start, sampling(50), tune=50)
    assert calls[0] == made > 0


@pytest.mark.thorough
def test_a_term_that_is_not_finite_at_the_start_is_named():
    import pymc as pm

    with pm.Model() as model:
        pm.HalfNormal("height", pm.HalfNormal("scale"), observed=-1.0)
    with pytest.raises(InputError, match="log density of height"):
        sample_nuts(model, ["scale"], sampling(20))
