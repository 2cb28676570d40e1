"""The files that go on a board: the compiled firmware, the node's config and its measurement."""

import hashlib
import json
import subprocess
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import iwsn_node
from iwsn.errors import InputError
from iwsn.parts.measurements.kinds import board_files
from iwsn.parts.radios import RADIOS
from iwsn.release.cache import kept
from iwsn.release.inlining import inlined
from iwsn.release.pruning import pruned

PACKAGE = Path(iwsn_node.__file__).parent
# A board gets only the modules that its role and its radio use, since updates travel by radio.
_UPLINKS = ("link", "rescue", "route", "uplinks")
_PARENT = ("children", "drill")
_MODULES = {
    "gateway": ("gateway", *_PARENT),
    "head": ("head", *_PARENT, *_UPLINKS),
    "sensor": (
        "backlog",
        "census",
        "clock",
        "faults",
        "read_guard",
        "readings",
        "sender",
        "sensor",
        *_UPLINKS,
    ),
    "supply": ("supply",),
    "watch": ("watch",),
    "light": ("sleep_clock", "sleeper"),
    "deep": ("hibernation", "sleep_clock", "sleeper"),
    **{name: radio.firmware_modules for name, radio in RADIOS.items()},
    "type checkers": ("hardware",),
}


def firmware_file(name: str) -> bytes:
    """main.py, or the read.py of a bare board."""
    return (board_files() / name).read_bytes()


def compile_module(source: Path, content: bytes) -> bytes:
    """A module as .mpy bytecode, which any MicroPython from 1.19 runs on any chip."""
    import mpy_cross

    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch) / "module.py"
        output = Path(scratch) / "module.mpy"
        copy.write_bytes(content)
        command = [mpy_cross.mpy_cross, "-s", source.name, "-o", output, copy]
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", check=False
        )
        if done.returncode:
            reason = " ".join(done.stderr.replace("Traceback (most recent call last):", "").split())
            raise InputError(
                f"{source}: MicroPython cannot compile it ({reason}). Correct it there."
            )
        return output.read_bytes()


_inlined = cache(inlined)


@cache
def _compiled(source: Path, content: bytes) -> bytes:
    # A traceback names the file as its module, a name that the board has on its heap anyway.
    return compile_module(Path(f"{source.parent.name}.{source.stem}"), content)


@cache
def firmware(*needs: str | None) -> Mapping[str, bytes]:
    """The modules that every board has, and those for its role, its radio and its sleep."""
    optional = {module for modules in _MODULES.values() for module in modules}
    wanted = {module for need in needs for module in _MODULES.get(need or "", ())}
    own = [p for p in sorted(PACKAGE.glob("*.py")) if p.stem in wanted or p.stem not in optional]
    return kept(" ".join(path.stem for path in own), lambda: _compile_together(own))


def _compile_together(own: list[Path]) -> dict[str, bytes]:
    # A board may get the bridge as well, which uses some of them.
    sources = pruned({path: _inlined(path) for path in (*own, *_bridge_sources())})
    return {f"iwsn_node/{path.stem}.mpy": _compiled(path, sources[path]) for path in own}


def bridge_files() -> dict[str, bytes]:
    """The modules that speak version 1."""
    return {f"iwsn_v1/{p.stem}.mpy": _compiled(p, _inlined(p)) for p in _bridge_sources()}


def _bridge_sources() -> list[Path]:
    return sorted(PACKAGE.with_name("iwsn_v1").glob("*.py"))


@dataclass(frozen=True)
class Release:
    """One node's files, by their paths in its folder on the board."""

    files: Mapping[str, bytes]

    @classmethod
    def of(cls, config: Mapping[str, Any], measurement: Mapping[str, bytes]) -> "Release":
        """`measurement` is a sensor's read.py, and any module that it imports."""
        extras = (key for key in ("supply", "watch") if key in config)
        modules = firmware(config["role"], config["radio"]["kind"], config.get("sleep"), *extras)
        own = {"config.json": json.dumps(config, sort_keys=True, ensure_ascii=False).encode()}
        files = {**modules, **own, **measurement}
        # A board goes through them in this order: the package's files by name, and then the rest.
        return cls({name: files[name] for name in sorted(files, key=lambda n: ("/" not in n, n))})

    @property
    def stamp(self) -> str:
        """What a board that boots from exactly these files reports."""
        return self.digest[:4].hex()

    @property
    def digest(self) -> bytes:
        digest = hashlib.sha256()
        for name, content in self.files.items():
            digest.update(name.encode())
            digest.update(content)
        return digest.digest()
