import pandas as pd
import pytest
from click.testing import CliRunner
from models.endemic_epidemic import by_hand

import spacetime_sir as sts
from spacetime_sir.cli.endemic_epidemic import endemic_epidemic
from spacetime_sir.cli.main import cli

PLAIN = "plain:base=endemic-epidemic,endemic=1,own=1,imported=1,lags=1,weekday=false"


@pytest.fixture
def run(tmp_path, monkeypatch):
    panel = by_hand.simulated(days=30)
    monkeypatch.chdir(tmp_path)
    counts = panel.to_frame().drop(columns="deaths")
    counts[counts["region"] < "09"].to_csv("counts.csv", index=False)
    panel.graph.pairs().query("region < '09'").to_csv("edges.csv", index=False)

    def invoke(command, *words, code=0):
        inputs = "counts.csv --counts new --adjacency edges.csv --population 50000 --seed 1 --no-report --out out"
        result = CliRunner().invoke(cli, [command, *inputs.split(), *words])
        assert result.exit_code == code, result.output or result.exception
        return result.output

    return invoke


def test_the_keys_are_the_models_arguments():
    words = "endemic=harmonics3+trend+rain+leroux own=none imported=population+covariates cycle=52+7.5 max-order=3"
    words += " normalise=false weekday lags=2 prior=psi=gamma(2,1)"
    assert endemic_epidemic([f"--{word}" for word in words.split()]) == sts.EndemicEpidemic(
        endemic=sts.LinearPredictor(harmonics=3, trend=True, covariates=["rain"], spatial=sts.Leroux()),
        own=None,
        imported=sts.LinearPredictor(population=True, covariates="all"),
        cycle=(52, 7.5),
        max_order=3,
        normalise=False,
        weekday=True,
        lags=2,
        priors={"psi": sts.priors.Gamma(2, 1)},
    )
    assert endemic_epidemic([]) == sts.EndemicEpidemic()
    assert endemic_epidemic(["--flat"]) == sts.EndemicEpidemic(priors="flat")


@pytest.mark.filterwarnings("ignore::spacetime_sir.ConvergenceWarning")
def test_the_name_forecasts(run):
    assert "NOT CONVERGED" in run("forecast", "--models", "endemic-epidemic", "--horizon", "2", "--draws", "20")
    assert sts.load("out/fits/endemic-epidemic.nc").model == sts.EndemicEpidemic()
    assert pd.read_csv("out/forecast.csv").groupby("model_id")["location"].nunique().to_dict() == {
        "endemic-epidemic": 10
    }


def test_an_addition_is_backtested(run):
    origins = "2021-03-27:2021-03-27:1"
    output = run(
        "backtest", "--models", "plain", "--add", PLAIN, "--origins", origins, "--horizon", "2", "--workers", "1"
    )
    assert "Every fit converged" in output
    assert set(pd.read_csv("out/scores.csv")["model_id"]) == {"plain", "baseline"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("spatial=bym2", "No such option"),
        ("own=trnd", "no covariate 'trnd'"),
        ("own=bym2+icar", "Keep one"),
        ("cycle=year", "not a valid float"),
        ("flat,prior=psi=gamma(1,1)", "either flat or prior"),
    ],
)
def test_bad_keys_are_refused(run, settings, message):
    assert message in run("ladder", "--models", "a", "--add", f"a:base=endemic-epidemic,{settings}", code=2)
