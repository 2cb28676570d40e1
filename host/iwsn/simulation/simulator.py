"""The firmware's node code in virtual time, seeded, on one shared channel.

A radio waits while it or its receiver hears another, so a full channel shows as delay and then as
frames dropped from full buffers. Collisions are not modelled: `loss` stands for them.
"""

import heapq
import itertools
import random
from collections import deque
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from iwsn.deployment.folder import Deployment
from iwsn.errors import InputError
from iwsn.network.station import Event
from iwsn.radio.airtime import SERIAL_BYTES_PER_S, frame_ms
from iwsn.simulation.air import signal_strengths
from iwsn.simulation.host import SimulatedHost
from iwsn_node.gateway import Gateway
from iwsn_node.head import Head
from iwsn_node.node import Board, Node
from iwsn_node.radio import reply_ms
from iwsn_node.sensor import Sensor
from iwsn_node.timing import TICKS_MASK

MAX_NODES = 12_000
_ROLES: dict[str, type[Node]] = {"sensor": Sensor, "head": Head, "gateway": Gateway}
_TRANSMIT_BUFFERS = 16
# A radio sends again and again to a board that is off.
_UNANSWERED_AIRTIME = 4
# Assumed, not measured: what an ESP32 takes to check a frame and to make the next.
_PROCESSING_MS = 2.0
_XBEE_FRAMING_BYTES = 9
_HOST_MS = 2.0
_MOST_SERIAL_BACKLOG_MS = 100


class SimulatedBoard:
    def __init__(self, name: str, index: int, config: dict[str, Any], stamp: bytes) -> None:
        self.name = name
        self.index = index
        self.config = config
        self.stamp = stamp
        self.node: Node | None = None
        self.boots = 0
        # Its read() counts up from 0 in each boot, so a reading's value must equal its seq.
        self.readings_taken = 0
        self.clock_offset = 0
        self.wakes_at = 0.0
        self.outbox: deque[tuple[int, bytes]] = deque()
        self.uart_free_at = self.serial_free_at = 0.0

    def read(self) -> int:
        self.readings_taken += 1
        return self.readings_taken - 1


