"""What to buy for a plan."""

import math
from collections import Counter
from typing import NamedTuple

from iwsn.plan.model import Plan
from iwsn.report.wiring import instrument_parts
from iwsn.site.rhythm import rhythm_of

# Of each part: one spare for every ten, and at least one.
_PARTS_PER_SPARE = 10
PARTS_HEADINGS = ("Part", "For", "Quantity", "Spares", "Total")


class Part(NamedTuple):
    """One line of the parts list."""

    name: str
    use: str
    quantity: int
    spares: int
    total: int


def parts_list(plan: Plan) -> list[Part]:
    site, radio = plan.site, plan.site.network.radio_kind
    roles = Counter(plan.roles.values())
    with_divider = {
        sensor.id
        for sensor in site.sensors
        if site.settings_of(sensor.id).network.battery_pin is not None
    }
    on_battery = sum(
        bool(rhythm_of(site, sensor.id).sleep) or sensor.id in with_divider
        for sensor in site.sensors
    )
    boards = len(plan.roles)
    modules = 0 if radio.uses_wifi else boards
    of_boards = ", ".join(f"{role}s: {count:,}" for role, count in roles.items())
    wanted = Counter(
        {
            ("ESP32 board", of_boards): boards,
            (f"{radio.title} module, with its antenna", "every board"): modules,
            ("Enclosure, with its mounting", "every board"): boards,
            ("USB data cable", "each gateway, to the computer"): roles["gateway"],
            ("Power supply", "heads, and sensors that have no battery"): (
                roles["head"] + roles["sensor"] - on_battery
            ),
            (f"Battery of {site.network.battery_mah:g} mAh", "sensors on batteries"): on_battery,
            (f"Voltage divider, {site.network.battery_divider:g} to 1", "reading a battery"): (
                len(with_divider)
            ),
        }
    )
    wanted.update(part for sensor in site.sensors for part in instrument_parts(plan, sensor.id))
    parts = []
    for (name, use), quantity in wanted.items():
        if quantity:
            spares = math.ceil(quantity / _PARTS_PER_SPARE)
            parts.append(Part(name, use, quantity, spares, quantity + spares))
    return parts
