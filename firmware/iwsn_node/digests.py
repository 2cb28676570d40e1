"""The digests of a release's files, as `iwsn.release.build` makes them. It is loaded on demand."""

import hashlib

TYPE_CHECKING = False
if TYPE_CHECKING:
    from iwsn_node.hardware import Files

_PIECE = 1024


def release_names(files: "Files", folder: str) -> "list[str]":
    """A release's files, in the host's order."""
    names = ["iwsn_node/" + name for name in files.names(folder + "/iwsn_node")]
    return names + [n for n in ("config.json", "read.py") if files.size(folder + "/" + n) >= 0]


def digest(files: "Files", folder: str, names: "list[str]") -> bytes:
    """The SHA-256 of these files' names and contents."""
    state = hashlib.sha256()
    for name in names:
        state.update(name.encode())
        for offset in range(0, files.size(folder + "/" + name), _PIECE):
            state.update(files.read(folder + "/" + name, offset, _PIECE))
    return state.digest()
