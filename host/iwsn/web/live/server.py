"""The live page's server. It only shows: nothing can be changed through it.

The monitor's thread only leaves a snapshot here. All else happens in the browsers' own threads.
"""

import contextlib
import ipaddress
import json
import secrets
import shutil
import socket
import sys
import tempfile
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qsl

from iwsn.errors import InputError, IwsnError
from iwsn.events import Plain, to_plain
from iwsn.monitor.view import View
from iwsn.plan.model import Plan
from iwsn.text import printable
from iwsn.web.live.history import Archive, Query
from iwsn.web.live.page import live_page
from iwsn.web.live.state import Snapshots

DEFAULT_HOST = "127.0.0.1"
MOST_CONNECTIONS = 200
_KEEP_ALIVE_S = 15
_EXPOSED = (
    "Anyone who can reach that port can read the plan, every value and its history: the page has "
    "no login and no encryption. Nothing can be changed through it."
)


class LiveMap:
    """Serves the page from when it is made until `close`. With no `folder` it has no trends."""

    def __init__(self, view: View, address: str, folder: Path | None = None) -> None:
        host, _, port = address.rpartition(":")
        self._name = folder.resolve().name if folder else "Replay"
        self._replay = folder is None
        self._snapshots = Snapshots(view)
        self._changed, self._closed = threading.Condition(), False
        self._page: tuple[str, bytes] = ("", b"")
        self._edition = _new_edition(view.plan)
        self.snapshot = self._snapshots.take(view.started)
        self.archive = Archive(folder)
        try:
            self._server = _Server((host or DEFAULT_HOST, int(port)), self)
        except (OSError, ValueError, OverflowError) as error:
            raise InputError(
                f"cannot serve the page on {address} ({error}). Give --web a free [HOST:]PORT."
            ) from error
        self.url = f"http://{host or DEFAULT_HOST}:{self._server.server_address[1]}/"
        self.warning = "" if self._server.is_local else _EXPOSED
        threading.Thread(target=self._server.serve_forever, args=(0.1,), daemon=True).start()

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
        self._server.shutdown()
        self._server.server_close()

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
            "replay": self._replay,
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


class _Server(ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 64
    # On Windows it would let two programs share a port.
    allow_reuse_address = sys.platform != "win32"

    def __init__(self, address: tuple[str, int], live: LiveMap) -> None:
        self.live = live
        self._open: set[socket.socket] = set()
        super().__init__(address, _Handler)
        self.is_local = ipaddress.ip_address(str(self.server_address[0])).is_loopback

    def verify_request(self, request: Any, client_address: object) -> bool:
        """Browsers must not use up the files that the store and the ports need."""
        self._open.add(request)
        return len(self._open) <= MOST_CONNECTIONS

    def close_request(self, request: Any) -> None:
        self._open.discard(request)
        super().close_request(request)

    def answers_to(self, host: str) -> bool:
        """On loopback, only to local names: a web page could point a name of its own at it."""
        return not self.is_local or host.split(":")[0] in ("localhost", self.server_address[0])


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 2 * _KEEP_ALIVE_S

    def handle(self) -> None:
        with contextlib.suppress(OSError):  # The browser has gone, or has stopped reading.
            super().handle()

    def do_GET(self) -> None:
        if not self.server.answers_to(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN)
            return
        path, _, query = self.path.partition("?")
        try:
            self._route(path, dict(parse_qsl(query)))
        except IwsnError as error:
            asked_amiss = isinstance(error, InputError)
            status = HTTPStatus.BAD_REQUEST if asked_amiss else HTTPStatus.SERVICE_UNAVAILABLE
            self._send("text/plain", printable(str(error)).encode(), status)

    def _route(self, path: str, query: Query) -> None:
        live = self.server.live
        match path:
            case "/":
                self._send("text/html", live.page())
            case "/state":
                self._send_json(live.state(query.get("node", "")))
            case "/trend":
                self._send_json(live.archive.trend(query, live.snapshot))
            case "/readings.csv":
                self._send_csv(query)
            case "/events":
                self._begin("text/event-stream")
                self.end_headers()
                event = b""
                while event := live.next_drift(event):
                    self.wfile.write(event)
            case _:
                self.send_error(HTTPStatus.NOT_FOUND)

    def _send_csv(self, query: Query) -> None:
        """Made whole first: a slow download then holds nothing, and one cut short is seen to be."""
        live = self.server.live
        with contextlib.ExitStack() as stack:
            try:
                file = stack.enter_context(tempfile.TemporaryFile())
                name = live.archive.write_csv(query, live.snapshot, file)
            except OSError as error:
                raise IwsnError(
                    f"The CSV cannot be made ({error.strerror}). Choose a shorter span."
                ) from error
            self._begin("text/csv; charset=utf-8")
            self.send_header("Content-Disposition", f'attachment; filename="{name}"')
            self.send_header("Content-Length", str(file.tell()))
            self.end_headers()
            file.seek(0)
            shutil.copyfileobj(file, self.wfile)

    def _send_json(self, plain: Plain) -> None:
        self._send("application/json", json.dumps(plain, separators=(",", ":")).encode())

    def _send(self, kind: str, body: bytes, status: HTTPStatus = HTTPStatus.OK) -> None:
        self._begin(f"{kind}; charset=utf-8", status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def _begin(self, content_type: str, status: HTTPStatus = HTTPStatus.OK) -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")

    def log_message(self, format: str, *args: object) -> None:
        """The terminal belongs to the monitor's table."""
