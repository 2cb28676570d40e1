"""What is wired to each board, in words for the person who wires it."""

from iwsn.plan.model import Plan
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
    pins = [("pin", pin) for pin in instrument.pins]
    if instrument.setup:
        pins = [(use.name, use.pin) for use in instrument.setup.pins]
    if instrument.supply:
        pins.append(("supply switch", instrument.supply.pin))
    facts = (
        name,
        *(f"{use} on GPIO {pin}" for use, pin in pins),
        instrument.range,
        *(f"{key} {value}" for key, value in instrument.options.items() if key != "values"),
        instrument.problem,
    )
    return ", ".join(str(fact) for fact in facts if fact)


def instrument_parts(plan: Plan, sensor: str) -> list[tuple[str, str]]:
    """What its measurement needs besides the board, each with its use."""
    instrument = plan.site.instruments.get(sensor)
    if instrument is None or instrument.measurement is None:
        return []
    name = getattr(instrument.measurement, "name", instrument.measurement)
    parts = [f"Instrument: {name}"]
    if instrument.setup:
        parts += instrument.setup.declaration.get("hardware", ())
    if instrument.supply:
        parts.append("Load switch for an instrument's supply")
    return [(part, "sensors") for part in parts]
