"""Monitoring as the command does it: a live network or a log, and the outputs that it feeds."""

import contextlib
import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from iwsn.deployment.folder import Deployment
from iwsn.errors import IwsnError
from iwsn.monitor.delivery import Output
from iwsn.monitor.feed import Feed
from iwsn.monitor.monitor import Monitor
from iwsn.monitor.sharing import shared
from iwsn.monitor.view import View
from iwsn.outputs.console import JsonLines, Notices
from iwsn.outputs.logs import Log, read_log
from iwsn.outputs.mqtt.availability import Availability
from iwsn.outputs.mqtt.broker import Broker
from iwsn.outputs.mqtt.output import MqttOutput, output_name
from iwsn.outputs.notify.heartbeat import Heartbeat
from iwsn.outputs.notify.notifier import Notifier
from iwsn.outputs.notify.recipient import recipients_of
from iwsn.outputs.plant.process import PlantOutput
from iwsn.outputs.plant.services import Service
from iwsn.store.clock import Clock
from iwsn.store.database import StoreError, is_on_a_share
from iwsn.store.history import History
from iwsn.text import listing

Note = Callable[[str], None]
# It is called with the time, as often as there may be something new to show.
Refresh = Callable[[float], None]

_POLL_S = 0.2
# systemd sets it for every service.
_SERVICE_VARIABLE = "INVOCATION_ID"
_SPEAKS_WITHIN_S = 10
_UNHEARD_ADVICE = "Check that the board is flashed and running, and reset it."


@dataclass(frozen=True)
class OutputOptions:
    """Where the events go. `json_to` is the file descriptor that gets them as JSON Lines."""

    json_to: int | None = None
    log: Path | None = None
    mqtt: Broker | None = None
    services: Sequence[Service] = ()
    # The URLs hold secrets. Only a live network uses them.
    notify: Sequence[str] = field(default=(), repr=False)
    heartbeat: str | None = field(default=None, repr=False)


def _outputs(
    options: OutputOptions, folder: Path, note: Note, clock: Clock | None
) -> Iterator[Output]:
    """Each is made only when it is asked for, so that a failure leaves none of them open."""
    yield Notices(note, ports=options.json_to is None)
    for recipient in recipients_of(options.notify if clock else ()):
        yield Notifier(recipient, folder, note)
    if options.log:
        yield Log(options.log)
    if options.mqtt:
        yield _mqtt(options.mqtt, folder, note, clock)
    for service in options.services:
        yield PlantOutput(service, folder, note, clock)
    if options.json_to is not None:
        yield JsonLines(options.json_to)


def _mqtt(broker: Broker, folder: Path, note: Note, clock: Clock | None) -> MqttOutput:
    """Only a first try by hand fails at once. A service has other outputs to keep up."""
    if not clock:
        return MqttOutput(broker, note)
    patient = _SERVICE_VARIABLE in os.environ
    with contextlib.suppress(StoreError), History(folder) as history:
        patient |= history.is_subscribed(output_name(broker))
    return MqttOutput(broker, note, Availability(folder, clock), patient=patient)


@contextlib.contextmanager
def _feeds(
    options: OutputOptions, folder: Path, note: Note, clock: Clock | None
) -> Iterator[list[Feed]]:
    """Of a live monitor with this clock; or, with none, of a replay, which has no store."""
    with contextlib.ExitStack() as stack:
        yield [
            stack.enter_context(Feed(output, folder if clock else None, note))
            for output in _outputs(options, folder, note, clock)
        ]


@contextlib.contextmanager
def live_network(
    deployment: Deployment,
    ports: Sequence[str],
    options: OutputOptions,
    note: Note,
    *,
    keep_days: float | None = None,
) -> Iterator[Monitor]:
    """A monitor that feeds these outputs, and shares its ports with drills and updates."""
    deployment.require_network()
    if is_on_a_share(deployment.path):
        note(f"{deployment.path} is on a network share. Readings are safer on a local disk.")
    clock = Clock()
    heartbeat = Heartbeat(options.heartbeat, note) if options.heartbeat else None
    with (
        heartbeat or contextlib.nullcontext(),
        _feeds(options, deployment.path, note, clock) as feeds,
        # JSON Lines are the caller's output here. A second would use up another monitor's events.
        Monitor(
            deployment, ports, keep_days=keep_days, catch_up=options.json_to is None, clock=clock
        ) as monitor,
        shared(monitor, deployment, ports),
    ):
        for feed in feeds:
            monitor.add_feed(feed)
        if heartbeat:
            monitor.on_poll.append(heartbeat.pulse)
        yield monitor


def watch(
    monitor: Monitor, seconds: float | None, stop: threading.Event, refresh: Refresh, note: Note
) -> IwsnError | None:
    """Poll until the time is up or `stop` is set. Returns the fault in which it ended, if any."""
    started, limit = time.monotonic(), seconds or math.inf
    unheard = set(monitor.ports)
    warned = False
    told_elsewhere = False
    while not stop.is_set() and (elapsed := time.monotonic() - started) < limit:
        monitor.poll(min(_POLL_S, limit - elapsed))
        refresh(monitor.now)
        unheard -= set(monitor.boards)
        if unheard and elapsed > _SPEAKS_WITHIN_S and not warned:
            warned = True
            note(f"{', '.join(sorted(unheard))}: no node has spoken yet. {_UNHEARD_ADVICE}")
        if not told_elsewhere and monitor.on_gateway and (others := monitor.gateways_elsewhere):
            told_elsewhere = True
            note(
                f"{listing(others)}: on none of this monitor's ports, so the nodes that work "
                "through it raise no alarm here. Give each gateway's --port."
            )
    if monitor.view.store_fault:
        return IwsnError(f"{monitor.view.store_fault} The sensors keep what was not confirmed.")
    if unheard and not stop.is_set():
        return IwsnError(f"{', '.join(sorted(unheard))}: no node spoke. {_UNHEARD_ADVICE}")
    return None


class Replay:
    """The events of a log, into a view and the outputs but not into the store."""

    def __init__(self, deployment: Deployment, feeds: Sequence[Feed], note: Note) -> None:
        self.view = View(deployment.plan, 0.0)
        self._feeds, self._note = feeds, note

    def play(self, log: Path, speed: float | None, stop: threading.Event, refresh: Refresh) -> None:
        """At so many times real time; or, with no `speed`, as fast as the outputs go."""
        before = 0.0
        for event in read_log(log, self._note):
            now = event.received or before
            if stop.wait(max(0, now - before) / speed if speed and before else 0):
                break
            before = now
            self.view.update(event)
            for feed in self._feeds:
                feed.wait_for_room(stop)
                feed.put([event])
            refresh(now)


@contextlib.contextmanager
def replayed_network(
    deployment: Deployment, options: OutputOptions, note: Note
) -> Iterator[Replay]:
    with _feeds(options, deployment.path, note, None) as feeds:
        yield Replay(deployment, feeds, note)
