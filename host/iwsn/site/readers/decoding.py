"""From a text file's bytes to its text, in the one place that does it."""

import codecs
import re
from collections.abc import Callable
from pathlib import Path

from iwsn.errors import InputError

Note = Callable[[str], None]

_KINDS = "Give a table, GeoJSON, KML, GPX, a shapefile, a GeoPackage or a DXF."
# UTF-32's marks begin with UTF-16's, so they are tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes, path: Path, encoding: str | None, note: Note) -> str:
    """The text, with every kind of line ending as a newline.

    A code page cannot be told from the bytes. Windows-1252 is assumed where the result looks like
    Western text, and the user is told.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if encoding is None and 0 in (start := data.rstrip(b"\0")[:200]):
        # Text in UTF-16 has its zeros at every other byte, where a binary file has them anywhere.
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) > len(start) / 8 and min(even, odd) <= len(start) / 50:
            encoding = "utf-16-be" if even > odd else "utf-16-le"
        elif even + odd > 2:
            raise InputError(f"{path}: this is a binary file of a kind that is not read. {_KINDS}")
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        text = data.decode("cp1252", "replace")
        foreign = re.search(r"[^\x00-\x7f]{3}|[\ufffd\x00]", text)
        # UTF-8 elsewhere in the file means that this byte is damage, not a code page.
        mixed = not data.decode("utf-8", "ignore").isascii()
        if encoding or foreign or mixed:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}, line {line}: this is not {encoding or 'UTF-8'} text. Save it as UTF-8, "
                "or name its code page, as in --encoding cp1251."
            ) from error
        word = re.findall(r"[\w-]*[^\x00-\x7f][\w-]*", text)[0]
        note(
            f"{path} is not UTF-8 and was read as Windows-1252. "
            f"If {word!r} is wrong, use --encoding."
        )
    if "\x00" in text.rstrip("\x00"):
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(f"{path}, line {line}: a NUL byte, so this is not text. {_KINDS}")
    # Files that were joined carry marks inside, and DOS tools end a file with Ctrl-Z.
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x00\x1a"))
