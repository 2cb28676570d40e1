"""A user's file in memory, as the table of formats looks at it and as each reader is given it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from iwsn.site.readers.archives import Archive, is_archive
from iwsn.site.readers.decoding import Note, decode
from iwsn.site.readers.table_format import TableFormat
from iwsn.site.readers.tables.sheets import Sheet

# Every format shows what it is within so many bytes.
_START_BYTES = 4000


@dataclass(frozen=True)
class SourceFile:
    """`is_headed` says whether a sheet has the headings sought, which shows a text's delimiter."""

    path: Path
    data: bytes
    told: TableFormat
    is_headed: Callable[[Sheet], bool]
    most_rows: int
    note: Note

    def starts(self, signature: bytes) -> bool:
        return bool(re.match(signature, self.data[:_START_BYTES], re.DOTALL | re.MULTILINE))

    def is_named(self, *suffixes: str) -> bool:
        return self.path.suffix.lower() in suffixes

    def holds(self, *endings: str) -> bool:
        """Whether it is a zip with such a file in it."""
        return is_archive(self.data) and bool(self.archive.ending(*endings))

    @cached_property
    def archive(self) -> Archive:
        return Archive(self.data, self.path)

    @cached_property
    def squeezed_start(self) -> bytes:
        """Its start without spaces or marks, which looks the same in every Unicode encoding."""
        return re.sub(rb"[\s\x00\xef\xbb\xbf\xfe\xff]", b"", self.data[:_START_BYTES])

    @cached_property
    def xml_root(self) -> str | None:
        """The name of its first element, in lower case, if it is XML."""
        opening = rb"(?i)<(\?xml|!--|!DOCTYPE|html|table|svg|gpx|(\w+:)?kml)"
        if not re.match(opening, self.squeezed_start):
            return None
        start = re.sub(rb"(?s)<!--.*?-->", b"", self.data[: 10 * _START_BYTES].replace(b"\0", b""))
        root = re.search(rb"<(?:\w+:)?(\w+)", start)
        return root[1].decode().lower() if root else "kml"

    def text(self) -> str:
        return decode(self.data, self.path, self.told.encoding, self.note)

    def xml_text(self) -> str:
        """In the code page that it declares. A declared UTF is often untrue, and is found anew."""
        declared = re.search(rb"encoding=[\"']([\w-]+)", self.data[:200])
        encoding = self.told.encoding or (declared[1].decode() if declared else None)
        if "utf" in str(encoding).lower():
            encoding = None
        return decode(self.data, self.path, TableFormat(encoding=encoding).encoding, self.note)
