"""A setting's one declaration. Most are fields of a frozen dataclass, made by `setting()`."""

import reprlib
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from enum import Enum
from functools import cache
from typing import Any

from iwsn.parts.measurements.settings import SettingError
from iwsn.site.settings.kinds import Kind


class Topic(Enum):
    """The groups of a command's flags, in the order of its help."""

    EVERYDAY = "Everyday"
    RULES = "Rules and gateways"
    LINKS = "Measured links"
    PLACES = "Where heads may go"
    NETWORK = "Radio and power"
    TABLE = "Reading the sensors, where the file leaves it open"
    DRAWING = "Drawings and layers"
    SEARCH = "The search"
    PAPER = "The paper's model and its tuning"


class Rows(Enum):
    """The rows in which a column counts. Each value says why it does not count in the others."""

    ALL = ""
    MEASURING = "have no measurement"
    # For headings that a surveyor uses too. These never count beside a Station or a Chainage.
    NAMING_A_MEASUREMENT = "name no measurement in the table"


@dataclass(frozen=True)
class Column:
    """How a sensor table gives a setting.

    `patterns` match a whole heading, in lower case and without its spaces, punctuation or unit.
    They run from the most specific to the least, and of two columns the earlier match wins.
    `read` gives a cell's value, or None if in doubt. It takes the cell's text; or for a `numeric`
    column the cell, the heading's unit and the column's `Notation`.
    """

    headings: str
    patterns: tuple[str, ...]
    read: Callable[..., Any]
    numeric: bool = False
    rows: Rows = Rows.ALL


@dataclass(frozen=True)
class Setting:
    """One key of site.toml. `about` is a sentence for the template, the help and the reference."""

    key: str
    kind: Kind
    about: str
    default: Any = None
    # What happens without it, in words, where the default is None.
    otherwise: str = ""
    # The value that the template shows, in TOML. Without one, it shows the default.
    example: str = ""
    # Whether the template sets it, and does not just show it in a comment.
    in_force: bool = False
    # With a topic, `iwsn plan` has a flag for it, which is named after the key.
    flag: Topic | None = None
    flag_name: str = ""
    # For a setting of the network: whether a node's table under [nodes] may override it.
    per_node: bool = False
    # For a sensor's own settings: the value for what site.toml holds, or None if that is no value.
    read: Callable[[Any], Any] = lambda written: written
    column: Column | None = None

    @property
    def option(self) -> str:
        return self.flag_name or f"--{self.key.replace('_', '-')}"

    @property
    def default_text(self) -> str:
        """The default as a person would say it, or nothing if there is none."""
        if self.otherwise or self.default in (None, (), ""):
            return self.otherwise
        return f"{self.default:g}" if type(self.default) is float else str(self.default).lower()

    def check(self, value: Any) -> None:
        left_out = value is None and self.default is None
        if not left_out and not self.kind.accepts(value):
            complaint = f"{self.key} is {reprlib.repr(value)}. Give {self.kind.wanted}."
            raise SettingError(self.key, complaint)


def setting(default: Any, kind: Kind, about: str, **more: Any) -> Any:
    """A dataclass's field that is a setting of the same name. `more` are those of `Setting`."""
    return field(default=default, metadata={"setting": Setting("", kind, about, default, **more)})


@cache
def declared(record: type) -> dict[str, Setting]:
    """The settings of a dataclass, by key."""
    return {
        each.name: replace(each.metadata["setting"], key=each.name)
        for each in fields(record)
        if "setting" in each.metadata
    }


def check_settings(record: object) -> None:
    """Raise for the first setting of a dataclass whose value is not of its kind."""
    kind: type = type(record)
    for key, each in declared(kind).items():
        each.check(getattr(record, key))
