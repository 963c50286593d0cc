import pandas as pd
import pytest
import small_map
from click.testing import CliRunner

import spacetime_sir as sts
from spacetime_sir.cli.main import cli

pytestmark = pytest.mark.slow

COLUMNS = ["model", "region", "name", "date", "observed", "expected", "ratio", "mean", "lower", "upper", "prob_raised"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    panel = small_map.simulated_risks(sts.RiskModel(covariates=(), interaction="I"), quarters=8).panel
    table = panel.to_frame().drop(columns="deaths").assign(expected=panel.expected.ravel(), people=50_000)
    table = table.assign(region="r" + table["region"], zone=panel.factors["setting"].repeat(8))
    table.to_csv(folder / "counts.csv", index=False)
    table.query("date == date.max()").drop(columns="date").to_csv(folder / "undated.csv", index=False)
    pd.DataFrame(
        [(f"r{a:02}", f"r{b:02}") for a, b in panel.graph.edges] + [("r10", "r11")], columns=["from", "to"]
    ).to_csv(folder / "edges.csv", index=False)
    return folder


def run(folder, out, *flags, command="risk", counts="counts.csv"):
    inputs = [folder / counts, "--adjacency", folder / "edges.csv", "--expected", "expected", "--counts", "new"]
    return CliRunner().invoke(
        cli, [command, *map(str, inputs), "--out", str(out), "--seed", "1", "--no-report", *flags]
    )


def models_in(out):
    return {path.stem: sts.load(path).model for path in (out / "fits").glob("*.nc")}


def test_undated_counts_get_three_models_and_no_dates(folder, tmp_path):
    result = run(folder, tmp_path, "--threshold", "1.2", counts="undated.csv")
    assert result.exit_code == 0, result.output
    table = pd.read_csv(tmp_path / "risk.csv")
    assert list(table.columns[: len(COLUMNS)]) == COLUMNS
    assert table.groupby("model").size().to_dict() == {"independent": 12, "icar": 12, "bym2": 12}
    assert table["date"].isna().all()
    wanted = sts.risk_table(sts.load(tmp_path / "fits/bym2.nc"), 1.2)["prob_raised"]
    assert table.query("model == 'bym2'")["prob_raised"].tolist() == pytest.approx(wanted.tolist(), abs=1e-4)


def test_flags_compose_risk_models(folder, tmp_path):
    flags = ["--season", "zone", "--varying", "trend=region", "--prior", "rho=beta(1,1)"]
    result = run(folder, tmp_path, "--models", "main", "--add", "mine:interaction=iii,season=none,time=rw2", *flags)
    assert result.exit_code == 0, result.output
    shared = {"covariates": (), "varying": {"trend": "region"}, "priors": {"rho": sts.priors.Beta(1, 1)}}
    assert models_in(tmp_path) == {
        "main": sts.RiskModel(season="zone", **shared),
        "mine": sts.RiskModel(interaction="III", time=sts.RandomWalk(2), **shared),
    }
    assert pd.read_csv(tmp_path / "risk.csv")["date"].max() == "2016-12-31"
    assert set(pd.read_csv(tmp_path / "forecast.csv")["target_end_date"]) == {"2017-03-31"}


def test_cross_validation_finds_the_interaction(folder, tmp_path):
    result = run(folder, tmp_path, "--models", "main,I", "--cross-validate")
    assert result.exit_code == 0, result.output
    ranking = pd.read_csv(tmp_path / "ladder.csv")
    assert ranking["model"].tolist() == ["I", "main"]
    assert ranking["delta"][1] == pytest.approx(ranking["cv"].diff()[1], rel=1e-3)


def test_a_risk_model_works_in_a_backtest(folder, tmp_path):
    result = run(
        folder,
        tmp_path,
        "--models",
        "ar1",
        "--horizon",
        "1",
        "--origins",
        "2016Q2:2016Q3:1",
        "--workers",
        "1",
        command="backtest",
    )
    assert result.exit_code == 0, result.output
    assert pd.read_csv(tmp_path / "scores.csv").query("model_id == 'ar1'")["wis"].gt(0).tolist() == [True]


def test_a_users_own_model_6_takes_precedence(folder, tmp_path):
    flags = ["--population", "people", "--models", "1", "--extended", "--add", "6:base=1,spatial=none", "--draws", "20"]
    result = run(folder, tmp_path, *flags, command="ladder")
    models = models_in(tmp_path)
    assert models["6"] == sts.CountyModel(covariates=(), spatial=None), result.output
    sixth = {"covariates": (), "spatial": sts.BYM2(), "time": sts.RandomWalk(), "likelihood": "negative-binomial"}
    assert models["7"] == sts.CountyModel(varying={"lag": "region"}, **sixth)
    assert models["8"] == sts.CountyModel(interaction="ar1", **sixth)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--threshold", "0"], "relative risk above 0"),
        (["--varying", "trend"], "NAME=region"),
        (["--models", "3"], "--models"),
        (["--add", "x:smooth=3"], "has no lag"),
        (["--weekday"], "Quarterly counts have no weekday"),
    ],
)
def test_bad_flags_are_refused(folder, tmp_path, flags, message):
    result = run(folder, tmp_path / "out", *flags)
    assert result.exit_code != 0
    assert message in result.output
    assert not (tmp_path / "out").exists()
