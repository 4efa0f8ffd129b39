"""A table that gzip, bzip2 or xz has packed."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from typing import Any

from app.core.errors import InputError
from app.problem.data.files import check_bytes
from app.problem.data.tables.table import MAX_BYTES

_PACKERS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\0", lzma.open),
}


def unpacked(content: bytes) -> bytes:
    for name, (signature, opened) in _PACKERS.items():
        if re.match(signature, content):
            try:
                with opened(io.BytesIO(content)) as file:
                    content = file.read(MAX_BYTES + 1)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(
                    f"it is a truncated or damaged {name} file ({error}). Pack or copy it again"
                ) from None
            check_bytes(len(content), MAX_BYTES)
    return content
