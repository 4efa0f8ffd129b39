"""gmsh's meshes, versions 2 and 4, read by gmsh unless they are plain."""

import re
from pathlib import Path

from app.core.errors import InputError
from app.mesh.plain import RawMesh
from app.mesh.read.formats.msh_plain import read_plain
from app.mesh.read.through_gmsh import mesh_of, model_of, read_with_gmsh
from app.mesh.text import contents, decode
from app.mesh.wording import NO_CELLS, PERIODIC, not_applied

_HEADER = re.compile(
    rb"\s*(?:\$Comments.*?\$EndComments\s*)?(\$MeshFormat)\s+(\d)\S*\s+([01])", re.S
)
_NAMES = re.compile(rb"\$PhysicalNames.*?\$EndPhysicalNames\r?\n", re.S)


def read(path: Path) -> RawMesh:
    content = contents(path)
    if found := read_plain(content):
        del content
        return mesh_of(model_of(found))
    # gmsh runs as a script whatever it does not recognise.
    header = _HEADER.match(content)
    if header is None:
        raise ValueError("it does not start with $MeshFormat")
    if b"$Elements" not in content and b"$EndNodes" in content[-20:]:
        raise InputError(NO_CELLS)
    if b"$EndElements" not in content:
        raise ValueError("it has no $EndElements")
    content = content[header.start(1) :]
    notes = list[str]()
    if header[3] == b"0":
        text, notes = decode(content)
        content = re.sub(r"(?m)^[ \t]*\n|^[ \t]+(?=\$)", "", text).encode()
    elif names := _NAMES.search(content):
        text, notes = decode(names[0])
        content = content.replace(names[0], text[:-1].encode(), 1)
    # Version 2 gives each element its group, but gmsh would pool the groups of an entity, and
    # make new entities of partitions.
    options = {"Mesh.SwitchElementTags": 1, "Mesh.PartitionConvertMsh2": 0}
    model = read_with_gmsh(content, "msh", options if int(header[2]) < 3 else {})
    if re.search(rb"\n\$Periodic\r?\n(?!0\s|\0{8})", content):
        notes += not_applied([PERIODIC])
    return mesh_of(model._replace(notes=notes + model.notes))
