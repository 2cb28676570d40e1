"""Points as they were read, before they become a site's."""

from dataclasses import dataclass

from iwsn.arrays import Floats
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.system import System
from iwsn.site.readers.tables.columns import Columns
from iwsn.site.readers.units import unit_name
from iwsn.text import listing


@dataclass(frozen=True)
class PointTable:
    """Points in metres, or as lon and lat. `rows` says where in the file each one is."""

    source: str
    rows: list[str]
    names: list[str]
    xy: Floats
    z: Floats | None
    system: System
    # Where the names, x, y and z came from, in words.
    origins: dict[str, str]
    # The rest of what the source says of each point.
    columns: Columns
    # "Height" says that z is measured from the ground, where "elevation" and "z" do not.
    above_ground: bool = False

    @property
    def in_degrees(self) -> bool:
        return self.system.in_degrees

    def describe(self, indices: list[int]) -> str:
        return listing([f"{self.rows[i]} ({self.names[i]})" for i in indices])

    def mention_left_out(self, note: Note) -> None:
        """Name the columns that hold something, and of which nothing was made."""
        if labels := [self.columns.label(column) for column in self.columns.unaccounted()]:
            found = listing(labels, 40)
            note(f"{self.source}: left out, as no name, place or setting in use: {found}.")

    def account(self) -> str:
        """Which columns and units were used."""
        used = [f"{role} from {origin}" for role, origin in self.origins.items() if role != "z"]
        heights = "no heights"
        if self.z is not None:
            heights = f"heights from {self.origins['z']}, in {unit_name(self.system.height_unit)}"
        return f"{', '.join(used)}, in {self.system}; {heights}"
