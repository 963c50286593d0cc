"""The README's first map needs no download, and runs in a shell as it is written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from release.manual import examples

README = Path(__file__).resolve().parents[2] / "README.md"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32" or not shutil.which("sh"), reason="needs a POSIX shell")
def test_the_first_map_finds_what_the_readme_says(tmp_path):
    (code,) = [x.code for x in examples(README.read_text(encoding="utf-8")) if "sids2" in x.code]
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    run = subprocess.run(["sh", "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    # Two models tie for first place, and they put these two counties in either order.
    headline = run.stdout.partition("\n")[0]
    assert re.match(r"Risk is raised in \d+ of 100 counties, most in ", headline), run.stdout
    assert sorted(re.findall(r"(\w+) \(2\.", headline)[:2]) == ["Anson", "Northampton"], run.stdout
    assert "Warning" not in run.stderr
    assert (tmp_path / "results/report.html").exists()
    risks = pd.read_csv(tmp_path / "results/risk.csv")
    assert (len(risks), risks["observed"].sum(), risks["date"].count()) == (300, 3 * 667, 0)
