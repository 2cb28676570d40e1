"""A live network, through the serial ports of its gateways."""

import contextlib
import queue
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Self

from iwsn.boards.state import parse_state
from iwsn.deployment.folder import Deployment
from iwsn.errors import InputError
from iwsn.network.ledger import LEDGER_FILE, Ledger
from iwsn.network.serial_line import SerialLine
from iwsn.network.station import Event, Station, down_lines
from iwsn.network.view import View
from iwsn_node.lines import from_text, make_line, parse_line

Output = Callable[[list[Event]], None]

_BEAT_S = 1.0
_SAVE_S = 2.0
_MOST_BATCHES = 200


class Monitor:
    """Attach to boards, without resetting them. Use it in a `with` block, and keep calling `poll`.

    A reading is confirmed to its sensor only after every output has taken it without raising.
    With `confirm=False` none is: the sensors keep them for the next monitor.
    """

    def __init__(
        self,
        deployment: Deployment,
        ports: Sequence[str],
        outputs: Sequence[Output] = (),
        *,
        confirm: bool = True,
    ) -> None:
        deployment.require_network()
        self.outputs = list(outputs)
        self.view = View(deployment.plan, self.now)
        if not confirm:  # Its readings will all be repeats, so only a status shows a sensor alive.
            self.view.sensor_s = self.view.status_s
        # What the board on each port last said of itself.
        self.boards: dict[str, Event] = {}
        self._deployment, self._confirm = deployment, confirm
        self._ledger = Ledger(deployment.path / LEDGER_FILE)
        self._station = Station(deployment, self._ledger)
        self._arrivals: queue.Queue[tuple[SerialLine, list[bytes] | None]] = queue.Queue(
            _MOST_BATCHES
        )
        self._commands: queue.SimpleQueue[tuple[str, int]] = queue.SimpleQueue()
        self._beaten = self._saved = -_SAVE_S
        self._all_written = True
        self._ever_gateway = False
        self._lines: list[SerialLine] = []
        try:
            self._lines.extend(SerialLine(port, self._arrivals) for port in dict.fromkeys(ports))
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for line in self._gateways():
            line.send([make_line(b"bye")])
        for line in self._lines:
            line.close()
        self._save()

    @property
    def now(self) -> float:
        return time.time()

    @property
    def on_gateway(self) -> bool:
        """Whether any of the ports has turned out to be a gateway's."""
        return self._ever_gateway

    def silence(self, head: str, seconds: int) -> None:
        """Safe to call from any thread."""
        self._commands.put((head, seconds))

    def poll(self, seconds: float) -> list[Event]:
        """Wait up to this long for events. Write them out, and return them."""
        events: list[Event] = []
        confirmations: dict[SerialLine, list[bytes]] = defaultdict(list)
        self._all_written = False
        for line, texts in self._waiting(min(seconds, _BEAT_S / 2)):
            if texts is None:
                self.boards.pop(line.port, None)
                events.append(
                    {
                        "event": "port",
                        "port": line.port,
                        "connected": False,
                        "received": round(self.now, 3),
                    }
                )
            for word, text in map(parse_line, texts or ()):
                if word == b"state":
                    events += self._on_state(line, text)
                elif word == b"up" and self.boards.get(line.port, {}).get("role") == "gateway":
                    found, confirmed = self._station.receive(from_text(text), self.now)
                    events += found
                    confirmations[line] += confirmed
        for event in events:
            self.view.update(event)
        if time.monotonic() - self._beaten >= _BEAT_S:
            self._beat()
            events += self.view.drift_events(self.now) if self.on_gateway else []
        for output in self.outputs if events else ():
            output(events)
        self._all_written = True

        for line, confirmed in confirmations.items() if self._confirm else ():
            line.send(down_lines(confirmed))
        while not self._commands.empty():
            command = self._station.silence(*self._commands.get())
            for line in self._gateways():
                line.send(down_lines(command))
        if time.monotonic() - self._saved >= _SAVE_S:
            self._save()
        return events

    def _waiting(self, seconds: float) -> Iterator[tuple[SerialLine, list[bytes] | None]]:
        with contextlib.suppress(queue.Empty):
            yield self._arrivals.get(timeout=max(0.0, seconds))
            for _ in range(_MOST_BATCHES):
                yield self._arrivals.get_nowait()

    def _gateways(self) -> list[SerialLine]:
        return [
            line for line in self._lines if self.boards.get(line.port, {}).get("role") == "gateway"
        ]

    def _beat(self) -> None:
        self._beaten, gateways = time.monotonic(), self._gateways()
        for line in self._lines:
            if line in gateways or line.port not in self.boards:
                line.send([make_line(b"host" if line in gateways else b"ask")])

    def _save(self) -> None:
        self._saved = time.monotonic()
        # After a failed write the ledger is ahead of the outputs, and would hide those readings.
        if self._confirm and self._all_written:
            self._ledger.save()

    def _on_state(self, line: SerialLine, text: bytes) -> list[Event]:
        if (state := parse_state(text)) is None:
            return []
        if state["network"] != self._deployment.book.network:
            self.boards.pop(line.port, None)
            raise InputError(
                f"{line.port}: this board is {state['node']} of another deployment than "
                f"{self._deployment.path}. Name that one, or flash the board."
            )
        before = self.boards.get(line.port)
        self.boards[line.port] = state
        stamp = {"port": line.port, "received": round(self.now, 3)}
        events = (
            [] if before else [{"event": "port", "connected": True, "node": state["node"], **stamp}]
        )
        if state["role"] == "gateway":
            self._ever_gateway = True
            if not state.get("host"):
                line.send([make_line(b"host")])
        # A queue's length changes with every reading, and is no news.
        if {**(before or {}), "queue": 0} != {**state, "queue": 0}:
            events.append({"event": "assignment", **state, **stamp})
        return events
