"""What the three roles share.

A driver calls `receive` for each frame and `hear` for each serial line, then `tick`, and sends
what it finds in `frames` and `lines`. It calls `tick` again within the milliseconds it returns.
"""

import binascii
import hashlib
import json
import struct

from iwsn_node import messages, timing, wire
from iwsn_node.endpoint import Endpoint
from iwsn_node.lines import make_line, parse_line
from iwsn_node.radio import max_frame, reply_ms
from iwsn_node.sealing import Seal
from iwsn_node.timing import NOTHING_DUE_MS, after, since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from iwsn_node.hardware import Service
    from iwsn_node.link import Link
    from iwsn_node.startup import Board
    from iwsn_v1.bridge import OldEndpoint

# News waits this long for more news, so that a failover makes one report and not six.
_NEWS_MS = 150
# A node waits this long before a restart, for its last messages to leave.
_LEAVING_MS = 600
_RESTART_TICK_MS = 50
# A node's first few statuses are spread widely, or nodes that started together stay in step.
_FIRST_STATUSES = 4
# News goes in so many statuses, since one can be lost.
_STATUSES_WITH_NEWS = 2
# These are the modules of the services from messages.SILENCE on. Each is loaded on demand.
SERVICES = ("drill", "tuning", "update", "survey", "identify", "power")


