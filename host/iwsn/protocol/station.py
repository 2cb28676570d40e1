"""The host's end of the protocol, for a monitor and a simulation alike. It does no I/O.

Call `hear` for each line from a port, then `take_events`. Once those are safe, call `confirm`.
Call `tick` when it is due, and send what is in `lines`.
"""

import contextlib
import math
from collections.abc import Iterable

from iwsn.boards.state import State, parse_state
from iwsn.deployment.folder import Deployment
from iwsn.deployment.inventory import is_virtual
from iwsn.deployment.keys import Keyring
from iwsn.errors import InputError
from iwsn.events import Assignment, Event, Port, Refused, Status
from iwsn.protocol import v1, v2
from iwsn.protocol.expected import Expected
from iwsn.protocol.gateways import Gateways
from iwsn.protocol.intake import Arrival, Intake, is_out_of_turn
from iwsn.protocol.ledger import Boot, Ledger
from iwsn.protocol.pace import BacklogPace
from iwsn.protocol.parcels import BEAT_S
from iwsn.protocol.records import Answer, Batch, Rejected, Reply, Report
from iwsn.site.rhythm import is_crowded
from iwsn_node import lines, messages, tuning

_MOST_TICKETS = 5000
_REFUSAL_EVERY_S = 60


class Station:
    """The boards on `ports` are asked what they are. Those on `gateways` are known already.

    The keys are the folder's, unless a simulation brings a `keyring` of its own.
    """

    def __init__(
        self,
        deployment: Deployment,
        ledger: Ledger,
        ports: Iterable[str] = (),
        gateways: Iterable[str] = (),
        keyring: Keyring | None = None,
    ) -> None:
        self.lines: list[tuple[str, bytes]] = []  # each with the port that it is for
        self.replies: list[Reply] = []
        # What the board on each port last said of itself.
        self.boards: dict[str, State] = {}
        self.gateways = Gateways()
        self.lab = False
        self._ports = list(ports)
        self._ledger = ledger
        self._own_keyring = keyring
        self._codec = v2.Codec()
        self._intake = Intake(ledger, Expected(deployment))
        self._events: list[Event] = []
        self._confirmations: list[tuple[str, str, bytes, bool]] = []
        # Each node's last status, and the port that it came from.
        self._reports: dict[str, tuple[Report, str]] = {}
        self._tickets: dict[tuple[str, int], int] = {}
        self._refused: dict[str, float] = {}
        self._looked = -math.inf
        self.follow(deployment)
        for port in gateways:
            self.gateways.add(port)

    def follow(self, deployment: Deployment) -> None:
        """Go on with the folder as it is now."""
        self._deployment = deployment
        self._names = {address: node for node, address in deployment.book.addresses.items()}
        self._intake.expected = Expected(deployment)
        self._pace = BacklogPace(deployment.plan.site.network.radio)
        self.gateways.crowded = is_crowded(deployment.plan.site)
        self._keyring = self._own_keyring
        # The first release's boards can be monitored from a copy of the folder without keys.
        with contextlib.suppress(InputError):
            self._keyring = self._keyring or deployment.keyring
        if self._keyring:
            self._codec.follow(deployment, self._keyring)

    def hear(self, port: str, line: bytes, now: float) -> None:
        word, text = lines.parse_line(line)
        if word == b"state" and (state := parse_state(text)):
            self._on_state(port, state, now)
        elif port not in self.gateways:
            return
        elif word == b"up":
            self._hear_version_1(lines.from_text(text), port, now)
        elif parcel := lines.parse_parcel(line):
            flags, number, payload = parcel
            self.gateways.acknowledge(port, number)
            if flags & lines.OLD:
                self._hear_version_1(payload, port, now)
            else:
                for record in self._codec.decode(payload, port, now):
                    self.take(record, now, port)

    def take(self, record: Batch | Report | Answer | Rejected, now: float, port: str = "") -> None:
        # A node that is not in the address book yet keeps its readings until it is.
        if (node := self._names.get(record.address)) is None:
            return
        if isinstance(record, Rejected):
            if not 0 <= now - self._refused.get(node, -math.inf) < _REFUSAL_EVERY_S:
                self._refused[node] = now
                self._events.append(Refused(node, record.reason, round(now, 3)))
        elif isinstance(record, Answer):
            if ticket := self._tickets.pop((node, record.order), None):
                self.replies.append(Reply(ticket, record.data, record.failed))
        elif isinstance(record, Batch):
            boot = self._ledger.boot(node, record, lab=self.lab, ended=record.ended)
            self._on_batch(port, boot, Arrival(record, self._names.get(record.head), now))
        else:
            self._on_report(port, self._ledger.boot(node, record, lab=self.lab), record, now)

    def lose(self, port: str, now: float) -> None:
        self.gateways.remove(port)
        self.boards.pop(port, None)
        self._events.append(Port(port, False, round(now, 3)))

    def announce(self, event: Event) -> None:
        """Add an event of the host's own."""
        self._events.append(event)

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def confirm(self) -> None:
        """Let the sensors drop the readings that have been taken."""
        for port, node, message, old in self._confirmations:
            self.gateways.confirm(port, node, message, old=old)
        self._confirmations.clear()

    def withhold(self) -> None:
        """Leave whatever is unconfirmed with its sensors, which will send it again."""
        self._events.clear()
        self._confirmations.clear()

    def ask(self, ticket: int, node: str, service: int, data: bytes = b"") -> None:
        """Send a request once, if the node has been heard. Its reply bears the ticket, unless 0."""
        if peer := self._codec.peers.get(node):
            order, message = self._codec.request(node, service, data)
            self.gateways.request(peer.port, message)
            self._tickets[node, order] = ticket
            if len(self._tickets) > _MOST_TICKETS:
                del self._tickets[next(iter(self._tickets))]

    def silence(self, head: str, seconds: int) -> None:
        """Send the command once, if the head or gateway has been heard."""
        report, port = self._reports.get(head, (None, ""))
        if report and report.number is not None:
            self.gateways.request(port, v1.silence(report, seconds), old=True)
        elif report:
            self.ask(
                0, head, messages.SILENCE, messages.DRILL.pack(drill=report.drills, seconds=seconds)
            )

    def tick(self, now: float) -> float:
        """Returns the time by which to call it again."""
        if not 0 <= now - self._looked < BEAT_S:
            self._looked = now
            unknown = (port for port in self._ports if port not in self.boards)
            self.lines += [(port, lines.make_line(b"ask")) for port in unknown]
            self._retire_version_1()
        self.lines += self.gateways.take_lines(now)
        return min(self._looked + BEAT_S, self.gateways.due(now))

    def leave(self, now: float) -> None:
        self.lines += self.gateways.farewell(now)

    def _has_old_boards(self) -> bool:
        planned = self._deployment.plan.roles
        return not self._keyring or self._keyring.version_1_nodes(planned) != []

    def _hear_version_1(self, payload: bytes, port: str, now: float) -> None:
        welcome = self._has_old_boards()
        for record in v1.decode(payload):
            self.take(record if welcome else Rejected(record.address, "version 1"), now, port)

    def _retire_version_1(self) -> None:
        """Once the last board is new the gateways switch, and the other nodes follow them."""
        if self._keyring:
            with contextlib.suppress(InputError):  # What was last read still holds.
                self._keyring.refresh()
        if self._has_old_boards():
            return
        order = bytes([tuning.SWITCH]) + tuning.MOMENT.pack(fingerprint=tuning.LATEST, in_ms=0)
        for gateway in self._deployment.plan.site.gateways:
            if gateway.id in self._reports and self._reports[gateway.id][0].old_wire:
                self.ask(0, gateway.id, messages.TUNING, order)

    def _on_state(self, port: str, state: State, now: float) -> None:
        before = self.boards.pop(port, None)
        if state["role"] != "gateway" or state["network"] != self._deployment.book.network:
            self.gateways.remove(port)
        if state["network"] != self._deployment.book.network:
            raise InputError(
                f"{port}: this board is {state['node']} of another deployment than "
                f"{self._deployment.path}. Name that one, or flash the board."
            )
        self.boards[port] = state
        if not before:
            self._events.append(Port(port, True, round(now, 3), state["node"]))
        if state["role"] == "gateway":
            if "key_id" in state and not self._keyring:  # This says what is wrong with the keys.
                self._keyring = self._deployment.keyring
                self._codec.follow(self._deployment, self._keyring)
            self.gateways.add(port, old="key_id" not in state)
            self.lab = is_virtual(state["mac"])
        # A queue's length changes with every reading, and is no news.
        if {**(before or {}), "queue": 0} != {**state, "queue": 0}:
            self._events.append(Assignment(state, port, round(now, 3)))

    def _on_batch(self, port: str, boot: Boot, arrival: Arrival) -> None:
        batch = arrival.batch
        again = is_out_of_turn(boot, batch) and not batch.ahead
        if (events := self._intake.batch(boot, arrival)) is None:
            return
        self._events += events
        if batch.counter is None:
            if boot.next_seq is not None:
                self._confirmations.append(
                    (port, boot.node, v1.confirm(batch, boot.next_seq), True)
                )
        elif batch.asking or again:
            pause = self._pace.pause(batch, arrival.received)
            message = self._codec.confirm(
                boot.node, batch, boot.next_seq, sent=arrival.sent, again=again, pause=pause
            )
            self._confirmations.append((port, boot.node, message, False))

    def _on_report(self, port: str, boot: Boot, report: Report, now: float) -> None:
        if boot.node in self._reports and v1.is_overtaken(report, self._reports[boot.node][0]):
            return
        self._reports[boot.node] = report, port
        self._events.append(self._status(boot, report, now))
        self._intake.report(boot, report, now)
        if report.unproven:
            self.ask(0, boot.node, messages.PING)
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
        elif report.going_silent:
            fields["going_silent"] = True
        stale = release is not None and release.stamp != report.stamp
        return Status(boot.node, boot.number, stale, received=round(now, 3), lab=boot.lab, **fields)


_OF_A_HEAD = ("load", "peak_load", "turned_away", "going_silent")
_AS_REPORTED = (
    *("reset_cause", "queued", "free_kb", "overflow", "battery", "delay_ms"),
    *("rerouted", "rescued"),
    *("retries", "radio_errors", "forged", "replayed", "foreign"),
)
