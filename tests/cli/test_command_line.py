"""What all the commands share: their help, their warnings, their encoding and their output folder."""

import os
import re
import shlex
import subprocess
import sys
import warnings
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

import spacetime_sir as sts
from spacetime_sir.cli.main import COMMANDS, cli


def flags(name):
    return {flag for option in cli.get_command(None, name).params for flag in option.opts}


def test_every_command_is_listed_under_its_question():
    groups = CliRunner().invoke(cli, ["--help"]).output.split("\n\n")
    for name, question in COMMANDS.items():
        assert re.search(rf"^  {name}  +\w", next(x for x in groups if x.startswith(question)), re.MULTILINE)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_groups_every_option_and_ends_with_an_example_that_parses(name):
    options, _, examples = CliRunner().invoke(cli, [name, "--help"]).output.partition("\nExample:\n")
    groups = dict(re.findall(r"^(\w+) options:\n(.*?)(?:\n\n|\Z)", options, re.MULTILINE | re.DOTALL))
    assert {x for x in flags(name) if x.startswith("--")} <= set(re.findall(r"--[\w-]+", "".join(groups.values())))
    assert not re.search(r"^  [^- ]|x>=[01]\]", "".join(groups.values()), re.MULTILINE)
    homes = {"--source": "Counts", "--shapes": "Map", "--start": "Window", "--encoding": "Reading", "--seed": "Run"}
    for flag in flags(name) & set(homes) if "--source" in flags(name) else ():
        assert f"  {flag} " in groups[homes[flag]]
    lines = [shlex.split(line) for line in examples.replace("\\\n", " ").splitlines()]
    own = [words[2:] for words in lines if words[:2] == ["spacetime-sir", name]]
    assert own
    for words in own:
        cli.get_command(None, name).make_context(name, words)


@pytest.mark.parametrize("name", [x for x in COMMANDS if {"--out", "--source"} <= flags(x)])
def test_the_output_folder_is_checked_before_anything_is_read(name, tmp_path):
    (tmp_path / "taken").touch()
    result = CliRunner().invoke(cli, [name, str(tmp_path / "absent.csv"), "--out", str(tmp_path / "taken")])
    assert (result.exit_code, "taken is a file" in result.stderr) == (2, True), result.output


def test_draws_that_cannot_fit_in_memory_are_refused_before_any_is_made(tmp_path):
    counts = tmp_path / "counts.csv"
    counts.write_text("fips,date,new_cases\n" + "".join(f"10001,2020-06-{day:02},{day % 5}\n" for day in range(1, 31)))
    words = ["forecast", str(counts), "--draws", "1000000000", "--out", str(tmp_path / "out")]
    result = CliRunner().invoke(cli, words)
    assert (result.exit_code, "GB of memory" in result.stderr) == (2, True), result.output


def test_running_out_of_memory_is_told_without_a_traceback(monkeypatch):
    monkeypatch.setattr(cli.get_command(None, "report"), "callback", lambda folder: bytearray(2**60))
    result = CliRunner().invoke(cli, ["report", "results"], catch_exceptions=False)
    assert (result.exit_code, result.stderr.startswith("Error: The memory ran out.")) == (1, True)


def test_only_our_own_warnings_pass_for_ours(monkeypatch):
    def warn():
        warnings.warn("\nArviZ is undergoing a major refactor to improve flexibility", FutureWarning, stacklevel=1)
        warnings.warn_explicit("A library's own.", UserWarning, click.core.__file__, 1)
        warnings.warn("Totals fell.", sts.DataWarning, stacklevel=1)

    monkeypatch.setattr(cli.get_command(None, "report"), "callback", lambda folder: warn())
    stderr = CliRunner().invoke(cli, ["report", "results"]).stderr
    assert stderr == "Warning from click: A library's own.\nWarning: Totals fell.\n"


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_table_that_fills_the_disk_says_that_it_is_cut_short():
    with Path("/dev/full").open("w") as full:
        words = [sys.executable, "-m", "spacetime_sir", "graph", "--state", "SC"]
        done = subprocess.run(words, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode
    assert done.stderr.startswith("Error: The table was cut short: No space left on device.")
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(("chosen", "printed"), [("", "Łódź".encode()), ("cp1252", b"\\u0141\xf3d\\u017a")])
def test_any_name_can_be_printed_where_output_is_in_a_windows_code_page(chosen, printed):
    script = (
        "import sys, click; sys.stdout.reconfigure(encoding='cp1252'); from spacetime_sir.cli import main, report;"
        "report.command.callback = lambda folder: click.echo('\\u0141\\xf3d\\u017a'); main.main()"
    )
    environment = os.environ | {"PYTHONIOENCODING": chosen}
    done = subprocess.run([sys.executable, "-c", script, "report", "x"], env=environment, capture_output=True)
    assert (done.returncode, done.stdout.strip()) == (0, printed), done.stderr
