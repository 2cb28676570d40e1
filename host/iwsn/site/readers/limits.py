"""Limits that are counted on a file's bytes, so that one past them is refused before it is parsed.

Parsing takes some hundred times the time and ten times the memory of counting.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from iwsn.errors import InputError
from iwsn.site.model import MAX_SENSORS

MAX_FEATURES = MAX_SENSORS
MAX_CORNERS = 2_000_000


class Limit(NamedTuple):
    """There may be so many of a thing, each of which shows as one of these spellings."""

    most: int
    things: str
    spellings: tuple[bytes, ...]


def over_limit(source: object, most: int, things: str) -> InputError:
    return InputError(
        f"{source}: over the limit of {most:,} {things}. Split the site, or export only what is "
        "needed."
    )


def refuse_past(limits: Sequence[Limit], pieces: Iterable[bytes], source: object) -> None:
    """Count through the pieces of a file, and stop at the first limit that is passed."""
    counts = dict.fromkeys(limits, 0)
    for piece in pieces:
        # Without its zeros, UTF-16 is spelled as ASCII is.
        plain = piece.replace(b"\0", b"")
        for limit in limits:
            counts[limit] += sum(map(plain.count, limit.spellings))
            if counts[limit] > limit.most:
                raise over_limit(source, limit.most, limit.things)
