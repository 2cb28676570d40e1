"""The files that go on a board: the compiled firmware, the node's config and its measurement."""

import hashlib
import json
import subprocess
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import iwsn_node
from iwsn.deployment.configs import Config
from iwsn.deployment.slimming import slimmed
from iwsn.errors import InputError

PACKAGE = Path(iwsn_node.__file__).parent
# A board gets only the modules that its role and its radio use, since updates travel by radio.
_UPLINKS = ("link", "rescue", "uplinks")
_PARENT = ("children", "drill")
_MODULES = {
    "gateway": ("gateway", *_PARENT),
    "head": ("head", *_PARENT, *_UPLINKS),
    "sensor": ("backlog", "clock", "readings", "sender", "sensor", *_UPLINKS),
    "light": ("sleeper",),
    "deep": ("hibernation", "sleeper"),
    "espnow": ("radio_espnow",),
    "xbee": ("radio_xbee", "xbee_frames"),
    "type checkers": ("hardware",),
}


def firmware_file(name: str) -> bytes:
    """main.py or a measurement. Installed, they lie in a folder beside the package."""
    installed = PACKAGE.parent / "iwsn_board_files"
    return ((installed if installed.is_dir() else PACKAGE.parent) / name).read_bytes()


def compile_module(source: Path, content: bytes | None = None) -> bytes:
    """A module as .mpy bytecode, which any MicroPython from 1.19 runs on any chip."""
    import mpy_cross

    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch) / "module.py"
        output = Path(scratch) / "module.mpy"
        copy.write_bytes(source.read_bytes() if content is None else content)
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


@cache
def _compiled(source: Path) -> bytes:
    return compile_module(source, slimmed(source))


@cache
def firmware(*needs: str | None) -> Mapping[str, bytes]:
    """The modules that every board has, and those for its role, its radio and its sleep."""
    optional = {module for modules in _MODULES.values() for module in modules}
    wanted = {module for need in needs for module in _MODULES.get(need or "", ())}
    return {
        f"iwsn_node/{source.stem}.mpy": _compiled(source)
        for source in sorted(PACKAGE.glob("*.py"))
        if source.stem in wanted or source.stem not in optional
    }


def bridge_files() -> dict[str, bytes]:
    """The modules that speak version 1."""
    sources = sorted(PACKAGE.with_name("iwsn_v1").glob("*.py"))
    return {f"iwsn_v1/{source.stem}.mpy": _compiled(source) for source in sources}


@dataclass(frozen=True)
class Release:
    """One node's files, by their paths in its folder on the board."""

    files: Mapping[str, bytes]

    @classmethod
    def of(cls, config: Config, measurement: bytes | None) -> "Release":
        own = {"config.json": json.dumps(config, sort_keys=True, ensure_ascii=False).encode()}
        modules = firmware(config["role"], config["radio"]["kind"], config.get("sleep"))
        return cls({**modules, **own, **({} if measurement is None else {"read.py": measurement})})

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
