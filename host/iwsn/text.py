"""Keeping users' text plain text, wherever it goes."""

import hashlib
import re
import shlex
import subprocess
import sys
from collections.abc import Collection
from itertools import islice

_PLAIN_NAME = re.compile(r"[A-Z0-9][A-Z0-9_-]{0,63}")
_WINDOWS_DEVICE = re.compile(r"CON|PRN|AUX|NUL|COM\d|LPT\d")


def printable(text: str) -> str:
    """The text with control characters spelled out, so that a terminal shows and never obeys it."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def command_line(*words: object) -> str:
    """A command as it must be typed on this system, with quotes where they are needed."""
    texts = [str(word) for word in words]
    return subprocess.list2cmdline(texts) if sys.platform == "win32" else shlex.join(texts)


def spreadsheet_cell(text: str) -> str:
    """The text with an apostrophe in front if a spreadsheet would take it for a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r", "'"))
    return f"'{text}" if risky else text


def from_spreadsheet_cell(cell: str) -> str:
    """The text that `spreadsheet_cell` was given."""
    return cell[1:] if cell[:1] == "'" and spreadsheet_cell(cell[1:]) == cell else cell


def file_stem(node_id: str) -> str:
    """A file name for a node that is safe and distinct, also where file names ignore case."""
    if _PLAIN_NAME.fullmatch(node_id) and not _WINDOWS_DEVICE.fullmatch(node_id):
        return node_id
    readable = re.sub(r"[^A-Za-z0-9-]", "_", node_id)[:40].lstrip("-")
    return f"{readable}~{hashlib.sha256(node_id.encode()).hexdigest()[:8]}"


def listing(names: Collection[str], most: int = 8) -> str:
    """A few of the names, and a count of the rest."""
    shown = ", ".join(islice(names, most))
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def counted(count: int, noun: str) -> str:
    """'1 head', '2 heads'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    """'90 s', '5 min', '36 h', '3 d': in the largest unit that it has two of."""
    for size, unit in ((86_400, "d"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{int(seconds // size)} {unit}"
    return f"{max(0, round(seconds))} s"
