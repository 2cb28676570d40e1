"""What a running monitor shows: the table in the terminal, and the live page."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from rich.console import RenderableType
from rich.live import Live

from iwsn.cli.output import console, say
from iwsn.monitor.view import View
from iwsn.web.live.server import LiveMap

_REDRAW_S = 0.5


@contextlib.contextmanager
def screens(
    view: View,
    draw: Callable[[float, int | None], RenderableType],
    web: str | None,
    folder: Path | None,
    as_json: bool,
) -> Iterator[Callable[[float], None]]:
    """A function to call with the time, as often as one likes. The last table is printed whole."""
    terminal = console()
    drawn = -math.inf
    latest = view.started
    picture: RenderableType = ""
    with contextlib.ExitStack() as stack:
        live_map = LiveMap(view, web, folder) if web else None
        if live_map:
            stack.callback(live_map.close)
            say(f"The live map is at {live_map.url}")
            if live_map.warning:
                say(live_map.warning)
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
