"""`espnow`, with the limits and the errors of MicroPython 1.28's."""

import io

import bus
import fake_network
from micropython import RingIO

MAX_DATA_LEN = 250
MAX_TOTAL_PEER_NUM = 20
_BROADCAST = b"\xff" * 6
# With the MAC and the signal strength, a message takes 13 bytes more than its length.
_HEADER = 6
_ERRORS = ("NOT_INIT", "ARG", "NO_MEM", "FULL", "NOT_FOUND", "INTERNAL", "EXIST", "IF", "CHAN")


def error(name: str) -> OSError:
    return OSError(-12389 - _ERRORS.index(name), "ESP_ERR_ESPNOW_" + name)


class _ESPNow(io.IOBase):
    def __init__(self) -> None:
        self.peers_table: dict[bytes, list[int]] = {}
        self._peers: dict[bytes, int] = {}
        self._active = False
        self._rxbuf = 526
        self._ring, self._room = RingIO(1), 0
        self._sent = self._dropped = 0
        self._torn = False
        bus.handlers[ord("P")] = self._arrived
        bus.handlers[ord("V")] = self._tear

    def ioctl(self, request: int, argument: int) -> int:
        return bus.fileno(request)

    def config(self, rxbuf: int = 526, timeout_ms: int = 0) -> None:
        self._rxbuf = rxbuf & 0xFFFF  # It takes effect at the next active(True).

    def active(self, flag: "bool | None" = None) -> bool:
        if flag is not None and flag != self._active:
            bus.pump()
            self._active, self._torn = flag, False
            self._peers = {}
            self._room = self._rxbuf - 1
            self._ring = RingIO(self._room if flag else 1)
        return self._active

    def add_peer(self, mac: bytes, lmk: "bytes | None" = None, channel: int = 0) -> None:
        self._check(mac, not self._active and "NOT_INIT", mac in self._peers and "EXIST")
        self._check(mac, len(self._peers) >= MAX_TOTAL_PEER_NUM and "FULL")
        self._peers[bytes(mac)] = channel

    def del_peer(self, mac: bytes) -> None:
        self._check(mac, not self._active and "NOT_INIT", mac not in self._peers and "NOT_FOUND")
        del self._peers[mac]

    def peer_count(self) -> "tuple[int, int]":
        return len(self._peers), 0

    def send(self, mac: bytes, message: "bytes | str", sync: bool = True) -> bool:
        data = message.encode() if isinstance(message, str) else message
        station = fake_network.WLAN()
        if len(data) > MAX_DATA_LEN:
            raise ValueError("invalid buffer length")
        self._check(
            mac,
            not self._active and "NOT_INIT",
            not data and "ARG",
            mac not in self._peers and "NOT_FOUND",
        )
        self._check(
            mac,
            not station.active() and "IF",
            self._peers[mac] not in (0, station.config("channel")) and "CHAN",
        )
        self._sent += 1  # The lab's air takes each frame at once.
        if sync and mac != _BROADCAST:
            return bus.ask(b"S", mac + data) == b"\x01"
        bus.send(b"s", mac + data)
        return True

    def recv(self, timeout_ms: int = 300_000) -> "tuple[bytes | None, bytes | None]":
        self._check(_BROADCAST, not self._active and "NOT_INIT")
        bus.pump(0 if self._ring.any() else timeout_ms)
        if not self._ring.any():
            return None, None
        if self._torn:
            raise ValueError("ESPNow.recv(): buffer error")
        packet = self._ring.read(7 + self._ring.read(_HEADER)[0])
        # As in the real module, each MAC is one object: the table's key.
        mac = packet[:6]
        for known in self.peers_table:
            mac = known if known == mac else mac
        self.peers_table.setdefault(mac, [0, 0])[0] = -packet[6]
        return mac, packet[7:]

    def any(self) -> bool:
        bus.pump()
        return bool(self._ring.any())

    def stats(self) -> "tuple[int, int, int, int, int]":
        bus.pump()
        return self._sent, self._sent, 0, 0, self._dropped

    def _check(self, mac: bytes, *failures: "str | bool") -> None:
        if len(mac) != 6:
            raise ValueError("invalid buffer length")
        for name in failures:
            if isinstance(name, str):
                raise error(name)

    def _tear(self, packet: bytes) -> None:
        """The reader has met a header before its body, and is out of step until `active(False)`."""
        self._torn = True

    def _arrived(self, packet: bytes) -> None:
        if not self._active:
            return
        # The newest message is dropped, although the sender's radio has had its acknowledgement.
        if self._ring.any() + _HEADER + len(packet) > self._room:
            self._dropped += 1
        else:
            self._ring.write(bytes([len(packet) - 7] * _HEADER) + packet)


_only = _ESPNow()


def ESPNow() -> _ESPNow:
    return _only
