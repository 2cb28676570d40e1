"""Typed access to parsed JSON or TOML, with errors that say where the bad value is."""

import difflib
import reprlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from iwsn.errors import InputError
from iwsn.text import listing

Built = TypeVar("Built")
_LARGEST = 1e9
MAX_NAME = 100


def suggestion(word: str, known: Iterable[str]) -> str:
    """The known word that was probably meant, or else all of them."""
    known = list(known)
    by_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_case, n=1)
    return (
        f"Did you mean {by_case[close[0]]!r}?" if close else f"Choose from: {listing(known, 20)}."
    )


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= _LARGEST


def is_name(value: object) -> bool:
    """Whether a value can be a node's id. JSON can hold lone surrogates, which do not print."""
    if not isinstance(value, str) or not 0 < len(value) <= MAX_NAME:
        return False
    return value.isascii() or not any("\ud800" <= c <= "\udfff" for c in value)


class Fields:
    """One object or table, and the words that lead to it."""

    def __init__(self, values: dict[str, Any], where: str) -> None:
        self.values, self.where = values, where

    def has(self, key: str) -> bool:
        return self.values.get(key) is not None

    def error(self, key: str, problem: str, advice: str) -> InputError:
        return InputError(f"{self.where}: {key} {problem}. {advice}.")

    def only(self, known: Iterable[str]) -> None:
        """Refuse any other key: a misspelt one would silently leave a default in force."""
        known = list(known)
        for key in self.values:
            if key not in known:
                raise InputError(f"{self.where}: unknown key {key!r}. {suggestion(key, known)}")

    def build(self, kind: Callable[..., Built], /, **arguments: Any) -> Built:
        """Make something that checks itself, and say where its complaint comes from."""
        try:
            return kind(**arguments)
        except InputError as error:
            raise InputError(f"{self.where}: {error}") from error

    def get(self, key: str, valid: Callable[[Any], bool], wanted: str) -> Any:
        if not self.has(key):
            raise self.error(key, "is missing", f"Give {wanted}")
        if not valid(self.values[key]):
            raise self.error(key, f"is {reprlib.repr(self.values[key])}", f"Give {wanted}")
        return self.values[key]

    def text(self, key: str) -> str:
        return str(self.get(key, lambda value: isinstance(value, str), "text in quotes"))

    def name(self, key: str) -> str:
        return str(self.get(key, is_name, f"a name in quotes, of 1 to {MAX_NAME} characters"))

    def choice(self, key: str, known: Sequence[str]) -> str:
        if (value := self.text(key)) not in known:
            raise InputError(f"{self.where}: {key} is {value!r}. {suggestion(value, known)}")
        return value

    def number(self, key: str) -> float:
        return float(self.get(key, is_number, "a finite number, without quotes"))

    def items(self, key: str, valid: Callable[[Any], bool], wanted: str) -> list[Any]:
        return list(self.get(key, lambda v: isinstance(v, list) and all(map(valid, v)), wanted))

    def names(self, key: str) -> list[str]:
        return self.items(key, is_name, 'a list of names, such as ["H2"]')

    def numbers(self, key: str, *lengths: int) -> tuple[float, ...]:
        wanted = f"a list of {' or '.join(map(str, lengths))} numbers".replace("  ", " ")
        numbers = self.items(key, is_number, wanted)
        if lengths and len(numbers) not in lengths:
            raise self.error(key, f"has {len(numbers)} numbers", f"Give {wanted}")
        return tuple(map(float, numbers))

    def area(self, key: str) -> tuple[float, float, float, float]:
        x0, y0, x1, y1 = self.numbers(key, 4)
        return x0, y0, x1, y1

    def table(self, key: str, *, required: bool = False) -> "Fields":
        present = required or self.has(key)
        values = self.get(key, lambda value: isinstance(value, dict), "a table") if present else {}
        return Fields(values, f"{self.where}, {key}")

    def tables(self, key: str) -> list["Fields"]:
        if not self.has(key):
            return []
        records = self.items(key, lambda value: isinstance(value, dict), "a list of tables")
        return [
            Fields(
                record,
                f"{self.where}, {key} {record.get('id') or record.get('name') or f'no. {n}'}",
            )
            for n, record in enumerate(records, 1)
        ]
