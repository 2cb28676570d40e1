"""The alarms that stand, and the events by which they start and end."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from iwsn.events import Alarm, AlarmKey
from iwsn.monitor.alarms.kinds import Kind, priority_of
from iwsn.store.alarms import Shelf


class AlarmBook:
    """An alarm starts once and ends once, however often it is told to. `clock` dates the events."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self.standing: dict[AlarmKey, Alarm] = {}
        self.lab = False
        self._clock = clock
        self._shelves: list[Shelf] = []
        self._events: list[Alarm] = []

    def stands(self, node: str, kind: Kind, name: str = "") -> bool:
        return (node, kind, name) in self.standing

    def of_kind(self, *kinds: Kind) -> list[Alarm]:
        return [alarm for alarm in self.standing.values() if alarm.condition in kinds]

    def start(self, node: str, kind: Kind, message: str, **details: Any) -> None:
        """`details` are further fields of the event."""
        alarm = self._new(node, kind, message, details)
        if alarm.key not in self.standing:
            self.standing[alarm.key] = self._announce(alarm)

    def end(self, key: AlarmKey, message: str, **details: Any) -> None:
        if alarm := self.standing.pop(key, None):
            self._announce(self._end_of(alarm, message, details))

    def report_past(
        self, node: str, kind: Kind, message: str, until: float, **details: Any
    ) -> None:
        """Tell of what was over before it was found. It leaves a standing alarm as it is."""
        alarm = self._announce(self._new(node, kind, message, details | {"past": True}))
        self._announce(self._end_of(alarm, message, {"time": until, "value": alarm.value}))

    def follow_shelves(self, shelves: Iterable[Shelf]) -> None:
        """An alarm that still stands when its time on the shelf is up is announced again."""
        self._shelves = list(shelves)
        for key, alarm in self.standing.items():
            if self._is_shelved(alarm):
                self.standing[key] = replace(alarm, shelved=True)
            elif alarm.shelved:
                reminder = replace(alarm, reminder=True, received=self._now())
                self.standing[key] = self._announce(reminder)

    def take_events(self) -> list[Alarm]:
        events, self._events = self._events, []
        return events

    def _now(self) -> float:
        return round(self._clock(), 3)

    def _new(self, node: str, kind: Kind, message: str, details: dict[str, Any]) -> Alarm:
        now = self._now()
        alarm = Alarm(node, kind.value, True, now, now, priority_of(kind).value, message)
        return replace(alarm, lab=self.lab, **details)

    def _end_of(self, alarm: Alarm, message: str, details: dict[str, Any]) -> Alarm:
        now = self._now()
        ended = replace(alarm, active=False, time=now, received=now, began=alarm.time)
        ended = replace(ended, message=message, advice=None, value=None, reminder=False)
        return replace(ended, **details)

    def _is_shelved(self, alarm: Alarm) -> bool:
        return any(shelf.covers(alarm.key, self._clock()) for shelf in self._shelves)

    def _announce(self, alarm: Alarm) -> Alarm:
        self._events.append(replace(alarm, shelved=self._is_shelved(alarm)))
        return self._events[-1]
