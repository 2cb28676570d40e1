"""The small HTTP server under each page. It lets no request past its guard."""

import contextlib
import json
import socket
import sys
import threading
from collections.abc import Callable, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qsl

from iwsn.errors import InputError, IwsnError
from iwsn.text import printable
from iwsn.web.guard import Guard

DEFAULT_HOST = "127.0.0.1"
MOST_CONNECTIONS = 200
IDLE_S = 30

Query = Mapping[str, str]


class Request(BaseHTTPRequestHandler):
    """A route answers it with a `send` method, or raises an IwsnError that says why not."""

    server: "PageServer"
    timeout = IDLE_S
    route: str
    query: Query

    @property
    def is_local(self) -> bool:
        return self.server.guard.is_local(self.client_address[0], self.headers)

    def handle(self) -> None:
        with contextlib.suppress(OSError):  # The browser has gone, or has stopped reading.
            super().handle()

    def do_GET(self) -> None:
        self._answer(self.server.read)

    def do_POST(self) -> None:
        if refusal := self.server.guard.refusal(self.client_address[0], self.headers):
            self.send("text/plain", refusal.encode(), HTTPStatus.FORBIDDEN)
        else:
            self._answer(self.server.change)

    def _answer(self, routes: "Routes") -> None:
        if not self.server.guard.may_read(self.headers):
            self.send_error(HTTPStatus.FORBIDDEN)
            return
        self.route, _, query = self.path.partition("?")
        self.query = dict(parse_qsl(query))
        try:
            routes(self)
        except IwsnError as error:
            asked_amiss = isinstance(error, InputError)
            status = HTTPStatus.BAD_REQUEST if asked_amiss else HTTPStatus.SERVICE_UNAVAILABLE
            self.send("text/plain", printable(str(error)).encode(), status)

    def body(self, most_bytes: int) -> bytes:
        length = self.headers.get("Content-Length", "")
        if not (length.isascii() and length.isdigit() and len(length) < 20):
            raise InputError("The request does not say how long it is.")
        if int(length) > most_bytes:
            raise InputError(f"The request is longer than the limit of {most_bytes:,} bytes.")
        return self.rfile.read(int(length))

    def json_body(self, most_bytes: int) -> dict[str, Any]:
        with contextlib.suppress(ValueError, RecursionError):
            if isinstance(given := json.loads(self.body(most_bytes)), dict):
                return given
        raise InputError("The request is not a JSON object.")

    def send_json(self, plain: object) -> None:
        self.send("application/json", json.dumps(plain, separators=(",", ":")).encode())

    def send(self, kind: str, body: bytes, status: HTTPStatus = HTTPStatus.OK) -> None:
        self.begin(f"{kind}; charset=utf-8", status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def begin(self, content_type: str, status: HTTPStatus = HTTPStatus.OK) -> None:
        """Start an answer whose caller adds the other headers and the body."""
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        # In another site's frame, a user could be led to click on what they cannot see.
        self.send_header("Content-Security-Policy", "frame-ancestors 'self'")

    def log_message(self, format: str, *args: object) -> None:
        """The terminal belongs to the command that serves the page."""


Routes = Callable[[Request], None]


class PageServer(ThreadingTCPServer):
    """It listens on `address`, which is [HOST:]PORT, and answers from `start` until `close`.

    `read` answers each GET. `change` answers each POST that the guard lets through.
    """

    daemon_threads = True
    request_queue_size = 64
    # On Windows it would let two programs share a port.
    allow_reuse_address = sys.platform != "win32"

    def __init__(
        self,
        address: str,
        read: Routes,
        change: Routes,
        *,
        remote_changes: bool = False,
        token: str = "",
    ) -> None:
        host, _, port = address.rpartition(":")
        self.read, self.change = read, change
        self._open: set[socket.socket] = set()
        try:
            super().__init__((host or DEFAULT_HOST, int(port)), Request)
        except (OSError, ValueError, OverflowError) as error:
            raise InputError(
                f"cannot serve the page on {address} ({error}). Give --web a free [HOST:]PORT."
            ) from error
        self.guard = Guard(str(self.server_address[0]), remote_changes=remote_changes, token=token)
        self.url = f"http://{host or DEFAULT_HOST}:{self.server_address[1]}/"

    def start(self) -> None:
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def verify_request(self, request: Any, client_address: object) -> bool:
        """Browsers must not use up the files that the store and the ports need."""
        self._open.add(request)
        return len(self._open) <= MOST_CONNECTIONS

    def close_request(self, request: Any) -> None:
        self._open.discard(request)
        super().close_request(request)
