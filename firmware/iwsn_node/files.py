"""The ESP32's filesystem, as `hardware.Files` describes it."""

import os

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator


class Files:
    def read(self, path: str, offset: int = 0, size: int = -1) -> bytes:
        with open(path, "rb") as file:
            file.seek(offset)
            return file.read(size)

    def write(self, path: str, data: bytes, append: bool = False) -> None:
        with open(path, "ab" if append else "wb") as file:
            file.write(data)

    def size(self, path: str) -> int:
        try:
            return os.stat(path)[6]
        except OSError:
            return -1

    def names(self, folder: str) -> "list[str]":
        try:
            return sorted(os.listdir(folder))
        except OSError:
            return []

    def each_name(self, folder: str) -> "Iterator[str]":
        try:
            for entry in os.ilistdir(folder):
                yield entry[0]
        except OSError:
            pass

    def load(self, module: str) -> object:
        return __import__("iwsn_node." + module, None, None, ("Service",))

    def make_folder(self, path: str) -> None:
        if self.size(path) < 0:
            os.mkdir(path)

    def rename(self, old: str, new: str) -> None:
        os.rename(old, new)

    def remove(self, path: str) -> None:
        os.remove(path)

    def free(self) -> int:
        facts = os.statvfs("/")
        return facts[0] * facts[3]
