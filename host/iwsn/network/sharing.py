"""Letting a drill or a health check use the port that a monitor holds.

The monitor listens on loopback, and leaves its address and a token in a file of the deployment
that only its owner can read. A client shows the token, gets events and may send commands.
"""

import contextlib
import hashlib
import json
import os
import queue
import secrets
import socket
import socketserver
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from iwsn.boards.ports import is_held
from iwsn.deployment.folder import Deployment
from iwsn.errors import InputError, IwsnError
from iwsn.files import read_versioned, write_atomic
from iwsn.network.monitor import Monitor, Output
from iwsn.network.source import Network, wait_until
from iwsn.network.station import Event
from iwsn.network.view import View
from iwsn_node.timing import MAX_SILENCE_S

FORMAT = 1
_LOOPBACK = "127.0.0.1"
_MOST_BATCHES = 5000
_ANSWER_S = 10


def _notice_path(deployment: Deployment, port: str) -> Path:
    name = hashlib.sha256(os.fsencode(os.path.realpath(port))).hexdigest()[:16]
    return deployment.path / ".monitors" / f"{name}.json"


def _encode(events: list[Event]) -> bytes:
    return "".join(json.dumps(event) + "\n" for event in events).encode()


@contextlib.contextmanager
def shared(monitor: Monitor, deployment: Deployment, ports: Sequence[str]) -> Iterator[None]:
    """Offer the monitor's network to other commands, for the length of the block."""
    token = secrets.token_hex(16)
    clients: dict[socket.socket, queue.Queue[bytes]] = {}

    class Client(socketserver.StreamRequestHandler):
        def handle(self) -> None:
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
                if secrets.compare_digest(self.rfile.readline(100).strip(), token.encode()):
                    threading.Thread(target=self._feed, daemon=True).start()
                    while line := self.rfile.readline(1000):
                        command = json.loads(line)
                        monitor.silence(
                            str(command["silence"]),
                            min(abs(int(command["seconds"])), MAX_SILENCE_S),
                        )

        def _feed(self) -> None:
            outbox = clients[self.request] = queue.Queue(_MOST_BATCHES)
            known = [
                e for s in list(monitor.view.nodes.values()) for e in (s.status, s.reading) if e
            ]
            with contextlib.suppress(OSError):
                self.request.sendall(
                    _encode([*known, {"event": "attached", "gateway": monitor.on_gateway}])
                )
                while self.request in clients:
                    self.request.sendall(outbox.get())
            clients.pop(self.request, None)

    def publish(events: list[Event]) -> None:
        for connection, outbox in list(clients.items()):
            try:
                outbox.put_nowait(_encode(events))
            except queue.Full:  # A client that has stopped reading must not hold the monitor up.
                _hang_up(connection)

    with socketserver.ThreadingTCPServer((_LOOPBACK, 0), Client) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        notices = [_notice_path(deployment, port) for port in ports]
        try:
            for path in notices:
                notice = {"format": FORMAT, "port": server.server_address[1], "token": token}
                write_atomic(path, json.dumps(notice), private=True, durable=False)
            monitor.outputs.append(publish)
            yield
        finally:
            for path in notices:
                path.unlink(missing_ok=True)
            server.shutdown()
            for connection in list(clients):
                _hang_up(connection)


def _hang_up(connection: socket.socket) -> None:
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


class SharedNetwork:
    """The network, through a monitor that is running."""

    def __init__(
        self, deployment: Deployment, connection: socket.socket, outputs: Sequence[Output]
    ) -> None:
        self.view = View(deployment.plan, self.now)
        self.on_gateway: bool | None = None
        self._connection, self._outputs, self._partial = connection, outputs, b""

    @property
    def now(self) -> float:
        return time.time()

    def silence(self, head: str, seconds: int) -> None:
        with contextlib.suppress(OSError):  # The next poll reports it.
            self._connection.sendall(_encode([{"silence": head, "seconds": seconds}]))

    def poll(self, seconds: float) -> list[Event]:
        self._connection.settimeout(max(seconds, 0.001))
        try:
            data = self._connection.recv(1 << 16)
        except TimeoutError:
            return []
        except OSError:
            data = b""
        if not data:
            raise IwsnError("the monitor that held the port has stopped. Run this again.")
        *lines, self._partial = (self._partial + data).split(b"\n")
        events = []
        for event in map(json.loads, lines):
            self.view.update(event)
            if self.on_gateway is not None:
                events.append(event)
            elif event["event"] == "attached":  # What came before it was the monitor's memory.
                self.on_gateway = event["gateway"]
            if event["event"] == "assignment" and event["role"] == "gateway":
                self.on_gateway = True
        for output in self._outputs if events else ():
            output(events)
        return events


def _connect(deployment: Deployment, port: str) -> socket.socket | None:
    # A monitor that was killed leaves its notice behind. It no longer holds the port, either.
    with contextlib.suppress(InputError, OSError, KeyError, TypeError):
        notice = read_versioned(_notice_path(deployment, port), FORMAT)
        if is_held(port):
            connection = socket.create_connection((_LOOPBACK, notice["port"]), timeout=_ANSWER_S)
            connection.sendall(f"{notice['token']}\n".encode())
            return connection
    return None


@contextlib.contextmanager
def attach(
    deployment: Deployment,
    ports: Sequence[str],
    outputs: Sequence[Output] = (),
    *,
    confirm: bool = True,
) -> Iterator[Network]:
    """The network behind these gateways' ports: through the monitor that holds one, or directly."""
    connection = next(filter(None, (_connect(deployment, port) for port in ports)), None)
    with connection or Monitor(deployment, ports, outputs, confirm=confirm) as source:
        network = (
            source if isinstance(source, Monitor) else SharedNetwork(deployment, source, outputs)
        )

        def answered() -> bool:
            return bool(network.on_gateway) or (
                isinstance(network, Monitor) and len(network.boards) == len(set(ports))
            )

        if not wait_until(network, answered, _ANSWER_S):
            raise IwsnError(
                f"{', '.join(ports)}: no gateway answers. Check that it is flashed, and reset it."
            )
        if not network.on_gateway:
            raise InputError(
                f"{', '.join(ports)}: this board is not a gateway. Name a gateway's port."
            )
        yield network