class Node:
    KEPT = "_draws:i statuses:i status_due:i retries:i"

    sleeps = False
    sleep_ms = 0  # The board may sleep for this long now.
    sleep_notice = 0  # A sleeper's frames bear this, from `wire.pack_sleep`.
    silent = False  # It is playing dead in a drill.
    congested = False  # Its gateway has asked for fewer and fuller frames.
    holding_traffic = False  # It sends nothing while a survey's frames are on the air.
    restart_due: "int | None" = None
    retries = 0
    status_flags = 0
    _statuses_since_news = 0  # It counts those that were due, whether or not they were sent.

    def __init__(self, board: "Board", now: int) -> None:
        self.board = board
        self.config = config = board.config
        self.address: int = config["address"]
        self.period_ms = int(config["period"] * 1000 + 0.5)
        self.probe_ms = timing.probe_interval_ms(
            int(config.get("network_period", 0) * 1000) or self.period_ms
        )
        self.status_ms = timing.status_interval_ms(self.period_ms)
        # Each frame is its receiver's address, the handle that the radio last gave for that
        # receiver if any, and the bytes.
        self.frames: list[tuple[int, bytes | None, bytes]] = []
        self.lines: list[bytes] = []
        self.services: dict[int, Service] = {}
        self._draws = 0
        self._jitter = struct.unpack(">H", self.token()[:2])[0]
        session = board.boots.to_bytes(3, "big") + self.token()[:3]
        self.endpoint = Endpoint(Seal(board.key, board.hardware.aes), self.address, session)
        self.statuses = 0
        self.status_due = self._status_sent = now
        self._news_due: int | None = None

    def tune(self, settings: "dict[str, Any]", now: int) -> None:
        """Start all links afresh, with one of the board's settings for the radio and its key."""
        self.tuned_to = settings
        self.reply_ms = reply_ms(settings["radio"])
        key = binascii.unhexlify(settings["key"])
        self.host_session: Endpoint | OldEndpoint = (
            self.endpoint
        )  # whatever the wire's version needs
        if settings.get("wire") == 1:
            from iwsn_v1 import bridge

            self.wire: wire.Wire = bridge.OldWire(key, self.address)
            self.host_session = bridge.OldEndpoint(self.address, self.board, self.period_ms)
        else:
            self.wire = wire.Wire(key, self.address, max_frame(settings["radio"]))
        self.start_links(now)
        self.news(now)

    def other_settings(self) -> "dict[str, Any]":
        """Of the two that a board holds while its network changes them, those not in use."""
        first, second = self.board.radio_settings
        return second if self.tuned_to is first else first

    def receive(self, data: bytes, handle: "bytes | None", rssi: int, now: int) -> None:
        frame = None if self.silent else self.wire.open(data)
        if not frame:
            return
        if frame.kind != wire.BEACON or not frame.flags & wire.COUNT:
            self.on_frame(frame, handle, rssi, now)
        elif messages.SURVEY in self.services:
            self.services[messages.SURVEY].count(frame, rssi, now)  # type: ignore[attr-defined]

    def hear(self, line: bytes, now: int) -> None:
        if parse_line(line)[0] == b"ask":
            self.print_state()

    def announced_bytes(self, start: bytes) -> int:
        """How many more bytes follow these four on the serial line, if they say so."""
        return 0

    def tick(self, now: int) -> int:
        wait = NOTHING_DUE_MS
        for number in list(self.services) if self.services else ():
            left = self.services[number].tick(now)
            if left < 0:
                del self.services[number]
            else:
                wait = min(wait, left)
        if self.restart_due is not None:
            wait = min(wait, _RESTART_TICK_MS)
        return wait if self.silent else min(wait, self.work(now))

    def start_links(self, now: int) -> None:
        raise NotImplementedError

    def work(self, now: int) -> int:
        """The role's part of `tick`."""
        raise NotImplementedError

    def send_up(self, message: bytes, now: int) -> None:
        raise NotImplementedError

    def is_listening(self) -> bool:
        """Whether the radio should be on."""
        return True

    def is_watchful(self) -> bool:
        """Whether a frame must be noticed at once."""
        raise NotImplementedError

    def on_frame(self, frame: wire.Frame, handle: "bytes | None", rssi: int, now: int) -> None:
        raise NotImplementedError

    def on_route(self, now: int) -> None:
        """Called when the node gains, loses or changes its route, or a host comes or goes."""

    def on_hops(self, link: "Link", now: int) -> bool:
        """Called when the route has become longer or shorter. Returns whether to stay on it."""
        return True

    def on_message(self, message: bytes, now: int) -> None:
        """Called with each message that comes down."""
        if reply := self.host_session.hear(message, self, now):
            self.send_up(reply, now)

    def on_ack(self, ack: "dict[str, int]", now: int) -> None:
        """Only a sensor has anything confirmed."""

    def on_request(self, service: int, data: bytes, now: int) -> bytes:
        """Do what the host asks, and return the answer. It may ask again, if that is lost."""
        return b"" if service == messages.PING else self.service(service, now).handle(data, now)

    def service(self, number: int, now: int) -> "Service":
        if number not in self.services:
            module = self.board.hardware.files.load(SERVICES[number - messages.SILENCE])
            self.services[number] = module.Service(self, now)
        return self.services[number]

    def postpones(self, service: int, message: bytes, now: int) -> bool:
        """Whether it will hand this request to `on_message` again, once its children are warned."""
        return False

    def announce_writing(self, ms: int, now: int) -> None:
        """Warn any children that answers may be slow for so long, because of work on the flash."""

    def restart(self, now: int) -> None:
        """Restart the board in a moment, and lose nothing by it."""
        if not self.is_listening():  # Nothing has to leave, and it would fall asleep first.
            self.restart_due = now
        elif self.restart_due is None:
            self.restart_due = after(now, _LEAVING_MS)

    def close(self) -> None:
        """The program is about to end."""
        self.board.close()

    def has_route(self) -> bool:
        return True

    def is_connected_as_planned(self) -> bool:
        """What a new release must achieve to be kept."""
        raise NotImplementedError

    def hold_back_ms(self, link: "Link", now: int) -> int:
        """For how much longer the queue should wait for more messages."""
        return 0

    def rest_ms(self, round_trip_ms: int) -> int:
        """Under congestion, the least time for which to leave alone a parent that is too busy."""
        raise NotImplementedError

    def is_heard_anyway(self) -> bool:
        """Whether a congested network can do without a status that has no news."""
        return False

    def fill_status(self, fields: "dict[str, Any]") -> bytes:
        """Set the role's own fields. Returns what it has to say of its links."""
        return b""

    def describe(self) -> "dict[str, Any]":
        """What the role adds to the state line."""
        return {}

    def token(self) -> bytes:
        """Four bytes never drawn before, even where the board's random numbers are poor."""
        self._draws += 1
        board = self.board
        seed = board.entropy + board.hardware.mac + struct.pack(">II", board.boots, self._draws)
        return hashlib.sha256(seed).digest()[:4]

    def jitter(self, ms: int) -> int:
        """A delay below `ms`, to keep nodes that started together from staying in step."""
        # This is a linear congruential generator whose numbers stay small enough to need no heap.
        self._jitter = (self._jitter * 75 + 74) % 65537
        return int(self._jitter * (ms / 65537))

    def news(self, now: int) -> None:
        """Something has changed that the serial port and the host should hear of."""
        if self._news_due is None:
            self._news_due = after(now, _NEWS_MS)

    def send_status(self, now: int) -> None:
        """Have the next status go as soon as it can."""
        self.status_due = now

    def status_soon(self, now: int, ms: int) -> None:
        """But not too soon after the last: a flapping link must not fill the channel with news."""
        self._statuses_since_news = 0
        pause_ms = self.probe_ms // 12 - since(now, self._status_sent)
        self.status_due = after(now, max(ms, pause_ms))

    def report(self, now: int, can_send: bool) -> int:
        """Print any news, and send a status if one is due. Returns the time to the next."""
        wait = NOTHING_DUE_MS
        if self._news_due is not None:
            wait = -since(now, self._news_due)
            if wait <= 0:
                self.print_state()
                self._news_due, wait = None, NOTHING_DUE_MS
                self.status_soon(now, self.jitter(self.probe_ms // 3) if self.congested else 0)
        left = -since(now, self.status_due)
        if left > 0:
            return min(wait, left)
        if not can_send:
            # Left alone for six days, these would seem to lie ahead.
            self.status_due = now
            self._status_sent = after(now, -min(since(now, self._status_sent), self.probe_ms))
            return wait
        spread_ms = self.status_ms // (2 if self.statuses < _FIRST_STATUSES else 8)
        left = self.status_ms - self.jitter(spread_ms)
        self.status_due = after(now, left)
        self._statuses_since_news += 1
        plain = self._statuses_since_news - _STATUSES_WITH_NEWS
        if plain <= 0 or plain % timing.CONGESTED_STATUS_EVERY == 0 or not self.is_heard_anyway():
            self._status_sent = now
            self.send_up(self.status(), now)
        return min(wait, left)

    def status(self) -> bytes:
        board, wire = self.board, self.wire
        self.statuses += 1
        fields: dict[str, Any] = dict.fromkeys(messages.NODE.names(), 0)
        fields.update(
            flags=self.status_flags,
            reset_cause=board.hardware.reset_cause,
            stamp=board.stamp,
            period_ms=self.period_ms,
            free_kb=min(board.free_kb, 0xFFFF),
            retries=self.retries & 0xFFFF,
            radio_errors=board.radio_errors & 0xFFFF,
            forged=wire.forged & 0xFFFF,
            replayed=wire.replayed + self.endpoint.forged & 0xFFFF,
            foreign=wire.foreign & 0xFFFF,
        )
        self.status_flags = 0
        return self.host_session.status(fields, self.fill_status(fields))

    def print_state(self) -> None:
        board = self.board
        state = self.describe()
        for key in ("id", "role", "working", "redundant", "network"):
            if key in self.config:
                state[key] = self.config[key]
        state["mac"] = binascii.hexlify(board.hardware.mac, ":").decode()
        state["stamp"] = binascii.hexlify(board.stamp).decode()
        state["key_id"] = board.key_id
        state["boot"] = board.boots
        if board.on_trial:
            state["trial"] = True
        if board.radio_fault:
            state["radio_fault"] = board.radio_fault
        self.lines.append(make_line(b"state", json.dumps(state).encode()))
