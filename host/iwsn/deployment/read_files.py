"""The files that `--read` has given to a deployment: one for all sensors, and sensors' own."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from iwsn.files import replace_file, write_atomic
from iwsn.site.instruments import Instrument
from iwsn.site.model import Site
from iwsn.text import file_stem, listing

# `--read none` takes the files back.
NO_FILE = "none"
_OWN_FOLDER = "read"


@dataclass(frozen=True)
class ReadFiles:
    """A sensor's own file wins over its planned measurement, which wins over the shared file."""

    folder: Path

    @property
    def shared(self) -> Path:
        return self.folder / "read.py"

    def own(self, sensor: str) -> Path:
        return self.folder / _OWN_FOLDER / f"{file_stem(sensor)}.py"

    def file_of(self, sensor: str, instrument: Instrument) -> Path | None:
        """The file that a sensor runs. None if it runs code that iwsn ships."""
        if self.own(sensor).exists():
            return self.own(sensor)
        if isinstance(instrument.measurement, Path):
            return instrument.measurement
        return self.shared if not instrument.measurement and self.shared.exists() else None

    def store(self, content: bytes, sensors: Iterable[str] | None) -> None:
        """For these sensors, or with None as the shared file."""
        for path in [self.shared] if sensors is None else map(self.own, sensors):
            write_atomic(path, content)

    def take_back(self, sensors: Iterable[str] | None) -> None:
        """Of these sensors, or with None all. Each may be the only copy, so it is just renamed."""
        every = [self.shared, *(self.folder / _OWN_FOLDER).glob("*.py")]
        for path in every if sensors is None else map(self.own, sensors):
            if path.exists():
                replace_file(path, path.with_suffix(".py.unused"))

    def disagreements(self, site: Site) -> list[str]:
        """A warning for each way in which these files and the site name different measurements."""
        planned = [node for node, each in site.instruments.items() if each.measurement]
        overridden = [node for node in planned if self.own(node).exists()]
        warnings = []
        if overridden:
            undo = f"iwsn update {self.folder} --port PORT --read {NO_FILE}{_nodes(overridden)}"
            warnings.append(
                f"the file that --read gave to {listing(overridden)} wins over the planned "
                f"measurement. To go by the plan, run {undo}"
            )
        if self.shared.exists() and (others := [n for n in planned if n not in overridden]):
            warnings.append(
                f"the planned measurement of {listing(others)} wins over the file that --read gave "
                "to all sensors. To override it, give --read with --node."
            )
        return warnings


def _nodes(sensors: Sequence[str]) -> str:
    return f" --node {sensors[0]}" if len(sensors) == 1 else " with --node for each."
