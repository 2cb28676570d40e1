"""A request every half minute to a service that raises its own alarm when the requests stop."""

import threading
import urllib.request
from collections.abc import Callable
from http.client import HTTPException
from typing import Self
from urllib.error import HTTPError
from urllib.parse import urlsplit

from iwsn.errors import InputError

EVERY_S = 30.0
_ANSWER_S = 10.0


class Heartbeat:
    """Within a `with` block, it fetches the URL as long as `pulse` keeps being called.

    So it also stops if the monitor hangs. The URL is a secret, and no message quotes it.
    """

    def __init__(self, url: str, note: Callable[[str], None], every_s: float = EVERY_S) -> None:
        try:
            parts = urlsplit(url)
            is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_valid = False
        if not is_valid or parts.username or not url.isascii() or " " in url:
            raise InputError("--heartbeat takes an http:// or https:// URL, with no user name.")
        self._url, self._note, self._every_s = url, note, every_s
        self._pulsed, self._closing = threading.Event(), threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._run, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._pulsed.set()

    def pulse(self) -> None:
        self._pulsed.set()

    def _run(self) -> None:
        told = None
        while self._pulsed.wait() and not self._closing.is_set():
            if (trouble := self._fetch()) != told:
                told = trouble
                self._note(f"The heartbeat URL {trouble or 'answers again'}.")
            self._pulsed.clear()
            if self._closing.wait(self._every_s):
                return

    def _fetch(self) -> str | None:
        try:
            urllib.request.urlopen(self._url, timeout=_ANSWER_S).close()
        except HTTPError as error:
            return f"answers with HTTP {error.code}. Check it"
        except (OSError, HTTPException, ValueError):
            return "does not answer. Check it, and this computer's network"
        return None
