"""Follow the cards of a file, flat or with an assembly of instances."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from app.core.arrays import Floats
from app.core.errors import InputError
from app.mesh.plain import RawMesh
from app.mesh.read.formats.abaqus import elements, nodes, sets
from app.mesh.read.formats.abaqus.cards import Card, read_cards
from app.mesh.read.formats.abaqus.groups import mesh_of
from app.mesh.read.formats.abaqus.scope import Scope
from app.mesh.wording import not_applied

_ACTIONS: dict[str, Callable[[Scope, Card], None]] = {
    "system": nodes.system,
    "node": nodes.node,
    "ngen": nodes.ngen,
    "nfill": nodes.nfill,
    "ncopy": nodes.ncopy,
    "element": elements.element,
    "elgen": elements.elgen,
    "elcopy": elements.elcopy,
    "nset": sets.node_or_element_set,
    "elset": sets.node_or_element_set,
    "surface": sets.surface,
}


def read(path: Path) -> RawMesh:
    cards, notes = read_cards(path)
    outer, parts, instances = _nested(cards)
    names = (card.parameters.get("name", "") for card in cards if card.keyword == "assembly")
    model = Scope(assembly=next(names, "").lower())
    if not instances:
        if len(parts) > 1:
            raise InputError(
                "it has several parts and no *INSTANCE, so it may be truncated. Add an assembly, "
                "or keep one part"
            )
        outer = cards
    for head, *own in instances:
        head.check()
        if head.need("part").lower() not in parts:
            raise ValueError(f"it lacks the part {head.need('part')}")
        scope = _followed(Scope(), parts[head.need("part").lower()] + own)
        scope.points = nodes.placed(scope.points, *_placement(head))
        model.add_instance(head.parameters.get("name") or head.need("part"), scope)
    model = _followed(model, outer)
    notes += not_applied(card.title for card in cards if card.links_nodes)
    if kinds := sorted({part.type for part in model.elements if part.trimmed}):
        notes.append(f"left out the surplus nodes of its {', '.join(kinds)}, as CalculiX does")
    return mesh_of(model, notes)


def _nested(cards: list[Card]) -> tuple[list[Card], dict[str, list[Card]], list[list[Card]]]:
    """The cards outside parts and instances, those of each part, and those of each instance."""
    keywords = [card.keyword for card in cards]
    for scope in ("part", "instance", "assembly"):
        if keywords.count(scope) != keywords.count(f"end{scope}"):
            raise ValueError(f"a *{scope.upper()} has no end")
    outer: list[Card] = []
    parts: dict[str, list[Card]] = {}
    instances: list[list[Card]] = []
    current = outer
    for card in cards:
        if card.keyword == "part":
            current = parts[card.need("name").lower()] = []
        elif card.keyword == "instance":
            for earlier in (c for c in outer if c.keyword == "system" and c.data):
                raise earlier.unsupported("outside the parts")
            current = []
            instances.append(current)
        elif card.keyword in ("endpart", "endinstance"):
            current = outer
        current.append(card)
    return outer, parts, instances


def _followed(scope: Scope, cards: list[Card]) -> Scope:
    # Nothing is made from a surface, and it may name sets that come later.
    for card in sorted(cards, key=lambda card: card.keyword == "surface"):
        card.check()
        if card.keyword in _ACTIONS:
            _ACTIONS[card.keyword](scope, card)
    return scope


def _placement(instance: Card) -> tuple[Floats, Floats]:
    """A line for the translation, which may be blank, and one for the rotation."""
    table = instance.table(7, lines=2)
    return (np.zeros(3), table[0]) if table[0, 3:].any() else (table[0, :3], table[1])
