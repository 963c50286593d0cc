import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from report.toy import HOSTILE, exact_fit, grid_panel

import spacetime_sir as sts
from spacetime_sir.core.errors import SpacetimeSIRWarning
from spacetime_sir.core.provenance import Repair, Source
from spacetime_sir.report.folder import check_writable, output_folder
from spacetime_sir.report.rebuild import rebuild_report
from spacetime_sir.report.record import run_record
from spacetime_sir.report.terminal import ranking_text

HEADERS = {
    "ladder": "model,dic,p_d,waic,p_waic,waic_se,loo,max_rhat,min_ess,seconds,converged",
    "parameters": "model,parameter,mean,sd,median,lower,upper,ess,rhat",
    "effects": "model,region,name,mean,lower,upper,prob_positive",
    "series": "model,region,date,quantity,mean,lower,upper",
    "forecast": "model_id,reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value",
}
RECORD = run_record(grid_panel(), page="fits", seed=1)


@pytest.fixture(scope="module")
def fits():
    repair = Repair("negatives", "Totals fell twice.", cases=12, share=0.03, regions=("00001",))
    panel = grid_panel(repairs=(repair, repair), sources=(Source("counts", "a.csv", "ab" * 32),))
    return {"pooled": exact_fit(panel, pooled=True), "own": exact_fit(panel)}


def contents(folder):
    return {x.relative_to(folder).as_posix(): x.is_file() and x.read_bytes() for x in folder.rglob("*")}


def read(folder, name):
    return pd.read_csv(folder / f"{name}.csv", dtype={"region": str, "location": str})


def write(out, files):
    with output_folder(out, RECORD) as folder:
        for name, text in files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text)


def test_the_folder_holds_the_documented_tables_and_the_fits_own_numbers(fits, tmp_path):
    sts.write_results(fits, tmp_path, report=False, arguments={"counts": Path("a.csv"), "limit": np.nan})
    for name, header in HEADERS.items():
        first = (tmp_path / f"{name}.csv").read_text().splitlines()[0]
        assert first.startswith(header)
        assert "note" not in first
    assert list(read(tmp_path, "ladder")["model"]) == ["own", "pooled"]
    series, expected = read(tmp_path, "series").query("model == 'own'"), fits["own"].series()
    assert list(series["date"]) == list(expected["date"].dt.strftime("%Y-%m-%d"))
    np.testing.assert_allclose(series[["mean", "lower", "upper"]], expected[["mean", "lower", "upper"]], rtol=1e-9)
    forecast = read(tmp_path, "forecast").query("model_id == 'own'")
    np.testing.assert_allclose(forecast["value"], fits["own"].forecast().to_hubverse("own")["value"], rtol=1e-9)

    layer = gpd.read_file(tmp_path / "effects.gpkg")
    assert list(layer["region"]) == list(read(tmp_path, "effects")["region"]) == list(fits["own"].panel.regions)
    assert layer.crs == 4326
    assert list(layer.geometry) == list(fits["own"].panel.shapes)
    xr.testing.assert_identical(sts.load(tmp_path / "fits/own.nc").draws, fits["own"].draws)

    record = json.loads((tmp_path / "run.json").read_text())
    assert (record["seed"], record["arguments"]) == (1, {"counts": "a.csv", "limit": None})
    assert [(x["message"], x["share"]) for x in record["repairs"]] == [("Totals fell twice.", 0.03)]
    assert record["inputs"][0]["sha256"] == "ab" * 32
    assert set(record["files"]) == {name for name, data in contents(tmp_path).items() if data}


def test_every_table_names_the_unconverged_model_and_only_that_one(fits, tmp_path):
    mixed = fits | {"own": exact_fit(fits["own"].panel, ess=50.0)}
    sts.write_results(mixed, tmp_path, report=False, tables={"more": pd.DataFrame({"x": [1]})})
    for name in HEADERS:
        table = read(tmp_path, name)
        assert table.columns[-1] == "note"
        assert list(table["note"] == "NOT CONVERGED") == list(table.iloc[:, 0] == "own")
    assert list(read(tmp_path, "more")["note"]) == ["NOT CONVERGED"]
    assert set(gpd.read_file(tmp_path / "effects.gpkg")["note"]) == {"NOT CONVERGED"}
    assert json.loads((tmp_path / "run.json").read_text())["converged"] is False
    assert "Do not rely on Model own" in ranking_text(mixed)


def test_simulated_data_are_called_simulated(tmp_path):
    simulated = {"a": exact_fit(grid_panel(simulated=True))}
    sts.write_results(simulated, tmp_path, report=False)
    assert {note for name in HEADERS for note in read(tmp_path, name)["note"]} == {"SIMULATED DATA"}
    assert "SIMULATED DATA" in ranking_text(simulated)


