"""The arrays of an XDMF file. h5py reads compressed data, which DOLFINx's HDF5 may not."""

from pathlib import Path
from xml.etree.ElementTree import Element

import h5py
import numpy as np
from numpy.typing import NDArray

from app.core.errors import InputError
from app.mesh.read.includes import beside
from app.mesh.text import numbers


def read_item(item: Element) -> NDArray:
    """The item is one of `read_tree`'s."""
    kind = item.get("ItemType", item.get("Type", "Uniform"))
    if kind.lower() == "hyperslab":
        selection, whole = map(read_item, item.findall("DataItem"))
        ranges = selection.astype(np.int64).reshape(3, -1).T
        return whole[np.ix_(*(start + step * np.arange(count) for start, step, count in ranges))]
    if kind.lower() in ("function", "coordinates", "collection", "tree"):
        raise InputError(
            f"its data items of the type {kind} are not supported. Save it with plain arrays, or "
            "as VTU"
        )
    if item.get("Format", "XML").upper() == "HDF":
        name, _, dataset = (item.text or "").strip().rpartition(":")
        with h5py.File(_data_file(item, name), "r", locking=False) as file:
            return np.asarray(file[dataset])
    return _plain(item)


def _plain(item: Element) -> NDArray:
    text = (item.text or "").strip()
    shape = [int(size) for size in item.attrib["Dimensions"].split()]
    number = item.get("DataType", item.get("NumberType", "Float")).lower()
    kind = {"float": "f", "uint": "u", "uchar": "u"}.get(number, "i")
    if item.get("Format", "XML").upper() == "XML":
        return numbers(text, {"f": float, "u": np.uint64, "i": np.int64}[kind]).reshape(shape)
    if item.get("Compression", "Raw").lower() != "raw":
        raise InputError("its compressed binary data are not supported. Save them in HDF5")
    order = {"big": ">", "little": "<"}.get(item.get("Endian", "").lower(), "=")
    dtype = f"{order}{kind}{1 if 'char' in number else item.get('Precision', 4)}"
    count = int(np.prod(shape))
    offset = int(item.get("Seek", 0))
    return np.fromfile(_data_file(item, text), dtype, count, offset=offset).reshape(shape)


def _data_file(item: Element, name: str) -> Path:
    return beside([Path(item.attrib["Folder"])], name, f"its data file '{name}'")
