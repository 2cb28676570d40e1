"""Serving a control system from a process of its own.

In a thread, a busy client would take the interpreter from the monitor and delay confirmations.
The process judges ages by the monotonic clock, so values go bad even if the monitor hangs, and it
ends with its pipe, so it never outlives the monitor.
"""

import asyncio
import contextlib
import importlib.util
import logging
import multiprocessing
import signal
import socket
import time
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from pathlib import Path
from typing import Any

from iwsn.deployment.folder import Deployment
from iwsn.errors import InputError, IwsnError
from iwsn.events import Alarm, AnyReading, Event, Status
from iwsn.monitor.delivery import Output
from iwsn.monitor.folder_watch import FolderWatch
from iwsn.outputs.plant.points import Points
from iwsn.outputs.plant.services import Modbus, Note, Server, Service
from iwsn.store.alarms import StoredAlarms
from iwsn.store.clock import Clock, monotonic
from iwsn.store.database import StoreError
from iwsn.store.history import History

_SWEEP_S = 1.0
# After so few events, let some gather: each message wakes a thread here and two in the process.
_FEW, _GATHER_S = 100, 0.05
# The process is told of the clock's drift once that is so large.
_CLOCK_ERROR_S = 0.1
_MOST_UNSENT_BYTES = 16_000_000
# A pipe's end has another class on Windows.
Pipe = Any


class _Stage(Enum):
    """How far the serving process has got with its start."""

    STARTED = auto()
    CHECKED = auto()
    LISTENING = auto()


class PlantOutput(Output):
    """Making one checks its port and files. It says when it listens, which may be seconds later.

    If its process dies, it starts another. It judges ages by the monitor's `clock`.
    """

    def __init__(
        self,
        service: Service,
        folder: Path,
        note: Note = lambda text: None,
        clock: Clock | None = None,
    ) -> None:
        if not importlib.util.find_spec(service.library):
            raise InputError(
                f"{service.name} needs the {service.extra} extra: in the checkout, run "
                f"pip install '.[{service.extra}]'."
            )
        self._service, self._folder, self._note = service, folder, note
        self._clock = clock or Clock()
        self._closing = False
        self._start()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._offset = self._clock.offset
        arguments = (self._service, self._folder, self._offset, theirs)
        self.process = context.Process(target=_run, args=arguments, daemon=True)
        with theirs:
            self.process.start()
        self._stage = _Stage.STARTED
        self._wait_for(_Stage.CHECKED)

    def wait_until_listening(self) -> None:
        """For a caller that is not feeding it yet."""
        self._wait_for(_Stage.LISTENING)

    def _wait_for(self, stage: _Stage) -> None:
        try:
            while self._stage is not stage:
                self._take_message()
        except (EOFError, OSError) as error:
            self.close()
            raise IwsnError(f"the {self._service.name} server did not start.") from error
        except BaseException:
            self.close()
            raise

    def _take_message(self) -> None:
        message = self._pipe.recv()
        if isinstance(message, IwsnError):
            raise message
        if isinstance(message, _Stage):
            self._stage = message
        else:
            self._note(message)

    def write(self, events: Sequence[Event]) -> None:
        try:
            while self._pipe.poll():
                self._take_message()
            if events or abs(self._clock.offset - self._offset) > _CLOCK_ERROR_S:
                self._offset = self._clock.offset
                self._pipe.send((self._offset, events))
            if 0 < len(events) < _FEW:
                time.sleep(_GATHER_S)
        except (EOFError, OSError):
            if not self._closing:
                self.close()
                self._start()
                self._note(f"The {self._service.name} server stopped, and was started again.")

    def interrupt(self) -> None:
        self._closing = True
        self.process.kill()

    def close(self) -> None:
        self.process.kill()
        self.process.join()
        self._pipe.close()


def _run(service: Service, folder: Path, offset: float, pipe: Pipe) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # It reaches the monitor too, which ends this.
    logging.disable()  # The libraries would print a traceback for each bad request.
    with contextlib.suppress(EOFError, ConnectionError):
        try:
            asyncio.run(_serve(service, folder, offset, pipe))
        except IwsnError as error:
            pipe.send(error)


async def _serve(service: Service, folder: Path, offset: float, pipe: Pipe) -> None:
    watch = FolderWatch(folder)
    deployment = Deployment(folder)
    points = Points(deployment, monotonic() + offset)
    points.clock_offset = offset
    with contextlib.suppress(StoreError), History(folder) as history:
        # A reading that a wrong clock dated in the future would pass for the newest for ever.
        stored = (r for r in history.latest().values() if r.received <= points.now)
        points.recall(deployment, stored)
        points.update(StoredAlarms(history.database).standing())
    server = _server(service, folder, points, pipe.send)
    with _explained(service):  # At once, and because pymodbus does not say why it cannot listen.
        (await asyncio.start_server(lambda *_: None, *service.address)).close()
    await server.prepare()
    pipe.send(_Stage.CHECKED)
    # Clients that came back to a half-built address space would give up on their tags.
    await server.follow()
    with _explained(service):
        await server.listen()
    pipe.send(service.announcement(folder))
    pipe.send(_Stage.LISTENING)

    def receive() -> list[Event]:
        if not pipe.poll(_SWEEP_S / 4):
            return []
        points.clock_offset, events = pipe.recv()
        return list(events)

    swept = time.monotonic()
    while True:
        events, units = await asyncio.to_thread(receive), points.units
        points.update(events)
        changed = {event.node for event in events if isinstance(event, AnyReading | Status | Alarm)}
        if time.monotonic() - swept >= _SWEEP_S:
            swept = time.monotonic()
            _mind_the_clients(server)
            if watch.has_changed():
                with contextlib.suppress(InputError):  # The monitor says what is wrong.
                    deployment = Deployment(folder)
                    deployment.require_network()
                    points.follow(deployment, points.now)
            changed = set(points.view.nodes)
        if points.units is not units:
            await server.follow()
        await server.refresh(changed)


@contextlib.contextmanager
def _explained(service: Service) -> Iterator[None]:
    try:
        yield
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"cannot serve {service.name} on {service.address} ({error}). Give --{service.extra} "
            "a free port on an address of this computer. One below 1024 may need privileges."
        ) from error


def _mind_the_clients(server: Server) -> None:
    """Drop those that ask and never read, and let the system find those that have vanished."""
    for connection in server.connections():
        if connection.get_write_buffer_size() > _MOST_UNSENT_BYTES:
            connection.abort()
        elif not connection.is_closing():
            with contextlib.suppress(OSError):
                line = connection.get_extra_info("socket")
                line.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)


def _server(service: Service, folder: Path, points: Points, note: Note) -> Server:
    """Each protocol's library is an extra, so only the one that is asked for is imported."""
    if isinstance(service, Modbus):
        from iwsn.outputs.plant.modbus import ModbusServer

        return ModbusServer(service, folder, points, note)
    from iwsn.outputs.plant.opcua import OpcUaServer

    return OpcUaServer(service, folder, points, note)
