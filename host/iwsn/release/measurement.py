"""A sensor's read.py: what it declares, found without running it, and its settings filled in."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from iwsn.errors import InputError
from iwsn.files import read_bytes
from iwsn.parts.measurements.kinds import Kind
from iwsn.parts.measurements.registers import MAX_NAME
from iwsn.parts.measurements.settings import MAX_UNIT
from iwsn.parts.measurements.setup import Setup
from iwsn.parts.measurements.values import Value, sent_units
from iwsn.parts.pins import PinUse
from iwsn.release import shipped
from iwsn.release.build import compile_module, firmware_file
from iwsn.release.source_edits import edited
from iwsn.site.instruments import Instrument
from iwsn.site.supply import Supply
from iwsn_node.messages import MAX_VALUES

MAX_READ_BYTES = 50_000


@dataclass(frozen=True)
class Measurement:
    """What one sensor measures with, as it goes into a release.

    `source` is read.py. `values` are by name, and there are none if it returns one number.
    """

    source: bytes
    values: Mapping[str, Value] = field(default_factory=dict)
    pins: tuple[PinUse, ...] = ()  # those that it declares
    setup: Setup | None = None  # of a shipped measurement
    span: tuple[float, float] = (4.0, 20.0)  # what 4 and 20 mA stand for
    supply: Supply | None = None
    is_foreign: bool = False  # Its code is not known to work away from a board.

    @property
    def units(self) -> dict[str, str]:
        return {name: value.unit for name, value in self.values.items()}

    @property
    def kind(self) -> Kind | None:
        return self.setup.kind if self.setup else None

    def files(self) -> dict[str, bytes]:
        """By their paths in a release."""
        return (shipped.compiled_module(self.kind) if self.kind else {}) | {"read.py": self.source}

    def config(self) -> dict[str, Any]:
        """What the node must know of it."""
        config: dict[str, Any] = {}
        if self.values:
            config["values"] = list(sent_units(self.values))
        if self.setup and self.setup.is_watched:
            config["watch"] = True
        if b"WDT" in self.source:  # The watchdog may then never end a read() that hangs.
            config["feeds_watchdog"] = True
        if supply := self.supply:
            warm_up_ms = round(1000 * supply.warm_up)
            config["supply"] = {"pin": supply.pin, "level": supply.level, "warm_up_ms": warm_up_ms}
        return config


def checked_source(path: Path) -> bytes:
    """A file's content, once it is known to define a read() that MicroPython can compile."""
    content = _read(path)
    tree = _parse(content, path)
    bound = {getattr(n, key, None) for n in ast.walk(tree) for key in ("name", "asname", "id")}
    if "read" not in bound:
        raise InputError(f"{path}: it defines no read(). Add one that returns a number.")
    _units(content, path)
    compile_module(path, content)
    return content


def measurement_of(own: Path, instrument: Instrument, shared: Path, uart: int = 1) -> Measurement:
    """The first there is: the sensor's own file, its instrument's, the shared, or a bare one.

    `uart` is one that the radio leaves free.
    """
    chosen = own if own.exists() else instrument.measurement or (shared.exists() and shared)
    if instrument.problem and chosen not in (own, shared):
        return _failing(instrument)
    if isinstance(chosen, Path):
        found = _from_file(chosen, instrument)
    elif instrument.setup:
        found = _shipped(instrument.setup, instrument, uart)
    else:
        found = Measurement(firmware_file("read.py"), is_foreign=True)
    return replace(found, supply=instrument.supply)


def _shipped(setup: Setup, instrument: Instrument, uart: int) -> Measurement:
    values = instrument.values
    settings = setup.constants() | {"VALUES": sent_units(values)}
    span = Measurement.span
    if instrument.range:
        settings["RANGE"] = span = (instrument.range.low, instrument.range.high)
    if setup.needs == "uart":
        settings["UART"] = uart
    return Measurement(shipped.read_py(setup.kind, settings), values, setup.pins, setup, span)


def _failing(instrument: Instrument) -> Measurement:
    """With a wrong setting it must not measure at all, or it might measure something else."""
    source = f"def read():\n    raise OSError({instrument.problem!r})\n"
    return Measurement(source.encode(), {n: Value(v.unit) for n, v in instrument.values.items()})


def _from_file(path: Path, instrument: Instrument) -> Measurement:
    content = _read(path)
    content = shipped.with_shared_code(content, _parse(content, path))
    settings: dict[str, object] = {"PINS": instrument.pins} if instrument.pins else {}
    if span := instrument.range:
        settings["RANGE"] = (span.low, span.high)
    if settings:
        old = _constants(content, path)
        content = edited(content, [(old[n], repr(settings[n])) for n in settings if n in old])
    declared = getattr(_constants(content, path).get("PINS"), "elts", ())
    numbers = [pin.value for pin in declared if isinstance(pin, ast.Constant)]
    pins = [PinUse(pin, "", "any", "pins") for pin in dict.fromkeys(numbers) if type(pin) is int]
    values = {name: Value(unit) for name, unit in _units(content, path).items()}
    if span and values and "RANGE" in _constants(content, path):
        # The file scales its first value by the range, so its own unit for that no longer holds.
        values[next(iter(values))] = Value(span.unit)
    return Measurement(content, values, tuple(pins), is_foreign=True)


def _read(path: Path) -> bytes:
    return read_bytes(path, MAX_READ_BYTES).removeprefix(b"\xef\xbb\xbf")


@lru_cache(maxsize=32)
def _parse(content: bytes, path: Path) -> ast.Module:
    try:
        return ast.parse(content.decode())
    except (SyntaxError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: not Python in UTF-8 ({error}). Correct it.") from error


def _constants(content: bytes, path: Path) -> dict[str, ast.expr]:
    """What is last assigned to each name at the top level."""
    found: dict[str, ast.expr] = {}
    for line in _parse(content, path).body:
        if isinstance(line, ast.Assign | ast.AnnAssign) and line.value:
            targets = line.targets if isinstance(line, ast.Assign) else [line.target]
            found |= {t.id: line.value for t in targets if isinstance(t, ast.Name)}
    return found


def _units(content: bytes, path: Path) -> dict[str, str]:
    declared = _constants(content, path).get("VALUES")
    # Any other VALUES, such as a table of numbers, is the file's own business.
    if not isinstance(declared, ast.Dict) or not any(map(_text, declared.keys)):
        return {}
    if all(isinstance(v, ast.Constant) and type(v.value) in (int, float) for v in declared.values):
        return {}
    where = f"{path}, line {declared.lineno}: VALUES"
    units: dict[str, str] = {}
    for name, unit in zip(map(_text, declared.keys), map(_text, declared.values), strict=True):
        if not name or unit is None:
            raise InputError(
                f'{where} must be plain text. Write it as {{"temperature": "°C", "count": ""}}.'
            )
        if name in units:
            raise InputError(f"{where} has {name!r} twice. Remove one.")
        if len(name) > MAX_NAME or len(unit) > MAX_UNIT or not (name + unit).isprintable():
            raise InputError(
                f"{where} has {name!r}: {unit!r}. Give a name of up to {MAX_NAME} printable "
                f"characters, and a unit of up to {MAX_UNIT}."
            )
        units[name] = unit
    if len(units) > MAX_VALUES:
        raise InputError(f"{where} has {len(units)} names. Give at most {MAX_VALUES}.")
    return units


def _text(node: ast.expr | None) -> str | None:
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else None
