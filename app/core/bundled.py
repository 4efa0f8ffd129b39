"""Where the problem files and geometries that ship with the package are."""

from pathlib import Path


def data_folder(name: str) -> Path:
    """The folder `problems` or `meshes`: inside an installed wheel, else in the checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "data" / name
    return installed if installed.is_dir() else package.parent / name
