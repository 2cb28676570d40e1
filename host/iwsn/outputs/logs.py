"""Events in a file, as JSON Lines or CSV, and read back from it."""

import contextlib
import csv
import io
import json
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from iwsn.errors import InputError, IwsnError
from iwsn.events import Event, Plain, from_plain, to_plain
from iwsn.monitor.delivery import Output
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
_LONGEST_LINE = 100_000


class Log(Output):
    """An output that appends to a file: CSV if its name ends in .csv, and otherwise JSON Lines."""

    def __init__(self, path: Path) -> None:
        self._path, self.name = path, f"log {os.path.realpath(path)}"
        self._is_csv = path.suffix.lower() == ".csv"
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("a+b", buffering=0)
            start = self._open_ending()
        except OSError as error:
            raise InputError(
                f"{path}: cannot write it ({error.strerror}). Choose another place."
            ) from error
        self._write(start)
        self._append([{"event": "log", "format": FORMAT, "received": round(time.time(), 3)}])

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

    def write(self, events: Sequence[Event]) -> None:
        if events:
            self._append(map(to_plain, events))

    def _append(self, events: Iterable[Plain]) -> None:
        if not self._is_csv:
            self._write("".join(json.dumps(event) + "\n" for event in events))
            return
        text = io.StringIO()
        csv.writer(text).writerows(map(_to_row, events))
        self._write(text.getvalue())

    def close(self) -> None:
        self._file.close()

    def _write(self, text: str) -> None:
        data, written = text.encode(), 0
        try:
            while written < len(data):
                written += self._file.write(data[written:])
            if self._path.is_file():
                os.fsync(self._file.fileno())
        except OSError as error:
            with contextlib.suppress(OSError):  # All of it comes again, so none of it may stay.
                self._file.truncate(self._file.seek(0, os.SEEK_END) - written)
            raise IwsnError(
                f"{self._path}: cannot write it ({error.strerror}). Free some space."
            ) from error


def _to_row(event: Plain) -> list[object]:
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


def _from_row(line: str) -> Plain:
    *cells, details = next(csv.reader([line], strict=True))
    event = {
        key: cell.removeprefix("'") if key in _TEXTS else json.loads(cell)
        for key, cell in zip(_COLUMNS, cells, strict=True)
        if cell
    }
    return event | dict(json.loads(details or "{}"))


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
                    plain = parse(line) if "\ufffd" not in line else {}
                    event = None if plain["event"] in ("log", "health") else from_plain(plain)
                except (ValueError, TypeError, KeyError, csv.Error, RecursionError):
                    note(f"{path}, line {number}: damaged, and passed over.")
                    continue
                if event:
                    yield event
                elif plain["event"] == "log" and plain.get("format") != FORMAT:
                    raise InputError(
                        f"{path}, line {number}: the log's format is {plain.get('format')!r}, "
                        f"not {FORMAT}. Upgrade iwsn, or give the original."
                    )
            if not parse:
                raise InputError(f"{path} is empty. Give a log that iwsn monitor has written.")
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path.") from error
