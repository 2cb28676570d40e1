"""One DS18B20 thermometer, with its own supply wire and 4.7 kOhm from its data line to 3.3 V."""

import struct
import time

import onewire
from machine import Pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

DECLARATION = {
    "names": {"ds18b20": "ds18b20"},
    "pins": {"data": "output"},
    "read_ms": 750,
    "supply_ma": 1.5,
    "part": "ds18b20",
}
VALUES = {"temperature": "°C"}
PINS = (4,)

_CONVERT, _READ_SCRATCHPAD = 0x44, 0xBE
# A conversion takes at most 750 ms.
_PATIENCE_MS = 900
_TRIES = 3


def read() -> "dict[str, float]":
    line = onewire.OneWire(Pin(PINS[0]))
    _convert(line)
    pad = _scratchpad(line)
    celsius = struct.unpack_from("<h", pad)[0] / 16
    # It starts up with 85.0. A conversion that really gives that also changes byte 6.
    if celsius == 85 and pad[6] == 0x0C:
        raise OSError("the DS18B20 lost power while it measured: check its supply")
    if not -55 <= celsius <= 125:
        raise OSError("the DS18B20 is beyond its range: check its supply")
    return {"temperature": celsius}


def _command(line: "Any", command: int) -> None:
    if not line.reset():
        raise OSError(f"no DS18B20 on pin {PINS[0]}: check its wires and pull-up")
    line.write(bytes([line.SKIP_ROM, command]))


def _convert(line: "Any") -> None:
    """Until it has finished, it answers with zeros and still holds the last result."""
    _command(line, _CONVERT)
    for _ in range(_PATIENCE_MS // 10):
        time.sleep_ms(10)
        if line.readbyte():
            return
    raise OSError(f"pin {PINS[0]} is held low: check for a short")


def _scratchpad(line: "Any") -> bytearray:
    pad = bytearray(9)
    for _ in range(_TRIES):
        _command(line, _READ_SCRATCHPAD)
        line.readinto(pad)
        # Nine zeros, as from a short, have a good CRC and would read as 0 °C.
        if any(pad) and not line.crc8(pad):
            return pad
    raise OSError("CRC errors from the DS18B20: check its cable, and that it is alone on it")
