"""What a user should know of the sensors' values before trusting them: corrections and doubts."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from iwsn.deployment.corrections import doubted_corrections
from iwsn.deployment.folder import Deployment
from iwsn.deployment.read_files import NO_FILE, ReadFiles
from iwsn.errors import InputError
from iwsn.fields import suggestion
from iwsn.release.measurement import measurement_of
from iwsn.site.correcting import LOOP_MA, LOOP_VALUES
from iwsn.site.instruments import Instrument
from iwsn.site.model import Site
from iwsn.site.resolved import ValueSettings
from iwsn.site.settings.by_value import ByValue
from iwsn.text import listing

# A correction of more than this share of the span is more likely a slip, or a failing instrument.
LARGE_SHARE = 0.05
# What stands in for the span of a value that has no range, by its unit.
_USUAL_SPANS = {
    "°C": 100.0,
    "K": 100.0,
    "°F": 180.0,
    "%": 100.0,
    "%RH": 100.0,
    "mA": 16.0,
    "V": 10.0,
}


def refuse_unknown_values(site: Site, folder: Path) -> None:
    """Raise for a setting by name that is for a value which none of its sensors has."""
    takers: dict[tuple[str, str], list[str]] = defaultdict(list)
    for sensor, instrument in site.instruments.items():
        for key, setting in instrument.given.items():
            for name in setting.names if isinstance(setting, ByValue) else ():
                takers[key, name].append(sensor)
    for (key, name), sensors in takers.items():
        known = {value: "" for sensor in sensors for value in _units(site, folder, sensor)}
        # A sensor with no measurement may yet get its read() from --read.
        if name not in known and all(site.instruments[each].measurement for each in sensors):
            advice = suggestion(name, known) if known else "Give a plain number."
            raise InputError(
                f"{listing(sensors)}: {key} is for {name!r}, which is no value of it. {advice}"
            )


def require_corrections(site: Site, sensors: Sequence[str]) -> None:
    corrected = _corrected(site)
    for sensor in sensors:
        if sensor not in corrected:
            advice = suggestion(sensor, corrected) if corrected else "Leave out --confirm."
            raise InputError(f"{sensor} has no offset or calibration to confirm. {advice}")


def give_read_file(deployment: Deployment, file: Path, sensors: Sequence[str]) -> None:
    """Do as `--read` says: for these sensors, or with none for all."""
    deployment.set_measurement(None if str(file) == NO_FILE else file, sensors or None)


def correction_rows(deployment: Deployment) -> list[tuple[str, str]]:
    """A row for each sensor that is corrected, as in a plan's summary."""
    rows = []
    for sensor, instrument in _corrected(deployment.plan.site).items():
        facts = [
            instrument.calibration and f"calibration {instrument.calibration}",
            instrument.offset and f"offset {instrument.offset}",
            instrument.calibrated_at and f"from {instrument.calibrated_at:%Y-%m-%d %H:%M}",
        ]
        rows.append(("Corrected", f"{sensor}: {', '.join(str(fact) for fact in facts if fact)}"))
    return rows


def value_warnings(deployment: Deployment) -> list[str]:
    site = deployment.plan.site
    large = [
        f"{sensor}: {what} is a large correction, over {LARGE_SHARE:.0%} of the span. "
        "Check its figures and their unit, and the instrument."
        for sensor, instrument in _corrected(site).items()
        for what in _large_corrections(instrument, _units(site, deployment.path, sensor))
    ]
    return large + measurement_warnings(deployment)


def measurement_warnings(deployment: Deployment) -> list[str]:
    """Those that flashing or updating can give rise to."""
    disagreements = ReadFiles(deployment.path).disagreements(deployment.plan.site)
    return disagreements + doubted_corrections(deployment)


def _corrected(site: Site) -> dict[str, Instrument]:
    return {
        node: each for node, each in site.instruments.items() if each.offset or each.calibration
    }


def _units(site: Site, folder: Path, sensor: str) -> dict[str, str]:
    files = ReadFiles(folder)
    return measurement_of(files.own(sensor), site.instruments[sensor], files.shared).units


def _large_corrections(instrument: Instrument, units: Mapping[str, str]) -> Iterator[str]:
    is_loop = tuple(units) == LOOP_VALUES
    for place, (name, unit) in enumerate((units or {"": ""}).items()):
        settings = ValueSettings.of(instrument, name, is_first=not place)
        span = _USUAL_SPANS.get(unit)
        if instrument.range and not place:
            span = abs(instrument.range.high - instrument.range.low)
        if settings.offset and span and abs(settings.offset) > LARGE_SHARE * span:
            yield f"an offset of {settings.offset:g} {unit}".rstrip()
        if pairs := settings.calibration:
            if is_loop:
                span, unit = LOOP_MA.high - LOOP_MA.low, LOOP_MA.unit
            read, true = max(pairs, key=lambda pair: abs(pair[1] - pair[0]))
            span = span or max(abs(figure) for pair in pairs for figure in pair)
            if abs(true - read) > LARGE_SHARE * span:
                yield f"taking {read:g} for {true:g} {unit}".rstrip()
