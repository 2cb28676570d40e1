"""What the three roles share.

A driver calls `receive` for each frame and `hear` for each serial line, then `tick`, and sends
what it finds in `frames` and `lines`. It calls `tick` again within the milliseconds it returns.
"""

import binascii
import hashlib
import json
import struct

from iwsn_node import messages
from iwsn_node.lines import make_line, parse_line
from iwsn_node.timing import after, probe_interval_ms, since, status_interval_ms
from iwsn_node.wire import Frame, Wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

CONFIG_FORMAT = 1
# News waits this long for more news, so that a failover makes one report and not six.
_NEWS_MS = 150


class Board:
    """What a node is told of the board it runs on."""

    def __init__(self, mac: bytes, boots: int, entropy: bytes, stamp: bytes, reply_ms: int) -> None:
        self.mac = mac
        self.boots = boots
        self.entropy = entropy
        self.stamp = stamp  # a digest of the files that it booted from
        self.reply_ms = reply_ms  # how long the radio may take to fetch an answer
        self.read: Callable[[], object] = lambda: 0
        # The driver keeps these up to date.
        self.reset_cause = 0
        self.free_kb = 0
        self.radio_errors = 0
        self.radio_fault = ""


class Node:
    def __init__(self, config: "dict[str, Any]", board: Board, now: int) -> None:
        self.config = config
        self.board = board
        self.address: int = config["address"]
        self.period_ms = int(config["period"] * 1000 + 0.5)
        self.probe_ms = probe_interval_ms(self.period_ms)
        self.wire = Wire(binascii.unhexlify(config["key"]), self.address)
        # Each frame is its receiver's address, the handle that the radio last gave for that
        # receiver if any, and the bytes.
        self.frames: list[tuple[int, bytes | None, bytes]] = []
        self.lines: list[bytes] = []
        self.retries = 0
        self.status_flags = 0
        self._draws = 0
        self._jitter = struct.unpack(">H", self.token()[:2])[0]
        self.session = struct.pack(">H", board.boots & 0xFFFF) + self.token()[:3]
        self._statuses = 0
        self.status_due = self._status_sent = now
        self._news_due: int | None = now

    def receive(self, data: bytes, handle: "bytes | None", rssi: int, now: int) -> None:
        frame = self.wire.open(data)
        if frame:
            self.on_frame(frame, handle, rssi, now)

    def hear(self, line: bytes, now: int) -> None:
        word, text = parse_line(line)
        if word == b"ask":
            self.print_state()
        elif word:
            self.on_line(word, text, now)

    def tick(self, now: int) -> int:
        raise NotImplementedError

    def on_frame(self, frame: Frame, handle: "bytes | None", rssi: int, now: int) -> None:
        raise NotImplementedError

    def on_line(self, word: bytes, text: bytes, now: int) -> None:
        """Only a gateway takes orders from its serial port."""

    def on_route(self, now: int) -> None:
        """Called when the node gains, loses or changes its route, or a host comes or goes."""

    def on_message(self, message: bytes, now: int) -> None:
        """Called with each message that comes down."""

    def counts(self) -> "tuple[int, int, int, int, int]":
        """For a status: load, peak load, drills obeyed, queue depth and overflow."""
        return 0, 0, 0, 0, 0

    def route(self) -> "tuple[int, int, int]":
        """For a status: the parent in use, a bit for each live link, and the parent's signal."""
        return 0, 0, 0

    def describe(self) -> "dict[str, Any]":
        """What the role adds to the state line."""
        return {}

    def token(self) -> bytes:
        """Four bytes never drawn before, even where the board's random numbers are poor."""
        self._draws += 1
        board = self.board
        seed = board.entropy + board.mac + struct.pack(">II", board.boots, self._draws)
        return hashlib.sha256(seed).digest()[:4]

    def jitter(self, ms: int) -> int:
        """A delay below `ms`, to keep nodes that started together from staying in step."""
        self._jitter = (self._jitter * 75 + 74) % 65537
        return int(self._jitter * (ms / 65537))

    def news(self, now: int) -> None:
        """Something has changed that the serial port and the host should hear of."""
        if self._news_due is None:
            self._news_due = after(now, _NEWS_MS)

    def status_soon(self, now: int, ms: int) -> None:
        """But not too soon after the last: a flapping link must not fill the channel with news."""
        self.status_due = after(
            now, max(ms, self.probe_ms // 12 - abs(since(now, self._status_sent)))
        )

    def report(self, now: int, can_send: bool) -> "tuple[bytes | None, int]":
        """Print any news. Returns a status if one is due and can go, and the time to the next."""
        wait = 60000
        if self._news_due is not None:
            wait = -since(now, self._news_due)
            if wait <= 0:
                self.print_state()
                self._news_due, wait = None, 60000
                self.status_soon(now, 0)
        left = -since(now, self.status_due)
        if left > 0:
            return None, min(wait, left)
        if not can_send:
            self.status_due = now  # Left alone for six days, it would seem to lie ahead.
            return None, wait
        interval = status_interval_ms(self.period_ms)
        # The first few are spread widely, or nodes that started together would report in waves.
        left = interval - self.jitter(interval // (2 if self._statuses < 4 else 8))
        self.status_due = after(now, left)
        self._status_sent = now
        return self.status(), min(wait, left)

    def status(self) -> bytes:
        load, peak, drills, queue, overflow = self.counts()
        parent, live, rssi = self.route()
        board, wire = self.board, self.wire
        self._statuses = self._statuses + 1 & 0xFF
        flags, self.status_flags = self.status_flags, 0
        first = messages.first_byte(messages.STATUS, messages.STATUS_SIZE)
        return messages.STATUS_LAYOUT.pack(
            first=first,
            node=self.address,
            head=self.address,
            delay=0,
            session=self.session,
            number=self._statuses,
            parent=parent,
            live=live,
            rssi=rssi,
            flags=flags,
            load=load,
            peak_load=peak,
            drills=drills,
            reset_cause=board.reset_cause,
            stamp=board.stamp,
            queued=queue,
            free_kb=min(board.free_kb, 0xFFFF),
            overflow=overflow,
            retries=self.retries & 0xFFFF,
            radio_errors=board.radio_errors & 0xFFFF,
            forged=wire.forged & 0xFFFF,
            replayed=wire.replayed & 0xFFFF,
            foreign=wire.foreign & 0xFFFF,
        )

    def print_state(self) -> None:
        board = self.board
        state: dict[str, object] = {
            key: self.config[key]
            for key in ("id", "role", "working", "redundant")
            if key in self.config
        }
        state["network"] = self.config["network"]
        state["mac"] = binascii.hexlify(board.mac, ":").decode()
        state["stamp"] = binascii.hexlify(board.stamp).decode()
        state["boot"] = board.boots
        if board.radio_fault:
            state["radio_fault"] = board.radio_fault
        state.update(self.describe())
        self.lines.append(make_line(b"state", json.dumps(state).encode()))
