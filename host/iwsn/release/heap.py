"""How much of a 32-bit chip's heap a node needs to run and to take an update by radio.

These are estimates, from the lab. docs/internals/benchmarks.md has the figures behind them.
"""

import ast
from functools import lru_cache

from iwsn.parts.radios import DEFAULT_RADIO
from iwsn.release.build import Release, firmware

# The lab's MicroPython has 64 bits, and takes a third more than a chip's.
CHIP_KB_PER_LAB_KB = 0.75
# Running, with ESP-NOW, no sleep and a bare read().
_PLAIN_KB = {"gateway": 53, "head": 63, "sensor": 69}
# An update's modules and buffers, and the gaps that are too small for those. A sensor on trial
# also has its backlog open.
_UPDATE_KB = {"gateway": 13, "head": 13, "sensor": 16}
_KB_PER_CHILD = 0.6
_HEAP_PER_COMPILED_BYTE = 0.9
# A board holds the whole syntax tree of a .py file while it compiles it.
_BYTES_PER_SYNTAX_NODE = 12


def least_heap_kb(role: str) -> int:
    """What the plainest node of this role needs."""
    return _PLAIN_KB[role] + _UPDATE_KB[role]


def heap_needed_kb(role: str, children: int, release: Release) -> int:
    compiled = sum(len(data) for name, data in release.files.items() if name.endswith(".mpy"))
    more = compiled - sum(map(len, firmware(role, DEFAULT_RADIO.name, None).values()))
    more_bytes = _HEAP_PER_COMPILED_BYTE * more + _to_compile(release.files.get("read.py", b""))
    return int(least_heap_kb(role) + _KB_PER_CHILD * children + more_bytes / 1024)


@lru_cache(maxsize=32)
def _to_compile(source: bytes) -> int:
    nodes = list(ast.walk(ast.parse(source)))
    constants = [node.value for node in nodes if isinstance(node, ast.Constant)]
    texts = sum(len(value) for value in constants if isinstance(value, str | bytes))
    return _BYTES_PER_SYNTAX_NODE * len(nodes) + texts
