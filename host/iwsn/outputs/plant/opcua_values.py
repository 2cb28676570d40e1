"""Values, their quality and their units in OPC UA's terms."""

from datetime import UTC, datetime

from asyncua import ua

from iwsn.outputs.plant.points import PointValue, Quality

_STATUSES = {
    Quality.GOOD: ua.StatusCodes.Good,
    Quality.WAITING: ua.StatusCodes.BadWaitingForInitialData,
    Quality.STALE: ua.StatusCodes.UncertainLastUsableValue,
    Quality.SILENT: ua.StatusCodes.BadNoCommunication,
    Quality.FAILED: ua.StatusCodes.BadSensorFailure,
    Quality.OTHER_UNIT: ua.StatusCodes.BadConfigurationError,
    Quality.UNCERTAIN: ua.StatusCodes.Uncertain,
    Quality.UNUSED: ua.StatusCodes.BadOutOfService,
}
# The codes of UNECE Recommendation 20. A unit's id is its code's bytes, read as a number.
_UNIT_CODES = {
    **{"°C": "CEL", "°F": "FAH", "K": "KEL", "%": "P1", "%RH": "P1"},
    **{"Pa": "PAL", "hPa": "A97", "kPa": "KPA", "mbar": "MBR", "bar": "BAR", "psi": "PS"},
    **{"V": "VLT", "mA": "4K", "A": "AMP", "W": "WTT", "kWh": "KWH", "Hz": "HTZ"},
    **{"mm": "MMT", "m": "MTR", "m³/h": "MQH"},
}
_UNECE = "http://www.opcfoundation.org/UA/units/un/cefact"


def stamped(value: ua.Variant | None, status: int, source: float, server: float) -> ua.DataValue:
    return ua.DataValue(
        value or ua.Variant(),
        ua.StatusCode(status),
        datetime.fromtimestamp(source, UTC),
        datetime.fromtimestamp(server, UTC),
    )


def data_value(point: PointValue, now: float) -> ua.DataValue:
    """Silence is dated from when it was noticed: a historian would overwrite the last reading."""
    value = None if point.value is None else ua.Variant(float(point.value), ua.VariantType.Double)
    source = now if point.time is None or point.quality is Quality.SILENT else point.time
    return stamped(value, _STATUSES[point.quality], source, now)


def engineering_units(unit: str) -> ua.Variant:
    code = _UNIT_CODES.get(unit)
    number, text = int.from_bytes(code.encode()) if code else -1, ua.LocalizedText(unit)
    return ua.Variant(ua.EUInformation(_UNECE, number, text, text))
