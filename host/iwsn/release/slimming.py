"""Making the firmware's source smaller before it is compiled.

On a board each name takes heap, in the table of names and again in its module. MicroPython's own
`const` saves that only within one module, and CPython cannot import it. So here each constant that
is written as a whole number is replaced by its value, and what only type checkers read is blanked,
and all arguments and most private names share a few names.
"""

import ast
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from iwsn.release.source_edits import Edit, edited

_PACKAGES = ("iwsn_node", "iwsn_v1")
# Their private attributes share an object with those of their subclasses.
_BASES = ("node", "children", "sensor", "wire")


def slimmed(path: Path) -> bytes:
    source = path.read_bytes()
    source = edited(source, _edits(ast.parse(source), path))
    source = edited(source, _argument_edits(ast.parse(source)))
    return source if path.stem in _BASES else with_shared_names(source)


def with_shared_names(source: bytes) -> bytes:
    """Give a module's private names, but for functions and imports, the same few as any other."""
    kept = set(re.findall(rb"(?:def|import) (\w+)", source))
    shared: dict[bytes, bytes] = {}

    def rename(name: re.Match[bytes]) -> bytes:
        return name[0] if name[0] in kept else shared.setdefault(name[0], b"_p%d" % len(shared))

    return re.sub(rb"\b_[A-Za-z]\w*", rename, source)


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


def _argument_edits(tree: ast.Module) -> Iterator[Edit]:
    """The firmware passes arguments by name only to `**` parameters."""
    bodies = [tree.body, *(line.body for line in tree.body if isinstance(line, ast.ClassDef))]
    for function in (f for body in bodies for f in body if isinstance(f, ast.FunctionDef)):
        arguments = [argument for argument in function.args.args if argument.arg != "self"]
        short = {argument.arg: f"_{place}" for place, argument in enumerate(arguments)}
        yield from ((argument, short[argument.arg]) for argument in arguments)
        for node in (node for line in function.body for node in ast.walk(line)):
            if isinstance(node, ast.Name) and node.id in short:
                yield node, short[node.id]
            elif isinstance(node, ast.arg) and node.arg in short:  # Of a function inside it.
                yield node, short[node.arg]


def _spelling(node: ast.expr) -> str:
    match node:
        case ast.Name(name):
            return name
        case ast.Attribute(ast.Name(module), name):
            return f"{module}.{name}"
    return ""
