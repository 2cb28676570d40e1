"""Readings that will never come: which they are, when they were taken, and why."""

from iwsn.events import Gap
from iwsn.protocol.ledger import Boot, Ledger
from iwsn.protocol.records import Arrival

# A sensor's first reading comes within a period of its start, and within this.
_FIRST_READING_S = 120
# A board that is back this soon was only restarting.
_RESTART_S = 2


class GapFinder:
    """`usual_period` stands in where a boot's own is not known."""

    def __init__(self, ledger: Ledger, usual_period: float) -> None:
        self.usual_period = usual_period
        self.listening_since: float | None = None
        self._ledger = ledger

    def gaps_before(self, boot: Boot, arrival: Arrival) -> list[Gap]:
        """What is missing before a batch that starts with the oldest reading its sensor has."""
        first, until = boot.unwrap(arrival.batch.first), arrival.time_of(0)
        gaps = []
        if boot.next_seq is None:
            before = self._ledger.before(boot.node, boot.number)
            if not before or before.lab != boot.lab:
                return []  # What a sensor sent before this store knew of it went to another.
            if not arrival.batch.whole:
                began = until - first * self._period(boot)
                gaps = self._gaps_from_resets(boot, began, arrival.received)
        if first > (boot.next_seq or 0):
            gaps.append(self._gap(boot, first, until, arrival.received, "overflow"))
        return gaps

    def _period(self, boot: Boot) -> float:
        return boot.period or self.usual_period

    def _gaps_from_resets(self, boot: Boot, began: float, now: float) -> list[Gap]:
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
            if unheard_s <= _RESTART_S and boot.newest_time >= (self.listening_since or 0):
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
        return Gap(
            boot.node,
            boot.number,
            seq=first,
            lost=stop - first,
            received=round(now, 3),
            time=round(time, 3),
            until=round(until, 3),
            cause=cause,
            estimated=cause == "reset",
            lab=boot.lab,
        )
