"""A moment, as a user gives it and as the store keeps it."""

import re
import time
from datetime import date, datetime, timedelta

from iwsn.errors import InputError

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_DAYS_AGO = {"today": 0, "yesterday": 1}
_NUMBER = r"[0-9]{1,12}(?:\.[0-9]+)?"
# Outside these, a number is more likely a year, a count of seconds ago or milliseconds.
_UNIX_TIMES = (1e8, 1e11)

Moment = datetime | float | str


def milliseconds(seconds: float) -> int:
    return round(seconds * 1000)


def parse_duration(text: str) -> float:
    """Seconds, from text such as 90s, 15m, 2h or 7d."""
    found = re.fullmatch(rf"({_NUMBER}) ?({'|'.join(_SECONDS)})", text.strip())
    if not found or not float(found[1]):
        raise InputError(f"{text!r} is not a length of time. Give one such as 90s, 15m, 2h or 7d.")
    return float(found[1]) * _SECONDS[found[2]]


def parse_span(since: Moment | None, until: Moment | None) -> tuple[float | None, float | None]:
    start, stop = (None if given is None else parse_time(given) for given in (since, until))
    if start is not None and stop is not None and start > stop:
        raise InputError(f"since ({since}) is later than until ({until}). Swap them.")
    return start, stop


def parse_time(given: Moment) -> float:
    """Unix seconds. A date or a time with no zone is local."""
    try:
        if isinstance(given, datetime):
            return given.timestamp()
        text = str(given).strip()
        if (days_ago := _DAYS_AGO.get(text.lower())) is not None:
            day = date.today() - timedelta(days_ago)
            return datetime(day.year, day.month, day.day).timestamp()
        if ago := re.fullmatch(rf"-?({_NUMBER}) ?({'|'.join(_SECONDS)})", text):
            return time.time() - float(ago[1]) * _SECONDS[ago[2]]
        if re.fullmatch(_NUMBER, text):
            seconds = float(text)
            if seconds == 0 or _UNIX_TIMES[0] <= seconds < _UNIX_TIMES[1]:
                return seconds
        if re.match("[0-9]{4}-|[0-9]{8}(T|$)", text):
            return datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError, OSError):
        pass
    raise InputError(
        f"{given!r} is not a time. Give one such as 2026-03-01, 2026-03-01T14:30, "
        "2026-03-01T14:30Z, today, yesterday, Unix seconds, "
        "or 90s, 15m, 2h or 7d for so long ago."
    )
