"""The keywords that gather nodes, elements and faces.

A set that cannot be made keeps the reason, and spoils the sets made of it but not the mesh.
"""

import re

import numpy as np

from app.core.arrays import Ints
from app.mesh.plain import SHAPES
from app.mesh.read.formats.abaqus.cards import Card
from app.mesh.read.formats.abaqus.scope import INSTANCE_STRIDE, Elements, Scope, Set
from app.mesh.text import numbers

# A member of a surface is a number, plus this stride times the index of a face or one of the codes.
FACE_STRIDE = INSTANCE_STRIDE // 16
FREE_FACES = 13
WHOLE_ELEMENT = 14
NODE = 15

_STRUCTURAL = r"(SF)?M3D|R[23]D|D?S\d|STRI|T[23]D|B\d|PIPE"
_NO_MEMBERS = np.empty(0, np.int64)


def node_or_element_set(scope: Scope, card: Card) -> None:
    sets = scope.node_sets if card.keyword == "nset" else scope.element_sets
    target = sets.add(card.need(card.keyword), _NO_MEMBERS)
    target.ordered |= "unsorted" in card.parameters
    instance = card.parameters.get("instance", "")
    prefix = f"{instance}." if instance else ""
    offset = scope.offsets.get(instance.lower(), 0)
    if instance and not offset:
        target.fault = f"it refers to the unknown instance {instance}"
    elif card.keyword == "nset" and "elset" in card.parameters:
        names = [card.need("elset"), *(entry for line in card.lines() for entry in line)]
        for name in names:
            found = scope.among(_take(target, scope.look_up(prefix + name, scope.element_sets)))
            target.parts += [elements.table[:, 1:].ravel() for elements in found]
        target.of_elements = True
    elif "generate" in card.parameters:
        for first, last, step in card.table(3).astype(np.int64):
            step = step or 1
            target.parts.append(offset + np.arange(first, (last or first) + np.sign(step), step))
    elif re.search(r"[^\d\s,]", card.data):
        for entry in filter(None, (entry for line in card.lines() for entry in line)):
            target.parts.append(_take(target, scope.look_up(prefix + entry, sets)))
    else:
        target.parts.append(offset + numbers(card.data, np.int64))


def surface(scope: Scope, card: Card) -> None:
    kind = card.parameters.get("type", "element").lower()
    if kind in ("segments", "cylinder", "revolution"):
        return  # A rigid shape that is no part of the mesh.
    target = scope.surfaces.add(card.need("name"), _NO_MEMBERS)
    strange = sorted(card.parameters.keys() - {"name", "type", "internal", "trim", "property"})
    if strange or kind not in ("element", "node"):
        target.fault = f"*SURFACE with {[*strange, f'type={kind}'][0].upper()} is not supported"
    elif kind == "node":
        for line in card.lines():
            nodes = _take(target, scope.look_up(line[0], scope.node_sets))
            target.parts.append(nodes + NODE * FACE_STRIDE)
    else:
        for side, members in _by_side(scope, card, target).items():
            for elements in scope.among(np.concatenate(members)):
                if (code := _code(elements, side)) is None:
                    target.fault = f"the side {side} of {elements.type} elements is not supported"
                else:
                    target.parts.append(elements.table[:, 0] + code * FACE_STRIDE)


def _by_side(scope: Scope, card: Card, target: Set) -> dict[str, list[Ints]]:
    sides: dict[str, list[Ints]] = {}
    if card.data.strip() == "," and scope.elements:  # the outside of the whole model
        sides[""] = [elements.table[:, 0] for elements in scope.elements]
    for entry, side, *_ in ([*line, ""] for line in card.lines()):
        members = _take(target, scope.look_up(entry, scope.element_sets))
        sides.setdefault(side.upper(), []).append(members)
    return sides


def _code(elements: Elements, side: str) -> int | None:
    structural = re.match(_STRUCTURAL, elements.type)
    if side in ("", "SPOS", "SNEG") and structural:
        return WHOLE_ELEMENT
    if not side:
        return FREE_FACES
    # Reflection renumbers the faces.
    if elements.shape is None or elements.type.endswith("reflected"):
        return None
    letter = "END" if SHAPES[elements.shape].dim == 1 else "E" if structural else "S"
    names = [f"{letter}{k + 1}" for k in range(len(SHAPES[elements.shape].faces))]
    return names.index(side) if side in names else None


def _take(target: Set, source: Set) -> Ints:
    target.fault = target.fault or source.fault
    target.of_elements |= source.of_elements
    return source.members
