"""A live network, through the serial ports of its gateways."""

import contextlib
import queue
from collections.abc import Callable, Collection, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Self

from iwsn.deployment.folder import Deployment
from iwsn.deployment.roster import FolderRoster
from iwsn.errors import InputError
from iwsn.events import Event, NewPlan, OutputState, Plain, Verdict, to_plain
from iwsn.monitor.alarms.briefing import Briefing
from iwsn.monitor.delivery import Delivery, Output
from iwsn.monitor.feed import Feed
from iwsn.monitor.flags import as_text
from iwsn.monitor.folder_watch import FolderWatch
from iwsn.monitor.heard_stamps import HeardStamps
from iwsn.monitor.host import Host, Onlooker, Recording
from iwsn.monitor.interpreter import Interpreter
from iwsn.monitor.serial_line import ReceivedLines, SerialLine
from iwsn.monitor.view import View
from iwsn.plan.plan_json import plan_to_json
from iwsn.protocol.ledger import Ledger
from iwsn.protocol.records import Reply
from iwsn.protocol.serial_frames import BEAT_S
from iwsn.protocol.station import Station
from iwsn.store.boots import StoredBoots
from iwsn.store.clock import Clock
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
        if plain:
            for callback in self._monitor.outputs:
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
        clock: Clock | None = None,
    ) -> None:
        deployment.require_network()
        self.deployment = deployment
        self.ports = list(dict.fromkeys(ports))
        self.outputs = list(outputs)
        self.listeners: list[Listener] = []
        # Each is called at the end of every poll, and must not wait for anything.
        self.on_poll: list[Callable[[], None]] = []
        # If set, it gets the replies to `ask`, in place of `take_replies`.
        self.on_replies: Callable[[list[Reply]], None] | None = None
        self._clock = clock or Clock()
        self.view = View(deployment.plan, self.now, confirming=confirm)
        self._arrivals: queue.Queue[ReceivedLines] = queue.Queue(_MOST_ARRIVALS)
        self._folder = FolderWatch(deployment.path)
        self._feeds: list[Feed] = []
        self._caller = _Caller(self)
        with contextlib.ExitStack() as stack:
            enter = stack.enter_context
            self._lines = {
                port: enter(closing(SerialLine(port, self._arrivals))) for port in self.ports
            }
            database = enter(closing(Database(deployment.path)))
            recording: Recording = Onlooker()
            if confirm:
                recorder = enter(closing(Recorder(deployment.path, keep_days, self._clock)))
                recording, ledger = recorder, recorder.ledger
            else:
                ledger = Ledger(StoredBoots(database))
            folder = deployment.path if confirm and catch_up else None
            self._delivery = enter(closing(Delivery(self._caller, folder)))
            self._station = Station(FolderRoster(deployment), ledger, self._lines)
            interpreter = Interpreter(deployment, ledger)
            self._resources = stack.pop_all()
        self._host = Host(
            self._station, self.view, recording, self._clock, interpreter, raises_alarms=confirm
        )
        alarms = self._host.alarms
        self._briefing = alarms and Briefing(alarms, self._station, self.ports, database)
        self._brief_the_alarms()
        self._host.lookouts += [self._follow_the_folder, self._host.drift_events, self._mind_feeds]
        self._stamps = HeardStamps(deployment.path, self._station)
        self._host.lookouts += [self._brief_the_alarms, self._stamps.look]
        # The names of the subscriptions to what this monitor stores.
        self.subscribers = self._host.subscribers
        self.subscribers += self._delivery.subscribers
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
        """Unix seconds. It jumps only with a `clock` event."""
        return self._clock.now

    @property
    def on_gateway(self) -> bool:
        """Whether any of the ports has turned out to be a gateway's."""
        return self._host.on_gateway

    @property
    def gateways_elsewhere(self) -> list[str]:
        """Those on none of its ports. It raises no alarm for what depends on them."""
        return self._briefing.gateways_elsewhere(self.deployment) if self._briefing else []

    @property
    def devices(self) -> list[str]:
        """The ports' present names. A board that was replugged may have come back under another."""
        return [line.device for line in self._lines.values()]

    def flags(self) -> dict[str, list[str]]:
        """Each node that differs from the plan, and how."""
        return as_text(self.view.drift(self.now))

    def add_feed(self, feed: Feed) -> None:
        """Send all later events to an output that takes them at its own pace."""
        self._feeds.append(feed)
        self.listeners.append(feed.put)
        self.subscribers += feed.subscribers

    def request(self, action: Callable[[Station], None]) -> None:
        """Have the next poll do something with the station. Safe to call from any thread."""
        self._host.request(action)
        with contextlib.suppress(queue.Full):  # It is about to wake anyway.
            self._arrivals.put_nowait(("", [], 0.0))

    def silence(self, head: str, seconds: int) -> None:
        self.request(lambda _: self._host.silence(head, seconds))

    def excuse(self, nodes: Collection[str], seconds: float) -> None:
        self.request(lambda _: self._host.excuse(nodes, seconds))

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
        self._wait(min(seconds, BEAT_S / 2, self._host.due - self._clock.monotonic()))
        self._caller.taken = []
        self._host.turn(self._hand_over)
        self._host.tick()
        if self.on_replies and self._station.replies:
            self.on_replies(self.take_replies())
        self._send()
        for action in self.on_poll:
            action()
        return self._caller.taken

    def _wait(self, seconds: float) -> None:
        with contextlib.suppress(queue.Empty):
            for _ in range(_MOST_ARRIVALS):
                port, lines, arrived = self._arrivals.get(timeout=max(0.0, seconds))
                if lines is None:  # The port is lost.
                    self._host.hear(port, None, arrived)
                for line in lines or ():
                    self._host.hear(port, line, arrived)
                seconds = 0

    def _hand_over(self, events: list[Event]) -> None:
        """The caller gets all of these now. Older ones that it is owed come a few at a time."""
        if events:
            for listener in self.listeners:
                listener(events)
        self._delivery.put(events)
        while self._delivery.deliver() is not None and len(self._caller.taken) < len(events):
            pass

    def _follow_the_folder(self) -> list[Event]:
        if not self._folder.has_changed():
            return []
        try:
            deployment = Deployment(self.deployment.path)
            deployment.require_network()
            self._host.interpreter.follow(deployment)
        except InputError as error:
            return [NewPlan(str(error), round(self.now, 3))]
        self.deployment = deployment
        self._station.follow(FolderRoster(deployment))
        self._stamps.forget()
        if plan_to_json(deployment.plan) != plan_to_json(self.view.plan):
            self.view.follow(deployment.plan, self.now)
        elif not self.view.plan_fault:
            return []
        return [NewPlan(None, round(self.now, 3))]

    def _brief_the_alarms(self) -> list[Event]:
        if self._briefing:
            self._briefing.renew(self.deployment, self.now)
        return []

    def _mind_feeds(self) -> list[Event]:
        faults = {feed.title: feed.fault for feed in self._feeds if feed.title}
        return [
            OutputState(name, fault, round(self.now, 3))
            for name, fault in faults.items()
            if fault != self.view.output_faults.get(name)
        ]

    def _send(self) -> None:
        for port, line in self._lines.items():
            if lines := [text for to, text in self._station.lines if to == port]:
                line.send(lines)
        self._station.lines.clear()
