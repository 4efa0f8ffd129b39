"""Know a format by its content, as several share an extension and files get renamed."""

import io
import re
from pathlib import Path
from typing import NamedTuple

from app.core.errors import InputError
from app.mesh.read.conversion import EXPORT, advice
from app.mesh.text import contents, decode


class Format(NamedTuple):
    name: str
    module: str


MSH = Format("gmsh", "msh")
XDMF = Format("XDMF", "xdmf")
VTK = Format("VTK", "vtk")
ABAQUS = Format("Abaqus", "abaqus.model")
MEDIT = Format("Medit", "medit")
MED = Format("MED", "med")
UNV = Format("UNV", "unv")
NASTRAN = Format("Nastran", "nastran")
EXODUS = Format("Exodus", "exodus")
NETGEN = Format("Netgen", "netgen")
DOLFIN = Format("FEniCS XML", "dolfin")
_READ = (MSH, XDMF, VTK, ABAQUS, MEDIT, MED, UNV, NASTRAN, EXODUS, NETGEN, DOLFIN)

HDF5_MARK = b"\x89HDF\r\n\x1a\n"
MEDIT_MARK = re.compile(rb"\x01\0\0\0[\x01-\x04]\0\0\0|\0\0\0\x01\0\0\0[\x01-\x04]")
_HEAD_BYTES = 2**20

# A format that is not read has only a name. The first match counts.
_BINARY: dict[bytes, Format | str] = {
    rb"CDF[\x01\x02]": EXODUS,
    rb"CDF\x05": "64-bit-data netCDF (CDF-5)",
    MEDIT_MARK.pattern: MEDIT,
    rb".{4}ADF Database": "CGNS",
    rb"PK\x03\x04": "zip",
    rb"BZh\d1AY": "bzip2",
    rb"\xfd7zXZ": "xz",
}
_IN_HDF5: dict[str, Format | str] = {
    "ENS_MAA": MED,
    "num_nodes": EXODUS,
    "CGNSLibraryVersion": "CGNS",
    "Base": "meshio CGNS",
    "VTKHDF": "VTKHDF",
    "meshes": "Fluent",
    "tstt": "MOAB",
}
_XML = r"\s*(?:(?:<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^[>]*(?:\[.*?\])?\s*>)\s*)*+"
_COMMENTS = r"(?:\s*#[^\n]*)*+\s*"
_ON_A_LINE = r"(?:.*?\n)??[ \t]*"
_TEXT: dict[str, Format | str] = {
    r"\s*(\$Comments.*?\$EndComments\s*)?\$MeshFormat": MSH,
    r"\s*# *vtk DataFile": VTK,
    _XML + r"<VTKFile[^>]*type *= *.(Collection|vtk|Hyper)": "VTK collection",
    _XML + r"<VTKFile": VTK,
    _XML + r"<Xdmf": XDMF,
    _XML + r"<dolfin": DOLFIN,
    _XML + r"<febio_spec": "FEBio",
    _COMMENTS + r"MeshVersionFormatted": MEDIT,
    _COMMENTS + r"mesh3d\s": NETGEN,
    r"\s*-1[ \t]*\n\s*\d+\s": UNV,
    r"\s*\$NOD\s": "MSH 1",
    r"\s*MFEM ": "MFEM",
    r"\s*\((0|1|2|4|10) +[\"(\d]": "Fluent",
    r"\s*ply\s+format": "PLY",
    _COMMENTS + r"[CN]?OFF\s": "OFF",
    _COMMENTS + r"MESH\s[^\n]*dimension": "GiD",
    r"\s*CONTROL INFO.*GAMBIT": "Gambit neutral",
    r"\s*version https://git-lfs": "Git LFS pointer",
    _ON_A_LINE + r"\*(KEYWORD|ELEMENT_[A-Z]+)\s": "LS-DYNA",
    _ON_A_LINE + r"\* *(heading|node|element|part|include) *[,\n]": ABAQUS,
    _ON_A_LINE + r"(BEGIN +BULK|CEND *\n|GRID\*?[ \t,]+\d|INCLUDE +')": NASTRAN,
    _ON_A_LINE + r"MeshVersionFormatted": MEDIT,
    _ON_A_LINE + r"NDIME *=": "SU2",
    _ON_A_LINE + r"NBLOCK *,": "ANSYS CDB",
    _ON_A_LINE + r"FoamFile\s": "OpenFOAM",
    _ON_A_LINE + r"(# Created by COMSOL|4 Mesh # class)": "COMSOL",
    _ON_A_LINE + r"Begin Nodes": "Kratos",
    _ON_A_LINE + r"ZONE[ ,][^\n]*=": "Tecplot",
    _ON_A_LINE + r"v( +[-+.\de]+){3}": "Wavefront OBJ",
    _ON_A_LINE + r"\* GRIDPOINTS": "FLAC3D",
    _ON_A_LINE + r"\$ENTER COMPONENT": "PERMAS",
    _COMMENTS + r"\d+ +2 +\d+ +[01] *\n": "Triangle",
    _COMMENTS + r"\d+ +3 +\d+ +[01] *\n": "TetGen",
    _COMMENTS + r"(\d+ +){4}\d+ *\n": "AVS UCD",
    r"\s*\d+ +\d+ +\d+ *\n *\S+ +\S+ +\d+ *\n": "FreeFEM",
    # Comments, or a long table of materials, may fill all that is looked at.
    r"\s*\*\*": ABAQUS,
}


def identify(path: Path) -> Format:
    head = contents(path, _HEAD_BYTES)
    if not head.strip():
        raise InputError("the file is empty. Export or copy it again")
    found = _in_hdf5(path) if head.startswith(HDF5_MARK) else _by_start(head)
    if found is None:
        raise InputError(
            "its content is not that of a mesh in any format that is read "
            f"({', '.join(known.name for known in _READ)}). {EXPORT}"
        )
    if isinstance(found, str):
        raise InputError(f"it is in the {found} format, which is not read. {advice(found, path)}")
    return found


def _by_start(head: bytes) -> Format | str | None:
    if head.startswith(b"$MeshFormat"):  # decoding binary data as text is slow
        return MSH
    for mark, found in _BINARY.items():
        if re.match(mark, head, re.S):
            return found
    text = decode(head)[0]
    return next((found for mark, found in _TEXT.items() if re.match(mark, text, re.S | re.I)), None)


def _in_hdf5(path: Path) -> Format | str:
    import h5py

    with path.open("rb") as file:
        unpacked = file if file.peek(8).startswith(HDF5_MARK) else io.BytesIO(contents(path))
        try:
            with h5py.File(unpacked, "r") as root:
                return next((kind for key, kind in _IN_HDF5.items() if key in root), "plain HDF5")
        except OSError as error:
            raise ValueError(f"HDF5: {error}") from error
