"""The waves and prime commands, as a user runs them. The setups and their counts are simulated."""

import json
import math
import re
from datetime import datetime

import h5py
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

from spacetime_sir.cli.main import cli
from spacetime_sir.core.errors import DataWarning
from spacetime_sir.models.waves.prime.setup import read_setup

DATES = pd.date_range("2020-03-11", periods=60)


def run(*words):
    return CliRunner().invoke(cli, [str(word) for word in words], catch_exceptions=False)


def counts(region):
    return np.random.default_rng(region).poisson(4000 * stats.gamma(4, scale=9).pdf(np.arange(60) + 5))


def write_setup(folder, tags="A", first_generation=False, change=lambda blocks: None):
    for region, tag in enumerate(tags):
        rows = [
            f"{date:%Y-%m-%d}{' ' if first_generation else ', '}{x}\n"
            for date, x in zip(DATES, counts(region), strict=True)
        ]
        (folder / f"{tag}.dat").write_text("".join(rows))
    entries = [(0, -30, 40, "g", [0, 3]), (0.01, 1e-5, 0.5, "u", [0, 1]), *[(4, 0.1, 50, "u", [0, 1])] * 2] * len(tags)
    entries += [(1, -30, 10, "lgm", [1, 2]), (0.5, 0, 0.99, "u", [0, 1])] * (len(tags) > 1)
    entries += [(-2, -20, 5, "u", [0, 1])] * (4 if len(tags) == 4 else 2)
    start, lowers, uppers, kinds, infos = (list(x) for x in zip(*entries, strict=True))
    incubation = {"incubation_median": 5.1, "incubation_sigma": 0.418}
    blocks = {
        "regioninfo": {"day0": "2020-03-01", "running_avg_obs": 3},
        "mcmcopts": {"logfile": "../log.txt", "nsteps": 30_000, "nfinal": 1, "gamma": 0.2, "cvini": [1] * len(start)},
        "bayesmod": {"prior_types": kinds, "prior_info": infos},
        "ppopts": {"nstart": 10_000, "nsamples": 400, "days_extra": 5, "postpred": 1, "fpredout": "cases"},
        "infopts": {"ndays": 200, "finfout": "infections"},
        "csvout": {"nskip": 100, "fnewcases": "cases", "finfcurve": "infections"},
    }
    blocks["mcmcopts"] |= {"cini": start, "spllo": lowers, "splhi": uppers}
    if first_generation:
        blocks["regioninfo"] |= {"regionname": tags, "fchain": "old_chain.h5"}
        blocks["mcmcopts"] |= {"model_type": "oneWave", "error_model_type": "addMult"}
        blocks["incopts"] = incubation
    else:
        blocks["regioninfo"] |= {"count_data": [f"{tag}.dat" for tag in tags], "region_tag": list(tags)}
        blocks["regioninfo"]["population_data"] = [0.5] * len(tags)
        blocks["bayesmod"] |= {"error_model_type": "addMult", "lpf_type": "gaussian"}
        blocks["modelopts"] = {"num_waves": 1, "useconv": 1, **incubation}
    change(blocks)
    (folder / "setup.json").write_text(json.dumps(blocks))
    return folder / "setup.json"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning:matplotlib|pyparsing")  # Old ones warn as they load.
def test_prime_s_files_are_written_beside_ours(tmp_path, monkeypatch):
    out, setup = tmp_path / "out", write_setup(tmp_path, change=lambda x: x["ppopts"].update(newdata="gone.dat"))
    result = run("prime", setup, "--out", out, "--seed", 1, "--next-setup", 2)
    assert (result.exit_code, result.stderr.count("Warning"), "gone.dat" in result.stderr) == (0, 1, True)
    table = pd.read_csv(out / "parameters.csv", index_col="parameter")
    assert list(table.index) == ["t0", "N", "k", "theta", "ln_sigma_a", "ln_sigma_m"]
    assert table["mean"]["N"] == pytest.approx(0.008, rel=0.05)
    with h5py.File(out / "A_mcmc.h5") as file:
        chain, info = file["chain"][:], file["minfo"][:]
        assert (chain.shape, info.shape, file["final_cov"].shape) == ((30_000, 6), (30_000, 3), (6, 6))
        assert file["modepost"][0] == pytest.approx(info[:, 1:].sum(axis=1).max())
    assert np.abs((chain[10_000:].mean(axis=0) - table["mean"]) / table["sd"]).max() < 0.02
    assert info[:, 2] == pytest.approx(stats.norm(0, 3).logpdf(chain[:, 0]))
    aic, bic, _ = np.loadtxt(out / "info_criteria.txt")
    assert (aic, bic) == pytest.approx((12 - 2 * info[:, 1].max(), 6 * math.log(60) - 2 * info[:, 1].max()))
    assert np.array_equal(np.loadtxt(out / "distanceCorr.txt") > 0, np.tri(6, k=-1))

    cases = pd.read_csv(out / "cases_pp.csv", index_col="#Date")
    assert list(cases["ConfirmedCases"]) == [*counts(0), *[-999] * 5]
    assert list(cases.columns[[0, 1, 20, 21, -2]]) == [
        "quantile0.025",
        "quantile0.050",
        "quantile0.975",
        "sample1",
        "sample4",
    ]
    assert (out / "cases_pp.csv").read_bytes().count(b"\r\n") == 66
    with h5py.File(out / "cases.h5") as file:
        assert list(cases["sample2"]) == pytest.approx(file["predictions"][100] * 5e5, abs=1)
    with h5py.File(out / "infections.h5") as file:
        start, size, shape, scale = chain[10_000 + 50 * 7, :4]
        stamps, rates = file["infect"][7]
    assert (datetime.fromtimestamp(stamps[0]) - datetime(2020, 3, 1)).days == int(start)
    assert rates == pytest.approx(1e6 * size * stats.gamma(shape, start, scale).pdf(int(start) + np.arange(200)))

    monkeypatch.chdir(tmp_path)
    with pytest.warns(DataWarning, match="newdata"):
        following = read_setup(out / "setup_A_twoWave.json").model
    assert (following.waves, following.priors["dt2"].mean, following.priors["N2"].upper) == (2, 60, 0.5)
    assert following.priors["t0"].sd == pytest.approx(table["sd"]["t0"])
    assert run("report", out).exit_code == 0
    assert all((out / name).is_file() for name in ("kde.pdf", "cases.pdf", "A_case_data.pdf", "log.txt", "A_mcmc.h5"))
    assert not (tmp_path / "log.txt").exists()


