"""iwsn edit"""

import os
import sys
import webbrowser
from pathlib import Path
from typing import Any

import click

from iwsn.cli.help_groups import Grouped
from iwsn.cli.output import say, show
from iwsn.cli.site_options import PATH, flags_of
from iwsn.interrupts import stop_request

# Windows does not end a wait for Ctrl-C.
_WAIT_S = 0.25


@click.command(cls=Grouped)
@click.argument("source", metavar="[INPUT]", type=PATH, required=False)
@click.option(
    "-o",
    "--output",
    "folder",
    type=PATH,
    required=True,
    metavar="DIR",
    help="The deployment folder.",
)
@click.option(
    "--web",
    "port",
    type=click.IntRange(0, 65535),
    default=0,
    metavar="PORT",
    help="The port on this computer.  [default: any free one]",
)
@click.option(
    "--page", type=click.IntRange(1), default=1, metavar="N", help="Of a PDF.  [default: 1]"
)
@click.option("--no-browser", is_flag=True, help="Only print the page's address.")
@click.option("--discard", is_flag=True, help="Drop the folder's unsaved draft.")
@flags_of("sensors", "coordinates", "drawing")
def edit(
    source: Path | None,
    folder: Path,
    port: int,
    page: int,
    no_browser: bool,
    discard: bool,
    **flags: Any,
) -> None:
    """Draw the site and plan it on a map, in a browser.

    INPUT is a sensor table, a site.toml, a drawing, a picture or a PDF. Without it, the page opens
    DIR's own site, or an empty one. Ctrl-C ends it, and keeps what is unsaved as a draft.
    """
    from iwsn.web.editor.server import EditorServer
    from iwsn.web.editor.start import open_session

    session = open_session(source, folder, flags, page=page, discard=discard, note=say)
    server = EditorServer(session, port)
    with stop_request() as stop:
        server.start()
        try:
            show(server.url)
            say("Open that address in a browser on this computer. Ctrl-C ends the editor.")
            if sys.stdout.isatty() and not no_browser:
                _open_browser(server.url)
            while not stop.wait(_WAIT_S):
                pass
        finally:
            server.close()
    if session.is_unsaved:
        say(f"Your unsaved work is kept as a draft. To go on with it: iwsn edit -o {folder}")


def _open_browser(url: str) -> None:
    """With no desktop, Python would start a text browser, which cannot show the page."""
    has_desktop = sys.platform in ("win32", "darwin") or {"DISPLAY", "WAYLAND_DISPLAY"} & {
        *os.environ
    }
    if has_desktop:
        webbrowser.open(url)
