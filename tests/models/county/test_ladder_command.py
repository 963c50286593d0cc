import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner

import spacetime_sir as sts
from spacetime_sir.cli.main import COMMANDS, cli
from spacetime_sir.models.county.demo import simulated_epidemic


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder, panel = tmp_path_factory.mktemp("inputs"), simulated_epidemic(1).panel.between(end="2020-04-14")
    panel.to_frame().to_csv(folder / "simulated.csv", index=False)
    pd.DataFrame({"fips": panel.regions, "x": panel.covariates["deprivation"]}).to_csv(folder / "x.csv", index=False)
    return [str(folder / "simulated.csv"), "--state", "SC", "--counts", "new", "--covariate", f"x={folder}/x.csv:x"]


def ladder(inputs, out, *flags):
    return CliRunner().invoke(cli, ["ladder", *inputs, "--out", str(out), "--seed", "1", "--no-report", *flags])


@pytest.mark.slow
def test_the_demo_finds_the_simulated_truth(tmp_path):
    result = CliRunner().invoke(cli, ["demo", "--out", str(tmp_path)])
    assert result.exit_code == 0, result.output
    assert "SIMULATED" in result.stdout
    assert pd.read_csv(tmp_path / "ladder.csv")["model"].iloc[0] == 4
    truth = pd.read_csv(tmp_path / "truth.csv")
    assert truth["truth"].between(truth["lower"], truth["upper"]).mean() > 0.8
    assert "simulated" in (tmp_path / "report.html").read_text().lower()
    forecast = pd.read_csv(tmp_path / "forecast.csv")
    assert forecast.groupby("model_id")["location"].nunique().tolist() == [47] * 5


@pytest.mark.slow
def test_flags_compose_models_that_join_the_ladder(inputs, tmp_path):
    added = "mine:spatial=bym2,time=rw1,weekday,covariates=none,prior=lag=normal(0.5,1)"
    shared = ["--likelihood", "negative-binomial", "--prior", "x=student-t(3,0,1)", "--sensitivity", "0.1,0.5"]
    result = ladder(inputs, tmp_path, "--models", "3", "--add", added, *shared)
    assert result.exit_code == 0, result.output
    assert sts.load(tmp_path / "fits/mine.nc").model == sts.CountyModel(
        spatial=sts.BYM2(),
        time=sts.RandomWalk(1),
        weekday=True,
        covariates=(),
        likelihood="negative-binomial",
        priors={"lag": sts.priors.Normal(0.5, 1)},
    )
    assert sts.load(tmp_path / "fits/3.nc").model.priors == {"x": sts.priors.StudentT(3, 0, 1)}
    assert set(pd.read_csv(tmp_path / "sensitivity.csv")["asymptomatic_share"]) == {0.1, 0.5}


def test_repeated_models_are_left_out_with_a_message(inputs, tmp_path):
    result = ladder(inputs[:-2], tmp_path, "--spatial", "none")
    assert "Model 3 is left out" in result.stderr
    assert "Model 5 is left out" in result.stderr
    assert sorted(pd.read_csv(tmp_path / "ladder.csv")["model"]) == [1, 2, 4]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--models", "9"], "Choose one of: 1, 2"),
        (["--add", "a:spatial=car"], "proper-car"),
        (["--add", "3:spatial=bym"], "already"),
        (["--add", "a:smooth=3"], "3-day means"),
        (["--prior", "lag=normal(0)"], "normal(mean,sd)"),
        (["--prior", "lagg=normal(0,1)"], "lagg"),
        (["--sensitivity", "1.5"], "below 1"),
        (["--draws", "3"], "10 or more"),
        (["--start", "2021-01-01"], "2020-04-14"),
    ],
)
def test_bad_input_exits_2_and_leaves_earlier_results(inputs, tmp_path, flags, message):
    (tmp_path / "ladder.csv").write_text("earlier")
    result = ladder(inputs, tmp_path, *flags)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_help_loads_no_heavy_library():
    script = (
        "import sys; from spacetime_sir.cli.main import cli, COMMANDS\n"
        "for name in COMMANDS: cli([name, '--help'], standalone_mode=False)\n"
        "sys.exit(sorted({'pandas', 'numba', 'scipy', 'xarray', 'matplotlib'} & set(sys.modules)) or 0)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("Usage:") == len(COMMANDS)


@pytest.mark.thorough
def test_the_run_that_compiles_gives_the_same_numbers_as_the_next(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    for out in ("cold", "warm"):
        subprocess.run(
            [sys.executable, "-m", "spacetime_sir", "demo", "--no-report", "--out", tmp_path / out], check=True
        )
    assert (tmp_path / "cold/parameters.csv").read_text() == (tmp_path / "warm/parameters.csv").read_text()
