"""What can be wired to a board's pins. Each part is told the time, in seconds, at each exchange."""

from dataclasses import dataclass, field
from typing import Protocol

from iwsn.virtual.instruments.switch import Switch


class OneWirePart(Protocol):
    def reset(self) -> bool:
        """Returns the presence pulse."""

    def exchange(self, byte: int, now: float) -> int:
        """Eight time slots: what the master writes, and what the line then shows."""


class I2cPart(Protocol):
    address: int

    def write(self, data: bytes, now: float) -> bool:
        """Returns whether it acknowledges."""

    def read(self, count: int, now: float) -> bytes | None:
        """None if it does not acknowledge."""


class SpiPart(Protocol):
    def exchange(self, data: bytes, now: float) -> bytes:
        """All that passes while it is selected."""


class SerialPart(Protocol):
    def write(self, data: bytes, framing: tuple[int, str, int], now: float) -> None:
        """`framing` is the board's baud rate, parity and stop bits."""

    def read(self, now: float) -> bytes:
        """What has reached the board since it last looked."""


@dataclass
class Wiring:
    """Parts by the pins that they are on."""

    volts: dict[int, float] = field(default_factory=dict)
    one_wire: dict[int, OneWirePart] = field(default_factory=dict)
    i2c: dict[tuple[int, ...], I2cPart] = field(default_factory=dict)  # SDA, SCL
    spi: dict[tuple[int, ...], SpiPart] = field(default_factory=dict)  # SCK, SDI, SDO, CS
    serial: dict[tuple[int, ...], SerialPart] = field(default_factory=dict)  # TX, RX, and any DE
    switches: dict[int, Switch] = field(default_factory=dict)
