"""The live page's server. All that can be changed through it is to acknowledge or shelve an alarm.

The monitor's thread only leaves a snapshot here. All else happens in the browsers' own threads.
"""

import contextlib
import secrets
import shutil
import tempfile
import threading
from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path
from typing import IO
from urllib.parse import urlencode

from iwsn.errors import IwsnError
from iwsn.events import Plain, to_plain
from iwsn.monitor.view import View
from iwsn.plan.model import Plan
from iwsn.web.live.alarms import change_alarms, open_alarms
from iwsn.web.live.drills import Drills
from iwsn.web.live.history import StoreReader
from iwsn.web.live.page import live_page
from iwsn.web.live.state import Snapshot, Snapshots
from iwsn.web.serving import IDLE_S, PageServer, Query, Request

_KEEP_ALIVE_S = IDLE_S / 2
_EXPOSED = (
    "Anyone who can reach that port can read the plan, every value and its history: the page has "
    "no login and no encryption."
)
_READ_ONLY = "It is read-only for other computers."
_MOST_ORDER_BYTES = 200_000


class LiveMap:
    """Serves the page from when it is made until `close`. With no `folder` it has no trends.

    With `remote_changes`, other computers may change alarms too, if they bring the `token`.
    """

    def __init__(
        self,
        view: View,
        address: str,
        folder: Path | None = None,
        *,
        remote_changes: bool = False,
        token: str = "",
    ) -> None:
        self._name = folder.resolve().name if folder else "Replay"
        self._folder = folder
        self._drills = Drills(folder)
        self._snapshots = Snapshots(view)
        self._changed, self._closed = threading.Condition(), False
        self._page: tuple[str, bytes] = ("", b"")
        self._edition = _new_edition(view.plan)
        self.snapshot = self._snapshots.take(view.started)
        self.archive = StoreReader(folder)
        self._server = PageServer(
            address, self._read, self._change, remote_changes=remote_changes, token=token
        )
        guard, self.url = self._server.guard, self._server.url
        self.url_with_token = f"{self.url}?{urlencode({'token': guard.token})}"
        exposed = _EXPOSED if remote_changes else f"{_EXPOSED} {_READ_ONLY}"
        self.warning = "" if guard.is_loopback else exposed
        self._server.start()

    def refresh(self, now: float) -> None:
        """Show the view as it is. Call it from the thread that updates the view."""
        snapshot = self._snapshots.take(now)
        with self._changed:
            if snapshot.plan is not self.snapshot.plan:
                self._edition = _new_edition(snapshot.plan)
            self.snapshot = snapshot
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._server.close()

    def _read(self, request: Request) -> None:
        match request.route:
            case "/":
                request.send("text/html", self.page())
            case "/state":
                guard = self._server.guard
                rights = {
                    "token": guard.token if request.is_local else None,
                    "remote_changes": guard.remote_changes,
                }
                request.send_json(self.state(request.query.get("node", "")) | rights)
            case "/alive":
                request.send_json({})
            case "/trend":
                request.send_json(self.archive.trend(request.query, self.snapshot))
            case "/readings.csv":
                self._send_csv(request, self.archive.write_csv)
            case "/wide.csv":
                self._send_csv(request, self.archive.write_wide)
            case "/events":
                request.begin("text/event-stream")
                request.end_headers()
                event = b""
                while event := self.next_drift(event):
                    request.wfile.write(event)
            case _:
                request.send_error(HTTPStatus.NOT_FOUND)

    def _change(self, request: Request) -> None:
        if request.route != "/alarms":
            request.send_error(HTTPStatus.NOT_FOUND)
            return
        who = f"the page at {request.client_address[0]}"
        change_alarms(self._folder, self.snapshot, request.json_body(_MOST_ORDER_BYTES), who)
        request.send_json({})

    def _send_csv(
        self, request: Request, write: Callable[[Query, Snapshot, IO[bytes]], str]
    ) -> None:
        """Made whole first: a slow download then holds nothing, and one cut short is seen to be."""
        with contextlib.ExitStack() as stack:
            try:
                file = stack.enter_context(tempfile.TemporaryFile())
                name = write(request.query, self.snapshot, file)
            except OSError as error:
                raise IwsnError(
                    f"The CSV cannot be made ({error.strerror}). Choose a shorter span."
                ) from error
            request.begin("text/csv; charset=utf-8")
            request.send_header("Content-Disposition", f'attachment; filename="{name}"')
            request.send_header("Content-Length", str(file.tell()))
            request.end_headers()
            file.seek(0)
            shutil.copyfileobj(file, request.wfile)

    def page(self) -> bytes:
        (edition, plan), made = self._edition, self._page
        if made[0] != edition:
            self._page = made = edition, live_page(plan, self._name, edition).encode()
        return made[1]

    def state(self, picked: str) -> Plain:
        """The present, with the last status of the node that the page has open."""
        with self._changed:
            snapshot, (edition, _) = self.snapshot, self._edition
        seen = snapshot.nodes.get(picked)
        return snapshot.to_plain(self.archive.earlier) | {
            "edition": edition,
            "replay": self._folder is None,
            "alarms": open_alarms(self._folder, snapshot),
            "drills": self._drills.to_plain(snapshot.plan),
            "status": to_plain(seen.status) if seen and seen.status else None,
        }

    def next_drift(self, sent: bytes) -> bytes:
        """Wait for another event than the one that was sent. It is empty at the end."""
        with self._changed:
            if sent:
                last = self.snapshot
                self._changed.wait_for(
                    lambda: self._closed or self.snapshot is not last, _KEEP_ALIVE_S
                )
        return b"" if self._closed else self.snapshot.drift


def _new_edition(plan: Plan) -> tuple[str, Plan]:
    """Each monitor has editions of its own, so that an open page also follows an upgrade."""
    return secrets.token_hex(8), plan
