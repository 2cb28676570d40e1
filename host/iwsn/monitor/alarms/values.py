"""Alarms on values. The present decides whether one stands, and a backlog tells of the past.

After an outage a sensor sends its backlog in order, and its newest value ahead of that. So each
limit follows two runs of values: all the readings, and the glimpses that overtake them.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from iwsn.events import Alarm, AlarmKey, AnyReading, Quantity, Reading
from iwsn.monitor.alarms.book import AlarmBook
from iwsn.monitor.alarms.excursion import Excursion, ExcursionTracker, Limit
from iwsn.monitor.alarms.kinds import LIMIT_KINDS, Kind
from iwsn.monitor.alarms.limits import limits_of
from iwsn.monitor.alarms.wording import described
from iwsn.monitor.view import View
from iwsn.text import duration

# If a backlog stops for this long, its last reading is the best that is known of the present.
_STALLED_S = 30.0


@dataclass
class _Run:
    """What one limit has seen of one value."""

    readings: ExcursionTracker = field(default_factory=ExcursionTracker)
    glimpses: ExcursionTracker | None = None
    # From when until when it last stood as an alarm. That much of a backlog is no news.
    told: tuple[float, float] = (math.inf, -math.inf)


@dataclass(frozen=True)
class _Sample:
    """One value of a reading, beside one of its limits."""

    reading: AnyReading
    quantity: Quantity
    value: float
    kind: Kind
    limit: Limit

    @property
    def key(self) -> AlarmKey:
        return self.reading.node, self.kind, self.quantity.name


class ValueAlarms:
    """Starts and ends the alarms `low_low`, `low`, `high` and `high_high`."""

    def __init__(self, view: View, book: AlarmBook) -> None:
        self._view, self._book = view, book
        self._runs: dict[AlarmKey, _Run] = {}
        # Backlogs whose latest reading is beyond a limit, and when that came.
        self._undecided: dict[AlarmKey, tuple[_Sample, float]] = {}

    def hear(self, reading: AnyReading, now: float) -> None:
        is_newest = reading is self._view.nodes[reading.node].reading
        is_present = is_newest and is_recent(reading, self._view)
        for sample in self._samples(reading):
            run = self._run_of(sample.key)
            self._undecided.pop(sample.key, None)
            tracker = self._tracker_for(run, sample, is_newest)
            ended = tracker.take(
                sample.limit, sample.value, reading.time, is_good=not reading.uncertain
            )
            if ended and tracker is run.readings and not _overlaps(run.told, ended, reading.time):
                self._report_past(sample, ended)
            if is_present:
                self._decide(run, sample, tracker)
            elif is_newest and tracker.is_beyond:
                self._undecided[sample.key] = sample, now

    def look(self, now: float) -> None:
        for key, (sample, came) in list(self._undecided.items()):
            if now - came >= _STALLED_S:
                del self._undecided[key]
                run = self._runs[key]
                self._decide(run, sample, run.glimpses or run.readings)

    def follow(self) -> None:
        """End the alarms whose limits are gone. A changed limit is judged at the next reading."""
        self._undecided.clear()
        for alarm in self._book.of_kind(*LIMIT_KINDS):
            reading = self._view.nodes[alarm.node].reading
            names = (
                [quantity.name for quantity in reading.quantity_of_each_value] if reading else []
            )
            # Until a reading shows the order of the values, this one may be the first.
            is_first = not names or names[0] == alarm.name
            limits = limits_of(self._view.plan.site, alarm.node, alarm.name, is_first=is_first)
            if alarm.condition not in limits or (names and alarm.name not in names):
                self._runs.pop(alarm.key, None)
                limit = Kind(alarm.condition).words
                self._book.end(alarm.key, f"{alarm.node} no longer has that {limit} limit.")

    def remember(self, ends: Iterable[Alarm]) -> None:
        """An earlier monitor has told of these alarms, though their readings may be yet to come."""
        for end in ends:
            if end.condition in LIMIT_KINDS and end.key not in self._book.standing:
                self._run_of(end.key).told = end.began or end.time, end.time

    def _run_of(self, key: AlarmKey) -> _Run:
        if key not in self._runs:
            self._runs[key] = run = _Run()
            if alarm := self._book.standing.get(key):  # An earlier monitor has left it.
                run.readings.excursion = Excursion(alarm.time, alarm.value or 0.0, counts=True)
                run.told = alarm.time, math.inf
        return self._runs[key]

    def _samples(self, reading: AnyReading) -> Iterator[_Sample]:
        site, node = self._view.plan.site, reading.node
        values = zip(reading.quantity_of_each_value, reading.values, strict=False)
        for place, (quantity, value) in enumerate(values):
            if value is not None:
                for kind, limit in limits_of(site, node, quantity.name, is_first=not place).items():
                    yield _Sample(reading, quantity, value, kind, limit)

    def _tracker_for(self, run: _Run, sample: _Sample, is_newest: bool) -> ExcursionTracker:
        if isinstance(sample.reading, Reading):
            if is_newest and run.glimpses:
                # The backlog has caught up. What glimpses raised ends only by its deadband.
                if run.glimpses.is_beyond and not run.readings.is_beyond:
                    run.readings = run.glimpses
                run.glimpses = None
            return run.readings
        if not run.glimpses:
            stands = sample.key in self._book.standing
            run.glimpses = ExcursionTracker(
                Excursion(run.told[0], sample.value, True) if stands else None
            )
        return run.glimpses

    def _decide(self, run: _Run, sample: _Sample, tracker: ExcursionTracker) -> None:
        reading, stands = sample.reading, sample.key in self._book.standing
        subject, value = self._subject(sample), _with_unit(sample.value, sample.quantity)
        if tracker.excursion and tracker.is_beyond and not stands:
            run.told = tracker.excursion.began, math.inf
            doubt = f" The value is uncertain: {reading.uncertain}." if reading.uncertain else ""
            message = f"{subject} went {_beyond(sample)}, to {value}.{doubt}"
            details = _details(sample) | {"time": reading.time, "advice": "Check the process."}
            self._book.start(reading.node, sample.kind, message, **details)
        elif stands and not tracker.is_beyond and not reading.uncertain:
            run.told = run.told[0], reading.time
            message = f"{subject} is {value}, and within its {sample.kind.words} limit again."
            self._book.end(sample.key, message, value=sample.value, time=reading.time)

    def _report_past(self, sample: _Sample, excursion: Excursion) -> None:
        until, worst = sample.reading.time, _with_unit(excursion.worst, sample.quantity)
        message = (
            f"In the past, {self._subject(sample)} was {_beyond(sample)} for "
            f"{duration(until - excursion.began)}, and reached {worst}. Its readings came late."
        )
        details = _details(replace(sample, value=excursion.worst)) | {"time": excursion.began}
        self._book.report_past(sample.reading.node, sample.kind, message, until, **details)

    def _subject(self, sample: _Sample) -> str:
        node, has_several = sample.reading.node, len(sample.reading.values) > 1
        # A loop's first value is called just that, which would add nothing to the sentence.
        is_named = has_several and sample.quantity.name != "value"
        name = f" {sample.quantity.name}" if is_named else ""
        return f"{described(self._view.plan, node)}{name}"


def is_recent(reading: AnyReading, view: View) -> bool:
    """Whether it was sent in its turn, or the next, and did not wait in a backlog."""
    return reading.received - reading.time <= 2 * view.rhythm(reading.node).send_s + 5


def _overlaps(told: tuple[float, float], excursion: Excursion, ended: float) -> bool:
    return excursion.began <= told[1] and ended >= told[0]


def _details(sample: _Sample) -> dict[str, Any]:
    name, unit = sample.quantity
    return {"name": name, "unit": unit, "value": sample.value, "limit": sample.limit.level}


def _with_unit(value: float, quantity: Quantity) -> str:
    return f"{value:.7g} {quantity.unit}".strip()


def _beyond(sample: _Sample) -> str:
    side = "above" if sample.limit.is_upper else "below"
    level = _with_unit(sample.limit.level, sample.quantity)
    return f"{side} its {sample.kind.words} limit of {level}"
