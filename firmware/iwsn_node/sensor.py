"""A sensor takes readings on time, and keeps each until the host has confirmed it."""

from iwsn_node import messages, timing, wire
from iwsn_node.clock import Clock
from iwsn_node.link import WAITING
from iwsn_node.node import Node
from iwsn_node.read_guard import ReadGuard
from iwsn_node.readings import Readings, is_number, pack_record
from iwsn_node.sender import Sender
from iwsn_node.timing import after, since
from iwsn_node.uplinks import Uplinks

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from iwsn_node.faults import Faults
    from iwsn_node.hardware import Attendant
    from iwsn_node.startup import Board

# A sensor's first reading comes within this long. After an update it comes sooner, because the host
# is waiting to see read() work.
_FIRST_READING_MS = 120_000
_FIRST_READING_AFTER_RESTART_MS = 2000
_RAM_BYTES = 4096
# No reading stays in RAM alone for five minutes.
SAVE_AFTER_MS = 285_000
_SLOW_READ_MS = 20
# The radio gets at least this long between two calls of a read() that is slower than the period.
_BETWEEN_READS_MS = 250
_SHORTEST_WAIT_MS = 10


class Sensor(Node):
    KEPT = Node.KEPT + " read_due:i taken:i _had_host:B"

    contact_ms = 0  # A sleeper's contacts are this far apart.
    read_error = ""  # It is set while read() fails as a whole.
    faults: "Faults | None" = None
    attendant: "Attendant | None" = None
    _read_is_slow = False
    _just_read = False
    # The first status to a new host waits until then, if the network turns out to be congested.
    _readings_first: "int | None" = None

    def __init__(self, board: "Board", now: int, ram_bytes: int = _RAM_BYTES) -> None:
        super().__init__(board, now)
        self.clock = Clock(board.hardware)
        self.readings = Readings(board, self.clock, ram_bytes)
        self.readings.ram.tag = self.endpoint.session[3:]
        self.read_guard = ReadGuard(self)
        self.taken = 0  # It counts the readings of this boot.
        spread = _FIRST_READING_AFTER_RESTART_MS if board.closed else _FIRST_READING_MS
        self.read_due = after(now, self.jitter(min(self.period_ms, spread)))
        self._save_due = now
        for name in ("supply", "watch"):
            if name in self.config:
                module = __import__("iwsn_node." + name, None, None, ("Attendant",))
                self.attendant = module.Attendant(self)

    def start_links(self, now: int) -> None:
        self.uplinks = Uplinks(self, now)
        self.sender = Sender(self, now)
        self._had_host = False

    def is_watchful(self) -> bool:
        return self.uplinks.awaits_answer

    def has_route(self) -> bool:
        return bool(self.uplinks.route.link)

    def is_connected_as_planned(self) -> bool:
        link = self.uplinks.route.link
        return bool(link and link.name)

    def is_heard_anyway(self) -> bool:
        flowing = not self.sender.cautious and self.period_ms < self.status_ms
        return self.congested and flowing and not self.sleeps

    def rest_ms(self, round_trip_ms: int) -> int:
        return timing.sensor_rest_ms(self.probe_ms)

    def on_frame(self, frame: wire.Frame, handle: "bytes | None", rssi: int, now: int) -> None:
        self.uplinks.receive(frame, handle, rssi, now)

    def work(self, now: int) -> int:
        attend_ms = self.attend(now)
        if self.read_if_due(now):
            return 0  # `now` is as old as read() was slow.
        if self.readings.ram.count and not self.sleeps and since(now, self._save_due) >= 0:
            self._save_due = after(now, self.save_if_old(0))
        wait = min(self.send(now), attend_ms)
        return min(wait, max(_SHORTEST_WAIT_MS, -since(now, self.read_due)), self.uplinks.tick(now))

    def send(self, now: int) -> int:
        """Queue the readings and the status that are due. Returns the time until more will be."""
        uplinks = self.uplinks
        can_send = uplinks.route.is_open() and not uplinks.queue
        wait = self.sender.tick(now, can_send)
        if self.faults and can_send and uplinks.queue:
            self.faults.tell(now)
        if self._readings_first is not None and since(now, self._readings_first) >= 0:
            self._readings_first = None
        if self.congested and self._readings_first is not None:
            can_send = False
        is_routine = self.statuses and not self.sleeps
        if is_routine and not uplinks.queue:
            can_send = can_send and not timing.status_shares_frame(self.period_ms, self.congested)
        return min(wait, self.report(now, can_send))

    def send_up(self, message: bytes, now: int) -> None:
        self.uplinks.queue.append((message, now))

    def on_route(self, now: int) -> None:
        # When a host comes, every sensor has news. They must not all start at once.
        self.status_soon(now, self.jitter(self.probe_ms // 2))
        if self.uplinks.route.is_open() != self._had_host:
            self._had_host = not self._had_host
            self.sender.on_host_changed(now)
            if not (self.sleeps or self.board.on_trial):
                self._readings_first = after(now, self.jitter(self.status_ms * 3 // 4))

    def on_ack(self, ack: "dict[str, int]", now: int) -> None:
        self.sender.on_ack(ack, now)

    def close(self) -> None:
        if self.readings.save() and (self.taken or self.board.closed):
            super().close()

    def fill_status(self, fields: "dict[str, Any]") -> bytes:
        self._readings_first = None
        fields["queued"] = max(0, len(self.readings) - self.sender.sent)
        fields["overflow"] = self.readings.overflow & messages.U24_MASK
        if battery := self.config.get("battery"):
            try:
                volts = self.board.hardware.microvolts(battery["pin"]) * battery["divider"] / 1e6
                fields["battery_mv"] = min(max(1, int(1000 * volts)), 0xFFFF)
            except (OSError, ValueError):
                pass  # No such ADC pin. The monitor says that no voltage comes.
        return self.uplinks.fill_status(fields)

    def describe(self) -> "dict[str, Any]":
        state = self.uplinks.describe()
        state.update(queue=len(self.readings), overflow=self.readings.overflow)
        reasons = self.faults.reasons if self.faults else ()
        state["read_error"] = self.read_error or "; ".join(reasons) or None
        return state

    def save_if_old(self, ahead_ms: int) -> int:
        """Move the readings to flash, if they would otherwise wait too long for another chance.

        Returns the time until that is next worth asking.
        """
        age_ms = 10 * (self.clock.now() - self.readings.ram.oldest_time() & messages.TIME_MASK)
        left = SAVE_AFTER_MS - ahead_ms - age_ms
        if left > 0:
            return left
        self.save_readings()
        return SAVE_AFTER_MS

    def save_readings(self) -> None:
        self.readings.save()
        self.sender.start_again()

    def read_at(self, due: int) -> None:
        self.read_due = due

    def attend(self, now: int) -> int:
        return self.attendant.attend(now) if self.attendant else timing.NOTHING_DUE_MS

    def read_if_due(self, now: int) -> bool:
        late, just_read, self._just_read = since(now, self.read_due), self._just_read, False
        if late < 0 or (self.attendant and not self.attendant.is_ready):
            return False
        if just_read:
            self.read_due = after(now, _BETWEEN_READS_MS)
            return False
        # A slow read() would spoil an exchange under way, and with it a failover.
        if self._read_is_slow and late < 2 * _BETWEEN_READS_MS and self.is_exchanging():
            return False
        self.read_due = after(now if late >= self.period_ms else self.read_due, self.period_ms)
        self._just_read = True
        self._take_reading(now)
        self.read_due = self.read_guard.postponed(self.read_due, now)
        return True

    def is_exchanging(self) -> bool:
        return any(link.exchange == WAITING for link in self.uplinks.links)

    def _take_reading(self, now: int) -> None:
        began = self.clock.now()
        try:
            result = self.read_guard.measure()
        except (Exception, SystemExit) as raised:  # All but Ctrl-C, which must reach the REPL.
            result = raised
        ended = self.clock.now()
        self._read_is_slow = 10 * (ended - began) > _SLOW_READ_MS
        if self.attendant:
            self.attendant.after_reading()
        record = pack_record(ended, self._values_in(result, now))
        self.taken += 1
        if not self.readings.ram.count:
            self._save_due = after(now, SAVE_AFTER_MS)
        self.sender.on_reading(self.readings.add(record), now)

    def _values_in(self, result: object, now: int) -> "list[object]":
        names: list[str] = self.config.get("values", [])
        if names and isinstance(result, dict):
            values, has_strays = [result.get(name) for name in names], len(result) > len(names)
        else:
            values, has_strays = [result] + [None] * (len(names) - 1), False
        if not self.faults and (has_strays or not all(map(is_number, values))):
            from iwsn_node.faults import Faults

            self.faults = Faults(self)
        error = self.faults.explain(result, values, names) if self.faults else ""
        if bool(error) != bool(self.read_error):
            self.news(now)
        self.read_error = error
        return values
