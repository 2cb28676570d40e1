"""The forms in which a measurement declares a setting, and reading what a user gives for one.

| Declared as | It takes |
| --- | --- |
| A tuple | One of these |
| A dict of `from` and `to` | A number between them, which is whole if they are |
| Any other dict | One of its keys, each of which stands for a number |
| "factor" | Any number but 0, also as a fraction such as "1/450" |
| "unit" | A short text |

Each also takes its value as text, which is how a table's cell gives it.
"""

import math
import re
import reprlib
from fractions import Fraction
from typing import Any

from iwsn.errors import InputError

MAX_UNIT = 16
_FACTOR_LIMITS = (Fraction(1, 10**12), Fraction(10**12))
_ALSO_WRITTEN = {
    True: ("yes", "y"),
    False: ("no", "n"),
    "none": ("n", "no"),
    "even": ("e",),
    "odd": ("o",),
    "chip": ("internal", "esp32"),
}


class SettingError(InputError):
    """It names the setting, so that a caller can tell where the wrong value came from."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def squeezed(text: object) -> str:
    """Only the letters and digits, in lower case: what different spellings have in common."""
    return re.sub(r"[\W_]", "", str(text).lower())


def checked(key: str, form: Any, given: object) -> Any:
    """The setting's value. A factor comes as a Fraction, so that 0.1 is exactly a tenth."""
    value: object
    if form == "unit":
        fits = isinstance(given, str) and len(given) <= MAX_UNIT and given.isprintable()
        value, wanted = given if fits else None, f"a text of up to {MAX_UNIT} characters"
    elif form == "factor":
        value, wanted = _factor(given), 'a number other than 0, or a fraction such as "1/450"'
    elif isinstance(form, dict) and "from" in form:
        whole = isinstance(form["from"], int)
        value = number_in(given, whole=whole)
        value = value if value is not None and form["from"] <= value <= form["to"] else None
        wanted = f"a {'whole ' * whole}number from {form['from']:g} to {form['to']:g}"
    else:
        value = next((choice for choice in form if _means(given, choice)), None)
        *others, last = (_shown(key, choice) for choice in form)
        wanted = f"{', '.join(others)} or {last}"
    if value is None:
        raise SettingError(key, f"{key} is {reprlib.repr(given)}. Give {wanted}.")
    return value


def number_in(given: object, *, whole: bool) -> float | None:
    """From a number, or from text such as 12, 0.5 or 0x44."""
    if isinstance(given, bool) or not isinstance(given, int | float | str):
        return None
    try:
        hexadecimal = isinstance(given, str) and given.strip().lower().startswith("0x")
        number = float(int(str(given), 16) if hexadecimal else given)
    except (ValueError, OverflowError):
        return None
    if not math.isfinite(number) or (whole and not number.is_integer()):
        return None
    return int(number) if whole else number


def _factor(given: object) -> Fraction | None:
    parts = given.split("/") if isinstance(given, str) else [given]
    numbers = [Fraction(str(n)) for part in parts if (n := number_in(part, whole=False))]
    if len(numbers) != len(parts) or len(parts) > 2:
        return None
    factor = numbers[0] / numbers[1] if len(parts) == 2 else numbers[0]
    return factor if _FACTOR_LIMITS[0] <= abs(factor) <= _FACTOR_LIMITS[1] else None


def _means(given: object, choice: object) -> bool:
    if type(choice) is int:
        return number_in(given, whole=True) == choice
    spellings = (squeezed(choice), *_ALSO_WRITTEN.get(choice, ()))
    return isinstance(given, str | bool) and squeezed(given) in spellings


def _shown(key: str, choice: object) -> str:
    if key == "address" and isinstance(choice, int):
        return hex(choice)
    return str(choice).lower()
