"""From sensors' batches to readings and gaps: each once, and each with its time."""

from typing import TypeVar

from iwsn.events import AnyReading, Current, Event, Quantity, Reading
from iwsn.protocol.gaps import GapFinder
from iwsn.protocol.ledger import Boot, Ledger
from iwsn.protocol.records import SEQ_MODULUS, Arrival, Batch, StatusReport

# Times that overlap by less than this are the air's jitter, and not a change of the clock.
_JITTER_S = 2
# A reading that jitter has put before the one that it follows is dated this much after that.
_STEP_S = 0.001
# If that moves it further than this, its time is marked as estimated.
_MOST_UNMARKED_S = 0.8

Kind = TypeVar("Kind", bound=AnyReading)


def is_out_of_turn(boot: Boot, batch: Batch) -> bool:
    """Whether the sensor still has readings from before this batch that the host lacks."""
    beyond = boot.next_seq is None or boot.unwrap(batch.first) > boot.next_seq
    return batch.ahead or (beyond and not batch.oldest)


class Intake:
    """Takes each reading of a batch once, and moves its boot on past it.

    All that must outlive the monitor is in the boots. The rest is sent again if it is lost.
    """

    def __init__(self, ledger: Ledger, usual_period: float) -> None:
        self.gaps = GapFinder(ledger, usual_period)
        self._ledger = ledger

    def batch(self, boot: Boot, arrival: Arrival) -> list[Event] | None:
        """The news in a batch. None if it cannot be taken yet, and must not be confirmed."""
        batch = arrival.batch
        if self.gaps.listening_since is None:
            self.gaps.listening_since = arrival.received
        if boot.period is None and batch.ages[0] > batch.ages[-1]:
            boot.period = (batch.ages[0] - batch.ages[-1]) / (len(batch.ages) - 1)
        first = boot.unwrap(batch.first)
        stop = first + len(batch.readings)
        boot.quantities = _quantities(boot, batch)
        if is_out_of_turn(boot, batch):
            if stop - 1 <= boot.newest_seq and boot.taken:
                return []
            queued = stop - 1 - (boot.next_seq or 0)
            events: list[Event] = [_measurement(Current, boot, arrival, stop - 1, queued)]
        elif (gaps := self.gaps.gaps_before(boot, arrival)) is None:
            return None
        else:
            events = [*gaps]
            for seq in range(max(first, boot.next_seq or 0), stop):
                queued = batch.behind + stop - 1 - seq
                events.append(reading := _measurement(Reading, boot, arrival, seq, queued))
                boot.next_seq, boot.last_time = seq + 1, reading.time
        if stop - 1 > boot.newest_seq or not boot.taken:
            boot.newest_seq, boot.newest_time = stop - 1, arrival.time_of(-1)
            boot.end_is_guessed = batch.ended and batch.rough
        # What waits behind the backlog of an earlier boot may be of any later one.
        boot.taken = max(boot.taken, stop if batch.ended else stop + batch.behind)
        return events

    def first_report(self, boot: Boot, report: StatusReport, now: float) -> None:
        """Learn a boot's release and period from its first status."""
        boot.stamp = report.stamp
        if boot.newest_time is None and not self._ledger.previous(boot):
            # This status may be all that is ever heard of the boot.
            boot.newest_seq, boot.newest_time = report.queued - 1, now
        if report.period:
            boot.period, boot.period_error = report.period, 0.0


def _measurement(kind: type[Kind], boot: Boot, arrival: Arrival, seq: int, queued: int) -> Kind:
    batch = arrival.batch
    place = (seq - batch.first) % SEQ_MODULUS
    values, time = batch.readings[place], arrival.time_of(place)
    if boot.last_time is not None and -_STEP_S < boot.last_time - time < _JITTER_S:
        time = boot.last_time + _STEP_S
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
        time_estimated=batch.rough or time - arrival.time_of(place) > _MOST_UNMARKED_S,
        lab=boot.lab,
        rescued=batch.rescued,
        quantities=boot.quantities,
        reason=batch.reasons[place] if batch.reasons else None,
    )


def _quantities(boot: Boot, batch: Batch) -> tuple[Quantity, ...]:
    """A name for each value, made up if need be: no value is dropped for want of one."""
    named = batch.quantities or boot.quantities
    count = max(map(len, batch.readings))
    if count == 1:
        return named
    return named + tuple(Quantity(f"value{n + 1}") for n in range(len(named), count))
