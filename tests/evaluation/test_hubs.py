"""Submissions against a small hub of our own and against FluSight's rules, and other teams' files."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from evaluation.spies import counts_by

import spacetime_sir as sts
from spacetime_sir.cli.main import cli
from spacetime_sir.core.forecast import SUBMISSION_LEVELS

COLUMNS = "reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value"
SATURDAYS = list(pd.date_range("2023-09-02", periods=12, freq="7D").strftime("%Y-%m-%d"))
TARGET = "wk inc flu hosp"


def optional(*values):
    return {"required": None, "optional": list(values)}


def tasks_file(folder, ids=(), outputs=(), samples=()):
    rules = {"type": "character", "max_length": 4, "min_samples_per_task": 20, "max_samples_per_task": 20}
    rules |= {"compound_taskid_set": ["reference_date", "location", "target"], **dict(samples)}
    task = {
        "task_ids": {
            "reference_date": optional(*SATURDAYS[:8]),
            "target": optional(TARGET),
            "horizon": optional(-1, 0, 1, 2),
            "location": optional("US", "01", "02", "06"),
            "target_end_date": optional(*SATURDAYS),
            **dict(ids),
        },
        "output_type": {
            "quantile": {
                "output_type_id": {"required": [0.1, 0.5, 0.9]},
                "is_required": True,
                "value": {"type": "double", "minimum": 0},
            },
            "sample": {
                "output_type_id_params": rules,
                "is_required": False,
                "value": {"type": "integer", "minimum": 0},
            },
            **dict(outputs),
        },
        "target_metadata": [
            {"target_id": TARGET, "target_keys": {"target": TARGET}, "target_units": "count", "time_unit": "week"}
        ],
    }
    entry = {"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": [task]}
    (folder / "tasks.json").write_text(json.dumps({"rounds": [entry]}))
    return folder / "tasks.json"


def paths(regions=("01", "02", "06"), **fields):
    """Path k has k + 1000 r + 10000 h cases in region r at step h, so each value tells where it came from."""
    draws = np.arange(101.0)[:, None, None] + 1000 * np.arange(len(regions))[:, None] + 10_000 * np.arange(1, 5)
    usual = {"draws": draws, "regions": regions, "reference_date": pd.Timestamp("2023-10-07"), "total_id": "US"}
    return sts.Forecast(period="week", **(usual | fields))


def test_horizon_zero_is_one_step_ahead_and_samples_are_whole_paths(tmp_path):
    path = sts.Hub(tasks_file(tmp_path)).write(paths(), tmp_path / "hub", team_model="a_b-c")
    assert path.name == "2023-10-14-a_b-c.csv"
    assert path.read_text().splitlines()[:2] == [COLUMNS, f"2023-10-14,{TARGET},0,2023-10-14,01,quantile,0.1,10010"]
    table = pd.read_csv(path, dtype={"location": str}, parse_dates=["reference_date", "target_end_date"])
    assert ((table["target_end_date"] - table["reference_date"]).dt.days == 7 * table["horizon"]).all()
    medians = table.query("output_type == 'quantile' and output_type_id == 0.5").set_index(["location", "horizon"])
    assert medians.loc[("06", 2), "value"] == 32_050
    assert medians.loc[("US", 0), "value"] == 33_150
    samples = table.query("output_type == 'sample' and location != 'US'")
    by_id = samples.assign(path=samples["value"] % 1000).groupby("output_type_id")
    assert by_id.ngroups == 3 * 20
    assert (by_id[["path", "location", "horizon"]].nunique() == [1, 1, 3]).all(axis=None)


def test_a_later_round_and_other_hubs_conventions(tmp_path):
    late = sts.Hub(tasks_file(tmp_path)).submission(paths(), reference_date="2023-10-21")
    assert late.query("location == '01' and output_type_id == '0.5'").set_index("horizon")["value"].to_dict() == {
        -1: 10_050,
        0: 20_050,
        1: 30_050,
        2: 40_050,
    }
    mean = {"mean": {"output_type_id": {"required": None}, "is_required": True, "value": {"type": "double"}}}
    ids = {"horizon": {"required": [1, 2], "optional": None}, "age_group": optional("all")}
    hub = sts.Hub(tasks_file(tmp_path, ids, mean, {"compound_taskid_set": ["reference_date"], "type": "integer"}))
    table = hub.submission(paths())
    first = table.query("output_type == 'mean'").iloc[0]
    assert first[["reference_date", "horizon", "age_group", "value"]].tolist() == ["2023-10-07", 1, "all", 10_050]
    assert table.query("output_type == 'sample'")["output_type_id"].nunique() == 20


def test_the_horizon_is_known_before_any_fit(tmp_path):
    hub, panel = sts.Hub(tasks_file(tmp_path)), counts_by("week")
    assert [hub.horizon(panel, **x) for x in ({}, {"reference_date": "2023-10-21"}, {"most": 2})] == [3, 4, 2]
    with pytest.raises(sts.InputError, match="no round on 2023-08-12"):
        hub.horizon(panel.between(end="2023-08-05"))


def test_a_total_that_lacks_a_location_is_not_passed_off_as_the_nation(tmp_path):
    with pytest.warns(sts.DataWarning) as caught:
        table = sts.Hub(tasks_file(tmp_path)).submission(paths(("01", "02", "78")))
    assert set(table["location"]) == {"01", "02"}
    assert [str(x.message).split(",")[0][-2:] for x in caught] == ["US", "78"]


@pytest.mark.parametrize(
    ("forecast", "ids", "options", "message"),
    [
        (paths(converged=False), {}, {}, "NOT CONVERGED"),
        (paths(reference_date=pd.Timestamp("2023-10-08")), {}, {}, "no round on 2023-10-15"),
        (paths(), {}, {"reference_date": "2023-09-30"}, "not a whole number of weeks after"),
        (paths(), {}, {"target": "deaths"}, "Choose one of: wk inc flu hosp"),
        (paths(), {}, {"team_model": "../a-b"}, "TEAM-MODEL"),
        (paths(("x", "y"), total_id="total"), {}, {}, "takes none of these regions"),
        (replace(paths(), step=1, period="day"), {}, {}, "weekly, and the forecast is daily"),
        (paths(draws=-paths().draws), {}, {}, "numbers from 0"),
        (paths(draws=paths().draws[:10]), {}, {}, "from 20 to 20 samples"),
        (paths(), {"horizon": {"required": [0, 4]}}, {}, "requires the horizon 4"),
        (paths(), {"age_group": optional("0-4", "5+")}, {}, "by age_group"),
    ],
)
def test_nothing_is_written_that_the_hub_would_refuse(tmp_path, forecast, ids, options, message):
    with pytest.raises(sts.InputError, match=message):
        sts.Hub(tasks_file(tmp_path, ids)).write(forecast, tmp_path / "hub", **({"team_model": "a-b"} | options))
    assert not (tmp_path / "hub").exists()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x.assign(model_id="m"), "columns must be exactly"),
        (lambda x: x.drop(index=1), "required quantile 0.5"),
        (lambda x: x[x["output_type"] == "sample"], "required output type quantile"),
        (lambda x: pd.concat([x, x[:1]]), "repeated rows"),
        (lambda x: x.replace({"location": {"01": "1"}}), "no task for"),
        (lambda x: x.replace({"output_type_id": {"0.9": "0.8"}}), "takes no quantile 0.8"),
        (lambda x: x.assign(value=x["value"].mask(x.index == 0, 1e9)), "never fall"),
        (lambda x: x.assign(value=x["value"] + 0.5), "whole numbers"),
        (lambda x: x.assign(value=x["value"].mask(x.index == 0)), "must be numbers"),
        (lambda x: x.assign(output_type_id=[*x["output_type_id"][:-1], "99"]), "run through every horizon"),
        (lambda x: x.replace({"output_type_id": {"7": "seven"}}), "at most 4 characters"),
        (lambda x: x.assign(reference_date=x["reference_date"].mask(x["location"] == "02", SATURDAYS[0])), "than one"),
    ],
)
def test_each_broken_rule_is_found(tmp_path, spoil, message):
    hub = sts.Hub(tasks_file(tmp_path))
    assert message in " ".join(hub.problems(spoil(hub.submission(paths()))))


def test_flusights_rules_are_met(shared, tmp_path):
    file = shared / "data/seasons/flusight/tasks.json"
    hub, task = sts.Hub(file), json.loads(file.read_text())["rounds"][0]["model_tasks"][1]
    assert hub.targets == [TARGET]
    locations = task["task_ids"]["location"]["optional"]
    forecast = paths(tuple(locations[1:]))
    table = pd.read_csv(hub.write(forecast, tmp_path, team_model="a-b"), dtype=str)
    assert ",".join(table) == COLUMNS
    assert all(table[name].isin(map(str, x["optional"])).all() for name, x in task["task_ids"].items())
    assert table.groupby("output_type").size().to_dict() == {"quantile": 53 * 4 * 23, "sample": 53 * 4 * 100}
    assert sorted(set(table["output_type_id"][: 53 * 4 * 23].astype(float))) == list(SUBMISSION_LEVELS)
    assert hub.problems(table) == []
    with pytest.raises(sts.InputError, match="not a count"):
        hub.submission(forecast, "wk inc flu prop ed visits")


def team_files(folder, panel, origins, name="team-one", error=0.0, horizons=(-1, 0, 1)):
    """As FluSight writes them. Every quantile is the count that came, plus ``error``, which is thus the WIS."""
    counts = panel.to_frame().set_index(["region", "date"])["cases"]
    (folder / name).mkdir(parents=True)
    for day in panel.dates[np.array(origins) + 1]:
        cells = pd.MultiIndex.from_product(
            [panel.regions, horizons, SUBMISSION_LEVELS], names=["location", "horizon", "output_type_id"]
        ).to_frame(index=False)
        ends = day + pd.to_timedelta(7 * cells["horizon"], "D")
        values = counts[list(zip(cells["location"], ends, strict=True))].to_numpy() + error
        rows = cells.assign(
            reference_date=day, target=TARGET, target_end_date=ends, output_type="quantile", value=values
        )
        peak = rows[:1].assign(target="peak", horizon=None, target_end_date=None)
        pd.concat([rows, peak]).to_csv(folder / name / f"{day.date()}-{name}.csv", index=False, na_rep="NA")


def test_other_teams_are_scored_from_the_same_origins_on_the_same_cells(tmp_path):
    panel = counts_by("week")
    team_files(tmp_path, panel, [30, 31, 32], error=3)
    team_files(tmp_path, panel, [31, 32], "team-two", error=-50)
    with pytest.warns(sts.DataWarning, match="12 of 18 forecasts that every team made: team-two has 12"):
        result = sts.backtest({}, panel, horizon=2, levels="hub", hub_forecasts=tmp_path, seed=1, workers=1)
    assert list(result.fits["reference_date"]) == list(panel.dates[30:33])
    scores = result.scores(None, relative_to="team-one").set_index("model_id")
    assert scores["count"].tolist() == [12, 12, 12]
    assert scores["wis"].tolist()[1:] == pytest.approx([3, 50])
    ours = result.details.query("model_id == 'baseline' and location != 'total'")
    assert scores.loc["baseline", "relative_wis"] == pytest.approx(ours["wis"][6:].mean() / 3)
    pairs = result.pairwise().set_index("against")
    assert pairs.loc["team-one", "relative_wis"] == pytest.approx(ours["wis"].mean() / 3)
    assert pairs.loc["team-two", ["count", "origins", "origins_won"]].tolist() == [12, 2, 2]


def test_our_own_forecasts_score_the_same_when_read_back():
    panel, settings = counts_by("month"), {"seed": 1, "workers": 1}
    result = sts.backtest({}, panel, hub_forecasts=sts.backtest({}, panel, **settings).forecasts, **settings)
    scores = result.scores().set_index(["model_id", "horizon"])[["wis", "coverage_50", "coverage_95", "count"]]
    pd.testing.assert_frame_equal(scores.loc["baseline"], scores.loc["baseline-file"])


def test_teams_files_that_do_not_match_are_refused(tmp_path):
    panel = counts_by("week")
    team_files(tmp_path, panel, [30], horizons=[0])
    rows = pd.read_csv(next(tmp_path.rglob("*.csv")), dtype=str).assign(model_id="edited")
    for changes, message in [
        ({"hub_forecasts": rows.assign(value="inf")}, "infinite quantile"),
        ({"hub_forecasts": rows.assign(value="1,234")}, "cannot be read"),
        ({"hub_forecasts": rows.replace("quantile", "Quantile")}, "output type in .* is 'Quantile'"),
        ({"panel": counts_by("day", 280)}, "Add --weekly"),
        ({"panel": replace(panel, dates=panel.dates + pd.Timedelta(days=1))}, "other periods"),
        ({"panel": counts_by("week", regions=("x", "y"))}, "none of these regions"),
        ({"levels": [0.5, 0.123]}, "at all its levels"),
        ({"target": "deaths"}, "Choose one of: wk inc flu hosp"),
        ({"hub_forecasts": tmp_path / "absent.csv"}, "Cannot read"),
        ({"hub_forecasts": None, "target": TARGET}, "Add --hub-forecasts"),
    ]:
        with pytest.raises(sts.InputError, match=message):
            sts.backtest({}, **({"panel": panel, "hub_forecasts": tmp_path, "workers": 1} | changes))


@pytest.fixture
def command(tmp_path):
    """Runs on simulated weekly counts of three states that end on 2023-10-07, with results in tmp_path/out."""
    counts_by("week").to_frame().drop(columns="deaths").to_csv(tmp_path / "counts.csv", index=False)
    (tmp_path / "edges.csv").write_text("region,neighbour\n01,02\n02,06\n")
    usual = [
        tmp_path / "counts.csv",
        "--adjacency",
        tmp_path / "edges.csv",
        "--counts",
        "new",
        "--out",
        tmp_path / "out",
    ]
    return lambda *words: CliRunner().invoke(cli, list(map(str, [*words, *usual, "--seed", 1])))


def test_the_command_writes_a_submission_unless_the_fit_has_not_converged(command, tmp_path):
    words = ["forecast", "--hub", tasks_file(tmp_path), "--target", TARGET, "--team-model", "a-b", "--no-report"]
    result = command(*words, "--models", "baseline", "--levels", "0.5")
    assert result.exit_code == 0, result.output
    submitted = pd.read_csv(tmp_path / "out/hub/2023-10-14-a-b.csv", dtype=str).query("output_type_id == '0.5'")
    ours = pd.read_csv(tmp_path / "out/forecast.csv", dtype=str)
    assert len(ours.merge(submitted, on=["location", "target_end_date", "value"])) == len(submitted) >= 9
    result = command(*words, "--draws", 10)
    assert result.exit_code == 2
    assert "no submission is written" in result.stderr
    assert (tmp_path / "out/fits/forecaster.nc").exists()
    assert not (tmp_path / "out/hub").exists()
    for incomplete, message in ((words[:5], "Add --team-model"), (["forecast", *words[3:]], "Add --hub")):
        assert message in command(*incomplete).stderr


@pytest.mark.slow
def test_the_backtests_report_shows_the_comparison_and_is_rebuilt(command, tmp_path):
    team_files(tmp_path / "teams", counts_by("week"), [30, 31], error=2)
    truth = ["--truth", tmp_path / "counts.csv", "--levels", "0.25,0.75", "--workers", 1]
    result = command("backtest", "--models", "mean-7", "--horizon", 2, "--hub-forecasts", tmp_path / "teams", *truth)
    assert result.exit_code == 0, result.output
    ratio = pd.read_csv(tmp_path / "out/comparison.csv").query("against == 'team-one'")["relative_wis"].min()
    finding = f"is {ratio:.2f} times that of team-one"
    assert finding in " ".join(result.stdout.split())
    (tmp_path / "out/report.html").unlink()
    assert CliRunner().invoke(cli, ["report", str(tmp_path / "out")]).exit_code == 0
    assert finding in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::spacetime_sir.core.errors.DataWarning")
def test_a_backtest_on_flusights_releases_has_the_hubs_cells_and_its_baselines_score(shared):
    panel, truth = (
        sts.read_panel(shared / "data/seasons/flusight" / x) for x in ("vintages-2024-25.csv.gz", "truth.csv")
    )
    ours = sts.backtest({}, panel, truth=truth, levels="hub", seed=1, workers=1).scored()
    ours = ours.assign(reference_date=ours["reference_date"] + pd.Timedelta(days=7), horizon=ours["horizon"] - 1)
    file = shared / "reference/seasons/flusight-scores-2024-25.csv.gz"
    theirs = pd.read_csv(file, dtype={"location": str}, parse_dates=["reference_date"])
    theirs = theirs.query("model == 'FluSight-baseline' and location != 'US'")
    both = ours.merge(theirs, on=["reference_date", "location", "horizon"], suffixes=("", "_hub"))
    assert len(both) == len(ours) == len(theirs)
    # The hub's baseline has our median, but draws its spread from every earlier week.
    assert both["wis"].sum() == pytest.approx(both["wis_hub"].sum(), rel=0.05)
    assert both["wis"].corr(both["wis_hub"]) > 0.98
