"""Readings that will never come: which they are, when they were taken, and why.

A sensor sends its readings oldest first, across its boots. So whatever is missing before the oldest
reading that it has is gone for good. Within a boot the seqs say exactly what that is. What a reset
took is estimated from the time, and the estimate leans towards telling a gap.
"""

from typing import NamedTuple

from iwsn.events import Gap
from iwsn.protocol import v1
from iwsn.protocol.ledger import Boot, Ledger
from iwsn.protocol.records import Arrival, StatusReport

OVERFLOW, RESET, ANOTHER_HOST = "overflow", "reset", "another host"

# A sensor's first reading comes within a period of its start, and within this.
_FIRST_READING_S = 120
# With firmware that does not say when it started, a board that is back this soon only restarted.
_RESTART_S = 2
# A sleeper's clock may be this much fast or slow.
_DRIFT = 0.02
# A sensor sends a status within this time of finding a host, unless the network is congested.
_STATUS_WITHIN_S = 35
# A sensor that holds this many readings may well have filled its flash.
_FULL_BACKLOG = 10_000


class _Overflow(NamedTuple):
    """How many readings a sensor had dropped in its present boot, and when it said so."""

    dropped: int
    received: float


class GapFinder:
    """Works out which readings are lost before each batch, and the cause.

    `usual_period` stands in where a boot's own is not known.
    """

    def __init__(self, ledger: Ledger, usual_period: float) -> None:
        self.usual_period = usual_period
        self.listening_since: float | None = None
        self._ledger = ledger
        self._overflows: dict[str, _Overflow] = {}
        self._in_doubt_since: dict[str, float] = {}

    def hear_status(self, node: str, report: StatusReport, now: float) -> None:
        self._overflows[node] = _Overflow(report.overflow, now)

    def gaps_before(self, boot: Boot, arrival: Arrival) -> list[Gap] | None:
        """What is missing before a batch. None while the cause waits for the sensor's status."""
        first, previous = boot.unwrap(arrival.batch.first), None
        if boot.next_seq is None:
            previous = self._ledger.previous(boot)
            if not previous or previous.lab != boot.lab:
                return []  # What a sensor sent before this store knew of it went to another.
        if first <= (boot.next_seq or 0):
            return self._gaps_from_resets(boot, arrival, RESET) if previous else []
        if not (cause := self._cause(boot, arrival)):
            return None
        self._in_doubt_since.pop(boot.node, None)
        gaps = self._gaps_from_resets(boot, arrival, cause) if previous else []
        return [*gaps, self._gap(boot, first, arrival.time_of(0), arrival.received, cause)]

    def _cause(self, boot: Boot, arrival: Arrival) -> str | None:
        """A sensor drops readings only for lack of room, or because a host has confirmed them."""
        batch, now = arrival.batch, arrival.received
        said = self._overflows.get(boot.node)
        if v1.is_old_record(batch) or (said and said.dropped):
            return OVERFLOW
        since = self._in_doubt_since.setdefault(boot.node, now)
        is_recent = said is not None and said.received >= since - _STATUS_WITHIN_S
        if not is_recent and 0 <= now - since < min(_STATUS_WITHIN_S, 3 + 2 * self._period(boot)):
            return None
        # The count starts again at each boot, so it says nothing of an earlier one.
        is_told = is_recent and not batch.ended
        return OVERFLOW if not is_told and batch.behind >= _FULL_BACKLOG else ANOTHER_HOST

    def _period(self, boot: Boot) -> float:
        return boot.period or self.usual_period

    def _gaps_from_resets(self, boot: Boot, arrival: Arrival, cause: str) -> list[Gap]:
        """The ends of the boots before this one, given this one's first batch in order.

        Nothing tells a board that was off from one that was cut off, so this counts both.
        """
        batch = arrival.batch
        first = boot.unwrap(batch.first)
        gaps: list[Gap] = []
        # The walk goes back in time. `later` is the boot after the one in hand, and `last_timed`
        # the nearest later boot whose start is known, which was at `began`.
        later = last_timed = boot
        began = arrival.time_of(0) - first * self._period(boot)
        while (before := self._ledger.previous(later)) and before.lab == boot.lab:
            if before.settled:
                break
            before.settled = True
            before.period = before.period or later.period
            later = before
            if before.newest_time is None:  # It counts towards the one before it.
                continue
            # The boot before ended in good order, and its sensor has dropped nothing since.
            if batch.whole and not first and before.is_before(boot.session, boot.count):
                stop, cause = before.taken, ANOTHER_HOST
            else:
                unheard = self._unheard(before, began, arrival if last_timed is boot else None)
                # Nothing says how long these ran, and so a reading may have been lost with them.
                if before.end_is_guessed or self._has_boots_between(before, last_timed):
                    unheard = max(unheard, 1)
                stop = max(before.taken, before.newest_seq + 1 + unheard)
            if stop > (before.next_seq or 0):
                gap = self._gap(before, stop, began, arrival.received, cause, estimated=True)
                gaps.insert(0, gap)
            if before.next_seq is not None:
                break
            last_timed = before
            began = before.newest_time - before.newest_seq * self._period(before)
        return gaps

    def _has_boots_between(self, earlier: Boot, later: Boot) -> bool:
        """Known ones, or ones that the counts show. A new board's first boot has the count 1."""
        is_counted_on = earlier.is_before(later.session, later.count)
        next_count = earlier.count + 1 if is_counted_on else 1
        return later.count > next_count or self._ledger.previous(later) is not earlier

    def _unheard(self, boot: Boot, next_began: float, arrival: Arrival | None) -> int:
        """How many readings a boot may have taken after its newest, before the next one's first."""
        assert boot.newest_time is not None
        period, span = self._period(boot), next_began - boot.newest_time
        if arrival and arrival.batch.uptime_s is not None:
            span -= (1 - _DRIFT) * arrival.batch.uptime_s
            period *= 1 - _DRIFT if span < 2 * period else 1
        elif not (arrival and arrival.batch.first):
            span -= min(period, _FIRST_READING_S)
            if span <= _RESTART_S and boot.newest_time >= (self.listening_since or 0):
                span = 0
        return max(int(span / period), 0)

    def _gap(
        self,
        boot: Boot,
        stop: int,
        until: float,
        now: float,
        cause: str,
        *,
        estimated: bool = False,
    ) -> Gap:
        """From the boot's next seq up to `stop`."""
        first, period = boot.next_seq or 0, self._period(boot)
        time = until - (stop - first) * period
        if boot.last_time is not None:
            time = min(boot.last_time + period, (boot.last_time + until) / 2)
        return Gap(
            boot.node,
            boot.number,
            seq=first,
            lost=stop - first,
            received=round(now, 3),
            time=round(time, 3),
            until=round(until, 3),
            cause=cause,
            estimated=estimated,
            lab=boot.lab,
        )
