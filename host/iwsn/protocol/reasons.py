"""Why values have failed. A sensor sends each reason's text, and marks the values it is for."""

from collections.abc import Sequence

from iwsn.text import printable
from iwsn_node import messages

# A read() may word its failures anew each time, so only the latest texts are kept.
_MOST_TEXTS = 32


class Reasons:
    """The texts that one sensor has sent, by their fingerprints."""

    def __init__(self) -> None:
        self._texts: dict[int, str] = {}

    def hear(self, body: bytes) -> None:
        fingerprint = messages.REASON.unpack(body)["fingerprint"]
        self._texts.pop(fingerprint, None)
        self._texts[fingerprint] = printable(body[messages.REASON.size :].decode(errors="ignore"))
        if len(self._texts) > _MOST_TEXTS:
            del self._texts[next(iter(self._texts))]

    def of(self, integers: int, packed: Sequence[bytes], names: Sequence[str]) -> str | None:
        """One record's reason. Where its values have different ones, each is named."""
        failed: dict[str, list[str]] = {}
        for place, (each, name) in enumerate(zip(packed, names or [""], strict=False)):
            mark = int.from_bytes(each) ^ messages.FAILED_VALUE
            if not integers >> place & 1 and mark in self._texts:
                failed.setdefault(self._texts[mark], []).append(name)
        if len(failed) < 2:
            return next(iter(failed), None)
        return "; ".join(f"{', '.join(named)}: {text}" for text, named in failed.items())