def test_the_finding_names_the_winner_or_the_tie(fits):
    lead = fits["pooled"].criteria["waic"] - fits["own"].criteria["waic"]
    assert f"Model own (a rate for each region) fits best. It leads Model pooled by {lead:,.0f}" in ranking_text(fits)
    tie = " ".join(ranking_text({"a": fits["own"], "b": replace(fits["own"])}).split())
    assert "No model wins clearly" in tie
    assert "Model b is tied" in tie


def test_model_names_cannot_steer_file_names(fits, tmp_path):
    names = [*HOSTILE[3:7], "x", "X", "con"]
    sts.write_results(dict.fromkeys(names, fits["own"]), tmp_path / "out", report=False, forecasts={})
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    saved = {path.name.lower() for path in (tmp_path / "out/fits").iterdir()}
    assert len(saved) == len(names)
    assert "con.nc" not in saved


@pytest.mark.parametrize("name", ["ladder", "Ladder", "../x", "checks"])
def test_a_table_cannot_take_a_reserved_or_unsafe_name(fits, tmp_path, name):
    with pytest.raises(sts.InputError, match="cannot be named"):
        sts.write_results(fits, tmp_path, tables={name: pd.DataFrame({"x": [1]})})
    assert not contents(tmp_path)


@pytest.mark.slow
def test_no_report_imports_nothing_that_draws(tmp_path):
    script = (
        "import sys, spacetime_sir as sts; from report.toy import *;"
        f"sts.write_results({{'a': exact_fit(grid_panel())}}, {str(tmp_path)!r}, report=False);"
        "print({'matplotlib', 'esda', 'libpysal', 'spacetime_sir.report.render'} & set(sys.modules))"
    )
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "set()"


def test_a_rerun_removes_its_stale_files_and_none_of_the_users(tmp_path):
    write(tmp_path, {"a.csv": "1", "report.html": "1", "figures/x.png": "1", "fits/1.nc": "1"})
    (tmp_path / "fits/mine.nc").write_text("mine")
    (tmp_path / "notes.txt").write_text("mine")
    write(tmp_path, {"a.csv": "2"})
    after = contents(tmp_path)
    assert after.pop("run.json")
    assert after == {"a.csv": b"2", "fits": False, "fits/mine.nc": b"mine", "notes.txt": b"mine"}


def test_a_users_file_in_the_way_is_kept_under_another_name(tmp_path):
    for name in ("series.csv", "run.json"):
        (tmp_path / name).write_text("mine")
    with pytest.warns(SpacetimeSIRWarning, match="has been kept as"):
        write(tmp_path, {"series.csv": "ours"})
    write(tmp_path, {"series.csv": "ours again"})
    assert (tmp_path / "series.kept-1.csv").read_text() == (tmp_path / "run.kept-1.json").read_text() == "mine"


def test_the_list_of_earlier_files_cannot_reach_outside_the_folder(tmp_path):
    out, outside = tmp_path / "out", tmp_path / "precious.txt"
    outside.write_text("mine")
    write(out, {})
    (out / "link").symlink_to(tmp_path)
    record = json.loads((out / "run.json").read_text())
    record["files"] += ["../precious.txt", str(outside), "link/precious.txt", "", 7]
    (out / "run.json").write_text(json.dumps(record))
    write(out, {})
    assert outside.read_text() == "mine"


@pytest.mark.parametrize("fault", [KeyboardInterrupt, OSError])
@pytest.mark.parametrize("moved", [False, True])
def test_a_fault_at_any_move_leaves_the_earlier_results_whole(tmp_path, monkeypatch, fault, moved):
    write(tmp_path, {"a.csv": "1", "figures/x.png": "1"})
    (tmp_path / "b.csv").write_text("mine")
    before, move = contents(tmp_path), Path.replace
    # Three files leave, one is set aside, and four arrive.
    for failing in range(8):
        calls = iter(range(100))

        def unreliable(source, destination, calls=calls, failing=failing):
            fails = next(calls) == failing
            if moved or not fails:
                move(source, destination)
            if fails:
                raise fault

        monkeypatch.setattr(Path, "replace", unreliable)
        with pytest.raises(sts.InputError if fault is OSError else fault):
            write(tmp_path, {"a.csv": "2", "b.csv": "2", "fits/1.nc": "2"})
        assert contents(tmp_path) == before


