"""Fits saved by any release open whole. make_fixtures.py adds those of a new format version."""

import json
from pathlib import Path

import numpy as np
import pytest

import spacetime_sir as sts
from spacetime_sir.core.model import Model
from spacetime_sir.core.storage import FORMAT_VERSION

pytestmark = pytest.mark.slow

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.filterwarnings("ignore:The covariate mobility has no value")
@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*/*.nc")), ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_saved_fit_opens_whole(path):
    fit, held = sts.load(path), json.loads(path.with_suffix(".json").read_text())
    assert fit.panel.simulated
    assert np.nansum(fit.panel.cases) == held["cases"]
    assert dict(fit.criteria) == pytest.approx(held["criteria"], nan_ok=True)
    assert fit.summary()["mean"].to_dict() == pytest.approx(held["means"])
    if held["quantities"]:
        assert set(fit.series()["quantity"]) >= set(held["quantities"])
    assert np.isfinite(fit.forecast(2, draws=50).draws).all()


def test_every_family_has_a_fixture_in_the_current_format():
    public = [getattr(sts, name) for name in sts.__all__]
    families = {x for x in public if isinstance(x, type) and issubclass(x, Model)}
    assert {type(sts.load(path).model) for path in FIXTURES.glob(f"format-{FORMAT_VERSION}/*.nc")} == families
