"""Every pin that a node uses."""

from collections.abc import Sequence

from iwsn.parts.pins import PinUse, clash
from iwsn.site.network import NetworkSettings
from iwsn.site.settings.declaration import declared
from iwsn.site.supply import Supply

# What each of the network's pins must be able to do. Any other is an output.
_NEEDS = {"battery_pin": "analog", "rx_pin": "input"}
_RADIO_PINS = ("tx_pin", "rx_pin", "sleep_pin")


def pin_uses(
    network: NetworkSettings,
    role: str,
    instrument: Sequence[PinUse] = (),
    supply: Supply | None = None,
) -> list[PinUse]:
    """`network` has the node's own values. A setting is a pin if its key ends in `_pin`."""
    unused = set(_RADIO_PINS) - set(network.radio_kind.pin_keys)
    if role != "sensor":
        unused |= {"battery_pin", "sleep_pin"}
    uses = [
        PinUse(pin, "", _NEEDS.get(key, "output"), key, is_default=pin == each.default)
        for key, each in declared(NetworkSettings).items()
        if key.endswith("_pin") and key not in unused
        if type(pin := getattr(network, key)) is int
    ]
    switch = [PinUse(supply.pin, "", "output", "supply_pin")] if supply else []
    return [*uses, *switch, *instrument]


def shared_pin(uses: Sequence[PinUse]) -> str | None:
    """What is wrong if one pin has two uses."""
    if not (both := clash(uses)):
        return None
    first, second = both
    what = "its measurement" if second.setting == "pins" else second
    return f"{what} is on pin {second.pin}, which is the {first.setting}."
