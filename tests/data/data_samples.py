"""Small simulated tables and maps, and a way to read them that collects the warnings."""

import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spacetime_sir import DataWarning, read_graph, read_panel

DELAWARE = {"10001": "Kent", "10003": "New Castle", "10005": "Sussex"}
DAYS = pd.date_range("2020-03-20", periods=30)
NEW = np.random.default_rng(0).poisson([[8], [90], [12]], size=(3, 30)).astype(float) + 1
NEW[:, 0] = 1


def read(*args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        panel = read_panel(*args, **options)
    told = [str(warning.message) for warning in caught if warning.category is DataWarning]
    assert len(told) == len(panel.repairs)
    assert all(text.startswith(repair.message) for text, repair in zip(told, panel.repairs, strict=True))
    return panel


def graph_of(**options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return read_graph(**options)


def repair(panel, kind):
    return next(x for x in panel.repairs if x.kind == kind)


def decided(panel, subject):
    return next(x for x in panel.reading.decisions if x.subject == subject)


def kinds(panel):
    return {x.kind for x in panel.repairs}


def written(folder, text, name="a.csv"):
    """A file of these lines, or of this text."""
    (folder / name).write_text(text if isinstance(text, str) else "\n".join(text) + "\n", encoding="utf-8")
    return folder / name


def timed_table(times, header="date", ids=DELAWARE, key="fips", column="new_cases"):
    """The first columns of NEW, under times in any spelling."""
    times = list(times)
    counts = NEW[: len(ids), : len(times)].ravel()
    return pd.DataFrame({key: np.repeat(list(ids), len(times)), header: times * len(ids), column: counts})


def accounted(panel):
    return np.nansum(panel.cases) + sum(x.removed for x in panel.repairs)


def pairs_of(graph):
    return {frozenset(pair) for pair in graph.pairs().itertuples(index=False)}


def long_table(values=NEW, ids=DELAWARE, column="new_cases", key="fips", days=DAYS):
    values = np.asarray(values)
    dates = days[: values.shape[1]].strftime("%Y-%m-%d")
    return pd.DataFrame(
        {"date": np.tile(dates, len(ids)), key: np.repeat(list(ids), len(dates)), column: values.ravel()}
    )


def times_table(extra=(), state="Delaware", counties=DELAWARE):
    """The Times's layout. ``extra`` adds (county, fips, totals) series."""
    series = [(name, fips, NEW[i % 3].cumsum()) for i, (fips, name) in enumerate(counties.items())] + list(extra)
    rows = [
        (f"{day:%Y-%m-%d}", name, state, fips, int(total), int(total) // 50)
        for name, fips, totals in series
        for day, total in zip(DAYS, totals, strict=False)
    ]
    return pd.DataFrame(rows, columns=["date", "county", "state", "fips", "cases", "deaths"])


def squares(names="ABCD", crs="EPSG:32633", size=1000):
    """A block of squares, two to a row."""
    boxes = [shapely.box(*(size * np.array([i % 2, i // 2, i % 2 + 1, i // 2 + 1]))) for i in range(len(names))]
    return gpd.GeoDataFrame({"id": list(names)}, geometry=boxes, crs=crs)
