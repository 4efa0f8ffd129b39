"""What to do with a file in a format that is not read. A tool is named only if it reads it."""

import shlex
from pathlib import Path

EXPORT = "Export the mesh from its program as MSH, VTU, XDMF, MED, Exodus, Abaqus or Nastran"

# meshio's Fluent reader takes no cells from the faces that Fluent lists, and its CGNS is its own.
_MESHIO = {
    "AVS UCD": "avsucd",
    "FLAC3D": "flac3d",
    "Kratos": "mdpa",
    "MOAB": "h5m",
    "PERMAS": "permas",
    "PLY": "ply",
    "SU2": "su2",
    "Tecplot": "tecplot",
    "TetGen": "tetgen",
    "Wavefront OBJ": "obj",
    "meshio CGNS": "cgns",
}
_GMSH = {"CGNS": ".cgns", "MSH 1": "", "OFF": ".off"}  # with the extension that it goes by
_OTHER = {
    "Git LFS pointer": "Fetch the file itself with 'git lfs pull'",
    "VTK collection": "Give one of the files that it lists",
    "VTKHDF": "Open it in ParaView or PyVista, and save it as VTU",
    "plain HDF5": "Give the XDMF file that describes it",
    **dict.fromkeys(("zip", "bzip2", "xz"), "Unpack it"),
}


def advice(name: str, path: Path) -> str:
    """For a file in the format of that name."""
    if name in _MESHIO:
        words = ["meshio", "convert", "-i", _MESHIO[name], str(path), f"{path}.vtu"]
    elif name in _GMSH:
        if not path.name.endswith(_GMSH[name]):
            return f"{EXPORT}, or let its name end in {_GMSH[name]} and convert it with gmsh"
        words = ["gmsh", str(path), "-save", "-o", f"{path}.msh"]
    else:
        return _OTHER.get(name, EXPORT)
    return f"{EXPORT}, or convert it with `{shlex.join(words)}`, which may lose its groups"
