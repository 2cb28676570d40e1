"""Leading a network through one round of a survey. `iwsn_node.survey` is the nodes' side."""

import contextlib
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field

from iwsn.errors import IwsnError
from iwsn.monitor.source import Network
from iwsn.operations.calls import Ask, NoAnswerError, Task, run_tasks
from iwsn.operations.survey.result import Count
from iwsn.protocol.room import answer_room
from iwsn.site.network import NetworkSettings
from iwsn.text import counted, listing
from iwsn_node import messages
from iwsn_node import survey as service

Progress = Callable[[str, float], None]

OLD_FIRMWARE = "its firmware cannot sweep until iwsn update has run"
# With less of a full round's 60 frames, a link that delivers 70% could pass for one of 90%.
_LEAST_SHARE_OF_FRAMES = 0.4
# From 7, so that even a few nodes spread their frames over some seconds.
_PRIMES = [n for n in range(7, service.MOST_SLOTS + 1) if all(n % d for d in range(2, n))]
# For a burst, a tick of its sender's board, and what the clocks of neighbours differ by.
_TURN_MS = 45
# On another channel each turn is so much longer, since the first one starts with the move there.
_MOVING_MS = 15
_RENEW_S = service.LEASE_MS / 3000
_LOOK_S = 0.25
_RESTART_S = 3.0
# A node that restarts between rounds, to get its heap back, raises no alarm for so long.
RETURN_S = 30


@dataclass(frozen=True)
class Schedule:
    """What all nodes are told of a round. In each of the `passes`, every sender has one turn."""

    channel: int
    passes: int
    slots: int
    turn_ms: int

    @classmethod
    def of(cls, settings: NetworkSettings, senders: int, channel: int, passes: int) -> "Schedule":
        is_away = channel != settings.radio_channel
        uart_ms = service.uart_ms({"kind": settings.radio, "baud": settings.baud})
        turn_ms = _TURN_MS + (service.BURST - 1) * uart_ms + (_MOVING_MS if is_away else 0)
        slots = next(prime for prime in _PRIMES if prime >= senders)
        return cls(channel, passes, slots, turn_ms)

    @property
    def seconds(self) -> float:
        return service.round_ms(self.slots, self.turn_ms, self.passes) / 1000


@dataclass
class _Tally:
    """What one node says of a round."""

    sent: int = 0
    heard: dict[int, dict[str, int]] = field(default_factory=dict)  # by slot


