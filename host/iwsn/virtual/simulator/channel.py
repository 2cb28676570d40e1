"""What the radios do by themselves: listen before sending, collide, acknowledge and try again."""

import math
import random
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from iwsn.parts.radios import RADIOS
from iwsn.virtual.air import Air, Reception
from iwsn.virtual.simulator.agenda import Agenda

# Called with the sender, the receiver and the frame, for each frame that a radio takes in.
Tap = Callable[[str, str, bytes], None]


@dataclass(slots=True)
class Outgoing:
    """A frame that a radio has yet to get across."""

    data: bytes
    address: int  # of the node that it is meant for
    broadcast: bool
    target: "Transceiver | None"  # of a unicast, if there is such a board
    ready_at: float
    tries: int = 0
    refusals: int = 0
    delivered: bool = False  # the receiver drops a repeat whose ACK was lost


class Transceiver:
    """A radio, as the channel sees it."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.frequency = 0
        self.hearers: dict[str, Reception] = {}  # on that frequency
        self.on_at = self.off_at = math.inf
        self.outbox: deque[Outgoing] = deque()
        self.errors = 0

    def arrive(self, frame: Outgoing, sender: "Transceiver", rssi: int, late_ms: float) -> None:
        raise NotImplementedError


@dataclass(slots=True)
class _Burst:
    """Energy on the air: a frame, or an acknowledgement."""

    sender: Transceiver
    starts: float
    ends: float
    reserved_until: float  # a unicast frame keeps those who hear it quiet for its ACK
    rivals: list[Transceiver]  # who else sent meanwhile


class Channel:
    """The one radio channel that all simulated boards share."""

    def __init__(self, agenda: Agenda, air: Air, kind: str, rng: random.Random) -> None:
        self.air = air
        self.radios: dict[str, Transceiver] = {}
        # A radio by its MAC, or by its short address if it is an XBee.
        self.directory: dict[bytes | int, Transceiver] = {}
        self.loss = self.delay_ms = 0.0
        self.apart: frozenset[str] = frozenset()
        self.cut: set[tuple[str, str]] = set()
        self.taps: list[Tap] = []
        self.frames_sent = self.collisions = 0
        self.airtime_ms = 0.0  # of every try, with mean back-off and ACK
        self._agenda = agenda
        self._random = rng.random
        self._timing = RADIOS[kind].timing
        self._capture_db = RADIOS[kind].capture_db
        self._bursts: list[_Burst] = []

    def send(self, radio: Transceiver, frame: Outgoing) -> None:
        radio.outbox.append(frame)
        if len(radio.outbox) == 1:
            self._back_off(radio, frame, frame.ready_at)

    def _back_off(self, radio: Transceiver, frame: Outgoing, from_ms: float) -> None:
        timing = self._timing
        doublings = frame.tries if timing.busy_limit is None else frame.refusals
        slots = int(self._random() * min(timing.first_window << doublings, timing.last_window))
        self._agenda.at(
            from_ms + timing.listen_ms + slots * timing.slot_ms, self._try, radio, frame
        )

    def _try(self, radio: Transceiver, frame: Outgoing) -> None:
        now, timing = self._agenda.ms, self._timing
        if not radio.outbox or radio.outbox[0] is not frame:
            return  # The board has lost power since.
        if now >= radio.off_at:
            self._next(radio, now)
            return
        self.air.advance(now / 1000)
        self._bursts = [burst for burst in self._bursts if burst.reserved_until > now]
        busy_until = now
        for burst in self._bursts:
            other = burst.sender
            if other is radio or (
                burst.starts <= now - timing.slot_ms and self._hears(other, radio)
            ):
                busy_until = max(busy_until, burst.reserved_until)
        if busy_until > now:
            self._defer(radio, frame, busy_until)
            return
        ends = now + timing.frame_ms(len(frame.data))
        burst = self._emit(radio, ends, 0 if frame.broadcast else timing.acknowledgement_ms)
        if not frame.tries:
            self.frames_sent += 1
        self.airtime_ms += timing.exchange_ms(len(frame.data))
        frame.tries += 1
        frame.refusals = 0
        self._agenda.at(ends, self._finish, radio, frame, burst)

    def _defer(self, radio: Transceiver, frame: Outgoing, busy_until: float) -> None:
        frame.refusals += 1
        if self._timing.busy_limit is None:
            self._back_off(radio, frame, busy_until)
        elif frame.refusals < self._timing.busy_limit:
            self._back_off(radio, frame, self._agenda.ms)
        else:
            radio.errors += 1
            self._next(radio, self._agenda.ms)

    def _emit(self, radio: Transceiver, ends: float, reserve_ms: float) -> _Burst:
        now = self._agenda.ms
        burst = _Burst(radio, now, ends, ends + reserve_ms, [])
        for other in self._bursts:
            if other.ends > now:
                other.rivals.append(radio)
                burst.rivals.append(other.sender)
        self._bursts.append(burst)
        return burst

    def _finish(self, radio: Transceiver, frame: Outgoing, burst: _Burst) -> None:
        if not radio.outbox or radio.outbox[0] is not frame:
            return
        target, done = frame.target, burst.reserved_until
        if frame.broadcast:
            for name in radio.hearers:
                if reception := self._catches(self.radios[name], burst):
                    self._hand_over(frame, radio, self.radios[name], reception)
        elif target and (reception := self._catches(target, burst)):
            if not frame.delivered:
                frame.delivered = True
                self._hand_over(frame, radio, target, reception)
            self._emit(target, done, 0)
            back = self._hears(target, radio)
            if back and self._random() < back.delivery:
                frame.tries = self._timing.tries
        if frame.broadcast or frame.tries >= self._timing.tries:
            self._next(radio, done)
        else:
            self._back_off(radio, frame, done)

    def _next(self, radio: Transceiver, from_ms: float) -> None:
        radio.outbox.popleft()
        if radio.outbox:
            self._back_off(radio, radio.outbox[0], max(from_ms, radio.outbox[0].ready_at))

    def _hears(self, sender: Transceiver, listener: Transceiver) -> Reception | None:
        reception = sender.hearers.get(listener.name)
        if reception is None or sender.frequency != listener.frequency:
            return None
        if self.air.below_full_power_db:
            reception = self.air.weakened(sender.name, reception)
        if self.apart and (sender.name in self.apart) != (listener.name in self.apart):
            return None
        return None if self.cut and (sender.name, listener.name) in self.cut else reception

    def _catches(self, listener: Transceiver, burst: _Burst) -> Reception | None:
        reception = self._hears(burst.sender, listener)
        if not (reception and listener.on_at <= burst.starts and burst.ends < listener.off_at):
            return None
        for rival in burst.rivals:
            noise = self._hears(rival, listener)
            if rival is listener or (noise and noise.rssi > reception.rssi - self._capture_db):
                self.collisions += 1
                return None
        return reception if self._random() < reception.delivery else None

    def _hand_over(
        self, frame: Outgoing, sender: Transceiver, receiver: Transceiver, reception: Reception
    ) -> None:
        if self.loss and self._random() < self.loss:
            return
        for tap in self.taps:
            tap(sender.name, receiver.name, frame.data)
        late_ms = self.delay_ms and 2 * self.delay_ms * self._random()
        receiver.arrive(frame, sender, reception.rssi, late_ms)
