"""The radios that a network can use: one record for each, with all that the host knows of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple


@dataclass(frozen=True)
class RadioTiming:
    """How a radio shares its channel, in milliseconds."""

    byte_ms: float
    header_ms: float  # the preamble, and all headers and checksums
    acknowledgement_ms: float  # from the end of a frame to the end of the radio's own ACK
    listen_ms: float  # before each try, besides the back-off
    slot_ms: float  # of back-off; a frame that began less than this ago is not yet noticed
    first_window: int  # in slots
    last_window: int
    tries: int  # for a unicast frame
    # How often a frame may find the channel busy before it is dropped, as in 802.15.4, where each
    # time doubles the window. With None it waits as Wi-Fi does, and each try doubles the window.
    busy_limit: int | None = None

    def frame_ms(self, size: float) -> float:
        return self.header_ms + self.byte_ms * size

    def exchange_ms(self, size: float) -> float:
        """The channel time for one unicast frame, with mean back-off and the acknowledgement."""
        back_off = self.listen_ms + self.slot_ms * (self.first_window - 1) / 2
        return back_off + self.frame_ms(size) + self.acknowledgement_ms


class WakeTimes(NamedTuple):
    """A sleeper's simulated milliseconds awake, from tools/bench_battery.py."""

    reading_ms: float
    making_ms: float  # to make the messages of one contact
    radio_ms: float  # with the radio on


@dataclass(frozen=True, kw_only=True)
class RadioKind:
    name: str  # as site.toml and a board's config have it
    title: str
    # The modules of firmware/iwsn_node that drive it.
    firmware_modules: tuple[str, ...]
    # Whether it is the chip's own Wi-Fi. If not, it is a module on a UART, with a short address.
    uses_wifi: bool
    # The network's settings that a board needs for it, and which of its settings are pins.
    config_keys: tuple[str, ...] = ()
    pin_keys: tuple[str, ...] = ()
    # Whether a board with it sets the flag `iwsn_node.update.XBEE`, which is all that an update
    # learns of a board's radio.
    sets_update_flag: bool = False

    # A plan may be on any of `channels`, but boards run only on `usable_channels`.
    channels: range
    usable_channels: range
    default_channel: int
    # The least signal of a good link, in dBm. docs/reference/links.md gives the reasons.
    min_rssi: float
    # The transmit powers that it has, from the lowest. Without a setting it uses the highest.
    powers_dbm: tuple[float, ...]

    timing: RadioTiming = field(repr=False)
    largest_frame: int
    # What the receive buffer holds for each frame, besides the frame.
    framing_bytes: int
    transmit_buffers: int
    start_ms: float
    # A frame survives another that is this much weaker at its receiver. Assumed.
    capture_db: float

    # An ESP32's milliseconds for each frame in or out.
    processor_ms: float
    # The share of the channel at which a simulated network still works off its power-on backlog.
    usable_share: float
    # What all sensors together may send of their backlogs.
    backlog_bytes_per_s: int

    # By kind of sleep.
    wake_times: Mapping[str, WakeTimes] = field(hash=False)
    # What it draws while the chip sleeps, unless `sleep_pin` puts it to sleep too.
    listening_ma: float = 0.0


ESPNOW = RadioKind(
    name="espnow",
    title="ESP-NOW",
    firmware_modules=("radio_espnow",),
    uses_wifi=True,
    channels=range(1, 14),
    usable_channels=range(1, 12),  # MicroPython's default country lacks 12 and 13.
    default_channel=1,
    min_rssi=-80.0,
    powers_dbm=(2, 5, 7, 8.5, 11, 13, 14, 15, 16.5, 18, 20),
    # IEEE 802.11b at 1 Mbit/s. The retry limit is not published. Six tries take the 26 ms that an
    # unacknowledged send has been measured to add.
    timing=RadioTiming(
        byte_ms=0.008,
        header_ms=0.192 + 43 * 0.008,
        acknowledgement_ms=0.314,
        listen_ms=0.05,
        slot_ms=0.02,
        first_window=32,
        last_window=1024,
        tries=6,
    ),
    largest_frame=250,
    framing_bytes=13,
    transmit_buffers=32,
    start_ms=46.0,  # Wi-Fi on, one send and Wi-Fi off have been measured at 49 ms.
    capture_db=10,
    processor_ms=1.5,
    usable_share=0.6,
    backlog_bytes_per_s=2800,  # This is a third of a gateway's serial line.
    wake_times={"light": WakeTimes(5, 6, 67), "deep": WakeTimes(1057, 5, 68)},
)

XBEE = RadioKind(
    name="xbee",
    title="XBee",
    firmware_modules=("radio_xbee", "xbee_frames"),
    uses_wifi=False,
    config_keys=("pan_id", "uart", "tx_pin", "rx_pin", "baud"),
    pin_keys=("tx_pin", "rx_pin", "sleep_pin"),
    sets_update_flag=True,
    channels=range(11, 27),
    usable_channels=range(11, 27),
    default_channel=15,  # It lies between Wi-Fi's 1 and 6.
    min_rssi=-85.0,
    powers_dbm=(-5, -1, 2, 5, 8),  # These are an XBee 3's. A PRO has five higher steps.
    # IEEE 802.15.4 at 250 kbit/s, with 19 bytes of PHY, MAC and Digi header.
    timing=RadioTiming(
        byte_ms=0.032,
        header_ms=19 * 0.032,
        acknowledgement_ms=0.544,
        listen_ms=0.32,
        slot_ms=0.32,
        first_window=8,
        last_window=32,
        tries=4,
        busy_limit=5,
    ),
    largest_frame=114,
    framing_bytes=9,
    transmit_buffers=16,
    start_ms=110.0,  # Its settings are read back.
    capture_db=3,
    processor_ms=2.0,
    usable_share=0.32,
    backlog_bytes_per_s=600,  # This is what its slower air and its UART leave over.
    wake_times={"light": WakeTimes(6, 5, 181), "deep": WakeTimes(1060, 5, 182)},
    listening_ma=17.0,
)

RADIOS = {radio.name: radio for radio in (ESPNOW, XBEE)}
DEFAULT_RADIO = ESPNOW
