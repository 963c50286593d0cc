import tomllib
from importlib.metadata import requires
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def minimums(lines, name):
    wanted = [x for x in map(Requirement, lines) if x.name == name]
    return [Version(bound.version) for x in wanted for bound in x.specifier if bound.operator == ">="]


@pytest.mark.parametrize("name", ["openpyxl", "xlrd", "pyarrow"])
def test_pandas_accepts_our_lowest_version_of_each_reader(name):
    """pip does not enforce pandas's optional requirements, and pandas refuses a file when they are not met."""
    assert min(minimums(PROJECT["dependencies"], name)) >= max(minimums(requires("pandas"), name))