class Round:
    """All `nodes` listen, and the `senders` among them send.

    Firmware from before the sweeps knows only full rounds on the working channel. It is left out of
    all rounds of a sweep, since a table's node with no rows on a channel counts as unheard there.
    """

    def __init__(
        self,
        network: Network,
        nodes: list[str],
        senders: list[str],
        schedule: Schedule,
        *,
        is_of_a_sweep: bool,
    ) -> None:
        self._network, self._schedule = network, schedule
        self._is_of_a_sweep = is_of_a_sweep
        self._token = secrets.token_bytes(4)
        self._slots = {node: slot for slot, node in enumerate(senders)}
        self._most = (answer_room(network.view.plan) - service.SENT.size) // service.HEARD.size
        # Those that the others are waiting for, at each stage.
        self._joining, self._sending, self._telling = set(nodes), set(nodes), set(nodes)
        self._nodes = nodes
        self._began: float | None = None
        self._ends = 0.0
        self._tallies: dict[str, _Tally] = {}

    def run(self, progress: Progress) -> dict[str, str]:
        """Returns those that dropped out, and why."""
        tasks = {node: self._take_part(node) for node in self._nodes}
        results = run_tasks(self._network, tasks, after_poll=lambda: progress(*self._progress()))
        return {node: str(error) for node, error in results.items() if error}

    def counts(self) -> dict[tuple[str, str], Count]:
        """By sender and listener, wherever anything arrived."""
        senders = {slot: node for node, slot in self._slots.items() if node in self._tallies}
        counts = {}
        for listener, tally in self._tallies.items():
            for slot, heard in tally.heard.items():
                if heard["frames"] and (sender := senders.get(slot)):
                    chances = max(self._tallies[sender].sent - heard["excused"], heard["frames"])
                    counts[sender, listener] = Count(chances, heard["frames"], heard["rssi"])
        return counts

    def _is_measuring(self) -> bool:
        return bool(self._sending) or self._network.now < self._ends

    def _progress(self) -> tuple[str, float]:
        if self._joining:
            return f"waiting for {listing(sorted(self._joining), 3)} to join.", 0
        if self._is_measuring():
            length = self._schedule.seconds
            done = 1 - (self._ends - self._network.now) / length if self._ends else 0
            return f"measuring for {length:.0f} s.", 0.9 * min(done, 1)
        return f"collecting from {counted(len(self._telling), 'node')}.", 0.9

    def _take_part(self, node: str) -> Task[None]:
        try:
            yield from self._join(node)
            self._joining.remove(node)
            yield from self._stay(node, lambda: bool(self._joining))
            answer = yield from self._ask(node, service.GO, self._clock)
            ends = self._network.now + service.LEFT.unpack(answer)["ms"] / 1000
            self._ends = max(self._ends, ends)
            self._sending.remove(node)
            yield from self._stay(node, self._is_measuring)
            self._tallies[node] = yield from self._collect(node)
            self._telling.remove(node)
            yield from self._stay(node, lambda: bool(self._telling))
        except NoAnswerError:
            raise IwsnError("stopped answering") from None
        finally:
            for stage in (self._joining, self._sending, self._telling):
                stage.discard(node)

    def _join(self, node: str) -> Task[None]:
        schedule, slot = self._schedule, self._slots.get(node, service.NO_SLOT)
        part = service.PART.pack(slots=schedule.slots, slot=slot, turn_ms=schedule.turn_ms)
        sweep = service.SWEEP.pack(channel=schedule.channel, passes=schedule.passes)
        request = bytes([service.JOIN]) + self._token + part + sweep
        while not (answer := (yield Ask(node, messages.SURVEY, request))):
            self._network.excuse([node], RETURN_S)
            yield _RESTART_S
        if answer != self._token + sweep and self._is_of_a_sweep:
            yield Ask(node, messages.SURVEY, bytes([service.END]))
            raise IwsnError(OLD_FIRMWARE)

    def _clock(self) -> bytes:
        """A node that has missed its neighbours' clock would hear nobody on another channel."""
        if self._began is None:
            self._began = self._network.now
        return service.CLOCK.pack(ms=max(0, int(1000 * (self._network.now - self._began))))

    def _ask(self, node: str, order: int, arguments: Callable[[], bytes] = bytes) -> Task[bytes]:
        start = bytes([order]) + self._token
        answer = yield Ask(node, messages.SURVEY, lambda: start + arguments())
        if not answer:
            raise IwsnError("restarted")
        return answer

    def _stay(self, node: str, waiting: Callable[[], bool]) -> Task[None]:
        """Keep the node's lease alive."""
        renewed = self._network.now
        while waiting():
            yield _LOOK_S
            if self._network.now - renewed > _RENEW_S:
                renewed = self._network.now
                with contextlib.suppress(IwsnError):  # The next request will settle its fate.
                    yield from self._ask(node, service.STAY)

    def _collect(self, node: str) -> Task[_Tally]:
        tally, more = _Tally(), True

        def next_page() -> bytes:
            return service.PAGE.pack(first=max(tally.heard, default=-1) + 1, most=self._most)

        while more:
            answer = yield from self._ask(node, service.TELL, next_page)
            tally.sent = service.SENT.unpack(answer)["frames"]
            starts = range(service.SENT.size, len(answer), service.HEARD.size)
            more = len(starts) == self._most
            tally.heard |= {h["slot"]: h for h in (service.HEARD.unpack(answer, s) for s in starts)}
        frames = self._schedule.passes * service.BURST
        excused = max((heard["excused"] for heard in tally.heard.values()), default=0)
        sent = tally.sent if node in self._slots else frames
        if min(frames - excused, sent) < _LEAST_SHARE_OF_FRAMES * frames:
            raise IwsnError("too busy in read()")
        return tally
