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
from iwsn.errors import InputError

PACKAGE = Path(iwsn_node.__file__).parent
MAX_READ_BYTES = 50_000


def firmware_file(name: str) -> bytes:
    """main.py or read.py. They lie beside the package, in a folder of their own once installed."""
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
def firmware() -> Mapping[str, bytes]:
    """The same for every board."""
    compiled = {
        f"iwsn_node/{source.stem}.mpy": compile_module(source)
        for source in PACKAGE.glob("*.py")
        if source.stem != "hardware"
    }
    return dict(sorted(compiled.items()))


@dataclass(frozen=True)
class Release:
    """One node's files, by their paths in its folder on the board."""

    files: Mapping[str, bytes]

    @classmethod
    def of(cls, config: Config, measurement: bytes | None) -> "Release":
        own = {"config.json": json.dumps(config, sort_keys=True, ensure_ascii=False).encode()}
        return cls(
            {**firmware(), **own, **({} if measurement is None else {"read.py": measurement})}
        )

    @property
    def stamp(self) -> str:
        """What a board that boots from exactly these files reports."""
        digest = hashlib.sha256()
        for name, content in self.files.items():
            digest.update(name.encode())
            digest.update(content)
        return digest.hexdigest()[:8]
