"""A shipped measurement as a board gets it: compiled, beside a read.py with the sensor's settings.

Compiling it on the board would take a third of a sensor's heap, at every wake from deep sleep.
"""

import ast
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from iwsn.parts.measurements.kinds import Kind, board_files
from iwsn.release.build import compile_module
from iwsn.release.source_edits import Edit, edited

# Boards of the second release take files only in this folder.
MODULE = "iwsn_node.measurement"
_SHARED = "measurements.shared."
_HOOKS = ("read", "watch", "before_sleep", "after_sleep")


def with_shared_code(source: bytes, tree: ast.Module) -> bytes:
    """Each import from measurements/shared is replaced with that file, which no board has."""
    return edited(source, _shared_code(tree))


@cache
def module_source(kind: Kind) -> bytes:
    """Its settings come from read.py, so that all sensors of a kind share this file."""
    source = kind.path.read_bytes()
    tree = ast.parse(source)
    edits = _shared_code(tree)
    for line in tree.body:
        match line:
            case ast.Assign([ast.Name(name)]) if name in kind.constants:
                needed = name not in ("DECLARATION", "VALUES")
                edits.append((line, f"from read import {name}" * needed))
    return edited(source, edits)


@cache
def compiled_module(kind: Kind) -> dict[str, bytes]:
    return {MODULE.replace(".", "/") + ".mpy": compile_module(kind.path, module_source(kind))}


def read_py(kind: Kind, settings: Mapping[str, object]) -> bytes:
    """`repr` keeps a user's text text."""
    constants = {name: value for name, value in kind.constants.items() if name != "DECLARATION"}
    lines = [f"{name} = {value!r}" for name, value in (constants | dict(settings)).items()]
    imported = f"from {MODULE} import {', '.join(_hooks(kind))}"
    return "\n".join([f"# {kind.name}", *lines, imported, ""]).encode()


@cache
def _hooks(kind: Kind) -> list[str]:
    """The functions that the node may call, of those that the file has."""
    top = ast.parse(kind.path.read_bytes()).body
    names = {line.name for line in top if isinstance(line, ast.FunctionDef)}
    targets = (target for line in top if isinstance(line, ast.Assign) for target in line.targets)
    names |= {n.id for target in targets for n in ast.walk(target) if isinstance(n, ast.Name)}
    return [hook for hook in _HOOKS if hook in names]


def _shared_code(tree: ast.Module) -> list[Edit]:
    return [
        (line, path.read_text(encoding="utf-8"))
        for line in tree.body
        if isinstance(line, ast.ImportFrom) and (line.module or "").startswith(_SHARED)
        if (path := board_files() / Path(*f"{line.module}".split(".")).with_suffix(".py")).is_file()
    ]
