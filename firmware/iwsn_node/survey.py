"""One round of a survey: some nodes send numbered broadcasts in turn, and all count what they hear.

A broadcast is never repeated, so a collision would pass for a bad link. The nodes therefore share a
clock, and all hold their own traffic back for the first part of each cycle. Every frame bears its
sender's clock and can only come late, so whoever hears a later time than its own takes that.

A round may measure another channel. The nodes then go there for that first part of each cycle, in
which they have no traffic anyway, and their own clocks bring them back.
"""

from iwsn_node import wire
from iwsn_node.layout import Layout
from iwsn_node.timing import after, since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from iwsn_node.node import Node

# A request is one of these, and the round's token. A node outside that round answers nothing.
JOIN = 0  # with PART, and perhaps SWEEP. A node answers nothing if it has to restart first.
GO = 1  # with CLOCK, and answered with LEFT
TELL = 2  # with PAGE. Answered with SENT, and a HEARD for each slot that has anything to say.
STAY = 3
END = 4  # answered with RESTARTING, or with nothing
RESTARTING = b"R"
PART = Layout("slots:B slot:B turn_ms:H")  # The number of slots is a prime.
# A node that knows of sweeps repeats this in its answer, after the token.
SWEEP = Layout("channel:B passes:B")
CLOCK = Layout("ms:I")
LEFT = Layout("ms:I")
PAGE = Layout("first:B most:B")
SENT = Layout("frames:B")
# While a slow read() keeps a node from its radio, the frames that may not have fitted are excused.
HEARD = Layout("slot:B frames:B excused:B rssi:b")
MOST_SLOTS = 127
NO_SLOT = 0xFF
# Without a request for so long, a node leaves the survey, and a sleeper sleeps again.
LEASE_MS = 180_000

PASSES = 15  # unless SWEEP says otherwise
BURST = 4  # frames in a turn
# A cycle is one turn for exchanges to end, the senders' turns, one for any sender that has missed
# its own, and then the network's own time.
_TURNS_PER_CYCLE = 8
_LATE_TURN = 9
_CYCLE = 20
_WARM_UP_CYCLES = 4
_SPARE_CYCLES = 2  # for senders that have missed a turn
# As long as a frame with one reading, since longer frames are lost more often.
PAYLOAD = Layout("clock:I padding:37s")
# To spread the clock, a node tells it so often, unless it hears enough others do so.
_TELLINGS = 2
_ENOUGH_TELLERS = 6
# The frames of so many turns fit in the radio's buffer.
_BUFFERED_TURNS = 6
# ESP-NOW keeps a record of every radio that it has heard, and only a restart frees those.
_MOST_GROWTH = 8000
# A parent's children are asked for patience until so long after it was last on another channel.
_PATIENCE_MS = 20_000


def uart_ms(radio: "dict[str, Any]") -> int:
    """How long one of these frames takes between a board and its XBee, with its framing."""
    bits = 10 * (wire.OVERHEAD + PAYLOAD.size + 9)
    return round(1000 * bits / int(radio["baud"])) if radio["kind"] == "xbee" else 0


def round_ms(slots: int, turn_ms: int, passes: int = PASSES) -> int:
    cycles = (passes * slots + _TURNS_PER_CYCLE - 1) // _TURNS_PER_CYCLE
    return (_WARM_UP_CYCLES + cycles + _SPARE_CYCLES) * _CYCLE * turn_ms


class Service:
    _round: "Round | None" = None

    def __init__(self, node: "Node", now: int) -> None:
        self._node = node
        self._free = node.board.hardware.collect()
        self._expires = now

    def handle(self, data: bytes, now: int) -> bytes:
        order, token, sweep = data[0], data[1:5], data[5 + PART.size :]
        if order == END:
            self._expires = now
            self._leave_round(now)
            return b"" if self._node.restart_due is None else RESTARTING
        if order == JOIN and not (self._round and self._round.token == token):
            self._leave_round(now)
            if self._node.restart_due is None:
                part = PART.unpack(data, 5)
                part.update(SWEEP.unpack(sweep) if sweep else {})
                self._round = Round(self._node, token, part, now)
        joined = self._round
        if not joined or joined.token != token:
            return b""
        self._expires = after(now, LEASE_MS)
        if order == GO:
            clock = joined.set_clock(int.from_bytes(data[5:], "big"), now)
            return LEFT.pack(ms=max(0, joined.length_ms - clock))
        if order != TELL:
            return token + sweep
        page = PAGE.unpack(data, 5)
        return joined.tell(page["first"], page["most"])

    def count(self, frame: wire.Frame, rssi: int, now: int) -> None:
        if self._round and frame.token == self._round.token:
            self._round.count(frame, rssi, now)

    def tick(self, now: int) -> int:
        if (left := -since(now, self._expires)) <= 0:
            self._leave_round(now)
            return -1
        return min(left, self._round.tick(now)) if self._round else left

    def _leave_round(self, now: int) -> None:
        if self._round and self._round.other_channel:
            self._round.tune(False)  # Also if it is back: an XBee may have missed that command.
        node, self._round = self._node, None
        node.holding_traffic = False
        if self._free - node.board.hardware.collect() > _MOST_GROWTH:
            node.restart(now)


