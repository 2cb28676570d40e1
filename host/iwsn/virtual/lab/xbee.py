"""An XBee 3 with 802.15.4 firmware, from its factory state. It shares no code with our driver."""

import struct
from collections.abc import Callable

GUARD_S = 1.0
_COMMAND_MODE_S = 10.0
_BAUDS = {3: 9600, 4: 19200, 5: 38400, 6: 57600, 7: 115200}
_FACTORY = {"AP": 0, "AO": 2, "BD": 3, "CH": 0x0C, "EE": 0, "ID": 0x3332, "MM": 0, "MY": 0, "RR": 0}
_FACTORY |= {"SM": 0, "D8": 1, "PL": 4}
_LIMITS = {
    "AP": (0, 2),
    "AO": (0, 2),
    "BD": (3, 7),
    "CH": (0x0B, 0x1A),
    "EE": (0, 1),
    "MM": (0, 3),
    "RR": (0, 6),
    "SM": (0, 1),
    "D8": (0, 5),
    "PL": (0, 4),
}
_PL_DBM = (-5, -1, 2, 5, 8)
_ESCAPED = frozenset(b"\x7e\x7d\x11\x13")
_MAX_PAYLOAD = 114
_WAS_BROADCAST = 0x02
_OK, _BAD_COMMAND, _BAD_PARAMETER = 0, 2, 3
_DELIVERED, _NO_ACK, _TOO_LONG = 0x00, 0x01, 0x74


class XBee:
    """A virtual module, between a board's UART and the air.

    `output` takes UART bytes and their baud rate; `transmit` says if a packet was ACKed.
    """

    def __init__(
        self, output: Callable[[bytes, int], None], transmit: Callable[[int, bytes], bool]
    ) -> None:
        self._output, self._transmit = output, transmit
        self.saved = dict(_FACTORY)
        self.firmware = 0x2012
        self.flash_writes = 0
        self.sleep_request = True  # Its pin is pulled up.
        self.power_on()

    def power_on(self) -> None:
        self.settings = dict(self.saved)
        self._last_byte_at = self._commands_until = -_COMMAND_MODE_S
        self._pluses, self._line = 0, b""
        self._frame: bytearray | None = None
        self._escape_next = False

    @property
    def baud(self) -> int:
        return _BAUDS[self.settings["BD"]]

    @property
    def below_full_power_db(self) -> float:
        return _PL_DBM[-1] - _PL_DBM[self.settings["PL"]]

    @property
    def asleep(self) -> bool:
        """In pin sleep, it ignores its UART and its radio."""
        return self.sleep_request and self.settings["SM"] == self.settings["D8"] == 1

    def feed(self, data: bytes, baud: int, now: float) -> None:
        """Bytes from the host. After "+++", `settle` must be called one guard time later."""
        if self.asleep:
            return
        quiet = now - self._last_byte_at >= GUARD_S
        self._last_byte_at = now
        if baud != self.baud:
            self._pluses, self._frame = 0, None
            return
        self._pluses = (
            self._pluses + len(data) if set(data) == {0x2B} and (quiet or self._pluses) else 0
        )
        if now < self._commands_until:
            self._commands_until = now + _COMMAND_MODE_S
            *lines, self._line = (self._line + data).split(b"\r")
            for line in lines:
                self._text_command(line.decode("latin-1"))
        elif self.settings["AP"]:
            for byte in data:
                self._api_byte(byte)

    def settle(self, now: float) -> None:
        if self._pluses == 3 and now - self._last_byte_at >= GUARD_S:
            self._pluses = 0
            self._line = b""
            self._commands_until = now + _COMMAND_MODE_S
            self._output(b"OK\r", self.baud)

    def receive(self, source: int, dbm: int, payload: bytes, *, broadcast: bool = False) -> None:
        options = _WAS_BROADCAST * broadcast
        if not self.settings["AP"]:
            self._output(payload, self.baud)
        elif self.settings.get("AO", 2) == 2:
            self._send_frame(struct.pack(">BHBB", 0x81, source, -dbm, options) + payload, self.baud)
        else:
            self._send_frame(struct.pack(">BQHB", 0x90, 0, source, options) + payload, self.baud)

    def _command(self, name: str, value: int | None) -> tuple[int, int | None]:
        if name == "WR":
            self.saved = dict(self.settings)
            self.flash_writes += 1
        elif name == "CN":
            self._commands_until = 0.0
        elif name == "VR":
            return _OK, self.firmware
        elif name not in self.settings:
            return _BAD_COMMAND, None
        elif value is None:
            return _OK, self.settings[name]
        elif _LIMITS.get(name, (0, 0xFFFF))[0] <= value <= _LIMITS.get(name, (0, 0xFFFF))[1]:
            self.settings[name] = value
        else:
            return _BAD_PARAMETER, None
        return _OK, None

    def _text_command(self, line: str) -> None:
        baud, argument = self.baud, line[4:].strip()
        try:
            status, value = self._command(line[2:4], int(argument, 16) if argument else None)
        except ValueError:
            status, value = _BAD_PARAMETER, None
        reply = "ERROR" if status or line[:2] != "AT" else "OK" if value is None else f"{value:X}"
        self._output(f"{reply}\r".encode(), baud)

    def _api_byte(self, byte: int) -> None:
        escaping = self.settings["AP"] == 2
        if byte == 0x7E and (escaping or self._frame is None):
            self._frame = bytearray()
            self._escape_next = False
        elif byte == 0x7D and escaping:
            self._escape_next = True
        elif self._frame is not None:
            self._frame.append(byte ^ 0x20 * self._escape_next)
            self._escape_next = False
            if len(self._frame) == 3 + int.from_bytes(self._frame[:2]) > 3:
                frame = bytes(self._frame[2:])
                self._frame = None
                if sum(frame) % 256 == 0xFF and len(frame) > 4:
                    self._api_frame(frame[0], frame[1], frame[2:-1])

    def _api_frame(self, kind: int, frame_id: int, rest: bytes) -> None:
        baud = self.baud  # A new rate takes effect after the reply.
        if kind == 0x08:
            status, value = self._command(
                rest[:2].decode("latin-1"), int.from_bytes(rest[2:]) if rest[2:] else None
            )
            data = (
                b""
                if value is None
                else value.to_bytes(2 if rest[:2] in (b"ID", b"MY", b"VR") else 1)
            )
            reply = bytes([0x88, frame_id]) + rest[:2] + bytes([status]) + data
        elif kind == 0x01 and len(rest) - 3 > _MAX_PAYLOAD:
            reply = bytes([0x89, frame_id, _TOO_LONG])
        elif kind == 0x01:
            acknowledged = self._transmit(int.from_bytes(rest[:2]), rest[3:])
            reply = bytes([0x89, frame_id, _DELIVERED if acknowledged else _NO_ACK])
        else:
            return
        if frame_id:
            self._send_frame(reply, baud)

    def _send_frame(self, body: bytes, baud: int) -> None:
        frame = bytearray(b"\x7e")
        for byte in len(body).to_bytes(2) + body + bytes([0xFF - sum(body) % 256]):
            frame += bytes(
                [0x7D, byte ^ 0x20] if byte in _ESCAPED and self.settings["AP"] == 2 else [byte]
            )
        self._output(bytes(frame), baud)
