"""--verbose: the library's log on standard error, fit to paste into a bug report.

The library never logs a key or a password. In case one is ever quoted in some other text, whatever
looks like one is masked here too. Other libraries' logs stay off, since they make no such promise.
"""

import logging
import platform
import re
import sys
import traceback
from pathlib import Path

import click

from iwsn.text import printable

_log = logging.getLogger("iwsn")

# The shortest key has 16 bytes. A URL may hold a secret anywhere after its scheme.
_KEY = re.compile(r"[0-9a-fA-F]{32,}")
_URL = re.compile(r"\b(?!socket:|rfc2217:)([a-zA-Z][\w+.-]*://)\S+")
_LIBRARIES = ("iwsn", "esptool", "mpremote", "mpy-cross", "numba", "pyserial")


def masked(text: str) -> str:
    return _KEY.sub("<masked>", _URL.sub(r"\1<masked>", text))


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable(masked(super().format(record)))


def verbose_option() -> click.Option:
    return click.Option(
        ["--verbose"],
        is_flag=True,
        is_eager=True,
        expose_value=False,
        callback=lambda context, option, wanted: _start_logging() if wanted else None,
        help="Log each step, for a bug report. It prints no key or password.",
    )


def log_failure(error: BaseException | None) -> None:
    """Say where an error and its causes arose. Their texts may quote a secret, and are left out."""
    while error:
        frames = traceback.extract_tb(error.__traceback__)
        places = [f"{Path(frame.filename).name}:{frame.lineno}" for frame in frames]
        _log.debug("%s at %s", type(error).__name__, " > ".join(places))
        error = error.__cause__


def _start_logging() -> None:
    from importlib.metadata import version

    if _log.handlers:  # The flag may stand both before and after the command's name.
        return
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter("%(asctime)s %(name)s: %(message)s"))
    _log.addHandler(handler)
    _log.setLevel(logging.DEBUG)
    _log.propagate = False
    _log.debug("Python %s on %s", platform.python_version(), platform.platform())
    _log.debug("%s", ", ".join(f"{name} {version(name)}" for name in _LIBRARIES))
