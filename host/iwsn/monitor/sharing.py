"""Letting a drill or a health check use the port that a monitor holds.

The monitor listens on loopback, and leaves its address and a token in a file of the deployment
that only its owner can read. A client shows the token, gets events and may send commands.
"""

import contextlib
import json
import queue
import secrets
import socket
import socketserver
import threading
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import asdict

from iwsn.deployment.folder import Deployment
from iwsn.errors import InputError, IwsnError
from iwsn.events import (
    Assignment,
    ClockState,
    Event,
    Plain,
    Port,
    StoreState,
    Verdict,
    from_plain,
    to_plain,
)
from iwsn.monitor.monitor import Listener, Monitor
from iwsn.monitor.port_notices import Notice, PostedNotices, find_notice
from iwsn.monitor.source import Network, wait_until
from iwsn.monitor.view import View
from iwsn.protocol.records import Reply
from iwsn.protocol.room import request_room
from iwsn.store.clock import Clock, monotonic
from iwsn_node.timing import MAX_SILENCE_S

_LOOPBACK = "127.0.0.1"
_MOST_BATCHES = 5000
_ANSWER_S = 10
_LONGEST_EXCUSE_S = 7 * 86_400
_LONGEST_COMMAND = 1_000_000


def _encode(messages: Iterable[Plain]) -> bytes:
    return "".join(json.dumps(message) + "\n" for message in messages).encode()


def _obey(monitor: Monitor, command: Plain) -> None:
    if "silence" in command:
        monitor.silence(str(command["silence"]), min(abs(int(command["seconds"])), MAX_SILENCE_S))
    elif "excuse" in command:
        nodes = [str(node) for node in command["excuse"]]
        monitor.excuse(nodes, min(abs(float(command["seconds"])), _LONGEST_EXCUSE_S))
    elif "ask" in command:
        data = bytes.fromhex(command["data"])
        if len(data) > request_room(monitor.deployment.plan):
            raise ValueError("too long")
        monitor.ask(
            int(command["ticket"]), str(command["ask"]), int(command["service"]) & 0xFF, data
        )
    elif isinstance(verdict := from_plain(command), Verdict):
        monitor.keep(verdict)


def _greeting(monitor: Monitor) -> bytes:
    """What the monitor knows of the network, and then the line that ends its memories."""
    view = monitor.view
    known: list[Event] = [e for s in list(view.nodes.values()) for e in (s.status, s.reading) if e]
    known.append(StoreState(view.store_fault, monitor.now))
    known += list(view.alarms.values())
    attached = {"event": "attached", "gateway": monitor.on_gateway, "now": monitor.now}
    attached["started"] = view.started
    return _encode([*map(to_plain, known), attached])


@contextlib.contextmanager
def shared(monitor: Monitor, deployment: Deployment, ports: Sequence[str]) -> Iterator[None]:
    """Offer the monitor's network to other commands, for the length of the block."""
    token = secrets.token_hex(16)
    clients: dict[socket.socket, queue.Queue[bytes]] = {}

    class Client(socketserver.StreamRequestHandler):
        disable_nagle_algorithm = True

        def handle(self) -> None:
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
                if secrets.compare_digest(self.rfile.readline(100).strip(), token.encode()):
                    threading.Thread(target=self._feed, daemon=True).start()
                    while line := self.rfile.readline(_LONGEST_COMMAND):
                        _obey(monitor, json.loads(line))

        def _feed(self) -> None:
            outbox = clients[self.request] = queue.Queue(_MOST_BATCHES)
            with contextlib.suppress(OSError):
                self.request.sendall(_greeting(monitor))
                while self.request in clients:
                    self.request.sendall(outbox.get())
            clients.pop(self.request, None)

    def publish(events: list[Event]) -> None:
        tell_all(map(to_plain, events))
        if any(isinstance(event, Port) for event in events):
            notices.post([*ports, *monitor.devices])

    def pass_on(replies: list[Reply]) -> None:
        tell_all({"event": "reply", **asdict(r), "data": r.data.hex()} for r in replies)

    def tell_all(messages: Iterable[Plain]) -> None:
        text = _encode(messages) if clients else b""
        for connection, outbox in list(clients.items()):
            try:
                outbox.put_nowait(text)
            except queue.Full:  # A client that has stopped reading must not hold the monitor up.
                _hang_up(connection)

    with socketserver.ThreadingTCPServer((_LOOPBACK, 0), Client) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        notices = PostedNotices(deployment.path, Notice(server.server_address[1], token))
        monitor.listeners.append(publish)
        monitor.on_replies = pass_on
        try:
            notices.post(ports)
            yield
        finally:
            notices.close()
            monitor.listeners.remove(publish)
            monitor.on_replies = None
            server.shutdown()
            for connection in list(clients):
                _hang_up(connection)


