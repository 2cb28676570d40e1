"""The digests of a release's files, as `iwsn.release.build` makes them. It is loaded on demand."""

import hashlib

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

    from iwsn_node.hardware import Files

_PIECE = 1024


def release_names(files: "Files", folder: str) -> "Iterator[str]":
    """A release's files, in the host's order."""
    # As one string, the names take a fifth of the heap that a list of them does.
    modules, start, last = "", 0, ""
    for name in files.each_name(folder + "/iwsn_node"):
        modules += name + " "
        if name < last:  # littlefs gives them in order, but another filesystem may not.
            modules = " ".join(sorted(modules.split())) + " "
        last = max(last, name)
    while (end := modules.find(" ", start)) > start:
        yield "iwsn_node/" + modules[start:end]
        start = end + 1
    for name in ("config.json", "read.py"):
        if files.size(folder + "/" + name) >= 0:
            yield name


def digest(files: "Files", folder: str, names: "Iterable[str]", most: int = _PIECE) -> bytes:
    """The SHA-256 of these files' names and contents. Each read of `most` bytes is a search."""
    state = hashlib.sha256()
    for name in names:
        state.update(name.encode())
        offset, size = 0, most
        while size == most:
            piece = files.read(folder + "/" + name, offset, most)
            state.update(piece)
            offset, size = offset + most, len(piece)
            del piece  # A nearly full heap has no room for two.
    return state.digest()
