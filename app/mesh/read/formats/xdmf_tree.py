"""The XML of an XDMF file, with what it includes or refers to put in place, and its arrays."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import h5py
import numpy as np
from numpy.typing import NDArray

from app.core.errors import InputError
from app.mesh.read.includes import beside
from app.mesh.text import contents, decode, numbers, without_declaration

_STEP = re.compile(r"(//?)([\w*]+)((?:\[[^\]]*\])*)")
_REMEDY = "Save it with plain arrays, or as VTU"


def read_tree(path: Path) -> Element:
    """A series keeps only its first time. Each data item gets the `Folder` of its own file."""
    document = _document(path)
    _resolve(document[0], document, path.parent, 0)
    return document[0]


def _document(path: Path) -> Element:
    document = Element("")
    document.append(fromstring(without_declaration(contents(path))))
    for item in document.iter():
        item.tag = item.tag.rpartition("}")[2]
        if item.tag == "DataItem":
            item.set("Folder", str(path.parent))
    return document


def _resolve(parent: Element, document: Element, folder: Path, depth: int) -> None:
    children: list[Element] = []
    is_series = parent.get("CollectionType", "").lower() == "temporal"
    for child in parent:
        if is_series and any(kept.tag == "Grid" for kept in children):
            break
        if child.tag == "include" and child.get("parse") == "text":
            text = decode(contents(_included(child, folder)))[0]
            parent.text = f"{parent.text or ''}{text}{child.tail or ''}"
        else:
            children += _meant(child, document, folder, depth)
    parent[:] = children


def _meant(item: Element, document: Element, folder: Path, depth: int) -> list[Element]:
    """The elements that one stands for."""
    if depth > 50:
        raise InputError(f"its references run in a circle. {_REMEDY}")
    if item.tag == "include":
        if item.get("href"):
            path = _included(item, folder)
            document = _document(path)
            folder = path.parent
        pointer = item.get("xpointer", "/*")
    elif "Reference" in item.attrib:
        pointer = item.attrib["Reference"]
        pointer = (item.text or "").strip() if pointer.upper() == "XML" else pointer
    else:
        _resolve(item, document, folder, depth + 1)
        return [item]
    found = _select(document, pointer)
    # DOLFINx does not check where tags point for their nodes. The file's first ones are meant.
    if not found and not (item.tag == "include" and "Geometry" in pointer):
        raise InputError(f"it refers to '{pointer}', which it does not hold. {_REMEDY}")
    found = found if item.tag == "include" else found[:1]
    return [meant for target in found for meant in _meant(target, document, folder, depth + 1)]


def _included(item: Element, folder: Path) -> Path:
    name = item.attrib["href"]
    return beside([folder], name, f"the file '{name}' that it includes")


def _select(document: Element, pointer: str) -> list[Element]:
    """The paths that writers use. ElementTree knows no `self::`, and miscounts after a test."""
    if positions := re.fullmatch(r"element\(([/\d]+)\)", pointer):
        pointer = re.sub(r"\d+", r"*[\g<0>]", positions[1])
    path = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer.strip())
    if _STEP.sub("", path):
        raise InputError(f"its reference '{pointer}' is not supported. {_REMEDY}")
    found = [document]
    for slashes, tag, tests in _STEP.findall(path):
        parents = [p for item in found for p in (item.iter() if slashes == "//" else [item])]
        found = [child for parent in parents for child in _passing(parent.findall(tag), tests)]
    return found


def _passing(items: list[Element], tests: str) -> list[Element]:
    for test in re.findall(r"\[\s*([^\]]*?)\s*\]", tests):
        if test.isdigit():
            items = items[int(test) - 1 : int(test)]
        elif equal := re.fullmatch(r"""@(\w+)\s*=\s*(["'])([^"']*)\2""", test):
            items = [item for item in items if item.get(equal[1]) == equal[3]]
        elif re.fullmatch(r"self::\w+( or self::\w+)*", test):
            items = [item for item in items if item.tag in re.findall(r"::(\w+)", test)]
        else:
            raise InputError(f"the test [{test}] in its references is not supported. {_REMEDY}")
    return items


def read_item(item: Element) -> NDArray:
    """One of `read_tree`'s. h5py reads compressed data, which DOLFINx's HDF5 may not."""
    kind = item.get("ItemType", item.get("Type", "Uniform"))
    if kind.lower() == "hyperslab":
        selection, whole = map(read_item, item.findall("DataItem"))
        ranges = selection.astype(np.int64).reshape(3, -1).T
        return whole[np.ix_(*(start + step * np.arange(count) for start, step, count in ranges))]
    if kind.lower() in ("function", "coordinates", "collection", "tree"):
        raise InputError(f"its data items of the type {kind} are not supported. {_REMEDY}")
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
