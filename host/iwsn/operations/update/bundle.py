"""What a node lacks of a release, packed as `iwsn_node.building` unpacks it."""

import hashlib
from collections.abc import Sequence

from iwsn.release.build import Release
from iwsn_node.building import ENTRY, HEADER

# A node names a file, a bundle or a release by so many bytes from the start of its digest.
SHORT_DIGEST = 4
# The header has a bit for each of so many files that the node may keep.
_MOST_KEPT = 64
# It holds no release. A node that tries to build it empties its spare folder, and then drops it.
EMPTY_BUNDLE = HEADER.pack(digest=bytes(32), kept=0)


def bundle_for(release: Release, held: Sequence[bytes]) -> tuple[bytes, list[str]]:
    """The bundle for a node whose files' digests start with these bytes, and the files in it."""
    digests = {
        name: hashlib.sha256(name.encode() + content).digest()
        for name, content in release.files.items()
    }
    places = {start: place for place, start in enumerate(held[:_MOST_KEPT])}
    kept, entries, names = 0, b"", []
    for name, content in release.files.items():
        if (place := places.get(digests[name][:SHORT_DIGEST])) is not None:
            kept |= 1 << place
        else:
            entries += ENTRY.pack(size=len(content), name_size=len(name)) + name.encode() + content
            names.append(name)
    whole = hashlib.sha256(b"".join(digests.values())).digest()
    return HEADER.pack(digest=whole, kept=kept) + entries, names
