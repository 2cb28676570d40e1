"""Letting one thread or command at a time change a file of the folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from iwsn.errors import InputError, IwsnError


@contextmanager
def locked(folder: Path, name: str) -> Iterator[None]:
    lock = FileLock(folder / f".{Path(name).stem}.lock", timeout=30)
    try:
        lock.acquire()
    except Timeout as error:
        raise IwsnError(f"{folder}: another iwsn command is stuck on {name}. Stop it.") from error
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there ({error.strerror}). Check its permissions."
        ) from error
    try:
        yield
    finally:
        lock.release()
