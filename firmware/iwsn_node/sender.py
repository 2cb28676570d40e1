"""Which of a sensor's readings go to the host, and when.

Each goes once, and only some ask for an ack, which covers all before it. If that is late, or the
host finds one missing, the sensor starts again from its oldest. A backlog goes one message at a
time, at the pace that the host sets, and each new reading is sent ahead of it as well.
"""

import struct

from iwsn_node import messages, timing, wire
from iwsn_node.messages import TIME_MASK
from iwsn_node.timing import NOTHING_DUE_MS, after, since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from iwsn_node.readings import Run
    from iwsn_node.sensor import Sensor

# The sender's states. docs/internals/firmware.md draws them.
IDLE = 0  # No ack is awaited.
AWAITING_ACK = 1  # One is awaited, and new readings go meanwhile.
DRAINING_BACKLOG = 2  # One is awaited, and nothing more goes in order until it comes.

# The wait for an ack doubles each time that it is in vain, up to so many times.
_MOST_DOUBLINGS = 3
# Until the host has answered, a message has at most so many readings. A whole network's first
# messages then fit its serial line.
_CAUTIOUS_RECORDS = 4
# Under congestion, a new reading does not overtake so few that wait for their turn.
_FEW_RECORDS = 15


class Sender:
    """Others may read its public attributes, and only it changes them."""

    KEPT = (
        "state:B sent:i cautious:B resends:B due:i _overdue:i _has_new:B _rewound:i "
        "_asked:i _asked_at:I _asked_before:i _asked_before_at:I"
    )

    state = IDLE
    sent = 0  # So many readings have gone, from the oldest on.
    cautious = True  # The host has yet to answer on this route, or has missed an ack.
    resends = 0
    _has_new = False  # The newest reading has not been sent.
    _rewound = 0  # This was the last message's counter when it started again.
    # These are the last two messages that asked for an ack: their counters, and their times.
    _asked = _asked_at = _asked_before = _asked_before_at = 0

    def __init__(self, node: "Sensor", now: int) -> None:
        self._node = node
        self.due = now  # The next message in order may go then.
        self._overdue = now  # An awaited ack is given up then.

    def start_again(self) -> None:
        """Count every reading that has no ack as unsent."""
        self.state, self.sent = IDLE, 0
        self._rewound = self._node.host_session.counter

    def on_host_changed(self, now: int) -> None:
        """The route has come to lead to a host, or has ceased to."""
        node = self._node
        self.start_again()
        self.cautious, self.resends, self._has_new = True, 0, False
        spread_ms = timing.first_readings_spread_ms(node.probe_ms, node.congested)
        self.due = after(now, node.jitter(spread_ms))

    def send_at_once(self, now: int) -> None:
        """A sleeper cannot wait for its turn. If no reading may go in order, its newest goes."""
        self.due = now
        self._has_new = self.cautious and not self.has_more()

    def on_reading(self, others_moved: bool, now: int) -> None:
        node, self._has_new = self._node, True
        goes_on = node.host_session.runs_ahead or self.state == DRAINING_BACKLOG or self.resends
        if others_moved or not goes_on:
            self.start_again()
        if len(node.readings) == 1 and self.cautious and not node.congested:
            self.due = now

    def on_ack(self, ack: "dict[str, int]", now: int) -> bool:
        """Returns whether it was news."""
        node, counter = self._node, ack["counter"]
        if "time" in ack and counter in (self._asked, self._asked_before):
            made_at = self._asked_at if counter == self._asked else self._asked_before_at
            node.clock.set(made_at, ack["time"])
        dropped = node.readings.confirm(ack["boot"], ack["wanted"])
        self.sent = max(0, self.sent - dropped)
        was_awaited = self.state != IDLE and counter == self._asked
        if ack["again"] and counter > self._rewound:
            self.start_again()
        elif not dropped and not was_awaited:
            return False
        elif counter >= self._asked or not self.sent:
            self.state = IDLE
        else:
            self._overdue = after(now, self._timeout_ms())
        self.resends, self.cautious = 0, False
        if ack["pause"] or not self.sent:
            self.due = after(now, messages.PAUSE_MS * ack["pause"])
        return True

    def has_more(self) -> bool:
        """Whether readings are ready to go in order, at `due`."""
        if self._node.readings.is_counting():
            return False
        run = self._node.readings.oldest()
        return self.state != DRAINING_BACKLOG and run.count > self.sent and not self._must_wait(run)

    def tick(self, now: int, can_send: bool) -> int:
        if self.state != IDLE and since(now, self._overdue) >= 0:
            self.resends = min(self.resends + 1, _MOST_DOUBLINGS)
            self.cautious = True
            self.start_again()
        left = -since(now, self.due)
        if left <= 0:
            self.due = now  # Left alone for six days, it would seem to lie ahead.
        has_more = self.has_more()
        if can_send and has_more and left <= 0:
            self._send_in_order(now)
        elif can_send and self._has_new and self._may_overtake():
            self._send_ahead(now)
        wait = left if has_more and left > 0 else NOTHING_DUE_MS
        return wait if self.state == IDLE else min(wait, -since(now, self._overdue))

    def _may_overtake(self) -> bool:
        node = self._node
        if node.readings.is_counting():
            return node.host_session.runs_ahead
        few = _FEW_RECORDS if node.congested else 0
        is_behind = len(node.readings) - self.sent > few or self._must_wait(node.readings.oldest())
        return is_behind and node.host_session.runs_ahead

    def _must_wait(self, run: "Run") -> bool:
        """A sleeper's old readings wait until it knows how fast its clock is."""
        clock, boot = self._node.clock, self._node.board.boots
        return not clock.rated and clock.is_unsure_of(run, boot)  # type: ignore[attr-defined]

    def _send_in_order(self, now: int) -> None:
        node = self._node
        readings, link = node.readings, node.uplinks.route.link
        run = readings.oldest()
        room = node.host_session.room_for_records(node.wire.room)
        fitting = max(1, (room - len(self._origin(run, self.sent))) // run.size)
        count = min(run.count - self.sent, fitting, _CAUTIOUS_RECORDS if self.cautious else fitting)
        behind = len(readings) - self.sent - count
        flags = 0 if self.sent else messages.OLDEST
        # Flash is read no further until the host has what is left of the file.
        if behind or run is not readings.ram or self._should_ask():
            flags |= messages.ASKING
        self._send(run, self.sent, count, behind, flags, now)
        self.sent += count
        if behind:
            self.state = DRAINING_BACKLOG
        else:
            self._has_new = False
        if link and node.congested and not node.sleeps:
            self.due = after(now, timing.sensor_packing_ms(link.round_trip_ms))

    def _should_ask(self) -> bool:
        node = self._node
        if self.cautious or not (node.host_session.runs_ahead and node.clock.rated):
            return True
        unasked_ms = 10 * (node.clock.now() - self._asked_at & TIME_MASK)
        is_time = unasked_ms + node.period_ms // 2 >= timing.ask_interval_ms(node.congested)
        return is_time or 2 * len(node.readings) >= node.readings.capacity

    def _send_ahead(self, now: int) -> None:
        node, self._has_new = self._node, False
        ram = node.readings.ram
        if ram.count:
            flags = messages.AHEAD | (0 if node.clock.rated else messages.ASKING)
            self._send(ram, ram.count - 1, 1, 0, flags, now)

    def _send(self, run: "Run", skip: int, count: int, behind: int, flags: int, now: int) -> None:
        node = self._node
        made_at, link = node.clock.now(), node.uplinks.route.link
        records = bytearray(run.fetch(skip, count))
        flags |= self._put_times(run, records, behind + count, made_at)
        is_detoured = link and (link.detours or link.role == wire.STRAY)
        origin = self._origin(run, skip)
        has_room = len(records + origin) <= node.host_session.room_for_records(node.wire.room)
        fields = {
            "origin": origin if has_room else b"",
            "flags": flags | (messages.WHOLE if run.whole else 0),
            "seq": run.seq + skip & messages.U24_MASK,
            "values": run.values | (messages.DETOURED if is_detoured else 0),
            "boot": run.boot,
            "behind": min(behind, 0xFFFF),
        }
        node.send_up(node.host_session.readings(fields, bytes(records)), now)
        if flags & messages.ASKING:
            self._asked_before, self._asked_before_at = self._asked, self._asked_at
            self._asked, self._asked_at = node.host_session.counter, made_at
            if node.sleeps:
                node.clock.note_ask(made_at)  # type: ignore[attr-defined]
            if self.state == IDLE:
                self.state, self._overdue = AWAITING_ACK, after(now, self._timeout_ms())

    def _origin(self, run: "Run", skip: int) -> bytes:
        """What the host needs to tell this boot from any other, and to know when it began."""
        is_first = not (run.seq or skip)
        if not is_first and run.boot == self._node.readings.ram.boot:
            return b""
        uptime = run.oldest_time() if is_first else messages.UNKNOWN_UPTIME
        return messages.ORIGIN.pack(tag=run.tag, uptime=min(uptime, messages.UNKNOWN_UPTIME))

    def _put_times(self, run: "Run", records: bytearray, unsent: int, made_at: int) -> int:
        """Turn the sensor's own times into ages or dates. Returns the flags that say which."""
        node = self._node
        clock, ram = node.clock, node.readings.ram
        for start in range(0, len(records), run.size):
            taken = struct.unpack_from(">I", records, start)[0]
            if run.boot == ram.boot:
                time = clock.age(taken, made_at)
            elif run.dating.known:
                time = run.dating.date(taken)
            else:  # No host was heard in that boot. It is as if the power had been off for no time.
                periods = unsent - ram.count - start // run.size
                time = made_at + periods * node.period_ms // 10
            struct.pack_into(">I", records, start, time & TIME_MASK)
        if run.boot == ram.boot:
            return 0 if clock.rated else messages.ROUGH
        if not run.dating.known:
            return messages.ROUGH
        return messages.DATED | (0 if run.dating.rated else messages.ROUGH)

    def _timeout_ms(self) -> int:
        node = self._node
        link = node.uplinks.route.link
        wait = timing.ack_timeout_ms(link.hops if link else 0, node.probe_ms, node.congested)
        wait <<= self.resends
        return wait + node.jitter(wait // 2) + timing.ack_ride_ms(node.period_ms, node.contact_ms)
