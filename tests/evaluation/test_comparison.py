from dataclasses import replace

import numpy as np
import pytest
import small_map

import spacetime_sir as sts


@pytest.fixture(scope="module")
def fits():
    panel = small_map.simulated(sts.ladder()["4"]).panel
    return {name: sts.fit(sts.ladder()[name], panel, seed=1) for name in "134"}


def test_the_true_model_wins_by_more_than_its_error(fits):
    table = sts.compare(fits)
    assert list(table.index) == ["4", "3", "1"]
    assert table["tied"].tolist() == [True, False, False]
    differences = (fits["3"].pointwise["waic"] - fits["4"].pointwise["waic"]).to_numpy()[:, 1:]
    expected = differences.sum(), np.sqrt(differences.size) * differences.std()
    assert table.loc["3", ["delta", "delta_se"]].tolist() == pytest.approx(expected)


def test_evidence_gives_probabilities_and_takes_over_the_ranking(fits):
    evidence = {"1": np.log(6), "3": np.log(3), "4": 0.0}
    table = sts.compare({k: replace(x, criteria={"log_evidence": evidence[k]}) for k, x in fits.items()})
    assert table["probability"].to_dict() == pytest.approx({"1": 0.6, "3": 0.3, "4": 0.1})
    assert table["delta"].to_dict() == pytest.approx({"1": 0, "3": np.log(2), "4": np.log(6)})
    assert table["tied"].tolist() == [True, True, False]


@pytest.mark.parametrize("settings", [{"smooth": 3}, {"likelihood": "lognormal"}, {"as_published": True}])
def test_other_observations_or_scales_are_refused(fits, settings):
    other = sts.fit(sts.CountyModel(**settings), fits["3"].panel, seed=1)
    with pytest.raises(sts.InputError, match="different observations"):
        sts.compare({"raw": fits["3"], "other": other})


def cross_validated(fit, each, **attrs):
    """The fit, as if every count that it saw had the held-out deviance ``each``."""
    pointwise = (0 * fit.pointwise["waic"] + each).assign_attrs(attrs)
    criteria = {**fit.criteria, "cv": float(pointwise.sum()), "cv_se": 0.0}
    return replace(fit, criteria=criteria, pointwise=fit.pointwise.assign(cv=pointwise))


def test_cross_validation_takes_over_the_ranking_once_every_fit_has_it(fits):
    seen = fits["1"].pointwise["waic"].notnull().to_numpy()
    noise = np.random.default_rng(1).normal(size=seen.shape)
    refitted = {"4": cross_validated(fits["4"], 3 + noise), "1": cross_validated(fits["1"], 2.0)}
    table = sts.compare({"baseline": sts.fit(sts.Baseline(), fits["1"].panel), **refitted})
    assert (table.attrs["criterion"], list(table.index)) == ("cv", ["1", "4", "baseline"])
    expected = (1 + noise[seen]).sum(), np.sqrt(seen.sum()) * noise[seen].std()
    assert table.loc["4", ["delta", "delta_se"]].tolist() == pytest.approx(expected)
    assert sts.compare(refitted, by="waic").index[0] == "4"
    assert sts.compare(refitted | {"3": fits["3"]}).attrs["criterion"] == "waic"
    with pytest.raises(sts.InputError, match="and 3 is not"):
        sts.compare(refitted | {"3": fits["3"]}, by="cv")


def test_fits_that_held_out_other_counts_are_not_ranked(fits):
    fewer = np.ones(fits["1"].panel.cases.shape)
    fewer[0] = np.nan
    first = cross_validated(fits["1"], 1.0, held_out="cells")
    for other in (
        cross_validated(fits["4"], 1.0, held_out="regions"),
        cross_validated(fits["4"], fewer, held_out="cells"),
    ):
        with pytest.raises(sts.InputError, match="different counts held out"):
            sts.compare({"1": first, "4": other})
