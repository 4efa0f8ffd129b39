"""Files that are no table that we read: what each is, and how to make one of it."""

import io
import re
import zipfile

from app.core.errors import InputError

_SPREADSHEET = "Save the table as CSV or .xlsx"
_UNPACK = "Unpack it, and give the table itself"
_RASTER = "Convert it to an ESRI ASCII grid: gdal_translate -of AAIGrid FILE grid.asc"
_COLUMNS = "Write the coordinates and the values as the columns of a CSV file"
_VTK = "Give it the suffix of its kind, such as .vtu, .vtk or .xdmf; only domain.field reads those"

_SIGNATURES = {
    rb"\xd0\xcf\x11\xe0": (
        "an Excel workbook in the old format .xls, or one with a password",
        f"{_SPREADSHEET}, without a password",
    ),
    rb"#!TDV|#!SZPLT": ("a binary Tecplot file", "Have Tecplot write the data as ASCII, to .dat"),
    rb"II[*+]\0|MM\0[*+]": ("a TIFF or GeoTIFF image", _RASTER),
    rb"DSAA\s|DSBB|DSRB": ("a Surfer grid", _RASTER),
    rb"north:\s.*\ssouth:\s": ("a GRASS grid", _RASTER),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture", "Export the numbers behind it as CSV"),
    rb"%PDF-": ("a PDF document", "Export the numbers behind it as CSV"),
    rb"\x89HDF": ("HDF5, and not text", f"Give the XDMF file that describes it. Or: {_COLUMNS}"),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", _COLUMNS),
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", f"{_COLUMNS}, with writematrix"),
    rb"\x93NUMPY": ("a NumPy array", f"{_COLUMNS}, with numpy.savetxt"),
    rb"PAR1[\x00-\x1f]": ("a Parquet file", f"{_COLUMNS}, as pandas does with to_csv"),
    rb"TDSm": ("a TDMS log", _COLUMNS),
    rb"SQLite format": ("an SQLite database", _COLUMNS),
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\0 ]": (
        "a 7z, RAR, Zstandard or tar archive",
        _UNPACK,
    ),
    rb"\s*(# vtk DataFile|(<[?!][^>]*>\s*)*<(VTKFile|Xdmf))": ("a VTK or XDMF file", _VTK),
    rb"(?i:\s*<(\?xml|html|!doctype|table))": ("XML or HTML", _SPREADSHEET),
    rb"\s*(\{\s*\"|\[\s*[\[{])": ("JSON", _COLUMNS),
    rb"\s*\(title \"": (
        "an XY plot of Fluent, which does not say where its points are",
        "Export the solution data as ASCII, or write a profile",
    ),
}
_ZIP_MEMBERS = {
    "content.xml": ("an OpenDocument file, such as .ods", _SPREADSHEET),
    "xl/workbook.bin": ("a binary Excel workbook, .xlsb", _SPREADSHEET),
    "Index/Document.iwa": ("a file of Apple's Numbers", _SPREADSHEET),
    "dmodel.xml": ("a COMSOL model", "Export its data in the format Spreadsheet"),
    ".npy": ("an archive of NumPy arrays", f"{_COLUMNS}, with numpy.savetxt"),
}


def refuse_foreign(content: bytes) -> None:
    if content.startswith(b"PK\x03\x04"):
        kinds = [_kind_of_zip(content)]
    else:
        start = content[:1000].removeprefix(b"\xef\xbb\xbf")
        kinds = [words for sign, words in _SIGNATURES.items() if re.match(sign, start, re.DOTALL)]
    for kind, remedy in kinds:
        raise InputError(f"it is {kind}. {remedy}")


def zip_members(content: bytes) -> list[zipfile.ZipInfo]:
    """There are none if it is no whole zip archive."""
    try:
        return zipfile.ZipFile(io.BytesIO(content)).infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return []


def _kind_of_zip(content: bytes) -> tuple[str, str]:
    names = [member.filename for member in zip_members(content)]
    if not names:
        return "a truncated workbook or zip archive", f"{_SPREADSHEET} again"
    for ending, words in _ZIP_MEMBERS.items():
        if any(name.endswith(ending) for name in names):
            return words
    return "a zip archive", _UNPACK
