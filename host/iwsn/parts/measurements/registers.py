"""The values of a Modbus instrument: where each one is, and how its registers are laid out."""

import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

from iwsn.fields import suggestion
from iwsn.parts.measurements.settings import SettingError, checked, squeezed
from iwsn.parts.measurements.values import HIGH, Value, sent_units
from iwsn_node.messages import MAX_VALUES

# Given beside `values`, each of these holds for all of them. Without `values`, they describe one.
VALUE_KEYS = ("address", "register", "function", "type", "word_order", "scale", "unit")
MAX_NAME = 32
_LAST_REGISTER = 0xFFFF
_COIL, _DISCRETE, _HOLDING, _INPUT = 1, 2, 3, 4
# Each choice by its name, with what it stands for and its other spellings.
_FUNCTIONS = {
    "holding": (_HOLDING, "3 03 fc3 fc03 holdingregister"),
    "input": (_INPUT, "4 04 fc4 fc04 inputregister"),
    "coil": (_COIL, "1 01 fc1 fc01"),
    "discrete": (_DISCRETE, "2 02 fc2 fc02 discreteinput"),
}
_TYPES = {
    "uint16": ("H", "u16 uint word"),
    "int16": ("h", "i16 s16 int short"),
    "uint32": ("I", "u32 udint dword"),
    "int32": ("i", "i32 s32 dint"),
    "uint64": ("Q", "u64 ulint"),
    "int64": ("q", "i64 s64 lint"),
    "float32": ("f", "f32 fp32 float real"),
    "float64": ("d", "f64 double lreal"),
}
# Whether the words, and the bytes in each, come lowest first.
_ORDERS = {
    "big": ((False, False), "abcd bigendian high highfirst highwordfirst msw mswfirst"),
    "little": ((True, False), "cdab low lowfirst lowwordfirst lsw lswfirst swapped"),
    "badc": ((False, True), ""),
    "dcba": ((True, True), ""),
}
# Manuals number holding registers from 40001 or 400001, and input registers from 30001 or 300001.
_NUMBERED = (
    (range(30_001, 40_000), _INPUT),
    (range(40_001, 50_000), _HOLDING),
    (range(300_001, 365_537), _INPUT),
    (range(400_001, 465_537), _HOLDING),
)


class Register(NamedTuple):
    """One row of REGISTERS in firmware/measurements/modbus.py."""

    name: str
    address: int
    function: int
    first: int
    code: str
    low_word_first: bool
    low_byte_first: bool

    @property
    def size(self) -> int:
        """In registers."""
        return struct.calcsize(">" + self.code) // 2

    @property
    def is_bit(self) -> bool:
        return self.function in (_COIL, _DISCRETE)


def registers_in(options: Mapping[str, Any]) -> dict[Register, Value]:
    shared = {key: options[key] for key in VALUE_KEYS if key in options}
    found = {}
    for name, own in _tables(options.get("values", {"value": {}})):
        try:
            register, value = _one(name, shared | own)
        except SettingError as error:
            if error.key in shared.keys() - own.keys() or "values" not in options:
                raise
            raise SettingError("values", f"value {name!r}: {error}") from None
        found[register] = value
    count = len(sent_units({register.name: value for register, value in found.items()}))
    if not 0 < count <= MAX_VALUES:
        twice = ", where a 64-bit integer counts twice" if count > len(found) else ""
        raise SettingError("values", f"it has {count} values{twice}. Give 1 to {MAX_VALUES}.")
    return found


def _tables(values: object) -> list[tuple[str, dict[str, Any]]]:
    """From a table for each name, or from a list of tables that each have a `name`."""
    tables = list(values.values()) if isinstance(values, Mapping) else values
    if not isinstance(tables, list | tuple) or not all(isinstance(t, Mapping) for t in tables):
        raise SettingError("values", "values holds no tables. Write values.flow = {register = 0}.")
    if isinstance(values, Mapping):
        named = [(name, dict(table)) for name, table in values.items()]
    else:
        named = [((own := dict(table)).pop("name", "value"), own) for table in tables]
    names = [name for name, _ in named]
    for name in names:
        if not (isinstance(name, str) and 0 < len(name) <= MAX_NAME and name.isprintable()):
            raise SettingError("values", f"{name!r} is no name. Give 1 to {MAX_NAME} characters.")
        if names.count(name) > 1 or name.endswith(HIGH):
            raise SettingError("values", f"the name {name!r} is taken. Give each value its own.")
    return named


def _one(name: str, given: Mapping[str, Any]) -> tuple[Register, Value]:
    for key in given.keys() - set(VALUE_KEYS):
        raise SettingError(key, f"unknown key {key!r}. {suggestion(key, VALUE_KEYS)}")
    if "register" not in given:
        raise SettingError("register", "register is missing. Give it, from the device's manual.")
    function, first = _place(given)
    register = Register(
        name,
        checked("address", {"from": 1, "to": 247}, given.get("address", 1)),
        function,
        first,
        _chosen("type", _TYPES, given),
        *_chosen("word_order", _ORDERS, given),
    )
    if register.is_bit and register.code != "H":
        raise SettingError("type", "a coil or a discrete input is 0 or 1. Leave out its type.")
    if first + register.size - 1 > _LAST_REGISTER:
        raise SettingError("register", f"register {given['register']!r} ends past 65535. Check it.")
    return register, Value(
        checked("unit", "unit", given.get("unit", "")),
        checked("scale", "factor", given.get("scale", 1)),
        wide=register.code in "qQ",
        unsigned=register.code in "IQ",
    )


def _place(given: Mapping[str, Any]) -> tuple[int, int]:
    """The function, and the register from 0. One in hexadecimal is always as it is sent."""
    written, function = given["register"], _chosen("function", _FUNCTIONS, given)
    number = int(checked("register", {"from": 0, "to": _NUMBERED[-1][0][-1]}, written))
    for numbers, meant in () if "x" in str(written).lower() else _NUMBERED:
        if number in numbers:
            if "function" in given and function != meant:
                raise SettingError(
                    "register",
                    f"register {number} is not of the function {given['function']!r}. "
                    f'Leave the function out, or for the bare address write "{number:#x}".',
                )
            return meant, number - numbers[0]
    return function, number


def _chosen(key: str, choices: Mapping[str, tuple[Any, str]], given: Mapping[str, Any]) -> Any:
    """The first choice is the default."""
    word = squeezed(given.get(key, next(iter(choices))))
    for name, (meaning, spellings) in choices.items():
        if word in (name, *spellings.split()):
            return meaning
    raise SettingError(key, f"{key} is {given[key]!r}. {suggestion(word, choices)}")
