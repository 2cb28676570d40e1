"""One record for each measurement, from the constants in its file. The file is never run here.

docs/internals/development.md lists what a DECLARATION may hold.
"""

import ast
import contextlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import iwsn_node
from iwsn.parts.measurements.settings import squeezed

LOOP = "4-20ma"


def board_files() -> Path:
    """The folder with main.py and the measurements. Installed, it lies beside the firmware."""
    beside = Path(iwsn_node.__file__).parents[1]
    return installed if (installed := beside / "iwsn_board_files").is_dir() else beside


@dataclass(frozen=True, eq=False)
class Kind:
    name: str
    path: Path
    constants: Mapping[str, Any]

    @property
    def declaration(self) -> Mapping[str, Any]:
        found: Mapping[str, Any] = self.constants["DECLARATION"]
        return found

    @property
    def takes_range(self) -> bool:
        return "RANGE" in self.constants

    @property
    def spellings(self) -> str:
        """A pattern for `squeezed` text. `{last}` stands for the last word of the name."""
        shared = self.declaration.get("spellings", "").replace("{last}", self.name.split("-")[-1])
        patterns = squeezed(self.name), self.declaration["names"][self.name], shared
        return "|".join(filter(None, patterns))

    def is_only_a_guess_at(self, spelling: str) -> bool:
        """Whether the spelling could as well mean another of its file's measurements."""
        pattern = self.declaration.get("vague_spellings")
        return bool(pattern and re.fullmatch(pattern, squeezed(spelling)))

    def settings_in(self, spelling: str) -> dict[str, str]:
        """What a spelling such as "Pt100, 3-wire" says besides the name."""
        patterns = self.declaration.get("settings_in_name", {})
        found = {key: re.search(pattern, squeezed(spelling)) for key, pattern in patterns.items()}
        return {key: match[1] for key, match in found.items() if match}


@cache
def kinds() -> Mapping[str, Kind]:
    """Every shipped measurement, by its name."""
    found: dict[str, Kind] = {}
    for path in sorted((board_files() / "measurements").glob("*.py")):
        constants = _literals(path)
        found |= {name: Kind(name, path, constants) for name in constants["DECLARATION"]["names"]}
    return found


@lru_cache(maxsize=256)
def kind_spelt(text: str) -> Kind | None:
    """The measurement that an instrument list means by "Pt100", "RTD" or "Type K"."""
    word = squeezed(text)
    return next((kind for kind in kinds().values() if re.fullmatch(kind.spellings, word)), None)


def _literals(path: Path) -> dict[str, Any]:
    """The public constants that are written out in full."""
    constants = {}
    for line in ast.parse(path.read_bytes()).body:
        match line:
            case ast.Assign([ast.Name(name)], value) if name.isupper() and name[0] != "_":
                with contextlib.suppress(ValueError):
                    constants[name] = ast.literal_eval(value)
    return constants
