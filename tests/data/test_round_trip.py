"""A random panel, written in a random layout and period, is read back as it was or else refused."""

import numpy as np
import pandas as pd
import pytest
from data.data_samples import DELAWARE, read
from numpy.testing import assert_array_equal

from spacetime_sir import InputError

FREQUENCIES = {"day": "D", "week": "W-SUN", "month": "ME", "quarter": "QE", "year": "YE"}
SPELLINGS = {
    "day": ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%Y%m%d", "%d %b %Y", {"year": "%Y", "month": "%m", "day": "%d"}],
    "week": ["%Y-%m-%d", "%d.%m.%Y", "%G-W%V", "%G%V", "%G-%V", {"year": "%G", "week": "%V"}],
    "month": ["%Y-%m", "%Y%m", "%b %Y", "%b-%y", "%m/%Y", "%Y-%m-01", "01/%m/%Y", {"year": "%Y", "month": "%B"}],
    "quarter": ["%YQ%q", "Q%q %Y", "%Y-%m-%d", {"year": "%Y", "quarter": "Q%q"}],
    "year": ["%Y", "%Y-01-01", "12/31/%Y"],
}
REGIONS = [("fips", list(DELAWARE)), ("region", ["Alpha", "Beta", "Gamma", "Delta"]), ("area_code", ["E01", "E02"])]


def write_random(random, path):
    """The file's panel, as its ids, its dates and its counts."""

    def pick(choices):
        return choices[random.integers(len(choices))]

    period, (key, ids) = pick(list(FREQUENCIES)), pick(REGIONS)
    start = pd.Timestamp("1995-01-01") + pd.Timedelta(days=int(random.integers(9000)))
    dates = pd.date_range(start, periods=random.integers(4, 30), freq=FREQUENCIES[period])
    new = random.poisson(random.uniform(1, 12, (len(ids), 1)), (len(ids), len(dates))).astype(float)
    cumulative, form = period in ("day", "week") and random.random() < 0.3, pick(SPELLINGS[period])
    if not cumulative:
        new[random.random(new.shape) < 0.04] = np.nan
    numbers = pd.DataFrame(new.cumsum(axis=1) if cumulative else new, index=pd.Index(ids, name=key))
    if random.random() < 0.3:
        numbers.loc["Total"] = numbers.sum()
    mark = pick(["NA", "", "*", "-999"])
    numbers = numbers.map(lambda x: mark if np.isnan(x) else f"{x:.0f}")
    stamps = dates.to_period("Q") if period == "quarter" else dates
    layout = "long" if isinstance(form, dict) else pick(["long", "by date", "by region"])
    if layout == "by date":
        table = numbers.set_axis(pick(["", "cases_"]) + stamps.strftime(form), axis=1).reset_index()
    else:
        forms = form if isinstance(form, dict) else {pick(["date", period]): form}
        times = pd.DataFrame({name: stamps.strftime(x) for name, x in forms.items()})
        table = times.join(numbers.T)
        if layout == "long":
            column = pick(["cases", "cumulative_cases" if cumulative else "new_cases", "count"])
            table = table.melt(list(forms), var_name=key, value_name=column)
            table = table.assign(**pick([{}, {"updated": "2024-02-03"}, {"tests": 500}]))
    text = table.sample(frac=1, random_state=random).to_csv(index=False, sep=pick(",;\t"))
    path.write_text(pick(["", "Simulated counts\n\n"]) + text, encoding=pick(["utf-8", "utf-8-sig", "utf-16"]))
    # Nothing in a file says which weeks it means, so that alone is told to the reader.
    return ids, dates, new, {"weeks": "iso"} if period == "week" else {}


@pytest.mark.parametrize("seeds", [range(150), pytest.param(range(150, 1000), marks=pytest.mark.thorough)])
@pytest.mark.slow
def test_a_random_panel_comes_back_or_is_refused(tmp_path, seeds):
    refused = 0
    for seed in seeds:
        ids, dates, new, options = write_random(np.random.default_rng(seed), tmp_path / "counts.csv")
        try:
            panel = read(tmp_path / "counts.csv", **options)
        except InputError:
            refused += 1
            continue
        assert (sorted(panel.regions), panel.dates.tolist()) == (sorted(ids), dates.tolist()), f"seed {seed}"
        assert_array_equal(panel.cases[[panel.regions.index(x) for x in ids]], new, f"seed {seed}")
    assert refused < len(seeds) / 4
