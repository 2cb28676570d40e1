"""What is wired to each board, in words for the person who wires it."""

from iwsn.plan.model import Plan
from iwsn.site.instruments import PINS_OF
from iwsn.site.network import NetworkSettings


def radio_wiring(network: NetworkSettings) -> str:
    """The same on every board. Empty if the radio is the chip's own."""
    if network.radio_kind.uses_wifi:
        return ""
    return (
        f"On every board, wire GPIO {network.tx_pin} to the module's DIN, "
        f"and GPIO {network.rx_pin} to its DOUT."
    )


def instrument_wiring(plan: Plan, sensor: str) -> str:
    """The measurement with its pins and range. Empty for a sensor that has none of its own."""
    instrument = plan.site.instruments.get(sensor)
    if instrument is None or instrument.measurement is None:
        return ""
    name = getattr(instrument.measurement, "name", instrument.measurement)
    uses = PINS_OF.get(str(name), ("pin",) * len(instrument.pins))
    pins = [f"{use} on GPIO {pin}" for use, pin in zip(uses, instrument.pins, strict=False)]
    return ", ".join(str(fact) for fact in (name, *pins, instrument.range) if fact)


def instrument_parts(plan: Plan, sensor: str) -> list[tuple[str, str]]:
    """What its measurement needs besides the board, each with its use."""
    instrument = plan.site.instruments.get(sensor)
    if instrument is None or instrument.measurement is None:
        return []
    name = getattr(instrument.measurement, "name", instrument.measurement)
    return [(f"Instrument: {name}", "sensors")]
