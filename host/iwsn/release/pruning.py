"""Leaving out of a role's firmware what it never uses, to spare its heap.

Use is judged by name alone, and a string counts as a use, so this errs towards keeping. Every
line keeps its number. `tools/bench_flash.py edits` measures the saving.
"""

import ast
from collections.abc import Iterator, Mapping
from typing import TypeVar

from iwsn.release.source_edits import edited

Key = TypeVar("Key")

# What main.py calls.
_ENTRY = "run"


def pruned(sources: Mapping[Key, bytes]) -> dict[Key, bytes]:
    """The modules of one board, without the functions and constants that none of them names."""
    trees = {key: ast.parse(source) for key, source in sources.items()}
    unused = {line: name for tree in trees.values() for line, name in _definitions(tree)}
    used = {_ENTRY}
    reached: list[ast.AST] = [*trees.values()]
    while reached:
        used.update(name for node in reached for name in _names(node, unused))
        reached = [line for line, name in unused.items() if name in used and not _is_abstract(line)]
        done = set(reached)
        unused = {line: name for line, name in unused.items() if line not in done}
    return {
        key: edited(
            sources[key], [(line, "pass") for line, _ in _definitions(tree) if line in unused]
        )
        for key, tree in trees.items()
    }


def _definitions(tree: ast.Module | ast.ClassDef) -> Iterator[tuple[ast.stmt, str]]:
    for line in tree.body:
        match line:
            case ast.ClassDef():
                yield from _definitions(line)
            case ast.FunctionDef(name, decorator_list=[]) if not name.startswith("__"):
                yield line, name
            case ast.Assign([ast.Name(name)]) if name.isupper():
                yield line, name


def _names(node: ast.AST, skipped: Mapping[ast.stmt, str]) -> Iterator[str]:
    match node:
        case ast.Name(name) | ast.Attribute(_, name) | ast.alias(name) | ast.Constant(str(name)):
            yield name
    for child in ast.iter_child_nodes(node):
        if child not in skipped:
            yield from _names(child, skipped)


def _is_abstract(line: ast.stmt) -> bool:
    last = line.body[-1] if isinstance(line, ast.FunctionDef) and len(line.body) <= 2 else None
    return isinstance(last, ast.Raise) and ast.unparse(last) == "raise NotImplementedError"
