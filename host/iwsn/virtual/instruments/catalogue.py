"""The virtual instrument for each `part` that a measurement declares."""

from collections.abc import Callable

from iwsn.release.measurement import Measurement
from iwsn.virtual.instruments.analog import Transmitter, VoltageSource
from iwsn.virtual.instruments.contacts import Contact, PulseMeter
from iwsn.virtual.instruments.ds18b20 import Thermometer
from iwsn.virtual.instruments.instrument import VirtualInstrument
from iwsn.virtual.instruments.maxim import ResistanceThermometer, Thermocouple
from iwsn.virtual.instruments.modbus import ModbusDevices
from iwsn.virtual.instruments.sensirion import Hygrometer

_INSTRUMENTS: dict[str, type[VirtualInstrument]] = {
    "contact": Contact,
    "ds18b20": Thermometer,
    "loop": Transmitter,
    "max31856": Thermocouple,
    "max31865": ResistanceThermometer,
    "modbus": ModbusDevices,
    "pulse": PulseMeter,
    "sht3x": Hygrometer,
    "sht4x": Hygrometer,
    "voltage": VoltageSource,
}


def instrument_for(
    node: str, measurement: Measurement, clock: Callable[[], float]
) -> VirtualInstrument | None:
    """None for a user's own read(), and for a measurement that names no part."""
    part = measurement.setup.declaration.get("part") if measurement.setup else None
    return _INSTRUMENTS[part](node, measurement, clock) if part in _INSTRUMENTS else None
