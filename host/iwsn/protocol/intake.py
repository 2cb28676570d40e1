"""From sensors' batches to readings and gaps: each once, and each with its time."""

from typing import NamedTuple, TypeVar

from iwsn.events import Current, Event, Gap, Measurement, Quantity, Reading
from iwsn.protocol import periods
from iwsn.protocol.expected import Expected
from iwsn.protocol.ledger import Boot, Ledger
from iwsn.protocol.records import SEQ_MODULUS, Batch, Report

# A backlog waits this many periods, within these seconds, for its period to become known.
_WAIT_PERIODS, _WAIT_S = 4, (3.0, 60.0)
_MOST_WAITING = 16
# A sensor's first reading comes within a period of its start, and within this.
_FIRST_READING_S = 120
# A board that is back this soon was only restarting.
_RESTART_S = 2
# Times that overlap by less than this are the air's jitter, and not a change of the clock.
_JITTER_S = 2

Kind = TypeVar("Kind", bound=Measurement)


class Arrival(NamedTuple):
    batch: Batch
    head: str | None
    received: float

    @property
    def sent(self) -> float:
        return self.received - self.batch.delay_ms / 1000


def is_out_of_turn(boot: Boot, batch: Batch) -> bool:
    """Whether the sensor still has readings from before this batch that the host lacks."""
    beyond = boot.next_seq is None or boot.unwrap(batch.first) > boot.next_seq
    return batch.ahead or (beyond and not batch.oldest)