def test_an_interrupted_report_leaves_the_earlier_results_whole(fits, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    write(tmp_path, {"ladder.csv": "earlier"})
    before = contents(tmp_path)
    monkeypatch.setattr("spacetime_sir.report.pages.fits.fits_page", interrupt)
    for out in (tmp_path, tmp_path / "new/deeper"):
        with pytest.raises(KeyboardInterrupt):
            sts.write_results(fits, out)
    assert contents(tmp_path) == before


def test_check_writable_names_the_obstacle_and_leaves_nothing(tmp_path):
    check_writable(tmp_path / "a/b")
    assert not contents(tmp_path)
    (tmp_path / "fits").write_text("mine")
    for out in (tmp_path, tmp_path / "fits", tmp_path / "fits/below"):
        with pytest.raises(sts.InputError, match="fits is a file"):
            check_writable(out)
    with pytest.raises(sts.InputError, match="Cannot write to"):
        check_writable(tmp_path / ("x" * 300))


def test_earlier_results_survive_even_if_they_cannot_be_moved_back(tmp_path, monkeypatch):
    write(tmp_path, {"a.csv": "earlier"})
    move, calls = Path.replace, iter(range(100))

    def failing_for_good(source, destination):
        if next(calls) > 1:
            raise OSError("The disk has gone")
        move(source, destination)

    monkeypatch.setattr(Path, "replace", failing_for_good)
    with pytest.raises(sts.InputError, match="The disk has gone"):
        write(tmp_path, {"a.csv": "later"})
    assert [path.read_text() for path in tmp_path.glob("earlier-results-*/a.csv")] == ["earlier"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["run!2", "a.zip!/b.zip/Łódź [1] #2 50% & it's;", "~"])
def test_any_legal_path_is_an_output_folder(fits, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setattr("spacetime_sir.report.render.write_page", lambda page, x: (x / "report.html").write_text("1"))
    check_writable(name)
    sts.write_results(fits, name, report=False)
    assert rebuild_report(name).exists()
    assert [path.name for path in tmp_path.iterdir()] == [Path(name).parts[0]]
    assert len(gpd.read_file(shutil.copy(tmp_path / name / "effects.gpkg", tmp_path), layer="effects")) == 9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("broken", "lost", "told"),
    [
        ("geopandas.GeoDataFrame.to_file", "effects.gpkg", "effects.gpkg"),
        ("spacetime_sir.report.sections.fitted.error_lines", "figures/errors.png", "The figure errors"),
        ("spacetime_sir.report.render.write_csv", "report.html", "The report"),
    ],
)
def test_a_failed_map_figure_or_page_is_told_and_costs_nothing_else(tmp_path, monkeypatch, broken, lost, told):
    def fail(*_, **__):
        raise RuntimeError("no ink")

    monkeypatch.setattr(broken, fail)
    fit = exact_fit(grid_panel(side=2))
    # Warnings are errors here, and even that must not cost the fit.
    with pytest.raises(SpacetimeSIRWarning, match=f"{told} could not be made .RuntimeError: no ink"):
        sts.write_results({"a": fit}, tmp_path, forecasts={}, report=lost != "effects.gpkg")
    xr.testing.assert_identical(sts.load(tmp_path / "fits/a.nc").draws, fit.draws)
    record = json.loads((tmp_path / "run.json").read_text())
    assert len(record["not_written"]) == 1
    assert lost not in record["files"]
    assert set(record["files"]) == {name for name, data in contents(tmp_path).items() if data}
    assert ("figures/fitted.png" in record["files"]) == lost.endswith(".png")
    if lost.endswith(".png"):
        assert "could not be drawn" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_results_are_made_in_folders_with_the_usual_permissions(tmp_path):
    """On Windows a file keeps the permissions of the folder in which it was made."""
    (tmp_path / "usual").mkdir()
    (tmp_path / "usual/a.csv").touch()
    with output_folder(tmp_path / "out", RECORD) as folder:
        (folder / "a.csv").touch()
        assert {x.stat().st_mode for x in (folder, folder.parent)} == {(tmp_path / "usual").stat().st_mode}
    assert (tmp_path / "out/a.csv").stat().st_mode == (tmp_path / "usual/a.csv").stat().st_mode


def test_an_earlier_result_that_is_held_open_is_found_before_fitting(tmp_path, monkeypatch):
    def held_open(source, _):
        raise PermissionError(13, "The file is being used by another process", str(source))

    write(tmp_path, {"a.csv": "1"})
    before = contents(tmp_path)
    check_writable(tmp_path)
    assert contents(tmp_path) == before
    monkeypatch.setattr(Path, "replace", held_open)
    with pytest.raises(sts.InputError, match="used by another process"):
        check_writable(tmp_path)
