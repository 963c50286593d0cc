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
