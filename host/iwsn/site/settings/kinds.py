"""The kinds of value that a setting can have: what each accepts, and how it is asked for."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

from iwsn.fields import is_number

# As a lower limit, this means "anything above zero".
ABOVE_ZERO = math.ulp(0)
MAX_PIN = 48


@dataclass(frozen=True)
class Kind:
    """`wanted` completes the sentence "Give ...". `parse` turns a flag's text into a value."""

    wanted: str
    accepts: Callable[[Any], bool]
    metavar: str = "TEXT"
    parse: Callable[[str], Any] = str
    choices: tuple[Any, ...] = ()


def whole(least: int, most: int, metavar: str = "N", parse: Callable[[str], int] = int) -> Kind:
    return Kind(
        f"a whole number from {least} to {most}",
        lambda value: type(value) is int and least <= value <= most,
        metavar,
        parse,
    )


def number(
    least: float, most: float, wanted: str, metavar: str, parse: Callable[[str], float] = float
) -> Kind:
    def accepts(value: Any) -> bool:
        return type(value) is not bool and isinstance(value, Real) and least <= float(value) <= most

    return Kind(wanted, accepts, metavar, parse)


def choice(*choices: str | int) -> Kind:
    *others, last = map(str, choices)
    wanted = f"{', '.join(others)} or {last}"
    return Kind(wanted, lambda value: value in choices, choices=choices)


def text(wanted: str, metavar: str = "NAME") -> Kind:
    """Text. A whole number counts too, since a column or a sheet may be given by its number."""
    return Kind(wanted, lambda value: type(value) in (str, int), metavar)


def numbers(metavar: str, *lengths: int) -> Kind:
    """A list of numbers, which a flag gives between commas. No `lengths` means any length."""

    def accepts(value: Any) -> bool:
        if not isinstance(value, list | tuple) or not all(map(is_number, value)):
            return False
        return not lengths or len(value) in lengths

    def parse(flag: str) -> tuple[float, ...]:
        try:
            found = tuple(float(part) for part in flag.split(","))
        except ValueError:
            found = (math.nan,)
        if not accepts(found):
            raise ValueError(f"{flag!r} is not {metavar}.")
        return found

    return Kind(f"[{metavar.replace(',', ', ')}]", accepts, metavar, parse)


def share_in(flag: str) -> float:
    """As in 0.9 or 90%."""
    return float(flag[:-1]) / 100 if flag.endswith("%") else float(flag)


SWITCH = Kind("true or false", lambda value: type(value) is bool)
PIN = whole(0, MAX_PIN, "GPIO")
POSITIVE = number(ABOVE_ZERO, 1e6, "a number above 0", "N")
FILE = Kind("a file", lambda value: isinstance(value, str), "FILE")
# Its flag may be repeated.
FILES = Kind("a file, or a list of files", lambda value: isinstance(value, str | list), "FILE")
BOX = numbers("X0,Y0,X1,Y1", 4)
