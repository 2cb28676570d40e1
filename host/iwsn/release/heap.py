"""How much of a 32-bit chip's heap a node needs to run. These are estimates, from the lab."""

import ast
from functools import lru_cache

from iwsn.parts.radios import DEFAULT_RADIO
from iwsn.release.build import Release, firmware

# The lab's MicroPython has 64 bits, and takes a third more than a chip's.
CHIP_KB_PER_LAB_KB = 0.75
# Running, with ESP-NOW, no sleep and a bare read(). They follow `tools/bench_flash.py edits`.
_PLAIN_KB = {"gateway": 56, "head": 65, "sensor": 70}
_KB_PER_CHILD = 0.6
_HEAP_PER_COMPILED_BYTE = 0.9
# A board holds the whole syntax tree of a .py file while it compiles it.
_BYTES_PER_SYNTAX_NODE = 12


def heap_needed_kb(role: str, children: int, release: Release) -> int:
    compiled = sum(len(data) for name, data in release.files.items() if name.endswith(".mpy"))
    more = compiled - sum(map(len, firmware(role, DEFAULT_RADIO.name, None).values()))
    more_bytes = _HEAP_PER_COMPILED_BYTE * more + _to_compile(release.files.get("read.py", b""))
    return int(_PLAIN_KB[role] + _KB_PER_CHILD * children + more_bytes / 1024)


@lru_cache(maxsize=32)
def _to_compile(source: bytes) -> int:
    nodes = list(ast.walk(ast.parse(source)))
    constants = [node.value for node in nodes if isinstance(node, ast.Constant)]
    texts = sum(len(value) for value in constants if isinstance(value, str | bytes))
    return _BYTES_PER_SYNTAX_NODE * len(nodes) + texts