class Intake:
    """All that must outlive the monitor is in the boots. The rest is sent again if it is lost."""

    def __init__(self, ledger: Ledger, expected: Expected) -> None:
        self.expected = expected
        self._ledger = ledger
        self._waiting: dict[tuple[str, bytes], list[Arrival]] = {}
        self._started: float | None = None

    def batch(self, boot: Boot, arrival: Arrival) -> list[Event] | None:
        """The batch's news; or None while it waits to be dated, and must not be confirmed."""
        batch = arrival.batch
        if self._started is None:
            self._started = arrival.received
        self._find_period(boot, arrival)
        waiting = self._waiting.setdefault((boot.node, boot.session), [])
        # A full queue drops its oldest meanwhile, so the first copies are kept and not the last.
        waiting[_MOST_WAITING:] = [arrival]
        patience = min(max(_WAIT_PERIODS * (boot.period or 0), _WAIT_S[0]), _WAIT_S[1])
        if (
            batch.ages is not None
            or periods.can_date(boot, _periods_old(batch, 0))
            or not 0 <= arrival.received - waiting[0].received < patience
        ):
            return self._release(boot)
        return None

    def report(self, boot: Boot, report: Report, now: float) -> None:
        """Learn a sensor's period from its first status."""
        if boot.stamp == report.stamp:
            return
        before = self._ledger.before(boot.node, boot.number)
        boot.stamp = report.stamp
        if not before and boot.newest_time is None:  # It may be all that is ever heard of it.
            boot.newest_seq, boot.newest_time = report.queued - 1, now
        if period := report.period or self.expected.period_of(boot.node, boot.stamp):
            boot.period, boot.period_error = period, 0.0
        elif before and before.stamp == boot.stamp and before.period_error is not None:
            boot.period, boot.period_error = before.period, before.period_error
        elif boot.period_error == 0 and boot.anchor:
            boot.period_error = None  # It is not the board that boards.json has.

    def waiting(self, boot: Boot) -> Arrival | None:
        """Withdraw the latest batch that waits, if its period is now known, to offer it again."""
        waiting = self._waiting.get((boot.node, boot.session))
        return waiting.pop() if waiting and boot.period_error == 0 else None

    def _find_period(self, boot: Boot, arrival: Arrival) -> None:
        batch, expected = arrival.batch, self.expected
        if batch.period is not None:
            boot.period, boot.period_error, boot.anchor = batch.period, 0.0, None
        elif batch.ages is not None:
            if boot.period is None and batch.ages[0] > batch.ages[-1]:
                boot.period = (batch.ages[0] - batch.ages[-1]) / (len(batch.ages) - 1)
        elif boot.period_error != 0:
            before = self._ledger.before(boot.node, boot.number)
            likely = [each for each in (before and before.period, expected.period) if each]
            counted = boot.unwrap(batch.first) + len(batch.readings) - 1 + batch.age
            if not batch.rough:
                periods.measure(boot, arrival.sent, counted, likely)
            if period := expected.period_of(boot.node, boot.stamp):
                boot.period, boot.period_error = period, 0.0

    def _release(self, boot: Boot) -> list[Event]:
        waiting = self._waiting.pop((boot.node, boot.session))
        return [event for arrival in waiting for event in self._take(boot, arrival)]

    def _take(self, boot: Boot, arrival: Arrival) -> list[Event]:
        batch = arrival.batch
        first = boot.unwrap(batch.first)
        stop = first + len(batch.readings)
        boot.quantities = _quantities(boot, batch)
        if is_out_of_turn(boot, batch):
            if stop - 1 <= boot.newest_seq and boot.taken:
                return []
            queued = stop - 1 - (boot.next_seq or 0)
            events: list[Event] = [self._measurement(Current, boot, arrival, stop - 1, queued)]
        else:
            events = [*self._gaps_before(boot, arrival)]
            for seq in range(max(first, boot.next_seq or 0), stop):
                queued = batch.behind + stop - 1 - seq
                events.append(reading := self._measurement(Reading, boot, arrival, seq, queued))
                boot.next_seq, boot.last_time = seq + 1, reading.time
        if stop - 1 > boot.newest_seq or not boot.taken:
            boot.newest_seq, boot.newest_time = stop - 1, self._time(boot, arrival, -1)
        boot.taken = max(boot.taken, stop + batch.behind)
        return events

    def _period(self, boot: Boot) -> float:
        return boot.period or self.expected.period

    def _time(self, boot: Boot, arrival: Arrival, place: int) -> float:
        """Of the reading at this place in the batch."""
        batch = arrival.batch
        if batch.ages is not None:
            return arrival.sent - batch.ages[place]
        return arrival.sent - _periods_old(batch, place) * self._period(boot)

    def _measurement(
        self, kind: type[Kind], boot: Boot, arrival: Arrival, seq: int, queued: int
    ) -> Kind:
        batch = arrival.batch
        place = (seq - batch.first) % SEQ_MODULUS
        values, time = batch.readings[place], self._time(boot, arrival, place)
        if boot.last_time is not None and -0.001 < boot.last_time - time < _JITTER_S:
            time = boot.last_time + 0.001
        known = batch.ages is not None or periods.can_date(boot, _periods_old(batch, place))
        return kind(
            boot.node,
            boot.number,
            seq,
            arrival.head,
            values + (None,) * (len(boot.quantities) - len(values)),
            round(time, 3),
            queued,
            received=round(arrival.received, 3),
            delay_ms=max(0, batch.delay_ms - batch.waited_ms),
            rerouted=batch.rerouted,
            time_estimated=batch.rough or not known,
            lab=boot.lab,
            rescued=batch.rescued,
            quantities=boot.quantities,
        )

    def _gaps_before(self, boot: Boot, arrival: Arrival) -> list[Gap]:
        first, until = boot.unwrap(arrival.batch.first), self._time(boot, arrival, 0)
        gaps = []
        if boot.next_seq is None:
            before = self._ledger.before(boot.node, boot.number)
            if not before or before.lab != boot.lab:
                return []  # What a sensor sent before this store knew of it went to another.
            if not arrival.batch.whole:
                gaps = self._mourn(boot, until - first * self._period(boot), arrival.received)
        if first > (boot.next_seq or 0):
            gaps.append(self._gap(boot, first, until, arrival.received, "overflow"))
        return gaps

    def _mourn(self, boot: Boot, began: float, now: float) -> list[Gap]:
        """Estimate what resets took, given the time of this boot's first reading.

        Nothing tells a board that was off from one that was cut off, so this counts both.
        """
        gaps: list[Gap] = []
        lead = min(self._period(boot), _FIRST_READING_S)
        while (before := self._ledger.before(boot.node, boot.number)) and before.lab == boot.lab:
            before.period, boot = before.period or boot.period, before
            # A boot of which nothing is known counts towards the one before it.
            if boot.newest_time is None:
                continue
            period, unheard_s = self._period(boot), began - lead - boot.newest_time
            if unheard_s <= _RESTART_S and boot.newest_time >= (self._started or 0):
                unheard_s = 0
            stop = max(boot.taken, boot.newest_seq + 1 + max(0, int(unheard_s / period)))
            if stop > (boot.next_seq or 0):
                gaps.insert(0, self._gap(boot, stop, began, now, "reset"))
            if boot.next_seq is not None:
                break
            began = boot.newest_time - boot.newest_seq * period
        return gaps

    def _gap(self, boot: Boot, stop: int, until: float, now: float, cause: str) -> Gap:
        """From the boot's next seq up to `stop`."""
        first, period = boot.next_seq or 0, self._period(boot)
        time = until - (stop - first) * period
        if boot.last_time is not None:
            time = min(boot.last_time + period, (boot.last_time + until) / 2)
        received, time, until = (round(each, 3) for each in (now, time, until))
        estimated = cause == "reset"
        return Gap(
            boot.node,
            boot.number,
            first,
            stop - first,
            received,
            time,
            until,
            cause,
            estimated,
            boot.lab,
        )


def _periods_old(batch: Batch, place: int) -> float:
    count = len(batch.readings)
    return batch.age + count - 1 - place % count


def _quantities(boot: Boot, batch: Batch) -> tuple[Quantity, ...]:
    """A name for each value, made up if need be: no value is dropped for want of one."""
    named = batch.quantities or boot.quantities
    count = max(map(len, batch.readings))
    if count == 1:
        return named
    return named + tuple(Quantity(f"value{n + 1}") for n in range(len(named), count))
