"""A live network, through the serial ports of its gateways."""

import contextlib
import math
import queue
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Self

from iwsn.deployment.folder import Deployment
from iwsn.errors import InputError
from iwsn.events import Event, Gap, NewPlan, Plain, Verdict, to_plain
from iwsn.monitor.delivery import Delivery, Output
from iwsn.monitor.feed import Feed
from iwsn.monitor.flags import as_text
from iwsn.monitor.folder_watch import FolderWatch
from iwsn.monitor.serial_line import Arrival, SerialLine
from iwsn.monitor.view import View
from iwsn.plan.plan_json import plan_to_json
from iwsn.protocol.ledger import Ledger
from iwsn.protocol.parcels import BEAT_S
from iwsn.protocol.records import Reply
from iwsn.protocol.station import Station
from iwsn.store.boots import StoredBoots
from iwsn.store.database import Database
from iwsn.store.recorder import Recorder
from iwsn.store.subscription import CALLER

Callback = Callable[[list[Plain]], None]
# It is called in the monitor's own thread, and must not wait for anything.
Listener = Callable[[list[Event]], None]

_MOST_ARRIVALS = 200


class _Caller(Output):
    """The program that runs the monitor: the functions that it gave as outputs."""

    name = CALLER

    def __init__(self, monitor: "Monitor") -> None:
        self._monitor = monitor
        # What they have all taken, for `poll` to return.
        self.taken: list[Plain] = []

    def write(self, events: Sequence[Event]) -> None:
        plain = [to_plain(event) for event in events]
        for callback in self._monitor.outputs if plain else ():
            callback(plain)
        self.taken += plain


