"""Split an input file into keywords with their data."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats
from app.core.errors import InputError
from app.mesh.read.includes import Includes
from app.mesh.text import numbers_by_line

# The keywords that are honoured, and all the parameters that they may have.
_PARAMETERS = {
    "part": "name",
    "instance": "name part",
    "system": "",
    "node": "nset system input unsorted",
    "ngen": "nset line system",
    "nfill": "nset bias twostep",
    "ncopy": "oldset newset changenumber shift multiple reflect pole",
    "element": "type elset input offset",
    "elgen": "elset",
    "elcopy": "oldset newset elementshift shiftnodes reflect",
    "nset": "nset elset generate instance internal unsorted",
    "elset": "elset generate instance internal unsorted",
}
_REFUSED = (
    "nmap",
    "import",
    "imperfection",
    "adjust",
    "manifest",
    "modelchange",
    "symmetricmodelgeneration",
    "parametershapevariation",
    "particlegenerator",
    "substructureproperty",
    "include",
)
_LINKS = (
    "tie",
    "mpc",
    "equation",
    "embeddedelement",
    "coupling",
    "kinematiccoupling",
    "distributingcoupling",
    "shelltosolidcoupling",
    "rigidbody",
    "cyclicsymmetrymodel",
    "periodicmedia",
)
_REMEDY = "Import the file into Abaqus/CAE or another preprocessor, and write the plain mesh"

_COMMENT = re.compile(r"(?m)^[ \t]*\*\*.*\n")
_INCLUDE = re.compile(r'(?im)^[ \t]*\* *include *,\s*inp\w* *= *(?P<name>"[^"\n]*"|[^,\n]*).*\n')
_GOES_ON = r",[ \t]*\n(?=[ \t]*(?:[a-z][\w ]*=|(?:generate|internal|unsorted|shift) *[,\n]))"
_KEYWORD_LINE = re.compile(rf"(?im)^[ \t]*\*((?:.*{_GOES_ON})*.*)\n")
_PARAMETER = re.compile(r',\s*([^,=\s][^,=]*)(?:=\s*("[^"]*"|[^,]*))?')


class Card(NamedTuple):
    """The keyword and the names of parameters are in lower case, in full and without blanks."""

    keyword: str
    parameters: dict[str, str]
    data: str
    title: str

    @property
    def links_nodes(self) -> bool:
        tied = self.keyword == "contactpair" and "tied" in self.parameters
        return tied or (len(self.keyword) > 2 and _in_full(self.keyword, _LINKS) in _LINKS)

    def table(self, width: int, lines: int = 0) -> Floats:
        """The first numbers of each line, and at least so many lines. Blanks are zero."""
        text = re.sub(r"(?m)(^|,)[ \t]*(?=,[, \t]*[^,\s])", r"\g<1>0", self.data)
        values, counts = numbers_by_line(text.replace("D", "E").replace("d", "e"), float)
        table = np.zeros((len(counts), max(width, int(counts.max(initial=0)))))
        table[np.arange(table.shape[1]) < counts[:, None]] = values
        return np.pad(table[:, :width], ((0, max(lines - len(table), 0)), (0, 0)))

    def lines(self) -> list[list[str]]:
        lines = filter(None, (line.strip(" \t,") for line in self.data.split("\n")))
        return [[entry.replace('"', "").strip() for entry in line.split(",")] for line in lines]

    def need(self, parameter: str) -> str:
        if not self.parameters.get(parameter):
            raise ValueError(f"a {self.title} lacks its parameter {parameter.upper()}")
        return self.parameters[parameter]

    def choice(self, parameter: str, *values: str) -> str:
        """A parameter's value in lower case. The first is the default."""
        given = self.parameters.get(parameter, "").lower()
        if (value := _in_full(given, values) if given else values[0]) not in values:
            raise self.unsupported(f"with {parameter.upper()}={given.upper()}")
        return value

    def unsupported(self, how: str = "") -> InputError:
        return InputError(f"its {f'{self.title} {how}'.strip()} is not supported. {_REMEDY}")

    def check(self) -> None:
        """Refuse what would change the mesh and is not honoured."""
        if self.keyword in _REFUSED and not self._keeps_the_mesh():
            raise self.unsupported()
        if self.keyword in _PARAMETERS:
            for name in sorted(self.parameters.keys() - _PARAMETERS[self.keyword].split()):
                raise self.unsupported(f"with {name.upper()}")
            if found := re.search(r"<\w+>", " ".join([*self.parameters.values(), self.data])):
                raise self.unsupported(f"with the *PARAMETER {found[0]}")

    def _keeps_the_mesh(self) -> bool:
        """*MODEL CHANGE can only add elements again that it has removed, which is its default."""
        if self.parameters.get("type", "").lower().startswith("contact"):
            return True
        return self.keyword == "modelchange" and bool(self.parameters.keys() & {"add", "activate"})


def read_cards(path: Path) -> tuple[list[Card], list[str]]:
    """The cards, and notes on their encoding."""
    files = Includes(path, _COMMENT, _INCLUDE)
    parts = _KEYWORD_LINE.split(files.text())
    cards = []
    for line, data in zip(parts[1::2], parts[2::2], strict=True):
        title = " ".join(line.partition(",")[0].upper().split())
        keyword = _squeezed(title)
        if len(keyword) > 3:
            keyword = _in_full(keyword, [*_PARAMETERS, "surface", "parameter", *_REFUSED])
        allowed = _PARAMETERS.get(keyword, "").split()
        parameters = {
            _in_full(_squeezed(name), allowed): value.strip().strip('"')
            for name, value in _PARAMETER.findall(line)
        }
        if keyword in ("node", "element") and "input" in parameters:
            data = files.text(parameters["input"], (path,)) + data
        cards.append(Card(keyword, parameters, data.rstrip(), f"*{title}"))
    return cards, files.notes


def _squeezed(word: str) -> str:
    return "".join(word.lower().split())


def _in_full(word: str, known: Iterable[str]) -> str:
    """A word may be cut short as long as it stays unique."""
    matches = [full for full in known if full.startswith(word)]
    return matches[0] if len(matches) == 1 else word
