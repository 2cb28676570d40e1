"""From a DXF file's bytes to ezdxf's document, in the right code page."""

import codecs
import io
import re
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from iwsn.errors import InputError
from iwsn.site.readers.limits import over_limit
from iwsn.site.readers.maps.gis import gis_library
from iwsn.site.readers.source_file import SourceFile

MAX_ENTITIES = 300_000
BINARY = b"AutoCAD Binary DXF"
DWG = rb"AC10\d\d\0"
DWG_ADVICE = (
    "Save it as DXF, with its references bound: by SAVEAS in a CAD program, or without one by the "
    "free ODA File Converter or LibreDWG's dwg2dxf"
)
# From this version on, a drawing is in UTF-8 whatever code page its header names.
_FIRST_IN_UTF8 = b"AC1021"
# Vertices and attributes belong to the entity before them.
_ENTITY = re.compile(rb"\n *0 *\r?\n(?!VERTEX|SEQEND|ATTRIB)(?:[A-Z]|3D)")
_BINARY_ENTITY = re.compile(rb"\0(?:LINE|LWPOLYLINE|POINT|CIRCLE|M?TEXT|INSERT|HATCH|3DFACE)\0")


def is_drawing(data: bytes) -> bool:
    opening = rb"(\xef\xbb\xbf)?(\s*999 *(\r\n|\r|\n)[^\r\n]*[\r\n])*\s*0\s*[\r\n]\s*SECTION\s"
    return data.startswith(BINARY) or bool(re.match(opening, data[:4000]))


def open_document(file: SourceFile) -> Any:
    ezdxf = gis_library("ezdxf", file.path)
    data = file.data.removeprefix(codecs.BOM_UTF8)
    if _entities_in(data) > MAX_ENTITIES:
        raise over_limit(file.path, MAX_ENTITIES, "entities")
    if data.startswith(BINARY):
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder, "copy.dxf")).write_bytes(data)
            return ezdxf.readfile(copy)
    if not data.rstrip(b"\0\x1a \t\r\n").endswith(b"EOF"):
        raise InputError(f"{file.path}: the drawing is cut short. Copy or save it again.")
    text = _text(data, file).replace("\r\n", "\n").replace("\r", "\n")
    # Some old programs pad every line.
    if re.search(r"SECTION[ \t]", text[:4000]):
        text = "\n".join(line.rstrip() for line in text.split("\n"))
    with suppress(ezdxf.DXFError, LookupError, TypeError, ValueError):
        if len((document := ezdxf.read(io.StringIO(text))).modelspace()):
            return document
    # This mends what other programs write loosely, and takes about twice as long.
    recover = gis_library("ezdxf.recover", file.path)
    return recover.read(io.BytesIO(_in_own_code_page(text, data)))[0]


def _entities_in(data: bytes) -> int:
    if data.startswith(BINARY):
        return len(_BINARY_ENTITY.findall(data))
    start = re.search(rb"\nENTITIES *\r?\n", data)
    end = data.find(b"\nENDSEC", start.end()) if start else 0
    return len(_ENTITY.findall(data, start.start(), end)) if start else 0


def _header(data: bytes, variable: bytes) -> bytes:
    found = re.search(rb"\$" + variable + rb"\s+\d+\s+(\S+)", data[:100_000])
    return found[1].upper() if found else b""


def _text(data: bytes, file: SourceFile) -> str:
    """As UTF-8 if it can be, since no code page is so by chance. Otherwise as told or stated."""
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        if file.told.encoding:
            return data.decode(file.told.encoding, "replace")
        # AutoCAD may cut a long text in the middle of a letter, and that is still UTF-8.
        is_recent = _header(data, b"ACADVER") >= _FIRST_IN_UTF8
        if is_recent and not data.decode("utf-8", "ignore").isascii():
            return data.decode("utf-8", "ignore")
    if stated := _code_page(_header(data, b"DWGCODEPAGE").decode("ascii", "ignore")):
        return data.decode(stated, "replace")
    file.note(
        f"{file.path} names no known code page, and was read as Windows-1252. If its tags look "
        "wrong, use --encoding."
    )
    return data.decode("cp1252", "replace")


def _code_page(stated: str) -> str | None:
    """Python's name for such as ANSI_1251, DOS850 or ISO8859-2."""
    try:
        return codecs.lookup(re.sub(r"^(ANSI_|DOS)", "cp", stated)).name
    except (LookupError, ValueError):
        return None


def _in_own_code_page(text: str, data: bytes) -> bytes:
    """In a form that every version shares: older ones spell other letters as \\U+00FC."""
    if _header(data, b"ACADVER") >= _FIRST_IN_UTF8 and _header(data, b"DWGCODEPAGE"):
        return text.encode()
    return re.sub(r"[^\x00-\x7f]", lambda letter: f"\\U+{ord(letter[0]):04X}", text).encode()
