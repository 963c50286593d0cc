"""The real data sets of disease mapping, as panels."""

import functools
import warnings

import spacetime_sir as sts

OPTIONS = {
    "scotland": {"expected": "expected", "covariates": {"aff": "aff"}},
    "pennsylvania": {"population": "population", "strata": "race,gender,age"},
    "ohio": {"columns": {"region": "NAME", "cases": "y"}, "population": "n", "strata": "gender,race"},
    "glasgow": {"expected": "expected", "covariates": {name: name for name in ("pm10", "jsa", "price")}},
    "new-york-city": {"population": "population", "min_population": 10},
    "georgia": {"columns": {"cases": "deaths.female"}, "population": "pop.at.risk.female", "suppressed": "0-9"},
    "dengue": {"population": "population", "covariates": {"meso_code": "meso_code"}, "start": "2001-01-01"},
    "spain": {"expected": "exp"},
}


@functools.cache
def read(shared, name, edges=None):
    folder, options = shared / "data/risk" / name, dict(OPTIONS[name])
    if name == "pennsylvania":
        options["covariates"] = {"smoking": (folder / "smoking.csv", "smoking")}
    adjacency = folder / (edges or ("edges-islands.csv" if name == "scotland" else "edges.csv"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sts.DataWarning)
        return sts.read_panel(next(folder.glob("counts.csv*")), adjacency=adjacency, cumulative=False, **options)