class Simulation:
    """A deployment's network, just switched on, with a host at every gateway.

    Each frame is lost with probability `loss`, and is up to twice `delay_ms` late.
    """

    def __init__(
        self, deployment: Deployment, *, seed: int = 0, loss: float = 0.0, delay_ms: float = 0.0
    ) -> None:
        deployment.require_network()
        plan = deployment.plan
        if len(plan.points) > MAX_NODES:
            raise InputError(
                f"the simulator takes at most {MAX_NODES:,} nodes. Try a part of the site."
            )
        if not (0 <= loss < 1 and 0 <= delay_ms <= 1000):
            raise InputError("give a loss from 0 to below 1, and a delay from 0 to 1000 ms.")
        self.loss, self.delay_ms = loss, delay_ms
        self.host_present = True
        self.host = SimulatedHost(deployment)
        self.view = self.host.view
        self.frames_sent = 0
        self._random = random.Random(seed)
        self._host_wakes_at = np.inf
        self._ms, self._order = 0.0, itertools.count()
        self._agenda: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._apart: frozenset[str] = frozenset()

        self.boards = {
            name: SimulatedBoard(
                name,
                index,
                deployment.board_config(name),
                bytes.fromhex(deployment.release(name).stamp),
            )
            for index, name in enumerate(plan.points)
        }
        self._by_address = {board.config["address"]: board for board in self.boards.values()}
        self._strengths = signal_strengths(plan)
        self._hearers = [
            np.array([self.boards[n].index for n in (name, *self._strengths[name])])
            for name in self.boards
        ]
        self._busy_until = np.zeros(len(self.boards))
        network = plan.site.network
        self._radio = network.radio
        self._uart_ms_per_byte = 10_000 / network.baud if network.radio == "xbee" else 0.0
        for name in self.boards:
            self.power_on(name)
        self._step_host()

    @property
    def now(self) -> float:
        return self._ms / 1000

    def poll(self, seconds: float) -> list[Event]:
        """Run for so long, and return what the host saw."""
        end = self._ms + max(1.0, 1000 * seconds)
        agenda = self._agenda
        self._step_host()
        while agenda[0][0] <= end:
            self._ms, _, action, arguments = heapq.heappop(agenda)
            action(*arguments)
        self._ms = end
        return self.host.take_events()

    def silence(self, head: str, seconds: int) -> None:
        self.host.silence(head, seconds)

    def power_off(self, name: str) -> None:
        self.boards[name].node = None

    def power_on(self, name: str, *, replacement: bool = False) -> None:
        """Boot a node, or reboot it. A replacement board counts its boots from 1 again."""
        board = self.boards[name]
        board.boots = 1 if replacement else board.boots + 1
        board.readings_taken = 0
        # Every clock wraps within its first ten minutes, not after 12 days.
        board.clock_offset = -int(self._ms) - self._random.randrange(600_000)
        facts = Board(
            self._random.randbytes(6),
            board.boots,
            self._random.randbytes(16),
            board.stamp,
            reply_ms(board.config["radio"]),
        )
        facts.read, facts.reset_cause = board.read, 1
        board.node = _ROLES[board.config["role"]](board.config, facts, self._ticks(board))
        board.wakes_at = np.inf
        self._step(board, board.node)

    def partition(self, names: Collection[str]) -> None:
        """Let no frame pass between these nodes and the rest. An empty collection heals it."""
        self._apart = frozenset(names)

    def _at(self, ms: float, action: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self._agenda, (ms, next(self._order), action, arguments))

    def _ticks(self, board: SimulatedBoard) -> int:
        return int(self._ms) + board.clock_offset & TICKS_MASK

    def _step(self, board: SimulatedBoard, node: Node) -> None:
        wakes_at = int(self._ms) + max(1, node.tick(self._ticks(board)))
        if wakes_at < board.wakes_at:
            board.wakes_at = wakes_at
            self._at(wakes_at, self._wake, board)
        for address, _, frame in node.frames:
            if len(board.outbox) < _TRANSMIT_BUFFERS:
                board.outbox.append((address, frame))
                if len(board.outbox) == 1:
                    self._at(self._ms + self._uart_ms(frame), self._transmit, board)
        node.frames.clear()
        if node.lines:
            self._print(board, node.lines)
            node.lines.clear()

    def _wake(self, board: SimulatedBoard) -> None:
        if board.node and board.wakes_at == self._ms:
            board.wakes_at = np.inf
            self._step(board, board.node)

    def _uart_ms(self, frame: bytes) -> float:
        return self._uart_ms_per_byte * (len(frame) + _XBEE_FRAMING_BYTES)

    def _transmit(self, board: SimulatedBoard) -> None:
        if board.node is None:
            board.outbox.clear()
            return
        address, frame = board.outbox[0]
        busy = self._busy_until
        target = self._by_address.get(address, board)  # No board is in its own range.
        strength = self._strengths[board.name].get(target.name) if target.node else None
        if self._apart and (board.name in self._apart) != (target.name in self._apart):
            strength = None
        free_at = (
            busy.item(board.index)
            if strength is None
            else max(busy.item(board.index), busy.item(target.index))
        )
        if free_at > self._ms:
            self._at(free_at + 0.1 * self._random.random(), self._transmit, board)
            return
        ends = self._ms + frame_ms(self._radio, len(frame)) * (
            _UNANSWERED_AIRTIME if strength is None else 1
        )
        hearers = self._hearers[board.index]
        busy[hearers] = np.maximum(busy[hearers], ends)
        self.frames_sent += 1
        board.outbox.popleft()
        if board.outbox:
            self._at(
                max(
                    ends + 0.1 * self._random.random(), self._ms + self._uart_ms(board.outbox[0][1])
                ),
                self._transmit,
                board,
            )
        if strength is not None and self._random.random() >= self.loss:
            arrives = ends + 2 * self.delay_ms * self._random.random()
            # A receiver takes frames one at a time, and in the order in which they came.
            target.uart_free_at = max(arrives, target.uart_free_at) + max(
                self._uart_ms(frame), _PROCESSING_MS
            )
            self._at(target.uart_free_at, self._receive, target, frame, strength)

    def _receive(self, board: SimulatedBoard, frame: bytes, strength: int) -> None:
        # A gateway that is stuck in print() is not reading its radio.
        if board.node and board.serial_free_at < self._ms + _MOST_SERIAL_BACKLOG_MS:
            board.node.receive(frame, b"handle", strength, self._ticks(board))
            self._step(board, board.node)

    def _print(self, board: SimulatedBoard, lines: list[bytes]) -> None:
        for line in lines if isinstance(board.node, Gateway) else ():
            board.serial_free_at = (
                max(self._ms, board.serial_free_at) + 1000 * (len(line) + 2) / SERIAL_BYTES_PER_S
            )
            self._at(board.serial_free_at + _HOST_MS, self._host_hears, board, line)

    def _host_hears(self, gateway: SimulatedBoard, line: bytes) -> None:
        if self.host_present:
            self.host.hear(gateway.name, line, self.now)
            self._step_host()

    def _step_host(self) -> None:
        wakes_at = max(1000 * self.host.tick(self.now), self._ms + 1)
        if wakes_at < self._host_wakes_at:
            self._host_wakes_at = wakes_at
            self._at(wakes_at, self._wake_host)
        for name, line in self.host.lines if self.host_present else ():
            arrives = self._ms + 1000 * len(line) / SERIAL_BYTES_PER_S
            self._at(arrives, self._gateway_hears, self.boards[name], line)
        self.host.lines.clear()

    def _wake_host(self) -> None:
        if self._host_wakes_at == self._ms:
            self._host_wakes_at = np.inf
            self._step_host()

    def _gateway_hears(self, gateway: SimulatedBoard, line: bytes) -> None:
        if gateway.node:
            gateway.node.hear(line, self._ticks(gateway))
            self._step(gateway, gateway.node)
