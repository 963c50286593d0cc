"""The data and graph commands, and bad input on the command line."""

import csv
import io
import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner
from data.data_samples import DELAWARE, NEW, long_table, squares, times_table

from spacetime_sir.cli.main import cli

HOSTILE = ["<script>alert(1)</script>", "=1+1", "$x$", "../x", "x", '@a,"b"', "\x1b[2Jy"]


def run(*arguments):
    return CliRunner().invoke(cli, [str(argument) for argument in arguments], catch_exceptions=False)


@pytest.fixture
def counts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times_table([("Unknown", "", [4] * 30)]).to_csv("counts.csv", index=False)
    pd.DataFrame({"fips": list(DELAWARE), "a:b": [1, 2, 3], "flat": 1, "few": [1, 2, None]}).to_csv("x.csv")
    return "counts.csv"


def test_data_prints_the_panel_and_tells_each_repair_once(counts):
    result = run("data", counts, "--state", "de", "--covariate", "x=x.csv:a:b", "--population", "x.csv:flat")
    assert result.stdout.splitlines()[:3] == [
        "region,date,cases,deaths",
        "10001,2020-03-20,1,0",
        f"10001,2020-03-21,{NEW[0, 1]:.0f},0",
    ]
    assert result.stderr.splitlines() == [
        "Warning: Left out cases that are assigned to no region: Unknown (DE). "
        f"[4 cases, {4 / (NEW.sum() + 4):.2%} of those read]",
        "Read counts.csv. layout: the New York Times (its headers); region: fips, county, state; date: date; "
        "cases: cases; deaths: deaths; period: days, 2020-03-20 to 2020-04-18; map: 3 regions of the built-in US map "
        "(the layout); counts: running totals (the layout; see --counts).",
        "Read x.csv. region: fips; population: flat; covariate x: a:b.",
    ]


def test_the_output_reads_back(counts, tmp_path):
    (tmp_path / "clean.csv").write_text(first := run("data", counts).stdout)
    assert run("data", "clean.csv").stdout == first


def test_graph_prints_each_pair_once(tmp_path):
    assert run("graph", "--state", "DE").stdout == "region,neighbour\n10001,10003\n10001,10005\n"
    squares().to_file(tmp_path / "m.gpkg")
    assert run("graph", "--shapes", tmp_path / "m.gpkg", "--contiguity", "rook").stdout.split()[1:] == [
        "A,B",
        "A,C",
        "B,D",
        "C,D",
    ]
    assert run("graph").exit_code == 2


def test_hostile_names_stay_text(tmp_path):
    long_table(NEW[[0, 1, 2, 0, 1, 2, 2]], ids=HOSTILE, key="region").to_csv(tmp_path / "a.csv", index=False)
    printed = {row[0] for row in csv.reader(io.StringIO(run("data", tmp_path / "a.csv").stdout))}
    assert printed == {"region", "<script>alert(1)</script>", "'=1+1", "$x$", "../x", "x", '\'@a,"b"', "[2Jy"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--deaths", "gone.csv"], ["no file gone.csv", "Check the path"]),
        (["--deaths", "."], ["is a folder"]),
        (["--state", "ZZ"], ["no US state 'ZZ'", "postal code"]),
        (["--covariate", "x=x.csv:poverty"], ["no column 'poverty'", "Its columns are fips"]),
        (["--covariate", "x.csv:flat"], ["NAME=FILE:COLUMN"]),
        (["--covariate", "x=x.csv"], ["FILE:COLUMN"]),
        (["--covariate", "x=x.csv:flat"], ["constant", "drop it"]),
        (["--covariate", "x=x.csv:few"], ["1 of the 3 regions: Sussex", "Add them"]),
        (["--population", "0"], ["positive number"]),
        (["--start", "2021-01-01"], ["no counts", "--start"]),
    ],
)
def test_bad_input_gives_one_message_and_keeps_earlier_results(counts, tmp_path, options, words):
    (tmp_path / "results").mkdir()
    (tmp_path / "results" / "ladder.csv").write_text("earlier")
    result = run("ladder", counts, *options)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert all(word in result.stderr for word in words)
    assert [path.read_text() for path in (tmp_path / "results").iterdir()] == ["earlier"]


def test_a_bundled_state_needs_no_libpysal(counts):
    code = f"import sys, spacetime_sir as s; s.read_panel({counts!r}, state='DE'); assert 'libpysal' not in sys.modules"
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], check=True)
