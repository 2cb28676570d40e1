"""[rules] in site.toml: what a plan must obey."""

from dataclasses import dataclass

from iwsn.parts.radios import RADIOS
from iwsn.site.settings.declaration import Topic, check_settings, setting
from iwsn.site.settings.kinds import ABOVE_ZERO, SWITCH, number, share_in, whole

MAX_GATEWAYS = 1000
MAX_RANGE = 100_000
DEFAULT_MIN_DELIVERY = 0.9
# Sensor range and head range in metres. template.toml says where the figures come from.
SURROUNDINGS = {"heavy": (30.0, 60.0), "medium": (76.0, 150.0), "open": (225.0, 225.0)}

_RANGE = number(ABOVE_ZERO, MAX_RANGE, f"metres, above 0 and up to {MAX_RANGE:,}", "M")


@dataclass(frozen=True)
class Rules:
    """What a plan must obey. Ranges are in metres."""

    sensor_range: float = setting(
        50.0, _RANGE, "Metres from a sensor to a head.", flag=Topic.EVERYDAY
    )
    head_range: float = setting(
        100.0, _RANGE, "Metres from a head to a head or gateway.", flag=Topic.EVERYDAY
    )
    max_load: int = setting(
        7,
        whole(2, 250),
        "Sensors on one head, counting the slot kept for failover.",
        flag=Topic.RULES,
        in_force=True,
    )
    sensor_heads: int = setting(
        2, whole(1, 8), "Heads that each sensor must reach.", flag=Topic.RULES, in_force=True
    )
    head_links: int = setting(
        2,
        whole(1, 8),
        "Heads or gateways that each head must reach.",
        flag=Topic.RULES,
        in_force=True,
    )
    max_hops: int | None = setting(
        None, whole(1, 250), "Links from any head to its gateway.", example="4", flag=Topic.RULES
    )
    min_delivery: float | None = setting(
        None,
        number(ABOVE_ZERO, 1, "a share above 0 and up to 1, such as 0.9", "SHARE", share_in),
        "The share of frames that a good measured link delivers each way.",
        otherwise=str(DEFAULT_MIN_DELIVERY),
        example=str(DEFAULT_MIN_DELIVERY),
        flag=Topic.LINKS,
    )
    min_rssi: float | None = setting(
        None,
        number(-150, 0, "dBm from -150 to 0, such as -85", "DBM"),
        "The dBm that a good measured link reaches each way.",
        otherwise=", ".join(f"{radio.title} {radio.min_rssi:g}" for radio in RADIOS.values()),
        example="-85",
        flag=Topic.LINKS,
    )
    head_spacing: float | None = setting(
        None,
        number(0, MAX_RANGE, f"metres, from 0 to {MAX_RANGE:,}", "M"),
        "The least distance between a node's working and redundant heads.",
        example="10",
        flag=Topic.RULES,
    )
    gateway_count: int | None = setting(
        None,
        whole(1, MAX_GATEWAYS),
        "Gateways in all. Those not given are proposed.",
        example="2",
        flag=Topic.RULES,
    )
    survive_gateway: bool = setting(
        False, SWITCH, "Survive the loss of any one gateway too.", example="true", flag=Topic.RULES
    )
    best_effort: bool = setting(
        False,
        SWITCH,
        "If measured links allow no plan, lower their thresholds until they do.",
        example="true",
        flag=Topic.LINKS,
    )

    def __post_init__(self) -> None:
        check_settings(self)
