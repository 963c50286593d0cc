"""From awkward inputs to a finished report."""

import json
from pathlib import Path

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from data.data_samples import long_table

from spacetime_sir.cli.main import cli

MEXICO = Path(libpysal.__file__).parent / "examples" / "mexico" / "mexicojoin.shp"
HOSTILE = ["<script>alert(1)</script>", "=1+1", "$x$", "../x"]
pytestmark = [pytest.mark.slow, pytest.mark.thorough]


def ladder(out, *arguments):
    quick = ["--models", "1", "--draws", "100", "--seed", "1", "--out", out]
    result = CliRunner().invoke(cli, ["ladder", *map(str, [*arguments, *quick])], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result


@pytest.mark.parametrize("option", ["--shapes", "--adjacency"])
def test_mexico_with_hostile_names_and_a_stray_region(tmp_path, option):
    states = gpd.read_file(MEXICO)[["NAME", "geometry"]]
    states.loc[:3, "NAME"] = HOSTILE
    rates = np.r_[np.linspace(5, 60, 32), 9]
    counts = long_table(
        np.random.default_rng(1).poisson(rates[:, None], (33, 30)), [*states["NAME"], "Atlantis"], key="estado"
    )
    counts.assign(population=1e6).to_csv(tmp_path / "counts.csv", index=False)
    with pytest.warns(UserWarning, match="crs"):
        states.to_file(path := tmp_path / "map.shp")
    if option == "--adjacency":
        pairs = CliRunner().invoke(cli, ["graph", "--shapes", str(path)]).stdout
        (path := tmp_path / "pairs.csv").write_text(pairs, encoding="utf-8")
    result = ladder(out := tmp_path / "out", tmp_path / "counts.csv", option, path)

    effects = pd.read_csv(out / "effects.csv").set_index("region")["mean"]
    in_order = effects[[name.replace("=", "'=") for name in states["NAME"]]]
    assert np.corrcoef(in_order, np.log(rates[:32]))[0, 1] > 0.95
    page = (out / "report.html").read_text(encoding="utf-8")
    assert HOSTILE[0] not in page
    assert (out / "effects.gpkg").exists() == (option == "--shapes")
    # A list of pairs cannot name an island, so there the stray region is kept as one.
    kind, left_out = ("off-map", counts["new_cases"][-30:].sum()) if option == "--shapes" else ("unpaired", 0)
    stray = next(x for x in json.loads((out / "run.json").read_text())["repairs"] if x["kind"] == kind)
    assert ("Atlantis" in effects) == (kind == "unpaired")
    assert (result.stderr.count(stray["message"]), page.count(stray["message"])) == (1, 1)
    assert stray["share"] == pytest.approx(left_out / counts["new_cases"].sum())


@pytest.mark.parametrize(
    ("name", "in_the_city"), [("nyt/us-counties-to-2020-05-01.csv.gz", 1), ("jhu/us-confirmed-to-2020-07-31.csv.gz", 5)]
)
def test_the_national_files_fit(shared, tmp_path, name, in_the_city):
    ladder(
        tmp_path,
        shared / "data" / name,
        "--state",
        "all",
        "--start",
        "2020-04-02",
        "--end",
        "2020-05-01",
        "--no-report",
    )
    effects = pd.read_csv(tmp_path / "effects.csv", dtype={"region": str})
    assert np.isfinite(effects["mean"]).all()
    assert effects["region"].str[:5].isin(["36005", "36047", "36061", "36081", "36085"]).sum() == in_the_city
