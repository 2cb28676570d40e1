"""Version 1 gives a reading's age in periods. This turns that into seconds."""

from dataclasses import replace

from iwsn.protocol.ledger import Boot, Ledger
from iwsn.protocol.records import Arrival
from iwsn.protocol.roster import Roster
from iwsn.protocol.v1 import periods

# A backlog waits this many periods, within these seconds, for its period to become known.
_WAIT_PERIODS, _SHORTEST_WAIT_S, _LONGEST_WAIT_S = 4, 3.0, 60.0
_MOST_WAITING = 16


class PeriodDating:
    """A batch that waits here is not confirmed, so nothing is lost if the monitor ends."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._waiting: dict[tuple[str, bytes], list[Arrival]] = {}

    def offer(self, boot: Boot, arrival: Arrival, roster: Roster) -> list[Arrival]:
        self._find_period(boot, arrival, roster)
        waiting = self._waiting.setdefault((boot.node, boot.session), [])
        # A full queue drops its oldest meanwhile, so the first copies are kept and not the last.
        waiting[_MOST_WAITING:] = [arrival]
        patience = min(max(_WAIT_PERIODS * (boot.period or 0), _SHORTEST_WAIT_S), _LONGEST_WAIT_S)
        is_patient = 0 <= arrival.received - waiting[0].received < patience
        if is_patient and not periods.can_date(boot, _ages_in_periods(arrival)[0]):
            return []
        return self._release(boot, roster)

    def on_new_stamp(self, boot: Boot, roster: Roster) -> list[Arrival]:
        before = self._ledger.previous(boot)
        if period := roster.period(boot.node, boot.stamp):
            boot.period, boot.period_error = period, 0.0
        elif before and before.stamp == boot.stamp and before.period_error is not None:
            boot.period, boot.period_error = before.period, before.period_error
        elif boot.period_error == 0 and boot.anchor:
            boot.period_error = None  # It is not the board that boards.json has.
        return self._release(boot, roster) if boot.period_error == 0 else []

    def _find_period(self, boot: Boot, arrival: Arrival, roster: Roster) -> None:
        batch = arrival.batch
        if batch.period is not None:
            boot.period, boot.period_error, boot.anchor = batch.period, 0.0, None
        elif boot.period_error != 0:
            before = self._ledger.previous(boot)
            guesses = before and before.period, roster.plan.site.network.period
            counted = boot.unwrap(batch.first) + len(batch.readings) - 1 + batch.age
            if not batch.rough:
                periods.measure(boot, arrival.sent, counted, [each for each in guesses if each])
            if period := roster.period(boot.node, boot.stamp):
                boot.period, boot.period_error = period, 0.0

    def _release(self, boot: Boot, roster: Roster) -> list[Arrival]:
        period = boot.period or roster.plan.site.network.period
        dated = []
        for arrival in self._waiting.pop((boot.node, boot.session), []):
            ages = _ages_in_periods(arrival)
            rough = arrival.batch.rough or not periods.can_date(boot, ages[0])
            batch = replace(arrival.batch, ages=tuple(age * period for age in ages), rough=rough)
            dated.append(arrival._replace(batch=batch))
        return dated


def _ages_in_periods(arrival: Arrival) -> list[float]:
    batch = arrival.batch
    return [batch.age + later for later in reversed(range(len(batch.readings)))]
