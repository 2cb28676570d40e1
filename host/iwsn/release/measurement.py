"""A sensor's read.py: what it declares, found without running it, and its settings filled in."""

import ast
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from iwsn.errors import InputError
from iwsn.files import read_bytes
from iwsn.release.build import compile_module, firmware_file
from iwsn.release.source_edits import edited
from iwsn.site.instruments import LOOP, MAX_UNIT, Instrument
from iwsn_node.messages import MAX_VALUES

MAX_READ_BYTES = 50_000
_MAX_NAME = 32


@dataclass(frozen=True)
class Measurement:
    """`units` has the unit of each value by name, and is empty if read() returns one number."""

    source: bytes
    units: dict[str, str]
    pins: tuple[int, ...]  # those that it declares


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


def measurement_of(own: Path, instrument: Instrument, shared: Path) -> Measurement:
    """The first there is: the sensor's own file, its instrument's, the shared, or a bare one."""
    chosen = own if own.exists() else instrument.measurement or (shared.exists() and shared)
    if isinstance(chosen, Path):
        path, content = chosen, _read(chosen)
    else:
        name = (
            "read.py" if not chosen else f"measurements/{'loop' if chosen == LOOP else chosen}.py"
        )
        path, content = Path(name), firmware_file(name)
    settings: dict[str, object] = {"PINS": instrument.pins} if instrument.pins else {}
    if span := instrument.range:
        settings["RANGE"] = (span.low, span.high)
        if chosen == LOOP:
            units = _units(content, path)
            settings["VALUES"] = units | {next(iter(units)): span.unit}
    if settings:
        old = _constants(content, path)  # `repr` keeps a unit's text text.
        content = edited(content, [(old[n], repr(settings[n])) for n in settings if n in old])
    declared = getattr(_constants(content, path).get("PINS"), "elts", ())
    pins = [pin.value for pin in declared if isinstance(pin, ast.Constant)]
    return Measurement(content, _units(content, path), tuple(p for p in pins if type(p) is int))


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
        if len(name) > _MAX_NAME or len(unit) > MAX_UNIT or not (name + unit).isprintable():
            raise InputError(
                f"{where} has {name!r}: {unit!r}. Give a name of up to {_MAX_NAME} printable "
                f"characters, and a unit of up to {MAX_UNIT}."
            )
        units[name] = unit
    if len(units) > MAX_VALUES:
        raise InputError(f"{where} has {len(units)} names. Give at most {MAX_VALUES}.")
    return units


def _text(node: ast.expr | None) -> str | None:
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else None
