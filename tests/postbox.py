"""A real mail server and a webhook on loopback, and what they have been sent."""

import email
import email.policy
import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

SECRET = "s3cret-path"


class Webhook(ThreadingHTTPServer):
    """It answers with `status`, once `gate` is set. `messages` are those that it has taken."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Hook)
        self.messages, self.tries, self.fetches, self.status = [], 0, 0, 200
        self.gate = threading.Event()
        self.gate.set()
        self.url = f"json://127.0.0.1:{self.server_port}/{SECRET}"
        self.http_url = self.url.replace("json", "http")

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.gate.set()
        self.shutdown()
        self.server_close()

    @property
    def titles(self):
        return [message["title"] for message in self.messages]


class _Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.status
        self.server.tries += 1
        self.server.gate.wait()
        if status == 200:
            self.server.messages.append(message)
        self._answer(status)

    def do_GET(self):
        self.server.fetches += 1
        self._answer(self.server.status)

    def _answer(self, status):
        self.send_response(status)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass


class MailServer:
    def __init__(self):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        self.messages = []
        self._controller = Controller(
            self, hostname="127.0.0.1", port=port, server_hostname="localhost", ready_timeout=60
        )
        addresses = "from=iwsn@example.com&to=shift@example.com"
        self.url = f"mailto://127.0.0.1:{port}?{addresses}&mode=insecure"

    def __enter__(self):
        self._controller.start()
        return self

    def __exit__(self, *_):
        self._controller.stop()

    async def handle_DATA(self, server, session, envelope):
        self.messages.append(
            email.message_from_bytes(envelope.content, policy=email.policy.default)
        )
        return "250 OK"

    @property
    def titles(self):
        return [message["Subject"] for message in self.messages]
