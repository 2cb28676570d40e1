"""Alarms on the monitor itself: its store, its outputs, its clock and its plan."""

from iwsn.events import AlarmKey
from iwsn.monitor.alarms.book import AlarmBook
from iwsn.monitor.alarms.kinds import MONITOR, MONITOR_KINDS, Kind
from iwsn.monitor.view import View

# A trouble that passes sooner needs nobody: a broker's restart, or an edit. The store's may be
# brief and still matter, as when a damaged file is put aside for a new one.
_LASTS_S = {Kind.STORE: 0.0, Kind.OUTPUT: 10.0, Kind.CLOCK: 0.0, Kind.PLAN: 10.0}
# A new monitor has found its own troubles by then, and may end those that an earlier one left.
_STARTING_S = 5.0
_EFFECTS = {
    Kind.STORE: "Until then, readings wait in their sensors, and no limit is checked.",
    Kind.OUTPUT: "What it has not taken waits in the store.",
    Kind.CLOCK: "Check it. Meanwhile, the times of readings are estimated.",
    Kind.PLAN: "Until then, the monitor keeps the plan that it has.",
}
_ALL_CLEARS = {
    Kind.STORE: "The store works again.",
    Kind.CLOCK: "The computer's clock is believed again.",
    Kind.PLAN: "The plan can be read again.",
}


class OwnAlarms:
    """Starts and ends `store`, `output`, `clock` and `plan`."""

    def __init__(self, view: View, book: AlarmBook, now: float) -> None:
        self._view, self._book, self._started = view, book, now
        self._since: dict[AlarmKey, float] = {}

    def look(self, now: float) -> None:
        troubles = self._troubles()
        over = [key for key in self._since if key not in troubles]
        self._since = {key: self._since.get(key, now) for key in troubles}
        for key, trouble in troubles.items():
            kind = Kind(key[1])
            if now - self._since[key] >= _LASTS_S[kind]:
                self._book.start(MONITOR, kind, f"{trouble} {_EFFECTS[kind]}", name=key[2])
        if now - self._started >= _STARTING_S:
            over += [a.key for a in self._book.of_kind(*MONITOR_KINDS) if a.key not in troubles]
        for key in over:
            all_clear = _ALL_CLEARS.get(Kind(key[1]), f"{key[2]} is no longer in trouble.")
            self._book.end(key, all_clear)

    def _troubles(self) -> dict[AlarmKey, str]:
        view = self._view
        found = {
            (Kind.STORE, ""): view.store_fault,
            (Kind.CLOCK, ""): view.clock_doubt,
            (Kind.PLAN, ""): view.plan_fault,
            **{(Kind.OUTPUT, output): fault for output, fault in view.output_faults.items()},
        }
        return {(MONITOR, kind, name): text for (kind, name), text in found.items() if text}
