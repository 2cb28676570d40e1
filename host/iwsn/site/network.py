"""The settings that every node of one network shares."""

from dataclasses import dataclass

from iwsn.errors import InputError

# The lowest, highest and default channel. XBee's default, 0x0F, lies between Wi-Fi's 1 and 6.
CHANNELS = {"espnow": (1, 13, 1), "xbee": (0x0B, 0x1A, 0x0F)}
# A plan on channel 12 or 13 still opens, but no board can run it.
LAST_ESPNOW_CHANNEL = 11
XBEE_BAUDS = (19200, 38400, 57600, 115200)
PERIOD_LIMITS_S = (0.1, 86_400.0)
MAX_QUEUE = 1024
SLEEPS = ("none", "light", "deep")
# So many readings of eight values fit in RTC memory twice over.
MAX_SEND_EVERY = 16
_CURRENTS = ("sleep_ua", "awake_ma", "radio_ma")


@dataclass(frozen=True)
class NetworkSettings:
    """Radio, timing and batteries. The PAN id, the UART and `sleep_pin` concern XBee alone."""

    radio: str = "espnow"
    period: float = 10.0
    queue: int = 256
    channel: int | None = None
    pan_id: int = 0x1A5E
    uart: int = 1
    tx_pin: int = 4
    rx_pin: int = 5
    baud: int = 115200
    # Whether a node with no live planned parent may join any other.
    rescue: bool = True
    sleep: str | None = None
    send_every: int = 1
    sleep_pin: int | None = None
    # The ADC pin that sees the battery, through a divider; and the volts below which it is low.
    battery_pin: int | None = None
    battery_divider: float = 2.0
    battery_low: float = 3.4
    # For the estimate of a battery's life. None stands for the figure in plan/battery.py.
    battery_mah: float = 2400.0
    sleep_ua: float | None = None
    awake_ma: float | None = None
    radio_ma: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.radio, str) or self.radio not in CHANNELS:
            raise InputError(f"radio is {self.radio!r}. Choose {' or '.join(CHANNELS)}.")
        shortest, longest = PERIOD_LIMITS_S
        if type(self.period) not in (int, float) or not shortest <= self.period <= longest:
            raise InputError(f"period is {self.period!r}. Give {shortest} to {longest:g} seconds.")
        if self.baud not in XBEE_BAUDS:
            raise InputError(f"baud is {self.baud!r}. Choose one of {XBEE_BAUDS}.")
        for name, value, low, high in (
            ("queue", self.queue, 1, MAX_QUEUE),
            (f"the {self.radio} channel", self.radio_channel, *CHANNELS[self.radio][:2]),
            ("pan_id", self.pan_id, 0, 0xFFFE),
            ("uart", self.uart, 1, 2),
            ("tx_pin", self.tx_pin, 0, 48),
            ("rx_pin", self.rx_pin, 0, 48),
            ("send_every", self.send_every, 1, MAX_SEND_EVERY),
            ("sleep_pin", 0 if self.sleep_pin is None else self.sleep_pin, 0, 48),
            ("battery_pin", 0 if self.battery_pin is None else self.battery_pin, 0, 48),
        ):
            if type(value) is not int or not low <= value <= high:
                raise InputError(f"{name} is {value!r}. Give a whole number from {low} to {high}.")
        for name in ("battery_divider", "battery_low", "battery_mah", *_CURRENTS):
            amount = getattr(self, name)
            left_out = amount is None and name in _CURRENTS
            if not left_out and (type(amount) not in (int, float) or not 0 < amount <= 1e6):
                raise InputError(f"{name} is {amount!r}. Give a number above 0.")
        if self.sleep not in (None, *SLEEPS):
            raise InputError(f"sleep is {self.sleep!r}. Choose from {', '.join(SLEEPS)}.")
        if type(self.rescue) is not bool:
            raise InputError(f"rescue is {self.rescue!r}. Give true or false.")
        if self.tx_pin == self.rx_pin:
            raise InputError(f"tx_pin and rx_pin are both {self.tx_pin}. Give two different pins.")

    @property
    def radio_name(self) -> str:
        return "XBee" if self.radio == "xbee" else "ESP-NOW"

    @property
    def radio_channel(self) -> int:
        """The channel in force: the one chosen, or the radio's default."""
        return CHANNELS[self.radio][2] if self.channel is None else self.channel