def _hang_up(connection: socket.socket) -> None:
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


class SharedNetwork:
    """The network, through a monitor that is running."""

    def __init__(self, deployment: Deployment, connection: socket.socket) -> None:
        self.deployment = deployment
        # The monitor's own time takes the place of this computer's, once it has greeted.
        self._offset = Clock().offset
        self.view = View(deployment.plan, self.now)
        self.on_gateway: bool | None = None
        self.listeners: list[Listener] = []
        self._connection, self._partial = connection, b""
        # A monitor of an earlier release does not, and would hang up on the command to excuse.
        self._raises_alarms = False
        # Every client gets every reply, and one that asks nothing never takes them.
        self._replies: deque[Reply] = deque(maxlen=_MOST_BATCHES)

    @property
    def now(self) -> float:
        return monotonic() + self._offset

    def silence(self, head: str, seconds: int) -> None:
        self._command({"silence": head, "seconds": seconds})

    def excuse(self, nodes: Collection[str], seconds: float) -> None:
        if self._raises_alarms:
            self._command({"excuse": list(nodes), "seconds": seconds})

    def ask(self, ticket: int, node: str, service: int, data: bytes) -> None:
        self._command({"ask": node, "ticket": ticket, "service": service, "data": data.hex()})

    def take_replies(self) -> list[Reply]:
        replies = list(self._replies)
        self._replies.clear()
        return replies

    def keep(self, verdict: Verdict) -> None:
        self._command(to_plain(verdict))

    def _command(self, command: Plain) -> None:
        self._connection.settimeout(_ANSWER_S)
        with contextlib.suppress(OSError):  # The next poll reports it.
            self._connection.sendall(_encode([command]))

    def poll(self, seconds: float) -> list[Plain]:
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
        for message in map(json.loads, lines):
            if message["event"] == "attached":
                self.on_gateway = message["gateway"]
                step = message.get("now", self.now) - self.now
                self._offset, self.view.started = self._offset + step, self.view.started + step
                self.view.started = message.get("started", self.view.started)
                self._raises_alarms = "started" in message
                continue
            if message["event"] == "reply":
                data = bytes.fromhex(message["data"])
                self._replies.append(Reply(message["ticket"], data, message["failed"]))
                continue
            event = from_plain(message)
            if isinstance(event, ClockState):
                self._offset += event.step
            self.view.update(event)
            if self.on_gateway is not None:
                events.append(event)
            if isinstance(event, Assignment) and event.state["role"] == "gateway":
                self.on_gateway = True
        for listener in self.listeners if events else ():
            listener(events)
        return [to_plain(event) for event in events]


def _connect(deployment: Deployment, port: str) -> socket.socket | None:
    with contextlib.suppress(OSError, TypeError):
        if notice := find_notice(deployment.path, port):
            connection = socket.create_connection((_LOOPBACK, notice.port), timeout=_ANSWER_S)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            connection.sendall(f"{notice.token}\n".encode())
            return connection
    return None


@contextlib.contextmanager
def attach(
    deployment: Deployment,
    ports: Sequence[str],
    listeners: Sequence[Listener] = (),
    *,
    confirm: bool = True,
) -> Iterator[Network]:
    """The network behind these gateways' ports: through the monitor that holds one, or directly."""
    connection = next(filter(None, (_connect(deployment, port) for port in ports)), None)
    with connection or Monitor(deployment, ports, confirm=confirm) as source:
        network = source if isinstance(source, Monitor) else SharedNetwork(deployment, source)
        network.listeners += listeners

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
        if network.view.store_fault:
            raise IwsnError(network.view.store_fault)
        yield network
