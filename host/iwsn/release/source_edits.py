"""Replacing parts of a Python file, and leaving the rest of it as it is."""

import ast
from collections.abc import Iterable
from itertools import accumulate

Edit = tuple[ast.expr | ast.stmt, str]


def edited(source: bytes, edits: Iterable[Edit]) -> bytes:
    """The nodes must not overlap. Later lines keep their numbers."""
    starts = [0, *accumulate(map(len, source.splitlines(keepends=True)))]
    in_order = sorted(edits, key=lambda edit: (edit[0].lineno, edit[0].col_offset), reverse=True)
    for node, text in in_order:
        assert node.end_lineno is not None and node.end_col_offset is not None
        start = starts[node.lineno - 1] + node.col_offset
        end = starts[node.end_lineno - 1] + node.end_col_offset
        source = (
            source[:start] + (text + "\n" * (node.end_lineno - node.lineno)).encode() + source[end:]
        )
    return source
