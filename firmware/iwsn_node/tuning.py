"""Changing what all nodes must share: the channel, the links' key, or the version of the wire.

The host first gives each node the new settings beside the old, and then names a moment to switch.
A node that holds both and has no route tries each in turn. So one that missed the request follows
by itself, and all come back if the gateways do. The second goes when a new release takes over, or
when the host says that there will be no going back.
"""

import binascii
import hashlib
import json

from iwsn_node.layout import Layout
from iwsn_node.startup import AIRS_FILE
from iwsn_node.timing import after, since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from iwsn_node.node import Node

# A request is one of these, and then its layout. Each is answered with the fingerprints of the
# settings in use, and of any others.
TELL = 0
PREPARE = 1
SWITCH = 2  # a moment can be set for each of the two
FORGET = 3  # all but the settings in use
SETTINGS = Layout("channel:B pan_id:H key:16s")
MOMENT = Layout("fingerprint:4s in_ms:I")
LATEST = bytes(4)  # in place of a fingerprint

# A node with no route stays on each of its settings for this long, which is enough for a rescue.
_DWELL_MS = 9000


def fingerprint(settings: "dict[str, Any]") -> bytes:
    radio = settings["radio"]
    text = settings["key"] + " " + str(radio["channel"]) + " " + str(radio.get("pan_id", 0))
    return hashlib.sha256(text.encode()).digest()[:4]


class Service:
    keeps_awake = False

    def __init__(self, node: "Node", now: int) -> None:
        self._node = node
        self._moments: dict[bytes, int] = {}  # by fingerprint
        self._stay(now)

    def handle(self, data: bytes, now: int) -> bytes:
        node = self._node
        if data[0] == PREPARE:
            given = SETTINGS.unpack(data, 1)
            radio = dict(node.tuned_to["radio"], channel=given["channel"])
            if "pan_id" in radio:
                radio["pan_id"] = given["pan_id"]
            settings = {"radio": radio, "key": binascii.hexlify(given["key"]).decode()}
            if fingerprint(settings) not in self._fingerprints():
                self._keep([node.tuned_to, settings])
                self._moments = {}
        elif data[0] == SWITCH:
            moment = MOMENT.unpack(data, 1)
            wanted = moment["fingerprint"]
            wanted = fingerprint(node.board.radio_settings[-1]) if wanted == LATEST else wanted
            self._moments[wanted] = after(now, moment["in_ms"])
        elif data[0] == FORGET and len(node.board.radio_settings) > 1:
            self._keep([node.tuned_to])
        return b"".join(self._fingerprints())

    def tick(self, now: int) -> int:
        node, held = self._node, self._node.board.radio_settings
        wait = 1000
        for wanted, due in list(self._moments.items()):
            if since(now, due) < 0:
                wait = min(wait, -since(now, due))
                continue
            del self._moments[wanted]
            for settings in held:
                if fingerprint(settings) == wanted and settings is not node.tuned_to:
                    node.tune(settings, now)
            self._stay(now)
        if node.has_route():
            self._stay(now)
            if node.tuned_to is not held[0] and self._leads_to_host():
                # Once version 2 leads to a host, version 1 is over.
                held = [node.tuned_to] + ([] if held[0].get("wire") == 1 else held[:1])
                try:
                    self._keep(held)
                except OSError:  # Its flash is full. After a reset it would try each in turn again.
                    node.board.radio_settings = held
        elif len(held) > 1 and since(now, self._leave) >= 0 and not node.sleeps:
            node.tune(node.other_settings(), now)
            self._stay(now)
        return wait if len(held) > 1 else -1

    def _leads_to_host(self) -> bool:
        uplinks = getattr(self._node, "uplinks", None)
        return not uplinks or uplinks.route.is_open()

    def _stay(self, now: int) -> None:
        dwell = _DWELL_MS + self._node.probe_ms // 2
        self._leave = after(now, dwell + self._node.jitter(dwell))

    def _fingerprints(self) -> "list[bytes]":
        node = self._node
        others = [
            settings for settings in node.board.radio_settings if settings is not node.tuned_to
        ]
        return [fingerprint(settings) for settings in [node.tuned_to] + others]  # noqa: RUF005

    def _keep(self, held: "list[dict[str, Any]]") -> None:
        """The first is the one to boot with."""
        board = self._node.board
        stored = [
            {k: settings[k] for k in ("wire", "radio", "key") if k in settings} for settings in held
        ]
        content = json.dumps({"format": 1, "airs": stored}).encode()
        board.hardware.files.write(board.folder + "/" + AIRS_FILE, content)
        board.radio_settings = held