def test_a_first_generation_count_setup_keeps_its_units_and_says_if_unconverged(tmp_path):
    def change(blocks):
        blocks["mcmcopts"] |= {"likl_type": "negative_binomial", "error_weight": ["gaussian", 0.5, 14]}

    result = run("prime", write_setup(tmp_path, "A", True, change), "--out", tmp_path, "--draws", 30, "--no-report")
    assert "NOT CONVERGED" in result.stdout
    with h5py.File(tmp_path / "old_chain.h5") as file:
        assert "NOT CONVERGED" in file.attrs["convergence"]
        assert file["chain"][:, 1].mean() == pytest.approx(0.004, rel=0.1)
        assert set(file["chain"][:, 5]) == {-2}
    for name in ("cases_am_pp.csv", "infections_am.csv", "info_criteria.txt", "distanceCorr.txt", "log.txt"):
        assert "NOT CONVERGED" in (tmp_path / name).read_text()


@pytest.mark.slow
def test_a_fourth_region_has_errors_of_its_own_and_more_need_borders(tmp_path):
    result = run("prime", write_setup(tmp_path, "ABCD"), "--out", tmp_path / "out", "--seed", 2, "--no-report")
    assert "The fit converged" in result.stdout
    table = pd.read_csv(tmp_path / "out/parameters.csv", index_col="parameter")
    with h5py.File(tmp_path / "out/ABCD_mcmc.h5") as file:
        means = file["chain"][10_000:].mean(axis=0)
    assert means[[5, 17, 21]] == pytest.approx(table["mean"][["N[B]", "lambda", "ln_sigma_m[D]"]], rel=0.02)
    assert (tmp_path / "out/cases_D_pp.csv").is_file()

    assert "--adjacency" in run("prime", write_setup(tmp_path, "ABCDE"), "--out", tmp_path / "out").stderr
    (tmp_path / "borders.csv").write_text("region,neighbour\nA,E\nE,C\n")
    graph = read_setup(tmp_path / "setup.json", str(tmp_path / "borders.csv")).panel.graph
    assert graph.pairs().to_numpy().tolist() == [["A", "E"], ["C", "E"]]


def test_how_a_setup_was_read_is_told_with_the_borders_that_it_assumes(tmp_path):
    setup = write_setup(tmp_path, "ABC")
    lines = list(read_setup(setup).panel.reading.lines())
    assert "second generation (its keys); map: A borders B and C (as PRIME assumes" in lines[0]
    assert lines[1].endswith("A.dat. counts: new cases (PRIME's layout); period: days, 2020-03-11 to 2020-05-09.")
    assert run("prime", setup, "--groups", 1, "--out", tmp_path / "out").stderr.splitlines()[:4] == lines


def keys_of(blocks):
    return [(block, key) for block in blocks for key in blocks[block]]


def refusal(setup):
    result = run("prime", setup, "--out", setup.parent / "out")
    assert (result.exit_code, (setup.parent / "out").exists()) == (2, False)
    return result.stderr


@pytest.mark.parametrize("first_generation", [False, True])
def test_every_missing_key_is_named(tmp_path, first_generation):
    blocks = json.loads(write_setup(tmp_path, "A", first_generation).read_text())
    for block, key in keys_of(blocks):
        if key not in ("running_avg_obs", "fchain"):
            setup = write_setup(tmp_path, "A", first_generation, lambda x, block=block, key=key: x[block].pop(key))
            assert f"{block}.{key} is missing" in refusal(setup)


