"""From sensors' batches to readings and gaps: each once, and each with its time."""

from typing import NamedTuple

from iwsn.network import periods
from iwsn.network.events import Gap, Quantity, Reading
from iwsn.network.expected import Expected
from iwsn.network.ledger import Boot, Ledger
from iwsn.network.records import Batch, Loss, Report

# A backlog waits this many periods, within these seconds, for its period to become known.
_WAIT_PERIODS, _WAIT_S = 4, (3.0, 60.0)
_MOST_WAITING = 16
# A sensor's first reading comes within a period of its start, and within this.
_FIRST_READING_S = 120
# A board that is back this soon was only restarting.
_RESTART_S = 2
# Times that overlap by less than this are the air's jitter, and not a change of the clock.
_JITTER_S = 2


class Arrival(NamedTuple):
    batch: Batch
    head: str | None
    received: float

    @property
    def sent(self) -> float:
        return self.received - self.batch.delay_ms / 1000


class Intake:
    """All that must outlive the monitor is in the boots. The rest is sent again if it is lost."""

    def __init__(self, ledger: Ledger, expected: Expected) -> None:
        self.expected = expected
        self._ledger = ledger
        self._waiting: dict[tuple[str, bytes], list[Arrival]] = {}
        self._started: float | None = None

    def batch(self, boot: Boot, arrival: Arrival) -> list[Reading | Gap] | None:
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
            periods.can_date(boot, batch.age + len(batch.readings) - 1)
            or not 0 <= arrival.received - waiting[0].received < patience
        ):
            return self._release(boot)
        return None

    def report(self, boot: Boot, report: Report) -> None:
        """Learn a sensor's period from its stamp."""
        if boot.stamp == report.stamp:
            return
        before = self._ledger.before(boot.node, boot.number)
        boot.stamp = report.stamp
        if period := self.expected.period_of(boot.node, boot.stamp):
            boot.period, boot.period_error = period, 0.0
        elif before and before.stamp == boot.stamp and before.period_error is not None:
            boot.period, boot.period_error = before.period, before.period_error
        elif boot.period_error == 0 and boot.anchor:
            boot.period_error = None  # It is not the board that boards.json has.

    def waiting(self, boot: Boot) -> Arrival | None:
        """Withdraw the latest batch that waits, if its period is now known, to offer it again."""
        waiting = self._waiting.get((boot.node, boot.session))
        return waiting.pop() if waiting and boot.period_error == 0 else None

    def loss(self, boot: Boot, loss: Loss, now: float) -> list[Gap]:
        if boot.mourned:
            return []
        boot.mourned = True
        first = boot.unwrap(loss.first)
        runs = boot.missing(first, first + loss.lost)
        return [self._reset_gap(boot, run, now, None, loss.estimated) for run in runs]

    def _find_period(self, boot: Boot, arrival: Arrival) -> None:
        batch, expected = arrival.batch, self.expected
        if batch.period is not None:
            boot.period, boot.period_error, boot.anchor = batch.period, 0.0, None
        elif boot.period_error != 0:
            before = self._ledger.before(boot.node, boot.number)
            likely = [each for each in (before and before.period, expected.period) if each]
            counted = boot.unwrap(batch.first) + len(batch.readings) - 1 + batch.age
            if not batch.rough:
                periods.measure(boot, arrival.sent, counted, likely)
            if period := expected.period_of(boot.node, boot.stamp):
                boot.period, boot.period_error = period, 0.0

    def _release(self, boot: Boot) -> list[Reading | Gap]:
        waiting = self._waiting.pop((boot.node, boot.session))
        return [event for arrival in waiting for event in self._take(boot, arrival)]

    def _take(self, boot: Boot, arrival: Arrival) -> list[Reading | Gap]:
        batch, received = arrival.batch, round(arrival.received, 3)
        period = boot.period or self.expected.period
        first = boot.unwrap(batch.first)
        stop = first + len(batch.readings)
        boot.taken = max(boot.taken, stop + batch.behind)
        boot.quantities = _quantities(boot, batch)

        def age(seq: int) -> float:
            return batch.age + stop - 1 - seq

        def time(seq: int) -> float:
            return round(arrival.sent - age(seq) * period, 3)

        events: list[Reading | Gap] = []
        if not batch.ahead:
            if boot.next_seq is None:
                before = self._ledger.before(boot.node, boot.number)
                known = before is not None and before.lab == boot.lab
                # What a sensor sent before this store first heard of it went to another.
                boot.next_seq = 0 if known else first
                if before and known and not batch.tells_losses:
                    events += self._mourn(before, time(0), period, received)
            for run in boot.missing(0, first):
                span = time(run.start), time(run.stop)
                about = boot.node, boot.number, run.start, len(run), received
                events.append(Gap(*about, *span, "overflow", lab=boot.lab))
        for seq in (seq for run in boot.missing(first, stop) for seq in run):
            taken = time(seq)
            if not batch.ahead:
                if boot.last_time is not None and 0 <= boot.last_time - taken < _JITTER_S:
                    taken = round(boot.last_time + 0.001, 3)
                boot.last_time = taken
            values = batch.readings[seq - first]
            events.append(
                Reading(
                    boot.node,
                    boot.number,
                    seq,
                    arrival.head,
                    values + (None,) * (len(boot.quantities) - len(values)),
                    taken,
                    queued=batch.behind + stop - 1 - seq,
                    received=received,
                    delay_ms=batch.delay_ms,
                    rerouted=batch.rerouted,
                    time_estimated=batch.rough or not periods.can_date(boot, age(seq)),
                    lab=boot.lab,
                    battery=batch.battery,
                    quantities=boot.quantities,
                )
            )
        boot.account_for(first if batch.ahead else 0, stop)
        return events

    def _mourn(self, boot: Boot, resumed: float, next_period: float, now: float) -> list[Gap]:
        """Estimate what a reset took, from the time until the next boot's first reading.

        Nothing tells a board that was off from one that was cut off, so this counts both.
        """
        # A boot that was heard of, but gave no reading, leaves the account of the one before open.
        while boot.next_seq is None and (before := self._ledger.before(boot.node, boot.number)):
            boot = before
        if boot.mourned or boot.next_seq is None or boot.last_time is None:
            return []
        boot.mourned = True
        period = boot.period or next_period
        unheard_s = resumed - min(next_period, _FIRST_READING_S) - boot.last_time
        if unheard_s <= _RESTART_S and boot.last_time >= (self._started or 0):
            unheard_s = 0
        stop = max(boot.taken, boot.next_seq + int(unheard_s / period))
        runs = boot.missing(0, stop)
        return [self._reset_gap(boot, run, now, resumed, estimated=True) for run in runs]

    def _reset_gap(
        self, boot: Boot, run: range, now: float, resumed: float | None, estimated: bool
    ) -> Gap:
        period = boot.period or self.expected.period
        start = now - len(run) * period
        if boot.last_time is not None and boot.next_seq is not None:
            start = boot.last_time + (run.start - boot.next_seq + 1) * period
        until = start + len(run) * period if resumed is None else resumed
        span = round(min(start, until - 0.001), 3), round(until, 3)
        about = boot.node, boot.number, run.start, len(run), round(now, 3)
        return Gap(*about, *span, "reset", estimated, boot.lab)


def _quantities(boot: Boot, batch: Batch) -> tuple[Quantity, ...]:
    """A name for each value, made up if need be: no value is dropped for want of one."""
    named = batch.quantities or boot.quantities
    count = max(map(len, batch.readings))
    if count == 1:
        return named
    return named + tuple(Quantity(f"value{n + 1}") for n in range(len(named), count))
