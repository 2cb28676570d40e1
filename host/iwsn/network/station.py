"""The host's end of the protocol, for a monitor and a simulation alike. It does no I/O.

Call `hear` for each line from a port, then `take_events`. Once those are safe, call `confirm`.
Call `tick` when it is due, and send what is in `lines`.
"""

import math
from collections import defaultdict
from collections.abc import Iterable

from iwsn.boards.state import State, parse_state
from iwsn.deployment.folder import Deployment
from iwsn.deployment.inventory import is_virtual
from iwsn.errors import InputError
from iwsn.network import v1
from iwsn.network.events import Assignment, Event, Port, Status
from iwsn.network.expected import Expected
from iwsn.network.intake import Arrival, Intake
from iwsn.network.ledger import Boot, Ledger
from iwsn.network.records import Batch, Report
from iwsn_node.lines import from_text, make_line, parse_line, to_text

BEAT_S = 1.0


class Station:
    """The boards on `ports` are asked what they are. Those on `gateways` are known already."""

    def __init__(
        self,
        deployment: Deployment,
        ledger: Ledger,
        ports: Iterable[str] = (),
        gateways: Iterable[str] = (),
    ) -> None:
        self.lines: list[tuple[str, bytes]] = []  # each with the port that it is for
        # What the board on each port last said of itself.
        self.boards: dict[str, State] = {}
        self.gateways = list(gateways)
        self.lab = False
        self._ports = list(ports)
        self._ledger = ledger
        self._intake = Intake(ledger, Expected(deployment))
        self._events: list[Event] = []
        self._confirmations: dict[str, list[bytes]] = defaultdict(list)
        self._reports: dict[str, Report] = {}
        self._beat_due = -math.inf
        self.follow(deployment)

    def follow(self, deployment: Deployment) -> None:
        """Go on with the folder as it is now."""
        self._deployment = deployment
        self._names = {address: node for node, address in deployment.book.addresses.items()}
        self._intake.expected = Expected(deployment)

    def hear(self, port: str, line: bytes, now: float) -> None:
        word, text = parse_line(line)
        if word == b"up" and port in self.gateways:
            self.receive(from_text(text), now, port)
        elif word == b"state" and (state := parse_state(text)):
            self._on_state(port, state, now)

    def receive(self, payload: bytes, now: float, port: str = "") -> None:
        for record in v1.decode(payload):
            self.take(record, now, port)

    def take(self, record: Batch | Report, now: float, port: str = "") -> None:
        # A node that is not in the address book yet keeps its readings until it is.
        if (node := self._names.get(record.address)) is None:
            return
        ended = isinstance(record, Batch) and record.ended
        boot = self._ledger.boot(node, record, lab=self.lab, ended=ended)
        if isinstance(record, Batch):
            self._on_batch(port, boot, Arrival(record, self._names.get(record.head), now))
        else:
            self._on_report(port, boot, record, now)

    def lose(self, port: str, now: float) -> None:
        self._forget(port)
        self._events.append(Port(port, False, round(now, 3)))

    def announce(self, event: Event) -> None:
        """Add an event of the host's own."""
        self._events.append(event)

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def confirm(self) -> None:
        """Let the sensors drop the readings that have been taken."""
        for port, messages in self._confirmations.items():
            self.send(messages, [port])
        self._confirmations.clear()

    def withhold(self) -> None:
        """Leave whatever is unconfirmed with its sensors, which will send it again."""
        self._events.clear()
        self._confirmations.clear()

    def silence(self, head: str, seconds: int) -> list[bytes]:
        """The command that silences a head, once that head has been heard."""
        return [v1.silence(self._reports[head], seconds)] if head in self._reports else []

    def send(self, messages: list[bytes], ports: Iterable[str] | None = None) -> None:
        """Hand messages to these gateways, or to all."""
        for start in range(0, len(messages), v1.MESSAGES_PER_LINE):
            text = to_text(b"".join(messages[start : start + v1.MESSAGES_PER_LINE]))
            self._say(make_line(b"down", text), self.gateways if ports is None else ports)

    def tick(self, now: float) -> float:
        """Returns the time by which to call it again."""
        # The second test is for a clock that has been set back.
        if now >= self._beat_due or now < self._beat_due - 2 * BEAT_S:
            self._beat_due = now + BEAT_S
            self._say(make_line(b"host"), self.gateways)
            self._say(make_line(b"ask"), (port for port in self._ports if port not in self.boards))
        return self._beat_due

    def leave(self) -> None:
        self._say(make_line(b"bye"), self.gateways)

    def _say(self, line: bytes, ports: Iterable[str]) -> None:
        self.lines += [(port, line) for port in ports]

    def _forget(self, port: str) -> State | None:
        self.gateways = [other for other in self.gateways if other != port]
        return self.boards.pop(port, None)

    def _on_state(self, port: str, state: State, now: float) -> None:
        before = self._forget(port)
        if state["network"] != self._deployment.book.network:
            raise InputError(
                f"{port}: this board is {state['node']} of another deployment than "
                f"{self._deployment.path}. Name that one, or flash the board."
            )
        self.boards[port] = state
        if not before:
            self._events.append(Port(port, True, round(now, 3), state["node"]))
        if state["role"] == "gateway":
            self.gateways.append(port)
            self.lab = is_virtual(state["mac"])
            if not state.get("host"):
                self._say(make_line(b"host"), [port])
        # A queue's length changes with every reading, and is no news.
        if {**(before or {}), "queue": 0} != {**state, "queue": 0}:
            self._events.append(Assignment(state, port, round(now, 3)))

    def _on_batch(self, port: str, boot: Boot, arrival: Arrival) -> None:
        if (events := self._intake.batch(boot, arrival)) is not None:
            self._events += events
            if boot.next_seq is not None:
                self._confirmations[port].append(v1.confirm(arrival.batch, boot.next_seq))

    def _on_report(self, port: str, boot: Boot, report: Report, now: float) -> None:
        last = self._reports.get(boot.node)
        # A status that took the long way round must not undo a newer one.
        if last and last.session == report.session and (last.number - report.number) % 256 < 8:
            return
        self._reports[boot.node] = report
        self._events.append(self._status(boot, report, now))
        self._intake.report(boot, report, now)
        if arrival := self._intake.waiting(boot):
            self._on_batch(port, boot, arrival)

    def _status(self, boot: Boot, report: Report, now: float) -> Status:
        plan, release = self._deployment.plan, self._intake.expected.release(boot.node)
        fields = {name: getattr(report, name) for name in _AS_REPORTED}
        if choices := plan.choices.get(boot.node):
            live = [choice for rank, choice in enumerate(choices) if report.live >> rank & 1]
            fields |= {"head": self._names.get(report.parent), "live": live, "rssi": report.rssi}
            heard = zip(choices, report.links, strict=False)
            links = {head: {"rssi": rssi, "loss": loss} for head, (rssi, loss) in heard if rssi}
            fields["links"] = links or None
        if plan.roles.get(boot.node) == "head":
            fields |= {name: getattr(report, name) for name in _OF_A_HEAD}
        stale = release is not None and release.stamp != report.stamp
        return Status(boot.node, boot.number, stale, received=round(now, 3), lab=boot.lab, **fields)


_OF_A_HEAD = ("load", "peak_load", "turned_away", "going_silent")
_AS_REPORTED = (
    *("reset_cause", "queued", "free_kb", "overflow", "battery", "delay_ms"),
    *("rerouted", "rescued"),
    *("retries", "radio_errors", "forged", "replayed", "foreign"),
)