class Round:
    _start: "int | None" = None
    _passes = 0  # in which this node has sent
    _tellings = _tellers = 0
    _is_away = False  # Its radio is on the other channel.
    # The clock when it last looked at its radio, how many readings it had taken, and the last
    # excused turns.
    _attended = _taken = 0
    _excused_turns = range(0)

    def __init__(self, node: "Node", token: bytes, part: "dict[str, int]", now: int) -> None:
        self._node = node
        self.token = token
        self._slots, self._slot, self._turn_ms = part["slots"], part["slot"], part["turn_ms"]
        self._all_passes = part.get("passes", PASSES)
        self.length_ms = round_ms(self._slots, self._turn_ms, self._all_passes)
        channel = part.get("channel", 0)
        self.other_channel = 0 if channel == node.tuned_to["radio"]["channel"] else channel
        # For each slot.
        self._heard = bytearray(self._slots)
        self._last = bytearray(self._slots)  # number, so that no frame counts twice
        self._excused = bytearray(self._slots)
        self._dbm = [0] * self._slots  # the sum
        # The nodes must not all break their silence at once.
        self._hush_ms = (_LATE_TURN + 1) * self._turn_ms + node.jitter(2 * self._turn_ms)
        if self.other_channel:
            self._hush_ms += self._turn_ms // 2  # for a parent whose clock is behind to come back
            node.announce_writing(_PATIENCE_MS, now)

    def set_clock(self, clock: int, now: int) -> int:
        """Start it, or put it forward. Returns what it then shows."""
        if self._start is None:
            self._tell_at = after(now, self._node.jitter(6 * self._turn_ms))
        if self._start is None or since(now, self._start) < clock:
            self._start = after(now, -clock)
        return since(now, self._start)

    def count(self, frame: wire.Frame, rssi: int, now: int) -> None:
        clock = int.from_bytes(frame.payload[:4], "big") + 2 * uart_ms(self._node.tuned_to["radio"])
        own = self.set_clock(clock, now)
        self._attend(own)
        slot, number = frame.batch, frame.counter
        if slot >= self._slots:
            self._tellers += 1
            if own - clock > self._turn_ms // 3 and own < _WARM_UP_CYCLES * _CYCLE * self._turn_ms:
                # That teller is behind, and may hear none of those that have told the right time.
                self._tellings, self._tellers = _TELLINGS - 1, _ENOUGH_TELLERS - 2
                self._tell_at = after(now, self._node.jitter(6 * self._turn_ms))
        elif number > self._last[slot]:
            self._last[slot] = number
            if self._turn_of(slot, (number - 1) // BURST) not in self._excused_turns:
                self._heard[slot] += 1
                self._dbm[slot] += max(-128, min(rssi, 0))

    def tell(self, first: int, most: int) -> bytes:
        answer = SENT.pack(frames=BURST * self._passes)
        for slot in range(first, self._slots):
            frames, excused = self._heard[slot], self._excused[slot]
            if (frames or excused) and len(answer) < SENT.size + most * HEARD.size:
                rssi = round(self._dbm[slot] / (frames or 1))
                answer += HEARD.pack(slot=slot, frames=frames, excused=excused, rssi=rssi)
        return answer

    def tune(self, away: bool) -> None:
        node, self._is_away = self._node, away
        if not node.board.radio.broken:  # Otherwise its next start is on the working channel.
            channel = self.other_channel if away else node.tuned_to["radio"]["channel"]
            node.board.radio.set_channel(channel)

    def tick(self, now: int) -> int:
        node, turn_ms = self._node, self._turn_ms
        clock = self.length_ms if self._start is None else since(now, self._start)
        if clock >= self.length_ms:
            node.holding_traffic = False
            if self._is_away:
                self.tune(False)
            return LEASE_MS
        self._attend(clock)
        cycle, phase = divmod(clock, _CYCLE * turn_ms)
        node.holding_traffic = cycle >= _WARM_UP_CYCLES and phase < self._hush_ms
        wait = (self._hush_ms - phase - 1) % (_CYCLE * turn_ms) + 1
        if self.other_channel:
            wait = min(wait, self._come_and_go(phase, now))
        if self._tellings < _TELLINGS and self._tellers < _ENOUGH_TELLERS:
            wait = min(wait, self._tell_clock(clock, now))
        if self._slot == NO_SLOT or self._passes == self._all_passes:
            return wait
        cycle, place = divmod(self._turn_of(self._slot, self._passes), _TURNS_PER_CYCLE)
        left = ((_WARM_UP_CYCLES + cycle) * _CYCLE + 1 + place) * turn_ms - clock
        if left <= 0 and self._may_send(-left, phase):
            self._send(self._slot, BURST * self._passes, BURST, clock)
            self._passes += 1
        return min(wait, left if left > 0 else turn_ms // 4)

    def _come_and_go(self, phase: int, now: int) -> int:
        """Be on the other channel for the senders' turns. Returns the time to the next change."""
        leaves, returns = self._turn_ms // 3, (_LATE_TURN + 1) * self._turn_ms
        away = self._node.holding_traffic and leaves <= phase < returns
        if away != self._is_away:
            self.tune(away)
            # Sleepers and older firmware do not know the cycle, but do wait for a slow parent.
            self._node.announce_writing(_PATIENCE_MS, now)
        return ((returns if away else leaves) - phase - 1) % (_CYCLE * self._turn_ms) + 1

    def _may_send(self, late_ms: int, phase: int) -> bool:
        """Only a node that is hardly ever free, for its read(), intrudes on another's turn."""
        turn_ms = self._turn_ms
        if late_ms > _SPARE_CYCLES * _CYCLE * turn_ms:
            return 1 <= phase // turn_ms <= _LATE_TURN
        return 2 * late_ms < turn_ms or 0 <= 2 * (phase - _LATE_TURN * turn_ms) < turn_ms

    def _tell_clock(self, clock: int, now: int) -> int:
        if since(now, self._tell_at) >= 0:
            self._send(NO_SLOT, 0, 1, clock)
            self._tellings += 1
            self._tell_at = after(now, self._node.jitter(2 * _CYCLE * self._turn_ms))
        return -since(now, self._tell_at)

    def _send(self, slot: int, before: int, count: int, clock: int) -> None:
        node, end = self._node, wire.End(wire.EVERYONE, self.token)
        end.sent, payload = before, PAYLOAD.pack(clock=clock, padding=b"")
        for _ in range(count):
            frame = node.wire.seal(wire.BEACON | wire.COUNT, end, slot, 0, payload)
            node.frames.append((wire.EVERYONE, None, frame))

    def _turn_of(self, slot: int, in_pass: int) -> int:
        """Each pass has another order, so that no one disturbance hits a sender again and again."""
        slots = self._slots
        return in_pass * slots + (slot * (in_pass % (slots - 1) + 1) + in_pass * in_pass) % slots

    def _turns_by(self, clock: int) -> int:
        cycle, place = divmod(clock // self._turn_ms, _CYCLE)
        turns = (cycle - _WARM_UP_CYCLES) * _TURNS_PER_CYCLE + min(place, _TURNS_PER_CYCLE)
        return max(0, min(turns, self._all_passes * self._slots))

    def _attend(self, clock: int) -> None:
        """Excuse the turns since the last call, if they went to read() or to the wrong channel."""
        first, self._attended = self._turns_by(self._attended), clock
        taken, self._taken = self._taken, getattr(self._node, "taken", 0)
        if self._is_away or not self.other_channel:
            if taken == self._taken:
                return
            first += _BUFFERED_TURNS
        turns = range(first, self._turns_by(clock))
        if turns:
            self._excused_turns = turns
            for in_pass in range(turns[0] // self._slots, turns[-1] // self._slots + 1):
                for slot in range(self._slots):
                    self._excused[slot] += BURST * (self._turn_of(slot, in_pass) in turns)
