"""What the board needs of a radio."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def reply_ms(settings: "dict[str, Any]") -> int:
    """How long to wait for an answer. With an XBee, frame and answer each cross two UARTs."""
    return 25 + 4_000_000 // int(settings["baud"]) if settings["kind"] == "xbee" else 30


def max_frame(settings: "dict[str, Any]") -> int:
    """What an XBee carries in any of its modes, or ESP-NOW in any of its versions."""
    return 95 if settings["kind"] == "xbee" else 250


class Radio:
    """A radio may lose frames, and counts it when it knows. Only its settings raise OSError."""

    errors = 0
    # Set when the radio needs to be started again.
    broken = True
    # What to poll for something to receive.
    stream: "Any" = None
    # The transmit power in dBm, or None for the radio's own.
    power: "float | None" = None

    def start(self) -> None:
        raise NotImplementedError

    def stop(self) -> None:
        """Draw no current and hear nothing, until `start`."""
        raise NotImplementedError

    def set_power(self, dbm: "float | None") -> None:
        """It holds from now on, also after another `start`."""
        self.power = dbm
        if not self.broken:
            self.apply_power()

    def apply_power(self) -> None:
        raise NotImplementedError

    def set_channel(self, channel: int) -> None:
        """Move at once, and store nothing. The next `start` is on the radio's own channel."""
        raise NotImplementedError

    def send(self, address: int, handle: "bytes | None", frame: bytes) -> None:
        raise NotImplementedError

    def is_sending(self) -> bool:
        """Whether it is known to be still trying with an earlier frame."""
        return False

    def receive(self) -> "tuple[bytes, bytes | None, int] | None":
        """A frame, a handle for answering its sender and its strength in dBm; or None, at once."""
        raise NotImplementedError