class Monitor:
    """Attach to boards, without resetting them. Use it in a `with` block, and keep calling `poll`.

    A reading is confirmed to its sensor only after the store has it, and every output has taken it
    without raising. What an output fails to take comes again, also to the next monitor. With
    `confirm=False` nothing is stored or confirmed. With `keep_days`, older readings are deleted.
    With `catch_up=False` the outputs start from now: they get nothing that an earlier monitor's
    failed to take, and leave nothing for the next.
    """

    def __init__(
        self,
        deployment: Deployment,
        ports: Sequence[str],
        outputs: Sequence[Callback] = (),
        *,
        confirm: bool = True,
        keep_days: float | None = None,
        catch_up: bool = True,
    ) -> None:
        deployment.require_network()
        self.deployment = deployment
        self.ports = list(dict.fromkeys(ports))
        self.outputs = list(outputs)
        self.listeners: list[Listener] = []
        # If set, it gets the replies to `ask`, in place of `take_replies`.
        self.on_replies: Callable[[list[Reply]], None] | None = None
        # The names of the subscriptions to what this monitor stores.
        self.subscribers: list[str] = []
        self.view = View(deployment.plan, self.now, confirming=confirm)
        # Whether any of the ports has turned out to be a gateway's.
        self.on_gateway = False
        self._arrivals: queue.Queue[Arrival] = queue.Queue(_MOST_ARRIVALS)
        self._unheard: deque[tuple[str, bytes | None, float]] = deque()
        self._requests: queue.SimpleQueue[Callable[[Station], None]] = queue.SimpleQueue()
        self._folder = FolderWatch(deployment.path)
        self._looked = self._due = -math.inf
        self._recorder: Recorder | None = None
        self._caller = _Caller(self)
        with contextlib.ExitStack() as stack:
            self._lines = {
                port: stack.enter_context(contextlib.closing(SerialLine(port, self._arrivals)))
                for port in self.ports
            }
            if confirm:
                self._recorder = Recorder(deployment.path, keep_days)
                stack.callback(self._recorder.close)
                ledger = self._recorder.ledger
            else:
                database = stack.enter_context(contextlib.closing(Database(deployment.path)))
                ledger = Ledger(StoredBoots(database))
            folder = deployment.path if confirm and catch_up else None
            self._delivery = Delivery(self._caller, folder)
            stack.callback(self._delivery.close)
            self.subscribers += self._delivery.subscribers
            self._station = Station(deployment, ledger, self._lines)
            self._resources = stack.pop_all()
        # What the board on each port last said of itself.
        self.boards = self._station.boards

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._station.leave(self.now)
        self._send()
        self._resources.close()

    @property
    def now(self) -> float:
        return time.time()

    def flags(self) -> dict[str, list[str]]:
        """Each node that differs from the plan, and how."""
        return as_text(self.view.drift(self.now))

    def add_feed(self, feed: Feed) -> None:
        """Send all later events to an output that takes them at its own pace."""
        self.listeners.append(feed.put)
        self.subscribers += feed.subscribers

    def request(self, action: Callable[[Station], None]) -> None:
        """Have the next poll do something with the station. Safe to call from any thread."""
        self._requests.put(action)
        with contextlib.suppress(queue.Full):  # It is about to wake anyway.
            self._arrivals.put_nowait(("", [b""], 0.0))

    def silence(self, head: str, seconds: int) -> None:
        self.request(lambda station: station.silence(head, seconds))

    def ask(self, ticket: int, node: str, service: int, data: bytes) -> None:
        self.request(lambda station: station.ask(ticket, node, service, data))

    def take_replies(self) -> list[Reply]:
        replies, self._station.replies = self._station.replies, []
        return replies

    def keep(self, verdict: Verdict) -> None:
        """Store a drill's verdict at the next poll."""
        self.request(lambda station: station.announce(replace(verdict, lab=station.lab)))

    def poll(self, seconds: float) -> list[Plain]:
        """Wait up to this long for events. Store them, pass them to the outputs and return them."""
        self._wait(min(seconds, BEAT_S / 2, self._due - self.now))
        try:
            events = self._record(self._hear)
            # Also while a fault stands: a sensor sends nothing new until its repeats are confirmed.
            are_safe = self._recorder and self._recorder.committed
            if time.monotonic() - self._looked >= BEAT_S:
                self._looked = time.monotonic()
                events += self._look_around()
            for listener in self.listeners if events else ():
                listener(events)
            shown = self._hand_over(events)
            if are_safe:
                self._station.confirm()
        finally:
            self._station.withhold()
        self._due = self._station.tick(self.now)
        if self.on_replies and self._station.replies:
            self.on_replies(self.take_replies())
        self._send()
        return shown

    def _wait(self, seconds: float) -> None:
        with contextlib.suppress(queue.Empty):
            for _ in range(_MOST_ARRIVALS):
                port, lines, received = self._arrivals.get(timeout=max(0.0, seconds))
                heard: Sequence[bytes | None] = lines or (None,)
                self._unheard += ((port, line, received) for line in heard)
                seconds = 0

    def _hear(self) -> list[Event]:
        station = self._station
        while self._unheard:
            port, line, received = self._unheard.popleft()
            if line is None:
                station.lose(port, received)
            else:
                station.hear(port, line, received)
        while not self._requests.empty():
            self._requests.get()(station)
        self.on_gateway |= bool(station.gateways)
        return station.take_events()

    def _record(self, produce: Callable[[], list[Event]]) -> list[Event]:
        if self._recorder:
            events = self._recorder.record(produce, self.subscribers)
        else:  # Each look would estimate the same reset again, until a monitor has stored it.
            events = [e for e in produce() if not (isinstance(e, Gap) and e.cause == "reset")]
        for event in events:
            self.view.update(event)
        return events

    def _look_around(self) -> list[Event]:
        news: list[Event] = []
        if self._recorder:
            self._recorder.prune()
        if self._folder.has_changed():
            news += self._follow_the_folder()
        if self.on_gateway:
            news += self.view.drift_events(self.now, lab=self._station.lab)
        for event in news:
            self._station.announce(event)
        return self._record(self._station.take_events) if news else []

    def _follow_the_folder(self) -> list[NewPlan]:
        try:
            deployment = Deployment(self.deployment.path)
            deployment.require_network()
        except InputError as error:
            return [NewPlan(str(error), round(self.now, 3))]
        self.deployment = deployment
        self._station.follow(deployment)
        if plan_to_json(deployment.plan) == plan_to_json(self.view.plan):
            return []
        self.view.follow(deployment.plan, self.now)
        return [NewPlan(None, round(self.now, 3))]

    def _hand_over(self, events: list[Event]) -> list[Plain]:
        """Give the caller these events. Older ones that it is owed come first, a few at a time."""
        self._caller.taken = []
        self._delivery.put(events)
        while self._delivery.deliver() is not None and len(self._caller.taken) <= len(events):
            pass
        return self._caller.taken

    def _send(self) -> None:
        for port, line in self._lines.items():
            if lines := [text for to, text in self._station.lines if to == port]:
                line.send(lines)
        self._station.lines.clear()
