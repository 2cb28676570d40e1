"""A plant's CAD drawing, as far as a map needs it and as a deployment folder keeps it."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from iwsn.arrays import Floats
from iwsn.errors import InputError
from iwsn.fields import Fields
from iwsn.files import check_format, parse_json, read_bytes

DRAWING_FILE = "drawing.json"
FORMAT = 1


class Label(NamedTuple):
    """A text from the left end of its baseline, with its height and its angle in degrees."""

    text: str
    x: float
    y: float
    height: float
    angle: float


class Sketch(NamedTuple):
    """Lines and texts, in the site's metres."""

    lines: list[Floats]
    labels: list[Label]


@dataclass(frozen=True)
class Drawing:
    """`metres_per_unit` and `crs` lead back to the drawing's own coordinates.

    The sketch stays packed until a map is drawn, since most commands never look at it. `crs` is
    given only where the drawing is not in the site's own metres.
    """

    metres_per_unit: float
    crs: str | None = None
    packed: bytes = field(default=b"", repr=False)

    @staticmethod
    def pack(lines: Iterable[Floats], labels: Iterable[Label]) -> bytes:
        content = {
            "format": FORMAT,
            "lines": [line.round(3).tolist() for line in lines],
            "labels": [[text, *(round(n, 3) for n in numbers)] for text, *numbers in labels],
        }
        return json.dumps(content, separators=(",", ":")).encode()

    def sketch(self) -> Sketch:
        if not self.packed:
            return Sketch([], [])
        content = parse_json(self.packed.decode(errors="replace"), Path(DRAWING_FILE))
        check_format(content, FORMAT, Path(DRAWING_FILE))
        try:
            return Sketch(
                [np.array(line, dtype=np.float64).reshape(-1, 2) for line in content["lines"]],
                [Label(str(text), *map(float, numbers)) for text, *numbers in content["labels"]],
            )
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{DRAWING_FILE} is damaged. Delete it, or plan again.") from error

    def to_json(self) -> dict[str, Any]:
        """For plan.json. The sketch goes beside it, in DRAWING_FILE."""
        return {"metres_per_unit": self.metres_per_unit} | ({"crs": self.crs} if self.crs else {})

    @classmethod
    def from_json(cls, record: Fields, folder: Path) -> "Drawing":
        """A lost sketch leaves the map bare, and stops nothing else."""
        if (scale := record.number("metres_per_unit")) <= 0:
            raise record.error("metres_per_unit", f"is {scale:g}", "Give a number above 0")
        path = folder / DRAWING_FILE
        crs = record.text("crs") if record.has("crs") else None
        return cls(scale, crs, read_bytes(path) if path.exists() else b"")
