"""Fits that are shared with a forked process must come back as if they had been made here."""

import subprocess
import sys

import pytest
import small_map

import spacetime_sir as sts
from spacetime_sir.cli.quick_fits import are_quick
from spacetime_sir.inference.latent import first_run

SCRIPT = """
import os, warnings
import pandas as pd
import small_map
import spacetime_sir as sts
from spacetime_sir.cli.quick_fits import fit_in_forks
from spacetime_sir.report import forking

os.environ["SPACETIME_SIR_THREADS"] = "2"
forking.allow()
models, panel, made_here = sts.ladder(), small_map.simulated(sts.CountyModel()).panel, []
fit = lambda name: sts.fit(models[name], panel, seed=1, draws=20)
with warnings.catch_warnings(record=True) as direct_warnings:
    warnings.simplefilter("always", sts.ConvergenceWarning)
    direct = {name: fit(name) for name in models}
with warnings.catch_warnings(record=True) as shared_warnings:
    warnings.simplefilter("always", sts.ConvergenceWarning)
    shared = fit_in_forks(list(models), fit, here=lambda name: made_here.append(name) or fit(name), report=True)
assert made_here == ["2", "4"], made_here
assert list(shared) == list(direct)
for name in models:
    pd.testing.assert_frame_equal(shared[name].diagnostics(), direct[name].diagnostics())
    pd.testing.assert_frame_equal(shared[name].series(), direct[name].series())
    assert shared[name].criteria == direct[name].criteria
told = lambda raised: [str(x.message) for x in raised if "NOT CONVERGED" in str(x.message)]
assert told(shared_warnings) == told(direct_warnings)
assert len(told(shared_warnings)) == 5
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks.")
def test_forked_fits_have_the_same_numbers_and_warnings(request):
    tests = request.config.rootpath / "tests"
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tests, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_only_several_small_additive_regressions_are_quick(monkeypatch):
    monkeypatch.setattr(first_run, "cache_is_empty", lambda: False)
    panel, ladder = small_map.blank(), list(sts.ladder().values())
    assert are_quick(ladder, panel)
    assert not are_quick(ladder[:1], panel)
    assert not are_quick([*ladder, sts.CountyModel(interaction="ar1")], panel)
    assert not are_quick([*ladder, sts.Baseline()], panel)
    assert not are_quick(ladder, small_map.blank(days=5000))
    monkeypatch.setattr(first_run, "cache_is_empty", lambda: True)
    assert not are_quick(ladder, panel)
