"""meanings.json: what the values of each release mean, by the stamp that its boards report.

A value has the unit and the scale of the code that its board really runs. The plan can change
before a board is updated, and only this record then tells what that board's values stand for.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iwsn.deployment.locks import locked
from iwsn.fields import Fields
from iwsn.files import read_bytes, read_versioned, write_atomic
from iwsn.site.instruments import Instrument, Range
from iwsn.site.settings.spellings import range_from

FORMAT = 1
MEANINGS_FILE = "meanings.json"
CHIP = "the chip's temperature"
_NOTHING = "nothing"
# A sensor's oldest releases are forgotten past so many, unless its board still runs one.
_RELEASES_KEPT = 16

# By sensor, and then by stamp.
Meanings = dict[str, dict[str, "Meaning"]]


@dataclass(frozen=True)
class Meaning:
    """`measurement` is a shipped one's name, a file's digest or CHIP. `options` are in JSON."""

    measurement: str
    range: Range | None = None
    options: str = ""
    pins: tuple[int, ...] = ()

    @classmethod
    def of(cls, instrument: Instrument, file: Path | None) -> "Meaning":
        """For a sensor that runs this `file`, or with None the code that iwsn ships."""
        if file:
            name = f"the file {hashlib.sha256(read_bytes(file)).hexdigest()[:8]}"
            return cls(name, instrument.range, pins=instrument.pins)
        if instrument.problem or not instrument.measurement:
            return cls(_NOTHING if instrument.problem else CHIP)
        options = json.dumps(instrument.options, sort_keys=True) if instrument.options else ""
        return cls(str(instrument.measurement), instrument.range, options, instrument.pins)

    def change_to(self, other: "Meaning") -> str | None:
        """The chief way in which the other differs, in words."""
        if self.measurement != other.measurement:
            return f"the measurement has changed from {self.measurement} to {other.measurement}"
        if self.range != other.range:
            return f"the range has changed from {self.range or 'none'} to {other.range or 'none'}"
        if self.options != other.options:
            return f"the settings of {self.measurement} have changed"
        return "the pins have changed" if self.pins != other.pins else None

    def to_json(self) -> dict[str, Any]:
        record = vars(self) | {"range": self.range and vars(self.range)}
        return {key: value for key, value in record.items() if value}

    @classmethod
    def from_json(cls, record: Fields) -> "Meaning":
        return cls(
            record.text("measurement"),
            range_from(record.values.get("range")),
            record.text("options") if record.has("options") else "",
            tuple(map(int, record.numbers("pins"))) if record.has("pins") else (),
        )


def read_meanings(folder: Path) -> Meanings:
    path = folder / MEANINGS_FILE
    if not path.exists():
        return {}
    sensors = Fields(read_versioned(path, FORMAT), str(path)).table("sensors", required=True)
    tables = {sensor: sensors.table(sensor) for sensor in sensors.values}
    return {
        sensor: {stamp: Meaning.from_json(table.table(stamp)) for stamp in table.values}
        for sensor, table in tables.items()
    }


def add_meanings(folder: Path, news: Mapping[str, Mapping[str, Meaning]]) -> None:
    """A stamp keeps the meaning that was first recorded for it, since its files cannot change."""
    with locked(folder, MEANINGS_FILE):
        before = read_meanings(folder)
        after = dict(before)
        for sensor, by_stamp in news.items():
            known = before.get(sensor, {})
            older = [item for item in known.items() if item[0] not in by_stamp]
            in_use = {stamp: known.get(stamp, meaning) for stamp, meaning in by_stamp.items()}
            after[sensor] = dict(older[-_RELEASES_KEPT:]) | in_use
        if after != before:
            sensors = {
                sensor: {stamp: meaning.to_json() for stamp, meaning in by_stamp.items()}
                for sensor, by_stamp in after.items()
            }
            write_atomic(folder / MEANINGS_FILE, json.dumps({"format": FORMAT, "sensors": sensors}))
