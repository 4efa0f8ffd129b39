"""The XML of an XDMF file, with what it includes or refers to put in place."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

from app.core.errors import InputError
from app.mesh.read.includes import beside
from app.mesh.text import contents, decode, without_declaration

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
