"""The mesh formats. A new one takes a row of `FORMATS`, and a module here with `read(path)`.

A format is known by its content, as several share an extension and files get renamed.
"""

from typing import NamedTuple

HDF5_MARK = b"\x89HDF\r\n\x1a\n"
MEDIT_MARK = rb"\x01\0\0\0[\x01-\x04]\0\0\0|\0\0\0\x01\0\0\0[\x01-\x04]"
EXPORT = "Export the mesh from its program as MSH, VTU, XDMF, MED, Exodus, Abaqus or Nastran"

_XML = r"\s*(?:(?:<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^[>]*(?:\[.*?\])?\s*>)\s*)*+"
_COMMENTS = r"(?:\s*#[^\n]*)*+\s*"
_ON_A_LINE = r"(?:.*?\n)??[ \t]*"


class Format(NamedTuple):
    """How a format is known, and what reads it or else what the user can do.

    Attributes:
        text, binary: patterns for the start of a file. Text is matched in any case.
        hdf5: a key at the root of an HDF5 file.
        reader: the module that returns a `RawMesh`.
        meshio: meshio's name for it, if meshio can convert it.
        gmsh: the extension that gmsh needs for it, if gmsh can convert it.
    """

    name: str
    text: str = ""
    binary: bytes = b""
    hdf5: str = ""
    reader: str = ""
    meshio: str = ""
    gmsh: str | None = None
    remedy: str = EXPORT


# The first match counts, so a format may come again further down with a weaker mark.
FORMATS = [
    Format(
        "gmsh", r"\s*(\$Comments.*?\$EndComments\s*)?\$MeshFormat", rb"\$MeshFormat", reader="msh"
    ),
    Format("XDMF", _XML + "<Xdmf", reader="xdmf"),
    Format(
        "VTK collection",
        _XML + r"<VTKFile[^>]*type *= *.(Collection|vtk|Hyper)",
        remedy="Give one of the files that it lists",
    ),
    Format("VTK", rf"\s*# *vtk DataFile|{_XML}<VTKFile", reader="vtk"),
    Format("FEniCS XML", _XML + "<dolfin", reader="dolfin"),
    Format("Medit", _COMMENTS + "MeshVersionFormatted", MEDIT_MARK, reader="medit"),
    Format("Netgen", _COMMENTS + r"mesh3d\s", reader="netgen"),
    Format("UNV", r"\s*-1[ \t]*\n\s*\d+\s", reader="unv"),
    Format("MED", hdf5="ENS_MAA", reader="med"),
    Format("Exodus", binary=rb"CDF[\x01\x02]", hdf5="num_nodes", reader="exodus"),
    Format("64-bit-data netCDF (CDF-5)", binary=rb"CDF\x05"),
    Format("CGNS", binary=rb".{4}ADF Database", hdf5="CGNSLibraryVersion", gmsh=".cgns"),
    Format("meshio CGNS", hdf5="Base", meshio="cgns"),
    Format("VTKHDF", hdf5="VTKHDF", remedy="Open it in ParaView or PyVista, and save it as VTU"),
    # meshio takes no cells from the faces that Fluent lists.
    Format("Fluent", r"\s*\((0|1|2|4|10) +[\"(\d]", hdf5="meshes"),
    Format("MOAB", hdf5="tstt", meshio="h5m"),
    Format("plain HDF5", hdf5="/", remedy="Give the XDMF file that describes it"),
    Format("zip", binary=rb"PK\x03\x04", remedy="Unpack it"),
    Format("bzip2", binary=rb"BZh\d1AY", remedy="Unpack it"),
    Format("xz", binary=rb"\xfd7zXZ", remedy="Unpack it"),
    Format("FEBio", _XML + "<febio_spec"),
    Format("MSH 1", r"\s*\$NOD\s", gmsh=""),
    Format("MFEM", r"\s*MFEM "),
    Format("PLY", r"\s*ply\s+format", meshio="ply"),
    Format("OFF", _COMMENTS + r"[CN]?OFF\s", gmsh=".off"),
    Format("GiD", _COMMENTS + r"MESH\s[^\n]*dimension"),
    Format("Gambit neutral", r"\s*CONTROL INFO.*GAMBIT"),
    Format(
        "Git LFS pointer",
        r"\s*version https://git-lfs",
        remedy="Fetch the file itself with 'git lfs pull'",
    ),
    Format("LS-DYNA", _ON_A_LINE + r"\*(KEYWORD|ELEMENT_[A-Z]+)\s"),
    Format(
        "Abaqus",
        _ON_A_LINE + r"\* *(heading|node|element|part|include) *[,\n]",
        reader="abaqus.model",
    ),
    Format(
        "Nastran",
        _ON_A_LINE + r"(BEGIN +BULK|CEND *\n|GRID\*?[ \t,]+\d|INCLUDE +')",
        reader="nastran",
    ),
    Format("Medit", _ON_A_LINE + "MeshVersionFormatted", reader="medit"),
    Format("SU2", _ON_A_LINE + "NDIME *=", meshio="su2"),
    Format("ANSYS CDB", _ON_A_LINE + "NBLOCK *,"),
    Format("OpenFOAM", _ON_A_LINE + r"FoamFile\s"),
    Format("COMSOL", _ON_A_LINE + "(# Created by COMSOL|4 Mesh # class)"),
    Format("Kratos", _ON_A_LINE + "Begin Nodes", meshio="mdpa"),
    Format("Tecplot", _ON_A_LINE + r"ZONE[ ,][^\n]*=", meshio="tecplot"),
    Format("Wavefront OBJ", _ON_A_LINE + r"v( +[-+.\de]+){3}", meshio="obj"),
    Format("FLAC3D", _ON_A_LINE + r"\* GRIDPOINTS", meshio="flac3d"),
    Format("PERMAS", _ON_A_LINE + r"\$ENTER COMPONENT", meshio="permas"),
    Format("Triangle", _COMMENTS + r"\d+ +2 +\d+ +[01] *\n"),
    Format("TetGen", _COMMENTS + r"\d+ +3 +\d+ +[01] *\n", meshio="tetgen"),
    Format("AVS UCD", _COMMENTS + r"(\d+ +){4}\d+ *\n", meshio="avsucd"),
    Format("FreeFEM", r"\s*\d+ +\d+ +\d+ *\n *\S+ +\S+ +\d+ *\n"),
    # Comments, or a long table of materials, may fill all that is looked at.
    Format("Abaqus", r"\s*\*\*", reader="abaqus.model"),
]
