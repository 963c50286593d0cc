"""A netCDF-4 writer for trees of plain arrays, straight through h5py.

``DataTree.to_netcdf`` takes ten times as long on a fit, and imports Dask's scheduler if that is installed.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

_NOT_A_VARIABLE = "This is a netCDF dimension but not a netCDF variable."


def write_netcdf(tree: xr.DataTree, path: Path) -> None:
    groups = {name: node.to_dataset(inherit=False) for name, node in tree.children.items()}
    if tree.depth > 1 or tree.variables or not all(map(_is_plain, groups.values())):
        tree.to_netcdf(path, engine="h5netcdf")
        return
    dimension_ids = count()
    with h5py.File(path, "w", track_order=True) as file:
        file.attrs.update(tree.attrs)
        for name, dataset in groups.items():
            _write_group(file.create_group(name, track_order=True), dataset, dimension_ids)


def _is_plain(dataset: xr.Dataset) -> bool:
    """Numbers, text and whole days, with no coordinate but the dimensions' own."""
    for name, variable in dataset.variables.items():
        values = variable.to_numpy()
        kind = values.dtype.kind
        text = kind == "U" or (kind == "O" and all(isinstance(item, str) for item in values.flat))
        days = kind == "M" and (values == values.astype("datetime64[D]")).all()
        misnamed = not isinstance(name, str) or "/" in name or (name in dataset.dims and variable.dims != (name,))
        if misnamed or not (kind in "iuf" or (values.size and (text or days))):
            return False
    attributes = [
        *dataset.attrs.values(),
        *(x for variable in dataset.variables.values() for x in variable.attrs.values()),
    ]
    return set(dataset.coords) <= set(dataset.dims) and all(type(x) in (str, int, float) for x in attributes)


def _write_group(group: h5py.Group, dataset: xr.Dataset, dimension_ids: Iterator[int]) -> None:
    group.attrs.update(dataset.attrs)
    scales, ids = {}, {}
    for dim, size in dataset.sizes.items():
        labelled = dim in dataset.variables
        if labelled:
            scale = _write_array(group, dim, dataset.variables[dim])
        else:
            scale = group.create_dataset(dim, (size,), "f4", maxshape=_limits((size,)))
        scale.make_scale(dim if labelled else f"{_NOT_A_VARIABLE}{size:10}")
        scale.attrs["_Netcdf4Dimid"] = ids[dim] = np.int32(next(dimension_ids))
        scales[dim] = scale
    for name in dataset.data_vars:
        variable = dataset.variables[name]
        stored = _write_array(group, name, variable)
        for axis, dim in enumerate(variable.dims):
            h5py.h5ds.attach_scale(stored.id, scales[dim].id, axis)
        if variable.dims:
            stored.attrs["_Netcdf4Coordinates"] = np.array([ids[dim] for dim in variable.dims])


def _write_array(group: h5py.Group, name: object, variable: xr.Variable) -> h5py.Dataset:
    values, attributes = variable.to_numpy(), dict(variable.attrs)
    if values.dtype.kind == "M":
        values = values.astype("datetime64[D]").astype(np.int64)
        attributes |= {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}
    elif values.dtype.kind in "OU":
        values = values.astype(object).astype(h5py.string_dtype())
    stored = group.create_dataset(name, data=values, maxshape=_limits(values.shape), track_order=True)
    stored.attrs.update(attributes)
    return stored


def _limits(shape: tuple[int, ...]) -> tuple[int | None, ...] | None:
    """netCDF knows an empty dimension, such as a lone region's neighbours, only as an unlimited one."""
    return None if all(shape) else tuple(size or None for size in shape)
