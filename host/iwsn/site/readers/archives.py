"""Zip files, which workbooks, KMZ and zipped shapefiles all are."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from iwsn.errors import InputError

MAX_UNPACKED_BYTES = 300_000_000
_PIECE_BYTES = 4_000_000


class Archive:
    """One that unpacks to a sane size."""

    def __init__(self, data: bytes, path: Path) -> None:
        self._path = path
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(data))
        except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
            raise InputError(f"{path}: the file is damaged ({error}). Save it again.") from error
        if sum(entry.file_size for entry in self._zip.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path}: it unpacks to over {MAX_UNPACKED_BYTES:,} bytes. Save a CSV."
            )
        # macOS adds a shadow of each file.
        self.names = sorted(n for n in self._zip.namelist() if not n.startswith("__MACOSX/"))

    def ending(self, *suffixes: str) -> list[str]:
        return [name for name in self.names if name.lower().endswith(suffixes)]

    def read(self, name: str) -> bytes:
        return b"".join(self.pieces(name))

    def pieces(self, name: str) -> Iterator[bytes]:
        """One of its files a little at a time, so that it can be counted without being held."""
        try:
            with self._zip.open(name) as packed:
                while piece := packed.read(_PIECE_BYTES):
                    yield piece
        except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError) as error:
            raise InputError(f"{self._path}: cannot unpack it ({error}). Save it again.") from error


def is_archive(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")
