"""Compiled firmware, kept between commands.

Compiling starts mpy-cross once for each module. Where starting a program is slow, as on Windows,
that would stall a monitor at the first status that it checks against its release.
"""

import hashlib
import io
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import iwsn_node
from iwsn.caches import writable_cache
from iwsn.errors import InputError
from iwsn.files import write_atomic

Modules = Mapping[str, bytes]


def kept(name: str, compile_them: Callable[[], Modules]) -> Modules:
    """The modules that were last compiled under this name from the present sources."""
    folder = _folder()
    if folder is None:
        return compile_them()
    path = folder / f"{hashlib.sha256(name.encode()).hexdigest()[:16]}.zip"
    # A zip file has a checksum of each member, so one that is damaged is compiled again.
    with suppress(OSError, EOFError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return {member: archive.read(member) for member in archive.namelist()}
    modules, packed = compile_them(), io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for member, content in modules.items():
            archive.writestr(zipfile.ZipInfo(member), content)
    with suppress(InputError):  # A full disk costs only the time to compile again.
        write_atomic(path, packed.getvalue(), durable=False)
    return modules


@cache
def _folder() -> Path | None:
    """It is named for all that decides the bytecode: the firmware, the build and the compiler."""
    firmware = Path(iwsn_node.__file__).parent
    digest = hashlib.sha256(version("mpy-cross").encode())
    for package in (firmware, firmware.with_name("iwsn_v1"), Path(__file__).parent):
        for source in sorted(package.glob("*.py")):
            digest.update(source.name.encode() + source.read_bytes())
    return writable_cache("firmware", digest.hexdigest())
