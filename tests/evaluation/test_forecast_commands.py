import json
from dataclasses import replace

import pandas as pd
import pytest
from click.testing import CliRunner
from models.forecaster.epidemics import FIRST_SUNDAY, counts

from spacetime_sir.cli.main import cli
from spacetime_sir.data.geography.maps import county_panel
from spacetime_sir.evaluation import backtesting

HUB_COLUMNS = "model_id,reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value"


@pytest.fixture
def command(tmp_path):
    """Runs on simulated counts for Delaware that end on Tuesday 2021-05-04, with results in tmp_path/out."""
    panel = county_panel("DE", pd.date_range(FIRST_SUNDAY, periods=59))
    panel = replace(panel, cases=counts(3e-4 * panel.population[:, None] + panel.cases))
    panel.to_frame().to_csv(tmp_path / "counts.csv", index=False)
    shared = [str(tmp_path / "counts.csv"), "--state", "DE", "--counts", "new", "--out", str(tmp_path / "out")]
    return lambda text: CliRunner().invoke(cli, [*text.split(), *shared])


def table(tmp_path, name):
    return pd.read_csv(tmp_path / "out" / f"{name}.csv", dtype={"location": str})


def test_forecast_writes_the_hub_table_with_the_state_total(command, tmp_path):
    result = command("forecast --horizon 28 --seed 1 --no-report")
    assert result.exit_code == 0, result.output
    rows = table(tmp_path, "forecast")
    assert ",".join(rows) == HUB_COLUMNS
    assert len(rows) == 4 * 28 * 7
    assert set(rows["location"]) == {"10", "10001", "10003", "10005"}
    median = rows.query("location == '10' and horizon == 1 and output_type_id == 0.5")["value"].item()
    assert f"Wed 2021-05-05     {median:.0f}" in result.stdout
    assert table(tmp_path, "ladder")["max_rhat"].item() <= 1.01


def test_weekly_forecasts_of_unlike_models_start_after_the_last_saturday(command, tmp_path):
    result = command("forecast --weekly --models forecaster,baseline,2 --draws 20 --no-report")
    assert result.exit_code == 0, result.output
    assert "after Saturday 2021-05-01" in result.stderr
    assert "NOT CONVERGED" in result.stdout
    rows = table(tmp_path, "forecast")
    assert set(rows["model_id"]) == {"forecaster", "baseline", "2"}
    assert set(rows["target_end_date"]) == {"2021-05-08", "2021-05-15", "2021-05-22", "2021-05-29"}
    assert set(rows.loc[rows["note"].notna(), "model_id"]) == {"forecaster", "2"}


@pytest.mark.slow
def test_backtest_writes_its_folder_and_report_rebuilds_the_page(command, tmp_path):
    result = command("backtest --origins 2021-04-10:2021-04-26:8 --horizon 3 --draws 20 --workers 1")
    assert result.exit_code == 0, result.output
    assert "NOT CONVERGED: 3 of 3 fits of forecaster" in result.stdout
    assert ",".join(table(tmp_path, "scores")).startswith("model_id,horizon,wis,relative_wis,coverage_50,coverage_95")
    assert len(table(tmp_path, "forecast")) == 2 * 3 * 4 * 3 * 7
    out = tmp_path / "out"
    assert json.loads((out / "run.json").read_text())["converged"] is False
    figures = {path.stem for path in (out / "figures").iterdir()}
    assert {"wis-by-horizon", "wis-by-date", "wis-map-forecaster", "coverage", "pit-forecaster"} <= figures
    page = (out / "report.html").read_text(encoding="utf-8")
    (out / "report.html").unlink()
    assert CliRunner().invoke(cli, ["report", str(out)]).exit_code == 0
    assert (out / "report.html").read_text(encoding="utf-8").split("<img")[0] == page.split("<img")[0]
    assert "NOT CONVERGED" in page
    assert "revisions" in page


def test_the_same_command_resumes_after_an_interrupt(command, tmp_path, monkeypatch):
    text, ran, run_trial = (
        "backtest --origins 2021-04-10:2021-04-26:8 --models mean-7 --workers 1 --no-report",
        [],
        backtesting.run_trial,
    )

    def interrupted_once(trial):
        ran.append(trial)
        if len(ran) == 3:
            raise KeyboardInterrupt
        return run_trial(trial)

    monkeypatch.setattr(backtesting, "run_trial", interrupted_once)
    first = command(text)
    assert first.exit_code == 130
    assert not (tmp_path / "out/scores.csv").exists()
    second = command(text)
    assert "Resuming: 2 of 6" in second.stderr
    assert len(ran) == 7
    assert not (tmp_path / "out/unfinished-backtest").exists()


@pytest.mark.parametrize("text", ["backtest --origins 2021-04-11 --weekly", "forecast --horizon 0"])
def test_bad_options_exit_with_one_message_and_no_folder(command, tmp_path, text):
    result = command(text)
    assert result.exit_code == 2
    assert result.stderr.count("Error:") == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_daily_forecast_leads_with_its_weeks_whatever_the_levels(command, tmp_path):
    result = command("forecast --horizon 15 --models last-week --levels 0.3,0.7 --seed 1")
    assert result.exit_code == 0, result.output
    assert set(table(tmp_path, "forecast")["output_type_id"]) == {0.3, 0.7}
    first, second = table(tmp_path, "forecast_weeks").query("location == '10'").itertuples()
    assert result.stdout.splitlines()[2].split()[:3] == ["Tue", "2021-05-11", f"{first.median:,.0f}"]
    assert f"is {first.prob_rising:.0%}." in " ".join(result.stdout.split())
    page = tmp_path / "out/report.html"
    headline = f"and {second.median:,.0f} in the week to 18 May 2021 (95% interval {second.lower:,.0f} to"
    assert headline in page.read_text(encoding="utf-8")
    assert {"forecast-weeks", "forecast-rising"} <= {path.stem for path in (tmp_path / "out/figures").iterdir()}
    page.unlink()
    assert CliRunner().invoke(cli, ["report", str(tmp_path / "out")]).exit_code == 0
    assert headline in page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "median"), [("--end 2024-01-27", 30), ("--end 2024-01-27 --where as_of=2024-02-07", 41), ("", 50)]
)
def test_a_forecast_from_a_past_date_uses_the_release_of_that_date(tmp_path, words, median):
    releases = {"2024-01-31": [10, 30, 20, 30], "2024-02-07": [10, 30, 20, 41, 50]}
    weeks = pd.date_range("2024-01-06", periods=5, freq="7D").date
    rows = [f"{as_of},{weeks[i]},north,{x}" for as_of, own in releases.items() for i, x in enumerate(own)]
    (tmp_path / "counts.csv").write_text("\n".join(["as_of,date,region,cases", *rows]))
    usual = f"--counts new --models baseline --horizon 1 --levels 0.5 --no-report {words}".split()
    result = CliRunner().invoke(cli, ["forecast", str(tmp_path / "counts.csv"), *usual, "--out", str(tmp_path / "out")])
    assert result.exit_code == 0, result.output
    assert table(tmp_path, "forecast")["value"].item() == median
    assert ("as released on 2024-01-31" in result.stderr) == (median == 30)
