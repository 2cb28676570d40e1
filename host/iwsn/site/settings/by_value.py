"""Settings that can differ between the values of one sensor, such as an alarm limit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from iwsn.site.settings.kinds import Kind

T = TypeVar("T")
# Stands for a sensor's first value, whatever that is called.
FIRST = ""


@dataclass(frozen=True)
class ByValue(Generic[T]):
    """What is set for each value, by its name or as FIRST."""

    items: tuple[tuple[str, T], ...]

    @classmethod
    def first(cls, setting: T) -> "ByValue[T]":
        return cls(((FIRST, setting),))

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self.items if name != FIRST]

    def of(self, name: str, is_first: bool) -> T | None:
        """Of a setting by name and a plain one, the later wins: it is from the stronger source."""
        keys = (name, FIRST) if is_first else (name,)
        return next((setting for key, setting in reversed(self.items) if key in keys), None)

    def __or__(self, stronger: "ByValue[T]") -> "ByValue[T]":
        replaced = dict(stronger.items)
        return ByValue((*(item for item in self.items if item[0] not in replaced), *stronger.items))

    def to_json(self) -> Any:
        return dict(self.items) if self.names else self.items[0][1]

    def __str__(self) -> str:
        return ", ".join(f"{name} {_shown(setting)}".strip() for name, setting in self.items)


def _shown(setting: object) -> str:
    return f"{setting:.10g}" if isinstance(setting, float) else str(setting)


def by_value(wanted: str) -> Kind:
    return Kind(
        f"{wanted}, or a table of those by the value's name",
        lambda value: isinstance(value, ByValue),
    )


def for_first_value(read: Callable[..., T | None]) -> Callable[..., ByValue[T] | None]:
    """A reader of a cell, as one of a setting for the sensor's first value."""
    return lambda *cell: None if (found := read(*cell)) is None else ByValue.first(found)


def for_each_value(read: Callable[[Any], T | None]) -> Callable[[Any], ByValue[T] | None]:
    """A reader of one setting, as a reader of that or of a table of them by name."""

    def read_all(written: Any) -> ByValue[T] | None:
        table = written if isinstance(written, dict) else {FIRST: written}
        items = [(name, found) for name in table if (found := read(table[name])) is not None]
        return ByValue(tuple(items)) if 0 < len(items) == len(table) else None

    return read_all
