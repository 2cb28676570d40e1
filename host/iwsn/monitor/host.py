"""What a host does with the lines that it hears, be they from ports or from a simulation.

It stores first, then hands the events over, and only then lets the station confirm.
"""

import math
import queue
from collections import deque
from collections.abc import Callable, Collection, Sequence
from typing import Protocol

from iwsn.events import Event, Gap, Reading
from iwsn.monitor.alarms.watch import AlarmWatch
from iwsn.monitor.interpreter import Interpreter
from iwsn.monitor.view import View
from iwsn.protocol.serial_frames import BEAT_S
from iwsn.protocol.station import Station
from iwsn.store.clock import Clock

# Lines gather for so long after a commit, since each commit writes whole pages. A sensor waits at
# least a second for its confirmation.
GROUP_S = 0.5
# Nothing gathers for so long after a request: a drill, a survey or an update waits for each answer.
_ASKED_LATELY_S = 60.0


class Recording(Protocol):
    """Where a host's events go first. The store's `Recorder` is one."""

    # Whether the readings of the last `record` may be confirmed.
    committed: bool

    def record(self, produce: Callable[[], list[Event]], owed_to: Sequence[str]) -> list[Event]:
        """Take the events that `produce` makes, and return those that may be shown."""

    def prune(self) -> None: ...


class Onlooker:
    """For a host that stores nothing, and leaves every reading with its sensor."""

    committed = False

    def record(self, produce: Callable[[], list[Event]], owed_to: Sequence[str]) -> list[Event]:
        # Each look would estimate the same reset again, until a monitor has stored it.
        return [e for e in produce() if not (isinstance(e, Gap) and e.estimated)]

    def prune(self) -> None:
        pass


class Host:
    """The core of a monitor: its station, store, view, alarms and clock, without any port.

    Call `hear` for each line, and `turn` after it and whenever `due` says.

    Times that go in and out are on the clock's monotonic scale.
    """

    def __init__(
        self,
        station: Station,
        view: View,
        recording: Recording,
        clock: Clock,
        interpreter: Interpreter,
        *,
        group_s: float = GROUP_S,
        raises_alarms: bool = True,
    ) -> None:
        self.station, self.view, self.clock = station, view, clock
        self.interpreter = interpreter
        self.alarms = AlarmWatch(view, station.ping, clock) if raises_alarms else None
        # Each is called once a second, and returns events of the host's own to announce.
        self.lookouts: list[Callable[[], list[Event]]] = []
        # The names of the subscriptions to what this host stores.
        self.subscribers: list[str] = []
        # Whether any of the ports has turned out to be a gateway's.
        self.on_gateway = False
        self._recording, self._group_s = recording, group_s
        self._waiting_lines: deque[tuple[str, bytes | None, float]] = deque()
        self._requests: queue.SimpleQueue[Callable[[Station], None]] = queue.SimpleQueue()
        self._gather_until = self._asked = self._looked = self._station_due = -math.inf

    @property
    def due(self) -> float:
        return min(self._station_due, self._gather_until if self._waiting_lines else math.inf)

    def hear(self, port: str, line: bytes | None, arrived: float) -> None:
        """A line from a port, or None if the port is lost."""
        # The line to a gateway would stand still until its acknowledgment is read.
        frame = self.station.gateways.read(port, line) if line else None
        is_heartbeat = frame is not None and not frame[1]  # It holds no message.
        if line and is_heartbeat:
            self.station.hear(port, line, arrived + self.clock.offset)
        else:
            self._waiting_lines.append((port, line, arrived))

    def request(self, action: Callable[[Station], None]) -> None:
        """Have the next turn do something with the station. Safe to call from any thread."""
        self._asked = self.clock.monotonic()
        self._requests.put(action)

    def turn(self, hand_over: Callable[[list[Event]], None]) -> None:
        """Work off what has been heard. If `hand_over` raises, nothing of it is confirmed."""
        try:
            events: list[Event] = []
            are_safe = False
            if self._has_work() and not self._is_gathering():
                events = self._record(self._read_lines)
                # Also while a fault stands: a sensor sends nothing new until its repeats are safe.
                are_safe = self._recording.committed
                self._pace(events)
                events += self._look_around()
            if not self._waiting_lines:
                events += self._look_for_alarms()
            hand_over(events)
            if are_safe:
                self.station.confirm()
        finally:
            self.station.withhold()

    def tick(self) -> None:
        """Put what is due to be sent into the station's `lines`."""
        self._station_due = self.station.tick(self.clock.now) - self.clock.offset

    def excuse(self, nodes: Collection[str], seconds: float) -> None:
        """Raise no alarm if these nodes are off the air within so many seconds from now."""
        if self.alarms:
            self.alarms.excuse(nodes, seconds)

    def silence(self, head: str, seconds: int) -> None:
        self.excuse([head], seconds)
        self.station.silence(head, seconds)

    def drift_events(self) -> list[Event]:
        """A lookout that tells of each change in a node's flags."""
        if not self.on_gateway:
            return []
        return [*self.view.drift_events(self.clock.now, lab=self.station.lab)]

    def _has_work(self) -> bool:
        is_time_to_look = self.clock.monotonic() - self._looked >= BEAT_S
        return bool(self._waiting_lines) or not self._requests.empty() or is_time_to_look

    def _is_gathering(self) -> bool:
        now = self.clock.monotonic()
        was_asked = now - self._asked < _ASKED_LATELY_S or not self._requests.empty()
        return now < self._gather_until and not was_asked

    def _pace(self, events: list[Event]) -> None:
        """A backlog comes one message for each confirmation, so nothing gathers behind one."""
        readings = [event for event in events if isinstance(event, Reading)]
        last_of_each = {reading.node: reading for reading in readings}
        if readings and not any(reading.queued for reading in last_of_each.values()):
            self._gather_until = self.clock.monotonic() + self._group_s

    def _read_lines(self) -> list[Event]:
        station = self.station
        while self._waiting_lines:
            port, line, arrived = self._waiting_lines.popleft()
            if line is None:
                station.lose(port, arrived + self.clock.offset)
            else:
                station.hear(port, line, arrived + self.clock.offset)
        while not self._requests.empty():
            self._requests.get()(station)
        if station.gateways:
            self.on_gateway = True
        heard = map(self.interpreter.interpret, station.take_events())
        return [*self.interpreter.review(self.view), *heard]

    def _record(self, produce: Callable[[], list[Event]]) -> list[Event]:
        events = self._recording.record(produce, self.subscribers)
        for event in events:
            self.view.update(event)
        return events

    def _look_around(self) -> list[Event]:
        if self.clock.monotonic() - self._looked < BEAT_S:
            return []
        self._looked = self.clock.monotonic()
        self._recording.prune()
        return self._announce([event for lookout in self.lookouts for event in lookout()])

    def _look_for_alarms(self) -> list[Event]:
        alive, self.station.alive = self.station.alive, set()
        if not self.alarms:
            return []
        self.alarms.book.lab = self.station.lab
        return self._announce(self.alarms.look(alive))

    def _announce(self, news: Sequence[Event]) -> list[Event]:
        for event in news:
            self.station.announce(event)
        return self._record(self.station.take_events) if news else []
