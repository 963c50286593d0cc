"""Input past a limit is refused before it is held in memory."""

import gzip
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
from data.data_samples import graph_of, read

from spacetime_sir import InputError
from spacetime_sir.data.tables import files

ROWS = b"2020-01-01,10001,1\n" * 500_000


def refused(message, call, **options):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            call(**options)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_a_gzip_that_unpacks_to_gigabytes(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(ROWS) * 500)
    refused("limit", read, counts=tmp_path / "a.csv.gz")


def test_a_zip_or_workbook_that_unpacks_to_far_more_than_its_size(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive, archive.open("a.shp", "w") as file:
        for _ in range(21):
            file.write(bytes(10_000_000))
    refused("limit", read, counts=tmp_path / "a.zip")
    refused("limit", graph_of, shapes=tmp_path / "a.zip")


def test_a_huge_file(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(files.MAX_BYTES + 1)
    refused("limit of 1,500 MB", read, counts=tmp_path / "a.csv")


@pytest.mark.parametrize(
    "content",
    [b"x" * 2_000_000, b"date,cases" + b",x" * 30_000 + b"\n", b"date,cases\n" + b"\n" * 21_000_000],
    ids=["line", "columns", "rows"],
)
def test_too_long_a_line_and_too_many_columns_or_rows(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content)
    refused("limit", read, counts=tmp_path / "a.csv")


def test_too_many_cells():
    dates = pd.date_range("2000-01-01", periods=5000)
    refused(
        "limit of 20,000,000 cells", read, counts=pd.DataFrame({"date": dates, "region": np.arange(5000), "cases": 1})
    )
