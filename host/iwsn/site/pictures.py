"""The pictures that can lie under a map."""

import re
from pathlib import Path

from iwsn.errors import InputError
from iwsn.files import read_bytes
from iwsn.site.readers.maps.dxf_file import DWG, DWG_ADVICE

MAX_PICTURE_BYTES = 20_000_000


def picture_type(path: Path) -> str:
    """'png', 'jpeg' or 'svg', by the file's content."""
    start = read_bytes(path, MAX_PICTURE_BYTES)[:4000]
    if start.startswith(b"\x89PNG"):
        return "png"
    if start.startswith(b"\xff\xd8"):
        return "jpeg"
    if b"<svg" in start:
        return "svg"
    if re.match(DWG, start):
        raise InputError(f"{path} is an AutoCAD DWG drawing. {DWG_ADVICE}.")
    raise InputError(
        f"{path}: a floor plan must be PNG, JPEG, SVG or DXF. Export it as one of those."
    )
