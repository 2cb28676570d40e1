"""An XBee 3 or S2C with 802.15.4 firmware, on a UART. Its short address is the node's."""

import struct
import time

import esp32
import machine

from iwsn_node import xbee_frames as frames
from iwsn_node.radio import Radio

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# By their BD codes, from 3. A module leaves the factory at the first.
_BAUDS = (9600, 19200, 38400, 57600, 115200)
# An XBee 3's, by their PL codes. A module leaves the factory at the last.
_POWERS_DBM = (-5, -1, 2, 5, 8)
_GUARD_MS = 1100
_REPLY_MS = 300
_NO_ACK = 1


class XBeeRadio(Radio):
    def __init__(self, settings: "dict[str, Any]", address: int) -> None:
        self._settings = settings
        self._address = address
        self._baud: int = settings["baud"]
        pins = {"tx": settings["tx_pin"], "rx": settings["rx_pin"]}
        # The default receive buffer holds two frames.
        self.stream = self._uart = machine.UART(
            settings["uart"], self._baud, rxbuf=2048, txbuf=1024, **pins
        )
        self._parser = frames.Parser()
        self._bodies: list[bytes] = []

    def stop(self) -> None:
        self.broken = True
        self._set_sleep_pin(1)

    def start(self) -> None:
        self._set_sleep_pin(0)
        baud = self._find_module()
        changed = baud != self._baud
        if changed:
            self._require("BD", _BAUDS.index(self._baud) + 3)
            self._set_baud(self._baud)
        version = self._require("VR")
        if version >> 12 != 2:
            raise OSError(f"the XBee's firmware is {version:x}: load Digi's 802.15.4 firmware")
        settings = self._settings
        wanted = (
            ("AP", 2),
            ("AO", 2),  # Legacy receive frames, which carry the signal strength.
            ("MM", 0),
            ("RR", 0),  # These retries take up to 250 ms each. The protocol's are quicker.
            ("EE", 0),
            ("CH", settings["channel"]),
            ("ID", settings["pan_id"]),
            ("MY", self._address),
            ("SM", int("sleep_pin" in settings)),  # 1 is sleep by the pin.
        )
        for name, value in wanted:
            now = self._ask(name)
            # The S2C has no AO.
            if now != value and (name, now) != ("AO", None):
                self._require(name, value)
                changed = True
        if changed:
            self._require("WR")  # So that the module comes back from a brown-out as it was.
        self.apply_power()  # The module outlasts the board's resets, so it may have another.
        self.broken = False

    def apply_power(self) -> None:
        dbm = _POWERS_DBM[-1] if self.power is None else self.power
        self._require("PL", _POWERS_DBM.index(int(dbm)))

    def set_channel(self, channel: int) -> None:
        # Without WR this wears no flash. Frame id 0 asks for no reply: waiting would lose frames.
        self._uart.write(frames.encode(bytes([frames.AT_COMMAND]) + b"\0CH" + bytes([channel])))

    def send(self, address: int, handle: "bytes | None", frame: bytes) -> None:
        data = frames.transmit(1, address, frame)
        self.errors += self._uart.write(data) != len(data)

    def receive(self) -> "tuple[bytes, bytes | None, int] | None":
        self._read()
        while self._bodies:
            body = self._bodies.pop(0)
            packet = frames.received(body)
            if packet:
                return packet[0], None, packet[1]
            if body[0] == frames.TRANSMIT_STATUS:
                self.errors += body[-1] > _NO_ACK
            elif body[0] == frames.MODEM_STATUS and body[-1] in (0, 1):
                self.broken = True  # The module has reset.
        return None

    def _set_sleep_pin(self, level: int) -> None:
        if "sleep_pin" in self._settings:
            # Held, or it would float while the ESP32 is in deep sleep.
            pin: Any = machine.Pin(self._settings["sleep_pin"])
            pin.init(machine.Pin.OUT, value=level, hold=False)
            pin.init(hold=True)
            if hold_all := getattr(esp32, "gpio_deep_sleep_hold", None):
                hold_all(True)

    def _read(self) -> None:
        waiting = self._uart.any()
        if waiting:
            self._bodies += self._parser.feed(self._uart.read(min(waiting, 512)) or b"")
            self.errors += self._parser.errors
            self._parser.errors = 0

    def _set_baud(self, baud: int) -> None:
        self._uart.init(baudrate=baud)
        time.sleep_ms(50)

    def _find_module(self) -> int:
        """Bring the module to API mode from whatever state it is in, and return its baud rate."""
        others = [baud for baud in _BAUDS if baud != self._baud]
        self._set_baud(self._baud)
        if self._ask("AP") is not None:
            return self._baud
        for baud in others[:1] + [self._baud] + others[1:]:  # noqa: RUF005
            self._set_baud(baud)
            time.sleep_ms(_GUARD_MS)
            self._uart.read()
            if self._says_ok(b"+++", _GUARD_MS + _REPLY_MS):
                self._says_ok(b"ATAP2\r", _REPLY_MS)
                self._says_ok(b"ATCN\r", _REPLY_MS)
            if self._ask("AP") is not None:
                return baud
        raise OSError(
            "no answer from the XBee: check its power, and DIN and DOUT against tx_pin and rx_pin"
        )

    def _says_ok(self, text: bytes, timeout_ms: int) -> bool:
        self._uart.write(text)
        heard = b""
        for _ in range(timeout_ms // 10):
            time.sleep_ms(10)
            heard = heard[-2:] + (self._uart.read() or b"")
            if b"OK\r" in heard:
                return True
        return False

    def _ask(self, name: str, value: "int | None" = None) -> "int | None":
        """Read or set a parameter. Returns the value read, 0 for none, or None on any failure."""
        argument = (
            b"" if value is None else struct.pack(">H" if name in ("ID", "MY") else "B", value)
        )
        request = b"\x01" + name.encode()
        self._uart.write(frames.encode(bytes([frames.AT_COMMAND]) + request + argument))
        for _ in range(_REPLY_MS // 5):
            time.sleep_ms(5)
            self._read()
            while self._bodies:
                body = self._bodies.pop(0)
                if body[0] == frames.AT_REPLY and body[1:4] == request and len(body) > 4:
                    return None if body[4] else int.from_bytes(body[5:], "big")
        return None

    def _require(self, name: str, value: "int | None" = None) -> int:
        for _ in range(2):
            answer = self._ask(name, value)
            if answer is not None:
                return answer
        raise OSError(
            f"the XBee refused {name} {value}: check the radio settings against its manual"
        )