def test_every_wrong_length_and_unusable_value_is_named(tmp_path):
    blocks = json.loads(write_setup(tmp_path, "AB").read_text())
    for block, key in keys_of(blocks):
        value = blocks[block][key]
        wrong = [{"a": 1}, *([value[:-1], [*value, value[0]]] if isinstance(value, list) else [])]
        for bad in wrong if key not in ("nfinal", "gamma") else []:
            setup = write_setup(tmp_path, "AB", change=lambda x, b=block, key=key, bad=bad: x[b].update({key: bad}))
            assert f"{block}.{key}" in refusal(setup)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda rows: rows[:9] + rows[10:], "B.dat, row 10: 2020-03-21 follows 2020-03-19"),
        (lambda rows: rows[:5] + rows[4:], "B.dat, row 6: 2020-03-15 follows 2020-03-15"),
        (lambda rows: rows[1:], "B.dat, row 1: it starts on 2020-03-12"),
        (lambda rows: rows[:-1], "B.dat, row 59: it ends on 2020-05-08"),
        (lambda rows: ["# note", *rows[:2], "2020-03-13,nan"], "B.dat, row 4: the count 'nan'"),
        (lambda rows: [*rows[:2], "2020-03-13,1,234"], "B.dat, row 3"),
        (lambda rows: [], "B.dat has no rows"),
    ],
)
def test_a_bad_row_is_named(tmp_path, edit, message):
    setup, data = write_setup(tmp_path, "AB"), tmp_path / "B.dat"
    data.write_text("\n".join(edit(data.read_text().splitlines())))
    assert message in refusal(setup)


def test_data_in_the_working_directory_come_first_however_they_were_saved(tmp_path, monkeypatch):
    setup = write_setup(tmp_path)
    (tmp_path / "here").mkdir()
    rows = ["date;cases", *(f'"{date:%Y-%m-%d}";7 # checked' for date in DATES), ""]
    (tmp_path / "here/A.dat").write_bytes("\r\n".join(rows).encode("utf-16"))
    monkeypatch.chdir(tmp_path / "here")
    assert read_setup(setup).panel.cases.tolist() == [[7] * 60]


@pytest.mark.slow
def test_waves_ranks_forecasts_and_flags(tmp_path):
    cases = counts(0) + np.where(np.arange(60) >= 55, 150, 0)
    pd.DataFrame({"date": DATES, "region": "Town", "new_cases": cases}).to_csv(tmp_path / "counts.csv", index=False)
    out = tmp_path / "out"
    result = run("waves", tmp_path / "counts.csv", "--waves", "1,2", "--seed", 3, "--out", out)
    assert "2 by WAIC, 2 by DIC, 2 by AIC, 2 by BIC and 2 by CRPS" in result.stdout
    assert list(pd.read_csv(out / "alerts.csv")["flag"]) == ["above"]
    assert pd.read_csv(out / "forecast.csv")["horizon"].max() == 14
    assert set(pd.read_csv(out / "series.csv")["quantity"]) == {"fitted", "infections"}
    page = (out / "report.html").read_text()
    for words in ("Town: infections", "distance correlations", "parameters of wave 2", "leave the forecast band"):
        assert words in page


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["poisson", "negative-binomial"])
def test_the_ladder_says_when_waves_may_lead_by_their_likelihood_alone(tmp_path, likelihood):
    cases = np.random.default_rng(1).negative_binomial(3, 3 / (4 + counts(0)))
    pd.DataFrame({"date": DATES, "region": "Town", "new_cases": cases}).to_csv(tmp_path / "counts.csv", index=False)
    options = "--population", 100_000, "--models", "1,waves", "--likelihood", likelihood, "--seed", 1, "--no-report"
    result = run("ladder", tmp_path / "counts.csv", *options, "--out", tmp_path)
    assert set(pd.read_csv(tmp_path / "ladder.csv")["model"]) == {"1", "waves"}
    assert ("The likelihoods differ" in result.stdout) == (likelihood == "poisson")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--waves", "1,x"], "--waves is"),
        (["--no-spatial-errors"], "--likelihood gaussian"),
        (["--weights", "up"], "linear"),
    ],
)
def test_waves_refuses_flags_before_it_reads(tmp_path, flags, message):
    result = run("waves", tmp_path / "absent.csv", *flags, "--out", tmp_path)
    assert (result.exit_code, message in result.stderr) == (2, True)


@pytest.mark.thorough
@pytest.mark.parametrize("example", ["1wave", "2wave", "3wave", "2reg", "3reg"])
def test_prime_s_examples_converge(shared, tmp_path, example):
    (setup,) = (shared / "data/prime" / example).glob("*.json")
    result = run("prime", setup, "--out", tmp_path, "--seed", 5, "--no-report")
    assert "The fit converged" in result.stdout
    assert example != "3reg" or re.search(
        r"prior's bound: [^.]*the additive error \(ln_sigma_a\)", " ".join(result.stdout.split())
    )
