"""Reading and writing the files that iwsn stores."""

import contextlib
import getpass
import json
import logging
import os
import secrets
import shlex
import time
from collections import Counter
from pathlib import Path
from typing import Any

from iwsn.errors import InputError

_log = logging.getLogger(__name__)

# Access denied, and a sharing violation. Windows gives either for a file that is held open.
_HELD = (5, 32)
_HELD_PATIENCE_S = 5


def replace_file(new: Path, path: Path) -> None:
    """`os.replace`, which on Windows must wait for a virus scanner to let go of either file."""
    deadline = time.monotonic() + _HELD_PATIENCE_S
    while True:
        try:
            return os.replace(new, path)
        except OSError as error:
            if getattr(error, "winerror", None) not in _HELD:
                raise
            if time.monotonic() > deadline:
                raise InputError(
                    f"{path}: another program holds it open, or it is read-only. "
                    "Close it in Excel or any other viewer, and run this again."
                ) from error
        time.sleep(0.05)


def write_atomic(
    path: Path, content: str | bytes, *, private: bool = False, durable: bool = True
) -> None:
    """Replace `path` in one step, so that a reader finds the old file or the new one, whole.

    A private file is readable by its owner alone from its first byte. Files that can be made
    again need not be durable, which saves a disk flush each.
    """
    data = content.encode() if isinstance(content, str) else content
    scratch = path.with_name(f".{secrets.token_hex(6)}.tmp")
    mode = 0o600 if private else 0o666
    _log.debug("writing %s, %d bytes", path, len(data))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(scratch, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            replace_file(scratch, path)
        except BaseException:
            with contextlib.suppress(OSError):
                scratch.unlink()
            raise
    except OSError as error:
        raise InputError(
            f"{path}: cannot write it ({error.strerror}). Free some space or choose another place."
        ) from error


def read_bytes(path: Path, limit: int = 200_000_000) -> bytes:
    """The content of a file of at most `limit` bytes."""
    _log.debug("reading %s", path)
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit
            data = b"" if too_large else file.read(limit + 1)
    except PermissionError as error:
        raise InputError(f"{path}: {_forbidden(path)}") from error
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path.") from error
    if too_large or len(data) > limit:
        raise InputError(f"{path}: it is over the limit of {limit:,} bytes. Is it the right file?")
    return data


def _forbidden(path: Path) -> str:
    """Why this user may not read a file, and the way out."""
    try:
        owner, user = path.owner(), getpass.getuser()  # type: ignore[misc, unused-ignore]
    except (OSError, KeyError, NotImplementedError):  # Windows, or an owner that has no name.
        return (
            "you may not read it (Permission denied). Run iwsn as its owner, or have its owner "
            "give you access. If another program holds it open, close that."
        )
    if owner == user:
        return f"its owner, {owner}, may not read it. Run: chmod u+r {shlex.quote(str(path))}"
    return (
        f"it belongs to {owner}, and {user} may not read it. Run iwsn as {owner}, or make the "
        f"file yours with: sudo chown {user} {shlex.quote(str(path))}"
    )


def read_json(path: Path) -> dict[str, Any]:
    """The JSON object in a file, in whichever Unicode encoding an editor saved it."""
    return parse_json(read_bytes(path), path)


def parse_json(content: str | bytes, path: Path) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        if len(found) < len(pairs):
            repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{path}: the key {repeated!r} appears twice. Remove one.")
        return found

    try:
        value = json.loads(content, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: not valid JSON ({error.msg}). Correct it there."
        ) from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: not Unicode text. Save it as UTF-8.") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: not usable JSON ({error}). Is it the right file?") from error
    if not isinstance(value, dict):
        raise InputError(f"{path}: expected a JSON object, {{...}}. Is it the right file?")
    return value


def read_versioned(path: Path, version: int) -> dict[str, Any]:
    """A JSON object whose "format" is `version`."""
    return check_format(read_json(path), version, path)


def check_format(data: dict[str, Any], version: int, path: Path) -> dict[str, Any]:
    found = data.get("format")
    if type(found) is int and found > version:
        raise InputError(
            f"{path}: format {found} is newer than this iwsn reads ({version}). Upgrade iwsn."
        )
    if type(found) is not int or found != version:
        raise InputError(f'{path}: expected "format": {version}. Is it the right file?')
    return data
