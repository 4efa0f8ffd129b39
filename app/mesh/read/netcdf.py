"""The variables of a netCDF file: SciPy reads the classic kinds, and h5py version 4."""

import io
from collections.abc import Callable
from typing import Any, NamedTuple

import h5py
import numpy as np
from scipy.io import netcdf_file

from app.mesh.read.identify import HDF5_MARK


class Dataset(NamedTuple):
    """`kinds` has the attribute `elem_type` of the variables that have one."""

    sizes: dict[str, int]
    arrays: dict[str, Any]
    kinds: dict[str, str]


def read_netcdf(content: bytes, wanted: Callable[[str], object]) -> Dataset:
    if content.startswith(HDF5_MARK):
        with h5py.File(io.BytesIO(content), "r") as file:
            items = {name: item for name, item in file.items() if isinstance(item, h5py.Dataset)}
            return Dataset(
                {name: item.size for name, item in items.items() if item.is_scale},
                {name: item[()] for name, item in items.items() if wanted(name)},
                {name: _text(item.attrs.get("elem_type", b"")) for name, item in items.items()},
            )
    with netcdf_file(io.BytesIO(content), mmap=False) as file:
        items = dict(file.variables)
        return Dataset(
            dict(file.dimensions),
            {name: item.data for name, item in items.items() if wanted(name)},
            {name: _text(getattr(item, "elem_type", b"")) for name, item in items.items()},
        )


def _text(value: Any) -> str:
    return str(np.ravel(value).astype(str)[0]).strip("\0 ")
