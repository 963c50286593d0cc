import pandas as pd
import pytest
from click.testing import CliRunner

import spacetime_sir as sts
from spacetime_sir.cli.inputs import Inputs
from spacetime_sir.cli.main import cli
from spacetime_sir.cli.unmapped import read_unmapped


@pytest.fixture
def counts(tmp_path):
    """Two pairs of neighbouring states, and Hawaii. Ten days are too few for either command."""
    states, dates = ["Maine", "New Hampshire", "Oregon", "Idaho", "Hawaii"], pd.date_range("2020-03-01", periods=10)
    table = pd.MultiIndex.from_product([states, dates], names=["state", "date"]).to_frame(index=False)
    table.assign(cases=[-1] + [5] * 49).to_csv(tmp_path / "counts.csv", index=False)
    return tmp_path / "counts.csv"


def test_only_the_notes_on_neighbours_are_dropped(counts):
    inputs = Inputs({"counts": counts, "cumulative": False})
    with pytest.warns(sts.DataWarning) as usual:
        mapped = inputs.read()
    with pytest.warns(sts.DataWarning) as fewer:
        unmapped = read_unmapped(inputs)
    assert {x.kind for x in mapped.repairs} - {x.kind for x in unmapped.repairs} == {"islands", "components"}
    assert len(usual) - 2 == len(fewer) == len(unmapped.repairs)


@pytest.mark.parametrize(("command", "refusal"), [("statespace", "whole weeks"), ("meld", "active and recovered")])
def test_the_commands_say_nothing_of_islands(counts, tmp_path, command, refusal):
    result = CliRunner().invoke(cli, [command, str(counts), "--counts", "new", "--out", str(tmp_path / "out")])
    assert refusal in " ".join(result.stderr.split())
    assert "island" not in result.stderr
    assert "neighbour" not in result.stderr
