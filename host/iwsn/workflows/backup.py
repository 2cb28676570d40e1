"""A whole copy of a deployment's folder, also while a monitor or an update is at work in it."""

import contextlib
import os
import secrets
import shutil
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from iwsn.deployment.folder import PLAN_FILE
from iwsn.errors import InputError, IwsnError
from iwsn.store.database import STORE_FILE, Database
from iwsn.store.subscription import MONITORS_FOLDER

# These belong to the programs that are running. The store is copied through SQLite.
_LEFT_OUT = (MONITORS_FOLDER, *(STORE_FILE + end for end in ("", "-wal", "-shm", "-journal")))
_SCRATCH_FILES = (".*.lock", ".*.tmp")
_TRIES = 5


@dataclass(frozen=True)
class Backup:
    """How much a backup holds."""

    files: int
    readings: int


def back_up(folder: Path, copy: Path) -> Backup:
    """Make `copy`, which must be new or empty. It appears whole, or not at all."""
    if not (folder / PLAN_FILE).is_file():
        raise InputError(f"{folder} has no {PLAN_FILE}. Name a deployment's folder.")
    if copy.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{copy} lies inside {folder}. Put the copy elsewhere.")
    target = copy.resolve()
    scratch = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        if target.exists() and (not target.is_dir() or any(target.iterdir())):
            raise InputError(f"{copy} exists already. Give each backup a new name.")
        scratch.mkdir(mode=0o700, parents=True)
        files = _copy_files(folder, scratch)
        readings = _copy_store(folder, scratch)
        shutil.copymode(folder, scratch)
        with contextlib.suppress(FileNotFoundError):
            target.rmdir()
        scratch.rename(target)
    except OSError as error:
        raise IwsnError(
            f"cannot copy {error.filename or folder} to {copy} ({error.strerror}). "
            "Check the free space, and run this as the user who owns the folder."
        ) from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    return Backup(files, readings)


def _copy_files(folder: Path, copy: Path) -> int:
    """Again while they change, so that the keys, the plan and the boards are of one moment.

    A file that only grows, such as a log, may be copied at any length.
    """
    copied: dict[Path, os.stat_result] = {}
    for _ in range(_TRIES):
        with contextlib.suppress(FileNotFoundError):  # It was replaced just now.
            present = {path: (folder / path).stat() for path in _files(folder)}
            changed = [path for path in present if _differs(copied.get(path), present[path])]
            for path in copied.keys() - present.keys():
                (copy / path).unlink()
                del copied[path]
            if not changed:
                return len(copied)
            for path in changed:
                _copy_file(folder / path, copy / path)
                copied[path] = present[path]
    raise IwsnError(
        f"{folder} keeps changing. Run this again when iwsn plan, flash or update has finished."
    )


def _differs(before: os.stat_result | None, now: os.stat_result) -> bool:
    if before is None or before.st_ino != now.st_ino:
        return True
    return before.st_mtime_ns != now.st_mtime_ns and now.st_size <= before.st_size


def _files(folder: Path, inner: Path = Path()) -> Iterator[Path]:
    """Each file's path within the folder. A link counts as what it points to."""
    for entry in sorted((folder / inner).iterdir()):
        path = inner / entry.name
        if str(path) in _LEFT_OUT or any(map(entry.match, _SCRATCH_FILES)):
            continue
        if entry.is_file():
            yield path
        elif entry.is_dir() and not (folder / inner).resolve().is_relative_to(entry.resolve()):
            yield from _files(folder, path)


def _copy_file(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, target)
    with target.open("rb+") as file:
        os.fsync(file.fileno())
    shutil.copystat(source, target)


def _copy_store(folder: Path, copy: Path) -> int:
    """As it was at one moment, with what is in its log. Returns how many readings it has."""
    with contextlib.closing(Database(folder)) as store, store.connected() as connection:
        if connection is None:
            return 0
        try:
            with contextlib.closing(sqlite3.connect(copy / STORE_FILE)) as target:
                connection.backup(target)
                if target.execute("PRAGMA quick_check(1)").fetchall() != [("ok",)]:
                    raise sqlite3.DatabaseError("it is damaged")
                (readings,) = target.execute("SELECT count(*) FROM samples").fetchone()
        except sqlite3.Error as error:
            raise IwsnError(
                f"cannot copy {store.path} ({error}). Check the free space. "
                "If the store is damaged, a monitor sets it aside."
            ) from error
    shutil.copymode(store.path, copy / STORE_FILE)
    return int(readings)
