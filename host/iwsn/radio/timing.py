"""How each radio shares its channel: the times of IEEE 802.11b and 802.15.4, in milliseconds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RadioTiming:
    byte_ms: float
    header_ms: float  # the preamble, and all headers and checksums
    acknowledgement_ms: float  # from the end of a frame to the end of the radio's own ACK
    listen_ms: float  # before each try, besides the back-off
    slot_ms: float  # of back-off; a frame that began less than this ago is not yet noticed
    first_window: int  # in slots
    last_window: int
    tries: int  # for a unicast frame

    def frame_ms(self, size: float) -> float:
        return self.header_ms + self.byte_ms * size

    def exchange_ms(self, size: float) -> float:
        """The channel time for one unicast frame, with mean back-off and the acknowledgement."""
        back_off = self.listen_ms + self.slot_ms * (self.first_window - 1) / 2
        return back_off + self.frame_ms(size) + self.acknowledgement_ms


TIMINGS = {
    # 1 Mbit/s. The retry limit is not published. Six tries take the 26 ms that an unacknowledged
    # send has been measured to add.
    "espnow": RadioTiming(0.008, 0.192 + 43 * 0.008, 0.314, 0.05, 0.02, 32, 1024, tries=6),
    # 250 kbit/s, with 19 bytes of PHY, MAC and Digi header.
    "xbee": RadioTiming(0.032, 19 * 0.032, 0.544, 0.32, 0.32, 8, 32, tries=4),
}
# A byte on the serial line between a gateway and its host, at 115,200 baud.
SERIAL_BYTE_MS = 1000 / 11_520
