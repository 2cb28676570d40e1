"""Building a release in the other folder, from a bundle and the files that stay.

This code is loaded only for that. It yields before each step, to give the radio a turn.
"""

import hashlib

from iwsn_node.digests import digest, release_names
from iwsn_node.layout import Layout
from iwsn_node.startup import KEY_FILE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from iwsn_node.hardware import Files

# A bundle starts with the SHA-256 of its release's files' digests, and a bit for each of the
# present files that stays. Each new file is then an ENTRY, its name and its content.
HEADER = Layout("digest:32s kept:Q")
ENTRY = Layout("size:T name_size:B")
_PIECE = 1024


def build(files: "Files", bundle: str, old: str, new: str) -> "Iterator[None]":
    """Raises ValueError if the result is not the release that the bundle names.

    A build that fails is cleared away, since the sensor's backlog needs the room.
    """
    try:
        yield from _build(files, bundle, old, new)
    except (OSError, ValueError) as error:
        yield from _empty(files, new)
        if files.size(new) >= 0:
            files.remove(new)
        raise error


def _build(files: "Files", bundle: str, old: str, new: str) -> "Iterator[None]":
    header, end = HEADER.unpack(files.read(bundle, 0, HEADER.size)), files.size(bundle)
    yield from _empty(files, new)
    files.make_folder(new)
    files.make_folder(new + "/iwsn_node")
    for place, name in enumerate(release_names(files, old)):
        if header["kept"] >> place & 1:
            yield from _keep(files, old + "/" + name, new + "/" + name)
    yield from _keep(files, old + "/" + KEY_FILE, new + "/" + KEY_FILE)
    offset = HEADER.size
    while offset < end:
        entry = ENTRY.unpack(files.read(bundle, offset, ENTRY.size))
        name = files.read(bundle, offset + ENTRY.size, entry["name_size"]).decode()
        offset += ENTRY.size + entry["name_size"]
        yield from _copy(files, bundle, offset, entry["size"], new + "/" + name)
        offset += entry["size"]
    whole = hashlib.sha256()
    for name in release_names(files, new):
        yield
        whole.update(digest(files, new, [name]))
    if whole.digest() != header["digest"]:
        raise ValueError("the files do not match their SHA-256")
    files.write(bundle, header["digest"][:4])


def _empty(files: "Files", folder: str) -> "Iterator[None]":
    for name in files.names(folder):
        if "." not in name:
            yield from _empty(files, folder + "/" + name)
        yield
        files.remove(folder + "/" + name)


def _keep(files: "Files", source: str, target: str) -> "Iterator[None]":
    return _copy(files, source, 0, files.size(source), target)


def _copy(files: "Files", source: str, start: int, size: int, target: str) -> "Iterator[None]":
    for done in range(0, size or 1, _PIECE):
        yield
        files.write(target, files.read(source, start + done, min(_PIECE, size - done)), done > 0)
