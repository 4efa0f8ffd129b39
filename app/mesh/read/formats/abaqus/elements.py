"""The keywords that define and generate elements."""

import re

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from app.core.arrays import Ints
from app.core.errors import InputError
from app.mesh.read.formats.abaqus.cards import Card
from app.mesh.read.formats.abaqus.scope import Elements, Scope
from app.mesh.text import numbers_by_line

# A type's name is its family, then its number of nodes.
_FAMILIES = {
    r"(?:[A-Z]*C3D|COH3D|Q3D|SC|CSS)(\d+)": {
        **dict.fromkeys((4, 10), "tetra"),
        **dict.fromkeys((6, 15), "wedge"),
        **dict.fromkeys((8, 20, 27), "hexahedron"),
        5: "pyramid",
    },
    r"(?:CP[ES]G?|[A-Z]*CG?AX|[A-Z]*C2D|COH2D|(?:SF)?M3D|R3D|D?S|STRI)(\d)": {
        **dict.fromkeys((3, 6), "triangle"),
        **dict.fromkeys((4, 8, 9), "quad"),
    },
    r"(?:T[23]D|[A-Z]*C1D|R2D)(\d)": {2: "line", 3: "line"},
}
_BEAMS = r"(?:B|PIPE)[23]([123])"
_NO_EXTENT = r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|DCOUP|D?GAP|JOINT|ITS"
_FULL_LINE = 16  # numbers
_OF_INSTANCE = re.compile(r'"?([^\s,"][^,"\n]*)"?\.(\d+)')


def element(scope: Scope, card: Card) -> None:
    kind = card.need("type").upper()
    if re.match(_NO_EXTENT, kind):
        labels = np.array(re.findall(r"(?m)^[ \t]*(\d+)", card.data), dtype=np.int64)
        _add(scope, card.parameters.get("elset"), Elements(kind, None, labels[:, None]))
        return
    shape, size = _shape(kind)
    data = card.data
    if scope.offsets:
        data = _OF_INSTANCE.sub(lambda n: str(scope.offsets[n[1].lower()] + int(n[2])), data)
    values, counts = numbers_by_line(data, np.int64)
    starts = _starts(data, counts, size + 1)
    if "offset" in card.parameters and (starts is None or len(values) > len(starts) * (size + 1)):
        raise card.unsupported("with nodes that OFFSET generates")
    if starts is None:
        raise ValueError(f"an element of the type {kind} does not have {size} nodes")
    # A beam's line may end with a node that only orients it.
    usual = size + 1 + bool(re.match(_BEAMS, kind))
    trimmed = bool((np.diff(starts, append=len(values)) > usual).any())
    order = np.array([0, 1, 3, 2]) if (shape, size) == ("line", 3) else np.arange(size + 1)
    table = values[starts[:, None] + order]
    _add(scope, card.parameters.get("elset"), Elements(kind, shape, table, trimmed))


def _starts(data: str, counts: Ints, width: int) -> Ints | None:
    """Where each element starts among the numbers, or None if the lines make no whole elements.

    As in CalculiX, an element takes lines until it has `width` numbers, and drops the rest.
    """
    starts = np.cumsum(counts) - counts
    whole = np.arange(0, counts.sum(), width)
    if counts.sum() % width == 0 and np.isin(whole, starts).all():
        return whole
    # From each line to the one after its element. The end of the data is a line, and so is beyond.
    lines = len(counts)
    after = np.searchsorted(np.append(starts, counts.sum()), starts + width)
    steps = csr_array((np.ones(lines), (np.arange(lines), after)), shape=(lines + 2, lines + 2))
    *firsts, end = breadth_first_order(steps, 0, return_predecessors=False)
    is_first = np.isin(np.arange(lines), firsts)

    # CalculiX would also fill a line that lacks a node from the next, or split a long element.
    commas = np.array([line.endswith(",") for line in re.findall(r"\d.*[^\s]|\d", data)])
    goes_on = ~is_first[1:]
    unmarked = goes_on & ~commas[:-1] & (counts[:-1] < _FULL_LINE)
    has_rest = commas[:-1] & ~commas[1:] & (counts[1:] < counts[:-1])
    split = ~goes_on & has_rest & (counts[:-1] > width)
    if end > lines or unmarked.any() or split.any():
        return None
    return starts[is_first]


def elgen(scope: Scope, card: Card) -> None:
    """A master element repeated along a row, the row along a layer, and the layer upwards."""
    for row in card.table(10).astype(np.int64):
        masters = scope.among(row[:1])
        if not masters:
            raise ValueError(f"a *ELGEN uses the element {row[0]} before it is defined")
        counts, node_steps, steps = np.where(row[1:], row[1:], 1).reshape(3, 3).T
        index = np.indices(counts[::-1].tolist()).reshape(3, -1).T[1:, ::-1]
        copies = _shifted(masters[0], index @ steps, index @ node_steps)
        _add(scope, card.parameters.get("elset"), copies)
        scope.element_sets.add(card.parameters.get("elset"), row[:1])


def elcopy(scope: Scope, card: Card) -> None:
    """REFLECT only turns the elements inside out, which makes no difference to their extent."""
    shifts = [np.array([int(float(card.need(name)))]) for name in ("elementshift", "shiftnodes")]
    for old in scope.among(scope.element_sets.members(card.need("oldset"))):
        copies = _shifted(old, *shifts)
        if "reflect" in card.parameters:
            copies = copies._replace(type=f"{old.type} reflected")
        _add(scope, card.parameters.get("newset"), copies)


def _shifted(old: Elements, steps: Ints, node_steps: Ints) -> Elements:
    numbers = old.table[:, :1] + steps[:, None]
    nodes = old.table[:, 1:] + node_steps[:, None]
    return old._replace(table=np.hstack([numbers, nodes]))


def _add(scope: Scope, name: str | None, elements: Elements) -> None:
    scope.elements.append(elements)
    scope.element_sets.add(name, elements.table[:, 0])


def _shape(name: str) -> tuple[str, int]:
    if beam := re.match(_BEAMS, name):
        return "line", 3 if beam[1] == "2" else 2
    for family, shapes in _FAMILIES.items():
        if (found := re.match(family, name)) and int(found[1]) in shapes:
            return shapes[int(found[1])], int(found[1])
    raise InputError(f"its elements of the type {name} are not supported. Use continuum elements")
