"""Which of a sensor's readings go to the host, and when.

Each goes once, and only some ask for a confirmation, which covers all before it. If that is late,
or the host finds one missing, the sensor starts again from its oldest. A backlog goes one message
at a time, at the pace that the host sets, and each new reading is sent ahead of it as well.
"""

import struct

from iwsn_node import messages, wire
from iwsn_node.messages import TIME_MASK
from iwsn_node.timing import after, packing_ms, since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from iwsn_node.clock import Clock
    from iwsn_node.node import Node
    from iwsn_node.readings import Readings, Run
    from iwsn_node.uplinks import Uplinks

ASK_EVERY_MS = 4000
CROWDED_ASK_EVERY_MS = 120_000
_RESEND_MS = 1000
_RESEND_PER_HOP_MS = 250
_MAX_DOUBLINGS = 3
_PACKING_ROUND_TRIPS = 50
_MOST_PACKING_MS = 3000
# Until the host has answered, so that a whole network's first messages fit its serial line.
_CAUTIOUS_RECORDS = 4
# In a crowded network, so many that wait for their turn are not worth overtaking.
_FEW_RECORDS = 15
# In hundredths of a second: the age at which a clock that is 2% off is a second wrong.
_ROUGH_AGE = 5000


class Sender:
    sent = 0  # readings from the oldest on
    fresh = False  # a reading has been taken, and has not been sent
    awaiting = False  # a confirmation, until `overdue`
    paced = False  # and nothing more goes until it comes
    cautious = True
    resends = 0
    rewound = 0  # the last message from before it started again
    # The last two messages that asked: their counters, and when they were made.
    asked = asked_at = asked_before = asked_before_at = 0

    def __init__(
        self, node: "Node", uplinks: "Uplinks", readings: "Readings", clock: "Clock", now: int
    ) -> None:
        self._node = node
        self._uplinks = uplinks
        self._readings = readings
        self._clock = clock
        self.due = self.overdue = now
        # For so long a confirmation may wait in the head, for a ride on an answer.
        self.patience_ms = messages.OFTEN_MS if node.period_ms <= messages.OFTEN_MS else 0

    def start_again(self) -> None:
        self.sent = 0
        self.awaiting = self.paced = False
        self.rewound = self._node.host_session.counter

    def on_reading(self, moved: bool, now: int) -> None:
        self.fresh = True
        if moved or not (self._node.host_session.runs_ahead or self.paced or self.resends):
            self.start_again()
        if len(self._readings) == 1 and self.cautious and not self._node.congested:
            self.due = now

    def on_ack(self, ack: "dict[str, int]", now: int) -> bool:
        """Returns whether it was news."""
        counter = ack["counter"]
        if "time" in ack and counter in (self.asked, self.asked_before):
            at = self.asked_at if counter == self.asked else self.asked_before_at
            self._clock.set(at, ack["time"])
        dropped = self._readings.confirm(ack["boot"], ack["wanted"])
        self.sent = max(0, self.sent - dropped)
        if ack["again"] and counter > self.rewound:
            self.start_again()
        elif not dropped and not (self.awaiting and counter == self.asked):
            return False
        elif counter >= self.asked or not self.sent:
            self.awaiting = self.paced = False
        else:
            self.overdue = after(now, self._timeout_ms())
        self.resends, self.cautious = 0, False
        if ack["pause"] or not self.sent:
            self.due = after(now, messages.PAUSE_MS * ack["pause"])
        return True

    def has_more(self) -> bool:
        """Whether readings are ready to go, at `due`."""
        run = self._readings.oldest()
        return not self.paced and run.count > self.sent and not self._too_rough(run)

    def tick(self, now: int, can_send: bool) -> int:
        if self.awaiting and since(now, self.overdue) >= 0:
            self.resends += self.resends < _MAX_DOUBLINGS
            self.cautious = True
            self.start_again()
        left = -since(now, self.due)
        if left <= 0:
            self.due = now  # Left alone for six days, it would seem to lie ahead.
        has_more = self.has_more()
        if can_send and has_more and left <= 0:
            self._send_in_order(now)
        elif can_send and self.fresh and self._is_behind() and self._node.host_session.runs_ahead:
            self._send_ahead(now)
        wait = left if has_more and left > 0 else 60000
        return min(wait, -since(now, self.overdue)) if self.awaiting else wait

    def _is_behind(self) -> bool:
        readings = self._readings
        few = _FEW_RECORDS if self._node.congested else 0
        return len(readings) - self.sent > few or self._too_rough(readings.oldest())

    def _too_rough(self, run: "Run") -> bool:
        """A sleeper's old readings wait until it knows how fast its clock is."""
        clock = self._clock
        if clock.rated or run.boot != self._readings.ram.boot or not run.count:
            return False
        return clock.now() - int.from_bytes(run.fetch(0, 1)[:4], "big") > _ROUGH_AGE

    def _send_in_order(self, now: int) -> None:
        node, readings = self._node, self._readings
        run = readings.oldest()
        count = min(
            run.count - self.sent, node.host_session.room_for_records(node.wire.room) // run.size
        )
        count = min(count, _CAUTIOUS_RECORDS) if self.cautious else count
        behind = len(readings) - self.sent - count
        # Flash is read no further until the host has what is left of the file.
        ask = behind or run is not readings.ram or self._should_ask()
        flags = (0 if self.sent else messages.OLDEST) | (messages.ASKING if ask else 0)
        self._send(run, self.sent, count, behind, flags, now)
        self.sent += count
        self.paced = bool(behind)
        self.fresh = self.fresh and self.paced
        link = self._uplinks.current
        if link and node.congested and not node.sleeps:
            # The slower the answers, the fuller the channel, and the more readings share a frame.
            self.due = after(now, min(_PACKING_ROUND_TRIPS * link.round_trip_ms, _MOST_PACKING_MS))

    def _should_ask(self) -> bool:
        node, readings = self._node, self._readings
        if self.cautious or not (node.host_session.runs_ahead and self._clock.rated):
            return True
        quiet = 10 * (self._clock.now() - self.asked_at & TIME_MASK) + node.period_ms // 2
        patience = CROWDED_ASK_EVERY_MS if node.congested else ASK_EVERY_MS
        return quiet >= patience or 2 * len(readings) >= readings.capacity

    def _send_ahead(self, now: int) -> None:
        ram, self.fresh = self._readings.ram, False
        if ram.count:
            flags = messages.AHEAD | (0 if self._clock.rated else messages.ASKING)
            self._send(ram, ram.count - 1, 1, 0, flags, now)

    def _send(self, run: "Run", skip: int, count: int, behind: int, flags: int, now: int) -> None:
        node, clock = self._node, self._clock
        moment = clock.now()
        records = bytearray(run.fetch(skip, count))
        earlier = run.boot != self._readings.ram.boot
        dated = earlier and run.dating.known
        for start in range(0, len(records), run.size):
            taken = struct.unpack_from(">I", records, start)[0]
            if dated:
                time = run.dating.date(taken)
            elif not earlier:
                time = clock.true_span(moment - taken & TIME_MASK)
            else:  # No host was heard in that boot. It is as if the power had been off for no time.
                later = behind - self._readings.ram.count + count - start // run.size
                time = moment + later * node.period_ms // 10
            struct.pack_into(">I", records, start, time & TIME_MASK)
        rough = not (dated and run.dating.rated if earlier else clock.rated)
        flags |= (messages.DATED if dated else 0) | (messages.ROUGH if rough else 0)
        flags |= messages.WHOLE if run.whole else 0
        link = self._uplinks.current
        detoured = link and (link.detours or link.role == wire.STRAY)
        fields = {
            "flags": flags,
            "seq": run.seq + skip & messages.U24_MASK,
            "values": run.values | (messages.DETOURED if detoured else 0),
            "boot": run.boot,
            "behind": min(behind, 0xFFFF),
        }
        node.send_up(node.host_session.readings(fields, bytes(records)), now)
        if flags & messages.ASKING:
            self.asked_before, self.asked_before_at = self.asked, self.asked_at
            self.asked, self.asked_at = node.host_session.counter, moment
            if not self.awaiting:
                self.awaiting, self.overdue = True, after(now, self._timeout_ms())

    def _timeout_ms(self) -> int:
        link = self._uplinks.current
        hops = link.hops if link else 0
        wait = _RESEND_MS + hops * _RESEND_PER_HOP_MS
        if self._node.congested:
            wait = 3 * wait + hops * packing_ms(self._node.probe_ms)
        wait <<= self.resends
        return wait + self._node.jitter(wait // 2) + self.patience_ms
