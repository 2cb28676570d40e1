"""What a control system may believe of each value, at any moment."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from iwsn.deployment.folder import Deployment
from iwsn.deployment.tags import Tag, declared_tags
from iwsn.events import AnyReading, Event, Reading
from iwsn.monitor.alarms.kinds import LIMIT_KINDS, Kind
from iwsn.monitor.interpreter import Interpreter
from iwsn.monitor.view import View
from iwsn.site.rhythm import Rhythm
from iwsn.site.settings.spellings import Range
from iwsn.store.clock import Clock, monotonic

# For a failover, and for the way through the store.
_SLACK_S = 5


class Quality(IntEnum):
    """Modbus serves these numbers. None is 0, which a client has before it has read anything."""

    GOOD = 1
    WAITING = 2
    STALE = 3
    SILENT = 4
    FAILED = 5
    OTHER_UNIT = 6
    UNUSED = 7
    UNCERTAIN = 8


class PointValue(NamedTuple):
    """What is served for a tag at one moment.

    A good, a stale or an uncertain one has a `value`. `time` is that of the newest reading.
    """

    quality: Quality
    value: float | None = None
    time: float | None = None


class Points:
    """The present value and quality of every tag, for Modbus and OPC UA alike.

    `units` has the tags in use: those that the folder declares, and any other that a sensor of the
    plan now sends. It is replaced, never changed, when they change.
    """

    def __init__(self, deployment: Deployment, now: float) -> None:
        self.view = View(deployment.plan, now)
        # From the monotonic clock to the monitor's time.
        self.clock_offset = Clock().offset
        self.follow(deployment, now)

    @property
    def now(self) -> float:
        return monotonic() + self.clock_offset

    def follow(self, deployment: Deployment, now: float) -> None:
        if deployment.plan != self.view.plan:
            self.view.follow(deployment.plan, now)
        self.units = declared_tags(deployment)
        self._firsts = set({tag.node: tag for tag in reversed(self.units)}.values())
        self._take_up(state.reading for state in self.view.nodes.values() if state.reading)

    def recall(self, deployment: Deployment, stored: Iterable[Reading]) -> None:
        """Start from stored readings. The plan may have changed since they were judged."""
        self.update(map(Interpreter(deployment).judged_again, stored))

    def update(self, events: Iterable[Event]) -> None:
        measured = set()
        for event in events:
            self.view.update(event)
            if isinstance(event, AnyReading):
                measured.add(event.node)
        self._take_up(filter(None, (self.view.nodes[node].reading for node in sorted(measured))))

    def _take_up(self, readings: Iterable[AnyReading]) -> None:
        undeclared = {
            Tag(reading.node, name): unit
            for reading in readings
            for name, unit in reading.quantity_of_each_value
            if (reading.node, name) not in self.units
            and self.view.plan.roles.get(reading.node) == "sensor"
        }
        if undeclared:
            self.units = self.units | undeclared

    def limits_passed(self, tag: Tag) -> list[Kind]:
        """The limits whose alarms stand, the worst first. Shelving does not change them."""
        return [kind for kind in LIMIT_KINDS if (tag.node, kind, tag.name) in self.view.alarms]

    def range_of(self, tag: Tag) -> Range | None:
        """A sensor's range is that of its first value."""
        scale = self.view.plan.site.settings_of(tag.node).instrument.range
        return scale if tag in self._firsts else None

    def point(self, tag: Tag, now: float) -> PointValue:
        if tag not in self.units:
            return PointValue(Quality.UNUSED)
        reading = self.view.nodes[tag.node].reading
        if self.view.is_silent(tag.node, now):
            return PointValue(Quality.SILENT, time=reading.time if reading else None)
        if reading:
            for (name, unit), value in zip(
                reading.quantity_of_each_value, reading.values, strict=False
            ):
                if name != tag.name:
                    continue
                if unit != self.units[tag]:
                    return PointValue(Quality.OTHER_UNIT, time=reading.time)
                if value is None:
                    return PointValue(Quality.FAILED, time=reading.time)
                if reading.uncertain:
                    return PointValue(Quality.UNCERTAIN, value, reading.time)
                current = is_current(reading, self.view.rhythm(tag.node), now)
                return PointValue(Quality.GOOD if current else Quality.STALE, value, reading.time)
        return PointValue(Quality.WAITING)


def is_current(reading: AnyReading, rhythm: Rhythm, now: float) -> bool:
    """One message may be missed, unless newer readings are known to wait behind this one."""
    behind = isinstance(reading, Reading) and reading.queued > 0
    if behind and reading.time_estimated:
        return False
    # A reading from the future means that the clock was set back, and its age is unknown.
    return -_SLACK_S <= now - reading.time <= (1 if behind else 2) * rhythm.send_s + _SLACK_S
