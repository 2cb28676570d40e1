"""Alarms on a sensor that is heard: its instrument, its battery, and readings that it has lost."""

from dataclasses import dataclass

from iwsn.events import AnyReading, Gap, Reading, Status
from iwsn.monitor.alarms.book import AlarmBook
from iwsn.monitor.alarms.kinds import Kind
from iwsn.monitor.alarms.values import is_recent
from iwsn.monitor.view import View
from iwsn.text import counted, listing

# A fault, or its end, counts from the second reading and after this long, as is usual for a loop.
_SETTLING_S = 4.0
# Where readings are so far apart, one is enough.
_RARE_READINGS_S = 600.0
# A battery's voltage recovers a little whenever it rests or warms up.
_BATTERY_RECOVERY = 1.05
# The alarm for lost readings ends when none has been lost for this long.
_LOSS_FREE_S = 600.0
_LOSS_CAUSES = {
    "overflow": ("its backlog was full", "Find out why it could not send for so long."),
    "reset": ("it restarted", "Check its power supply."),
    "another host": ("another computer took them", "They are in the store of that computer."),
}


@dataclass
class _Change:
    """Readings that contradict the book, since the one that was taken at this time."""

    since: float
    count: int = 0


class SensorAlarms:
    """Starts and ends `instrument`, `uncertain`, `low_battery` and `lost_readings`."""

    def __init__(self, view: View, book: AlarmBook) -> None:
        self._view, self._book = view, book
        self._changes: dict[tuple[str, Kind], _Change] = {}
        self._last_loss: dict[str, float] = {}
        # Sensors that have been told of as dead, and whose backlogs have yet to arrive since.
        self._were_dead: set[str] = set()

    def hear_reading(self, reading: AnyReading) -> None:
        node = reading.node
        if reading is not self._view.nodes[node].reading or not is_recent(reading, self._view):
            return
        fails = None in reading.values
        if self._has_changed(reading, Kind.INSTRUMENT, fails):
            if fails:
                advice = "Check the instrument, its wiring and its supply."
                self._book.start(node, Kind.INSTRUMENT, _failure(reading), advice=advice)
            else:
                self._book.end(
                    (node, Kind.INSTRUMENT, ""), f"The instrument of {node} works again."
                )
        if self._has_changed(reading, Kind.UNCERTAIN, bool(reading.uncertain)):
            if reading.uncertain:
                message = f"The values of {node} are uncertain: {reading.uncertain}."
                advice = "Update the sensor. If it was calibrated before, see iwsn check."
                self._book.start(node, Kind.UNCERTAIN, message, advice=advice)
            else:
                self._book.end((node, Kind.UNCERTAIN, ""), f"The values of {node} are good again.")
        if isinstance(reading, Reading) and not reading.queued:
            self._were_dead.discard(node)

    def hear_status(self, status: Status) -> None:
        node, volts = status.node, status.battery
        low = self._view.plan.site.settings_of(node).network.battery_low
        if volts is None:
            self._book.end((node, Kind.LOW_BATTERY, ""), f"{node} no longer reports a battery.")
        elif volts < low:
            self._book.start(
                node,
                Kind.LOW_BATTERY,
                f"The battery of {node} is low: {volts:g} V, against a limit of {low:g} V.",
                advice="Replace the battery.",
                value=volts,
                limit=low,
                unit="V",
            )
        elif volts >= low * _BATTERY_RECOVERY:
            message = f"The battery of {node} has {volts:g} V again."
            self._book.end((node, Kind.LOW_BATTERY, ""), message, value=volts)

    def hear_gap(self, gap: Gap, now: float) -> None:
        if gap.cause == "reset" and gap.node in self._were_dead:
            return  # Its death is the cause, and has had its alarm.
        why, advice = _LOSS_CAUSES.get(gap.cause or "", ("", "Look at its trend."))
        lost = f"{'about ' if gap.estimated else ''}{counted(gap.lost, 'reading')}"
        message = f"{gap.node} has lost {lost}{why and f', because {why}'}."
        self._book.start(gap.node, Kind.LOST_READINGS, message, advice=advice)
        self._last_loss[gap.node] = now

    def note_life(self, node: str) -> None:
        """Call it before the node's alarm for being dead is ended."""
        if self._book.stands(node, Kind.DEAD):
            self._were_dead.add(node)

    def look(self, now: float) -> None:
        for alarm in self._book.of_kind(Kind.LOST_READINGS):
            if now - self._last_loss.setdefault(alarm.node, now) >= _LOSS_FREE_S:
                self._book.end(alarm.key, f"{alarm.node} has lost no more readings.")

    def _has_changed(self, reading: AnyReading, kind: Kind, is_troubled: bool) -> bool:
        """Whether the readings have contradicted the book for long enough to be believed."""
        key = reading.node, kind
        if is_troubled == self._book.stands(*key):
            self._changes.pop(key, None)
            return False
        change = self._changes.setdefault(key, _Change(reading.time))
        change.count += 1
        has_lasted = change.count > 1 and abs(reading.time - change.since) >= _SETTLING_S
        if has_lasted or self._view.rhythm(reading.node).period >= _RARE_READINGS_S:
            del self._changes[key]
            return True
        return False


def _failure(reading: AnyReading) -> str:
    named = zip(reading.quantities, reading.values, strict=False)
    missing = [quantity.name for quantity, value in named if value is None]
    what = listing(missing) if 0 < len(missing) < len(reading.values) else "value"
    reason = f" ({reading.reason})" if reading.reason else ""
    return f"The instrument of {reading.node} fails{reason}. The node is heard, but has no {what}."
