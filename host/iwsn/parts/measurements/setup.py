"""A measurement with one sensor's settings: checked, and with the defaults filled in."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any

from iwsn.fields import suggestion
from iwsn.parts.measurements.kinds import Kind, kinds
from iwsn.parts.measurements.registers import VALUE_KEYS, Register, registers_in
from iwsn.parts.measurements.settings import SettingError, checked
from iwsn.parts.measurements.values import Value
from iwsn.parts.pins import PinUse

# Assumed of an instrument that declares nothing, such as a transmitter that iwsn only listens to.
DEFAULT_SUPPLY_MA = 20.0
_BY_REGISTERS = "registers"


@dataclass(frozen=True)
class Setup:
    kind: Kind
    declaration: Mapping[str, Any]  # with the variants that the settings choose
    settings: Mapping[str, Any]
    pins: tuple[PinUse, ...]
    values: Mapping[str, Value]
    registers: tuple[Register, ...]

    @property
    def pin_numbers(self) -> tuple[int, ...]:
        return tuple(use.pin for use in self.pins)

    @property
    def read_ms(self) -> float:
        """For how long a reading keeps the processor waiting."""
        return float(self.declaration.get("read_ms", 0)) * max(1, len(self.registers))

    @property
    def supply_ma(self) -> float:
        return float(self.declaration.get("supply_ma", DEFAULT_SUPPLY_MA))

    @property
    def is_watched(self) -> bool:
        """Whether the node must look at it between readings."""
        return bool(self.declaration.get("watched"))

    @property
    def stays_awake(self) -> bool:
        return bool(self.declaration.get("stays_awake"))

    @property
    def needs(self) -> str | None:
        """What it takes of the chip besides pins: a "uart" or a "counter"."""
        return self.declaration.get("needs")

    def constants(self) -> dict[str, object]:
        """What its file is to have at the top."""
        own = {key.upper(): value for key, value in self.settings.items()}
        rows = tuple(map(tuple, self.registers))
        filled = own | {"NAME": self.kind.name, "PINS": self.pin_numbers, "REGISTERS": rows}
        return {name: value for name, value in filled.items() if name in self.kind.constants}


@cache
def option_keys(kind: Kind | None = None) -> list[str]:
    """The keys that a measurement takes in any of its variants; or that any measurement does."""
    declarations = [each.declaration for each in ([kind] if kind else kinds().values())]
    variants = [variant for each in declarations for variant in each.get("variants", {}).values()]
    return list(dict.fromkeys(key for part in declarations + variants for key in _keys(part)))


def keys_taken(name: str, options: Mapping[str, Any]) -> list[str]:
    """The keys of the variant that these options choose."""
    try:
        return _keys(_with_variants(kinds()[name], options))
    except SettingError:
        return _keys(kinds()[name].declaration)


def accepts(name: str, options: Mapping[str, Any], key: str, value: object) -> bool:
    """Whether one more option would be right in itself."""
    with_register = {"register": 0} if "register" in keys_taken(name, options) else {}
    try:
        set_up(name, {**with_register, **options, key: value})
    except SettingError as error:
        return error.key != key
    return True


def set_up(name: str, options: Mapping[str, Any], pins: tuple[int, ...] = ()) -> Setup:
    """Raises SettingError."""
    kind = kinds()[name]
    declaration = _with_variants(kind, options)
    forms = declaration.get("settings", {})
    for key in options:
        if key not in _keys(declaration):
            raise _not_taken(kind, key)
    given = {key: options.get(key, _default(kind, declaration, key)) for key in forms}
    settings = {key: checked(key, forms[key], value) for key, value in given.items()}
    if declaration.get("values") == _BY_REGISTERS:
        registers = registers_in(options)
        values = {register.name: value for register, value in registers.items()}
    else:
        registers, values = {}, _values(kind, declaration, settings)
    uses = _pin_uses(kind, declaration, pins)
    return Setup(kind, declaration, settings, uses, values, tuple(registers))


def _keys(declaration: Mapping[str, Any]) -> list[str]:
    of_values = ("values", *VALUE_KEYS) if declaration.get("values") == _BY_REGISTERS else ()
    return [*declaration.get("settings", {}), *of_values]


def _with_variants(kind: Kind, options: Mapping[str, Any]) -> dict[str, Any]:
    """A variant replaces parts of the declaration, and adds to its settings."""
    declaration = dict(kind.declaration)
    forms = declaration.get("settings", {})
    chosen = {key: checked(key, forms[key], options[key]) for key, _ in _switches(kind, options)}
    for (key, value), variant in declaration.get("variants", {}).items():
        if (chosen | {"name": kind.name}).get(key) == value:
            declaration |= variant | {"settings": forms | variant.get("settings", {})}
    return declaration


def _switches(kind: Kind, options: Mapping[str, Any]) -> list[tuple[str, object]]:
    """The given settings that can choose a variant."""
    variants = kind.declaration.get("variants", {})
    return [(key, value) for key, value in variants if key in options and key != "name"]


def _default(kind: Kind, declaration: Mapping[str, Any], key: str) -> object:
    defaults = declaration.get("host_settings", {}) | declaration.get("defaults", {})
    return defaults[key] if key in defaults else kind.constants[key.upper()]


def _not_taken(kind: Kind, key: str) -> SettingError:
    for (switch, value), variant in kind.declaration.get("variants", {}).items():
        if key in variant.get("settings", {}):
            return SettingError(key, f'{key} is only for {switch} = "{value}". Set that too.')
    known = option_keys(kind)
    advice = suggestion(key, known) if known else "Remove it."
    return SettingError(key, f"{kind.name} has no setting {key!r}. {advice}")


def _values(
    kind: Kind, declaration: Mapping[str, Any], settings: Mapping[str, Any]
) -> dict[str, Value]:
    if "values" not in declaration:
        return {name: Value(unit) for name, unit in kind.constants["VALUES"].items()}

    def factor(key: str) -> Fraction:
        form = declaration["settings"][key]
        return Fraction(form[settings[key]] if isinstance(form, dict) else settings[key])

    return {
        name: Value(
            value["unit"].format_map(settings),
            Fraction(math.prod(map(factor, value["times"]))),
            wide=value.get("wide", False),
        )
        for name, value in declaration["values"].items()
    }


def _pin_uses(
    kind: Kind, declaration: Mapping[str, Any], given: tuple[int, ...]
) -> tuple[PinUse, ...]:
    needed, optional = declaration["pins"], declaration.get("optional_pins", {})
    pins = given or declaration.get("default_pins", kind.constants["PINS"])
    if not len(needed) <= len(pins) <= len(needed) + len(optional):
        *others, last = needed
        wanted = f"{', '.join(others)} and {last}" if others else last
        wanted += "".join(f", and {name} if it is wired" for name in optional)
        raise SettingError("pins", f"pins is {list(given)}. For {kind.name}, give {wanted}.")
    return tuple(
        PinUse(pin, name, need, setting="pins", is_default=not given)
        for pin, (name, need) in zip(pins, (needed | optional).items(), strict=False)
    )
