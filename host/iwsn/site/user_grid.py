"""The unit and the map grid in which the user gave the site."""

from dataclasses import asdict, dataclass
from typing import Any

from iwsn.fields import Fields, is_number


@dataclass(frozen=True)
class UserGrid:
    """The planner works in metres. This leads back to the figures that the user knows."""

    unit: str = "m"
    metres_per_unit: float = 1.0
    height_unit: str = "m"
    metres_per_height: float = 1.0
    # The projected system that the user named, if any.
    crs: str | None = None

    def to_json(self) -> dict[str, Any] | None:
        """None for plain metres, which is what a plan without this record means."""
        return None if self == UserGrid() else asdict(self)

    @classmethod
    def from_json(cls, record: Fields) -> "UserGrid":
        if not record.values:
            return cls()

        def length(key: str) -> float:
            return float(record.get(key, lambda v: is_number(v) and v > 0, "a number above 0"))

        return cls(
            record.text("unit"),
            length("metres_per_unit"),
            record.text("height_unit"),
            length("metres_per_height"),
            record.text("crs") if record.has("crs") else None,
        )
