from dataclasses import replace

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import small_map

import spacetime_sir as sts
from spacetime_sir import priors
from spacetime_sir.core.provenance import Repair


@pytest.fixture(scope="module")
def fit():
    model = sts.CountyModel(spatial=sts.BYM2(), time=sts.RandomWalk(), priors={"lag": priors.Normal(0, 1)})
    panel = replace(small_map.simulated(model).panel, repairs=(Repair("kind", "Ünïcode", 1, 0.1, ("01",)),))
    return sts.fit(model, panel, seed=1)


def test_a_saved_fit_comes_back_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = sts.load(tmp_path / "fit.nc")
    assert (loaded.model, loaded.criteria, loaded.seed) == (fit.model, fit.criteria, fit.seed)
    assert (loaded.panel.graph, loaded.panel.repairs) == (fit.panel.graph, fit.panel.repairs)
    assert loaded.panel.simulated
    for table in ("diagnostics", "effects", "series"):
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(fit, table)(), check_exact=True)
    with pytest.warns(sts.DataWarning, match="holds its last one"):
        np.testing.assert_array_equal(loaded.forecast(3).draws, fit.forecast(3).draws)
    assert sts.compare({"saved": loaded, "fresh": fit})["delta"].tolist() == [0, 0]


def test_a_lone_region_is_saved_with_no_pair_of_neighbours(tmp_path):
    panel = sts.Panel(
        graph=sts.Graph.from_pairs([], ["a"]), dates=pd.date_range("2020-06-01", periods=9), cases=[[5] * 9]
    )
    sts.fit(sts.Baseline(), panel, seed=1).save(tmp_path / "fit.nc")
    assert sts.load(tmp_path / "fit.nc").panel.graph == panel.graph
    with h5py.File(tmp_path / "fit.nc") as file:
        assert file["panel/pair"].maxshape == (None,)  # As netCDF's own library writes an empty dimension.


def test_arviz_opens_a_saved_fit(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    ess = az.ess(az.from_netcdf(tmp_path / "fit.nc"), var_names=["lag"])
    assert float(ess["lag"]) == pytest.approx(fit.summary().loc["lag", "ess"])


def test_a_newer_or_damaged_file_gets_a_clear_error(fit, tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(sts.InputError, match="no file"):
        sts.load(path)
    fit.save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(sts.InputError, match="Upgrade"):
        sts.load(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(sts.InputError, match="damaged"):
        sts.load(path)
