"""Replacing the firmware's constants by their values before it is compiled, to spare its heap.

On a board each name takes heap, in the table of names and again in its module. MicroPython's own
`const` saves that only within one module, and CPython cannot import it. So here each constant that
is written as a whole number is replaced by its value, and what only type checkers read is blanked.
Every line keeps its number. `tools/bench_flash.py edits` measures the saving.
"""

import ast
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from iwsn.release.source_edits import Edit, edited

_PACKAGES = ("iwsn_node", "iwsn_v1")


def inlined(path: Path) -> bytes:
    source = path.read_bytes()
    return edited(source, _edits(ast.parse(source), path))


@cache
def _constants(path: Path) -> dict[str, int]:
    """The whole numbers that a module's top level gives to names in capitals."""
    lines = ast.parse(path.read_bytes()).body if path.is_file() else []
    return dict(filter(None, map(_constant, lines)))


def _constant(line: ast.stmt) -> tuple[str, int] | None:
    match line:
        case ast.Assign([ast.Name(name)], ast.Constant(int(value))) if name.isupper():
            return name, value
        case ast.Assign([ast.Name(name)], ast.UnaryOp(ast.USub(), ast.Constant(int(value)))):
            return (name, -value) if name.isupper() else None
    return None


def _edits(tree: ast.Module, path: Path) -> Iterator[Edit]:
    values = dict(_constants(path))  # by how this module spells them
    live = []
    for line in tree.body:
        if _constant(line) or (
            isinstance(line, ast.If) and _spelling(line.test) == "TYPE_CHECKING"
        ):
            yield line, ""
        else:
            live.append(line)
    nodes = [node for line in live for node in ast.walk(line)]
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith(_PACKAGES):
            home = path.parents[1].joinpath(*str(node.module).split("."))
            kept = []
            for alias in node.names:
                name, own = alias.asname or alias.name, _constants(home.with_suffix(".py"))
                if alias.name in own:
                    values[name] = own[alias.name]
                else:
                    kept.append(alias)
                    theirs = _constants(home / f"{alias.name}.py")
                    values |= {f"{name}.{key}": value for key, value in theirs.items()}
            yield node, ast.unparse(ast.ImportFrom(node.module, kept, 0)) if kept else "pass"
    for node in nodes:
        if isinstance(node, ast.Name | ast.Attribute) and _spelling(node) in values:
            yield node, f"({values[_spelling(node)]})"


def _spelling(node: ast.expr) -> str:
    match node:
        case ast.Name(name):
            return name
        case ast.Attribute(ast.Name(module), name):
            return f"{module}.{name}"
    return ""
