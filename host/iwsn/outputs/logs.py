"""Events in a file, as JSON Lines or CSV, and read back from it."""

import csv
import io
import json
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeGuard

from iwsn.errors import InputError, IwsnError
from iwsn.fields import is_name
from iwsn.network.station import Event
from iwsn.text import spreadsheet_cell

FORMAT = 1
_TEXTS = ("event", "node", "head")
_COLUMNS = (
    "event",
    "time",
    "node",
    "boot",
    "seq",
    "head",
    "value",
    "received",
    "delay_ms",
    "queued",
)
_HEADINGS = ",".join((*_COLUMNS, "details"))
_SYNC_S = 1.0
_LONGEST_LINE = 100_000
_NUMBER = (int, float)
# What the view needs of each kind of event.
_REQUIRED: dict[str, dict[str, Any]] = {
    "reading": {
        "received": _NUMBER,
        "delay_ms": _NUMBER,
        "seq": int,
        "boot": int,
        "value": (*_NUMBER, type(None)),
    },
    "status": {"received": _NUMBER, "delay_ms": _NUMBER, "boot": int},
    "gap": {"lost": int},
    **{kind: {} for kind in ("log", "drift", "assignment", "port", "drill", "health")},
}


class Log:
    """An output that appends to a file: CSV if its name ends in .csv, and otherwise JSON Lines."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._is_csv = path.suffix.lower() == ".csv"
        self._synced = 0.0
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("a+b", buffering=0)
            start = self._open_ending()
        except OSError as error:
            raise InputError(
                f"{path}: cannot write it ({error.strerror}). Choose another place."
            ) from error
        self._write(start)
        self([{"event": "log", "format": FORMAT, "received": round(time.time(), 3)}])

    def _open_ending(self) -> str:
        """What must be written before the first event."""
        if not self._file.seek(0, os.SEEK_END):
            return f"\ufeff{_HEADINGS}\r\n" if self._is_csv else ""
        self._file.seek(0)
        if (
            not self._file.read(200)
            .decode("utf-8-sig", "replace")
            .startswith(_HEADINGS if self._is_csv else '{"event"')
        ):
            self._file.close()
            raise InputError(f"{self._path} is not a log of this kind. Name another file.")
        self._file.seek(-1, os.SEEK_END)
        # A power cut may have left half a line, which must not spoil the next.
        return "" if self._file.read(1) == b"\n" else "\n"

    def __call__(self, events: list[Event]) -> None:
        if not self._is_csv:
            self._write("".join(json.dumps(event) + "\n" for event in events))
            return
        text = io.StringIO()
        csv.writer(text).writerows(map(_to_row, events))
        self._write(text.getvalue())

    def close(self) -> None:
        self._file.close()

    def _write(self, text: str) -> None:
        try:
            data = text.encode()
            while data:
                data = data[self._file.write(data) :]
            if time.monotonic() - self._synced > _SYNC_S and self._path.is_file():
                self._synced = time.monotonic()
                os.fsync(self._file.fileno())
        except OSError as error:
            raise IwsnError(
                f"{self._path}: cannot write it ({error.strerror}). "
                "Free some space and start again: "
                "the sensors keep what was not written."
            ) from error


def _to_row(event: Event) -> list[object]:
    def fits(key: str) -> bool:
        value = event.get(key)
        # A name with a line break goes in the details, so that one event stays one line.
        return key in _COLUMNS and value is not None and (key not in _TEXTS or value.isprintable())

    details = {key: value for key, value in event.items() if not fits(key)}
    cells = [
        "" if not fits(key) else spreadsheet_cell(event[key]) if key in _TEXTS else event[key]
        for key in _COLUMNS
    ]
    return [*cells, json.dumps(details) if details else ""]


def _from_row(line: str) -> Event:
    *cells, details = next(csv.reader([line], strict=True))
    event = {
        key: cell.removeprefix("'") if key in _TEXTS else json.loads(cell)
        for key, cell in zip(_COLUMNS, cells, strict=True)
        if cell
    }
    return event | dict(json.loads(details or "{}"))


def _is_event(event: object) -> TypeGuard[Event]:
    if not isinstance(event, dict) or str(event.get("event")) not in _REQUIRED:
        return False
    required = _REQUIRED[event["event"]]
    typed = all(key in event and isinstance(event[key], kind) for key, kind in required.items())
    return (
        typed
        and (not required or is_name(event.get("node")))
        and isinstance(event.get("received", 0), _NUMBER)
    )


def read_log(path: Path, note: Callable[[str], None]) -> Iterator[Event]:
    """The events in a log. A damaged line is passed over, and `note` is told."""
    try:
        with path.open("rb") as raw:
            wide = raw.peek(2)[:2] in (b"\xff\xfe", b"\xfe\xff")  # As PowerShell redirects.
            file = io.TextIOWrapper(raw, "utf-16" if wide else "utf-8-sig", "replace")
            parse: Callable[[str], Any] | None = None
            for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), 1):
                if not (line := line.strip()):
                    continue
                if line == _HEADINGS:
                    parse = _from_row
                    continue
                if not parse and not line.startswith("{"):
                    raise InputError(
                        f"{path}, line {number}: this is not a log as iwsn monitor writes it. "
                        "Give the original."
                    )
                parse = parse or json.loads
                try:
                    event = parse(line) if "\ufffd" not in line else None
                except (ValueError, TypeError, csv.Error, RecursionError):
                    event = None
                if not _is_event(event):
                    note(f"{path}, line {number}: damaged, and passed over.")
                elif event["event"] != "log":
                    yield event
                elif event.get("format") != FORMAT:
                    raise InputError(
                        f"{path}, line {number}: the log's format is {event.get('format')!r}, "
                        f"not {FORMAT}. Upgrade iwsn, or give the original."
                    )
            if not parse:
                raise InputError(f"{path} is empty. Give a log that iwsn monitor has written.")
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path.") from error
