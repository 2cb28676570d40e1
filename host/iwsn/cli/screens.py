"""What a running monitor shows: the table in the terminal, and the live page."""

import contextlib
import math
import os
import re
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from rich.console import RenderableType
from rich.live import Live

from iwsn.cli.output import console, say
from iwsn.errors import InputError
from iwsn.monitor.view import View
from iwsn.web.live.server import LiveMap

_REDRAW_S = 0.5
_TOKEN_VARIABLE = "IWSN_WEB_TOKEN"
_TOKEN = re.compile(r"[A-Za-z0-9_-]{16,}")


class PageOptions(NamedTuple):
    address: str
    remote_changes: bool = False


@contextlib.contextmanager
def screens(
    view: View,
    draw: Callable[[float, int | None], RenderableType],
    page: PageOptions | None,
    folder: Path | None,
    as_json: bool,
) -> Iterator[Callable[[float], None]]:
    """A function to call with the time, as often as one likes. The last table is printed whole."""
    terminal = console()
    drawn = -math.inf
    latest = view.started
    picture: RenderableType = ""
    with contextlib.ExitStack() as stack:
        live_map = _serve(view, page, folder) if page else None
        if live_map:
            stack.callback(live_map.close)
        animated = terminal.is_terminal and not as_json
        if animated:  # It paints in a thread of its own, so a paused terminal holds up nothing.
            stack.enter_context(
                Live(
                    console=terminal,
                    get_renderable=lambda: picture,
                    refresh_per_second=1 / _REDRAW_S,
                    transient=True,
                )
            )

        def refresh(now: float) -> None:
            nonlocal drawn, latest, picture
            latest = now
            if time.monotonic() - drawn >= _REDRAW_S:
                drawn = time.monotonic()
                if animated:
                    picture = draw(now, max(1, terminal.height - 5))
                if live_map:
                    live_map.refresh(now)

        yield refresh
    if not as_json:
        terminal.print(draw(latest, None))


def _serve(view: View, page: PageOptions, folder: Path | None) -> LiveMap:
    token = os.environ.get(_TOKEN_VARIABLE, "")
    if token and not _TOKEN.fullmatch(token):
        raise InputError(f"{_TOKEN_VARIABLE} needs at least 16 letters, digits, - or _.")
    live_map = LiveMap(view, page.address, folder, remote_changes=page.remote_changes, token=token)
    say(f"The live map is at {live_map.url}")
    if live_map.warning:
        say(live_map.warning)
    if page.remote_changes:
        # A token that outlasts this run is kept out of the service's log.
        url = f"{live_map.url}?token={_TOKEN_VARIABLE}" if token else live_map.url_with_token
        say(f"Another computer can acknowledge and shelve alarms through {url}")
    return live_map
