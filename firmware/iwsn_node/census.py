"""Finding the files of a backlog and counting their readings, a little in each turn after a boot.

Done at once, that would outlast the watchdog on a full flash. Meanwhile the sensor takes readings,
and sends each ahead of the backlog. This code leaves the heap when it is done.
"""

from iwsn_node.readings import LOG_FOLDER

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from iwsn_node.backlog import Backlog

_NAMES_PER_TURN = 8


class Census:
    """A node ticks it as it does a service. It lists the files first, and then counts each."""

    _names: "Iterator[str] | None" = None
    _is_listed = False
    # The files from the first of these numbers up to the second are still to be counted.
    _next = _end = 0

    def __init__(self, backlog: "Backlog") -> None:
        self._backlog = backlog

    def tick(self, now: int) -> int:
        if not self._is_listed:
            self._list_some()
        elif self._next < self._end:
            self.catch_up(self._next)
        else:
            self._backlog.census = None
            return -1
        return 0

    def catch_up(self, number: int) -> None:
        """The backlog cannot wait. Finish the listing, and count the files up to this one."""
        backlog = self._backlog
        while not self._is_listed:
            self._list_some()
        while self._next < self._end and self._next <= max(number, backlog.first):
            backlog.count += backlog.readings_in(self._next)
            self._next += 1

    def _list_some(self) -> None:
        """The names come one by one, because a list of them all might not fit the heap."""
        backlog = self._backlog
        self._names = self._names or backlog.files.each_name(LOG_FOLDER)
        for listed, name in enumerate(self._names, 1):
            if name.isdigit():
                backlog.first = min(backlog.first, int(name)) if backlog.end else int(name)
                backlog.end = max(backlog.end, int(name) + 1)
            if listed == _NAMES_PER_TURN:
                return
        self._is_listed, self._next, self._end = True, backlog.first, backlog.end
