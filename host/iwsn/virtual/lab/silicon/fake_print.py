"""`print` on an S2's or S3's own USB, which waits for a host that has the port open to read."""

import builtins
import time

import bus

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_print = print
_TIMEOUT_MS = 500


def _stalled_print(*values: object, **options: "Any") -> None:
    time.sleep_ms(_TIMEOUT_MS)


def _stall(stalled: bytes) -> None:
    builtins.print = _stalled_print if stalled[0] else _print


bus.handlers[ord("T")] = _stall
