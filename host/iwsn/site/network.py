"""[network] in site.toml: the settings that every node of one network shares."""

from dataclasses import dataclass
from typing import Any

from iwsn.errors import InputError
from iwsn.fields import Fields
from iwsn.parts.radios import DEFAULT_RADIO, RADIOS, RadioKind
from iwsn.site.settings.declaration import Topic, check_settings, declared, setting
from iwsn.site.settings.kinds import PIN, POSITIVE, SWITCH, Kind, choice, number, whole

PERIOD_LIMITS_S = (0.1, 86_400.0)
PERIOD = number(*PERIOD_LIMITS_S, "0.1 to 86400 seconds", "SECONDS")
SLEEPS = ("none", "light", "deep")
MAX_QUEUE = 1024
# So many readings of eight values fit in RTC memory twice over.
MAX_SEND_EVERY = 16
# In place of a channel's number, this leaves the choice to the planner.
AUTO = "auto"


def _channel_in(flag: str) -> int | str:
    if flag.lower() == AUTO:
        return AUTO
    try:
        return int(flag)
    except ValueError:
        raise ValueError(f"{flag!r} is neither a channel's number nor auto.") from None


_CHANNEL = Kind(
    "; ".join(
        f"{radio.usable_channels[0]} to {radio.usable_channels[-1]} for {radio.title}"
        for radio in RADIOS.values()
    ),
    lambda value: type(value) is int,
    "N|auto",
    _channel_in,
)


@dataclass(frozen=True)
class NetworkSettings:
    """Radio, timing and batteries."""

    radio: str = setting(
        DEFAULT_RADIO.name,
        choice(*RADIOS),
        "The radio of every node.",
        flag=Topic.EVERYDAY,
        in_force=True,
    )
    period: float = setting(
        10.0, PERIOD, "Seconds between readings.", flag=Topic.EVERYDAY, in_force=True
    )
    queue: int = setting(
        256,
        whole(1, MAX_QUEUE),
        "Readings that a sensor keeps until they are confirmed.",
        per_node=True,
    )
    channel: int | None = setting(
        None,
        _CHANNEL,
        f"The channel: {_CHANNEL.wanted}; or auto, for the best that the links tables measure.",
        otherwise=", ".join(f"{r.title} {r.default_channel}" for r in RADIOS.values()),
        example=str(DEFAULT_RADIO.default_channel),
        flag=Topic.NETWORK,
    )
    tx_power: float | None = setting(
        None,
        number(-5, 20, "a power in dBm, such as 8.5", "DBM"),
        "The transmit power in dBm. Some C3 boards work only at 8.5.",
        otherwise="the radio's highest",
        example="8.5",
        flag=Topic.NETWORK,
        per_node=True,
    )
    led_pin: int | None = setting(
        None,
        PIN,
        "The pin of an LED, which `iwsn identify` blinks.",
        example="2",
        per_node=True,
    )
    pan_id: int = setting(
        0x1A5E,
        whole(0, 0xFFFE, parse=lambda flag: int(flag, 0)),
        "An XBee network's PAN id.",
        otherwise="0x1A5E",
        example="0x1A5E",
        flag=Topic.NETWORK,
    )
    uart: int = setting(1, whole(1, 2), "The ESP32's UART that goes to an XBee.")
    tx_pin: int = setting(4, PIN, "The pin that goes to an XBee's DIN.", flag=Topic.NETWORK)
    rx_pin: int = setting(5, PIN, "The pin that comes from an XBee's DOUT.", flag=Topic.NETWORK)
    baud: int = setting(115200, choice(19200, 38400, 57600, 115200), "The speed of that UART.")
    rescue: bool = setting(
        True,
        SWITCH,
        "Whether a node with no live planned parent joins any that it hears.",
        example="false",
        per_node=True,
    )
    sleep: str | None = setting(
        None,
        choice(*SLEEPS),
        "How sensors on batteries sleep. Heads and gateways stay awake.",
        otherwise="none",
        example='"deep"',
        flag=Topic.EVERYDAY,
    )
    send_every: int = setting(
        1,
        whole(1, MAX_SEND_EVERY),
        "Readings that a sleeping sensor sends at once.",
        example="4",
        flag=Topic.NETWORK,
    )
    sleep_pin: int | None = setting(
        None, PIN, "The pin that goes to a sleeping sensor's XBee's SLEEP_RQ.", example="18"
    )
    battery_pin: int | None = setting(
        None,
        PIN,
        "The ADC1 pin that sees a sensor's battery.",
        otherwise="no voltage is reported",
        example="35",
    )
    battery_divider: float = setting(2.0, POSITIVE, "The battery's volts for each volt on it.")
    battery_low: float = setting(3.4, POSITIVE, "The volts below which a battery is low.")
    # The rest are for the estimate of a battery's life. None stands for plan/battery.py's figure.
    battery_mah: float = setting(2400.0, POSITIVE, "A battery's mAh, for the estimate of its life.")
    sleep_ua: float | None = setting(
        None, POSITIVE, "Your board's µA asleep, for that estimate.", example="20"
    )
    awake_ma: float | None = setting(None, POSITIVE, "Its mA awake.", example="40")
    radio_ma: float | None = setting(None, POSITIVE, "Its mA with the radio on.", example="120")

    def __post_init__(self) -> None:
        check_settings(self)
        if self.radio_channel not in (channels := self.radio_kind.channels):
            raise InputError(
                f"the {self.radio} channel is {self.channel}. "
                f"Give a whole number from {channels[0]} to {channels[-1]}."
            )
        if self.tx_power not in (None, *(powers := self.radio_kind.powers_dbm)):
            raise InputError(
                f"tx_power is {self.tx_power:g}, which {self.radio_name} does not have. "
                f"Give one of {', '.join(f'{dbm:g}' for dbm in powers)}."
            )
        if self.tx_pin == self.rx_pin:
            raise InputError(f"tx_pin and rx_pin are both {self.tx_pin}. Give two different pins.")

    @property
    def radio_kind(self) -> RadioKind:
        return RADIOS[self.radio]

    @property
    def radio_name(self) -> str:
        return self.radio_kind.title

    @property
    def radio_channel(self) -> int:
        """The channel in force: the one chosen, or the radio's default."""
        return self.radio_kind.default_channel if self.channel is None else self.channel


def read_network(section: Fields) -> tuple[NetworkSettings, bool]:
    """[network], and whether it leaves the channel to the planner."""
    is_auto = section.values.get("channel") == AUTO
    values = section.values | ({"channel": None} if is_auto else {})
    return section.build(NetworkSettings, **values), is_auto


def read_node_tables(nodes: Fields) -> dict[str, dict[str, Any]]:
    """[nodes]: for each node in it, the settings of the network that it overrides."""
    allowed = {key: each for key, each in declared(NetworkSettings).items() if each.per_node}
    tables = {node: nodes.table(node) for node in nodes.values}
    for table in tables.values():
        table.only(allowed)
        for key, value in table.values.items():
            table.build(allowed[key].check, value=value)
    return {node: table.values for node, table in tables.items() if table.values}
