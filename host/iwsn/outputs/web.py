"""The report's map, served live. It only shows: nothing can be changed through it."""

import contextlib
import ipaddress
import json
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from iwsn.errors import InputError
from iwsn.network.view import View
from iwsn.report.report import report_page

DEFAULT_HOST = "127.0.0.1"
_KEEP_ALIVE_S = 15


class LiveMap:
    """Serves `/` and the server-sent events at `/events`, from when it is made until `close`."""

    def __init__(self, view: View, address: str) -> None:
        host, _, port = address.rpartition(":")
        self._view, self._snapshot, self._closed = view, b"", False
        self._changed = threading.Condition()
        self._plan, self._page = view.plan, report_page(view.plan, live=True).encode()
        live_map = self

        class Handler(BaseHTTPRequestHandler):
            timeout = 2 * _KEEP_ALIVE_S

            def do_GET(self) -> None:
                path = urlsplit(self.path).path
                with contextlib.suppress(OSError):
                    if not live_map._answers_to(self.headers.get("Host", "")):
                        self.send_error(HTTPStatus.FORBIDDEN)
                    elif path == "/":
                        self._begin("text/html; charset=utf-8")
                        self.wfile.write(live_map._current_page())
                    elif path == "/events":
                        self._begin("text/event-stream")
                        self._stream()
                    else:
                        self.send_error(HTTPStatus.NOT_FOUND)

            def _begin(self, content_type: str) -> None:
                self.send_response(HTTPStatus.OK)
                self.send_header("Content-Type", content_type)
                self.send_header("Cache-Control", "no-store")
                self.end_headers()

            def _stream(self) -> None:
                snapshot: bytes | None = b""
                while (snapshot := live_map._next(snapshot)) is not None:
                    self.wfile.write(snapshot)

            def log_message(self, format: str, *args: object) -> None:
                """The terminal belongs to the monitor's table."""

        try:
            self._server = ThreadingHTTPServer((host or DEFAULT_HOST, int(port)), Handler)
        except (OSError, ValueError, OverflowError) as error:
            raise InputError(
                f"cannot serve the map on {address} ({error}). Give --web a free [HOST:]PORT."
            ) from error
        self.url = f"http://{host or DEFAULT_HOST}:{self._server.server_port}/"
        threading.Thread(target=self._server.serve_forever, args=(0.1,), daemon=True).start()

    def refresh(self, now: float) -> None:
        """Send the browsers the view as it is. Call it from the thread that updates the view."""
        view = self._view
        nodes = [
            {"node": node, "head": view.nodes[node].head, "flags": flags}
            for node, flags in view.drift(now).items()
            if node in view.plan.roles
        ]
        with self._changed:
            self._snapshot = (
                f"data: {json.dumps({'headline': view.headline(now), 'nodes': nodes})}\n\n".encode()
            )
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._server.shutdown()
        self._server.server_close()

    def _current_page(self) -> bytes:
        if (plan := self._view.plan) is not self._plan:
            self._plan, self._page = plan, report_page(plan, live=True).encode()
        return self._page

    def _next(self, sent: bytes | None) -> bytes | None:
        with self._changed:
            self._changed.wait_for(lambda: self._closed or self._snapshot != sent, _KEEP_ALIVE_S)
            return None if self._closed else self._snapshot

    def _answers_to(self, host: str) -> bool:
        """On loopback, only to local names: a web page could point a name of its own at it."""
        if not ipaddress.ip_address(str(self._server.server_address[0])).is_loopback:
            return True
        return host.split(":")[0] in ("localhost", self._server.server_address[0])
