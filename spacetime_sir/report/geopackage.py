"""effects.gpkg: a table with each row's region attached, for a GIS."""

from __future__ import annotations

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from geopandas import GeoSeries


def write_geopackage(table: pd.DataFrame, shapes: GeoSeries, path: Path) -> None:
    from geopandas import GeoDataFrame

    layer = GeoDataFrame(table, geometry=shapes.loc[table["region"]].array)
    # Through memory, since GDAL reads a meaning into paths: one with a ! names a file within an archive.
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        layer.to_file(content, layer=path.stem, driver="GPKG", engine="pyogrio", index=False)
    path.write_bytes(content.getbuffer())
