"""All the alarms of one network, for a monitor and a simulation alike. It does no I/O."""

from collections.abc import Iterable

from iwsn.events import Alarm, AnyReading, Event, Gap, Port, Status, StoreState
from iwsn.monitor.alarms.book import AlarmBook
from iwsn.monitor.alarms.kinds import MONITOR_KINDS
from iwsn.monitor.alarms.liveness import BREAK_S, Liveness, Ping
from iwsn.monitor.alarms.own import OwnAlarms
from iwsn.monitor.alarms.redundancy import Redundancy
from iwsn.monitor.alarms.sensors import SensorAlarms
from iwsn.monitor.alarms.values import ValueAlarms
from iwsn.monitor.view import View
from iwsn.store.clock import Clock

_LOOK_S = 0.25


class AlarmWatch:
    """Raises and ends the alarms of one network.

    It hears each event through the view, and follows the view's plan.

    Call `look` at least every second. Waits are timed by the clock's monotonic side.
    """

    def __init__(self, view: View, ping: Ping, clock: Clock) -> None:
        self._view, self._plan, self._steady = view, view.plan, clock.monotonic
        self._looked = now = self._steady()
        self.book = book = AlarmBook(lambda: clock.now)
        self._liveness = Liveness(view, book, ping, now)
        self._redundancy = Redundancy(view, book, self._liveness)
        self._sensors = SensorAlarms(view, book)
        self._values = ValueAlarms(view, book)
        self._own = OwnAlarms(view, book, now)
        self._gateways_on: dict[str, str] = {}  # by port
        view.watchers.append(self._hear)

    def restore(self, standing: Iterable[Alarm], ends: Iterable[Alarm] = ()) -> None:
        """Take over the alarms that an earlier monitor left, without announcing them again."""
        restored = {alarm.key: alarm for alarm in standing}
        self.book.standing = restored | self.book.standing
        self._view.alarms = restored | self._view.alarms
        self._values.remember(ends)
        self._follow()

    def look(self, alive: Iterable[str] = ()) -> list[Alarm]:
        """The alarms that have started or ended. `alive` have shown life, but made no event."""
        now = self._steady()
        if self._view.plan is not self._plan:
            self._follow()
        if now - self._looked > BREAK_S:
            self.start_again()
        for node in alive:
            self._sensors.note_life(node)
            self._liveness.hear_from(node, now)
        if now - self._looked >= _LOOK_S:
            self._looked = now
            for part in (self._liveness, self._sensors, self._values, self._own):
                part.look(now)
        return self.book.take_events()

    def start_again(self) -> None:
        """The host has not been listening, so the silence until now says nothing of any node."""
        self._liveness.start_again(self._steady())

    def ignore(self, nodes: Iterable[str]) -> None:
        """Expect nothing of these nodes until they are heard, nor of any that depend on them."""
        self._liveness.ignore(nodes, self._steady())

    def excuse(self, nodes: Iterable[str], seconds: float) -> None:
        """These nodes are about to be taken off the air, for at most so long. 0 takes it back."""
        self._liveness.excuse(nodes, seconds, self._steady())

    def _follow(self) -> None:
        self._plan = self._view.plan
        for alarm in list(self.book.standing.values()):
            if alarm.node not in self._plan.roles and alarm.condition not in MONITOR_KINDS:
                self.book.end(alarm.key, f"{alarm.node} is no longer in the plan.")
        self._liveness.follow(self._steady())
        self._redundancy = Redundancy(self._view, self.book, self._liveness)
        self._values.follow()

    def _hear(self, event: Event) -> None:
        if self._view.plan is not self._plan:
            self._follow()
        match event:
            case AnyReading() | Status() | Gap() if event.node in self._plan.roles:
                self._hear_node(event, self._steady())
            case Port(connected=True, node=str(node)):
                self._gateways_on[event.port] = node
                self._liveness.lost_ports.pop(node, None)
            case Port() if event.port in self._gateways_on:
                self._liveness.lost_ports[self._gateways_on[event.port]] = event.port
            case StoreState():  # Sensors hold their readings back while the store takes none.
                self.start_again()

    def _hear_node(self, event: AnyReading | Status | Gap, now: float) -> None:
        self._sensors.note_life(event.node)
        # What goes wrong with a release on trial is the update's to tell.
        is_excused = self._liveness.is_excused(event.node)
        if isinstance(event, Gap):
            if not is_excused:
                self._sensors.hear_gap(event, now)
            return
        self._liveness.hear(event, now)
        if isinstance(event, Status):
            self._redundancy.hear(event, now)
            self._sensors.hear_status(event)
        else:
            self._values.hear(event, now)
            if not is_excused:
                self._sensors.hear_reading(event)
