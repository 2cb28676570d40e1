"""The host's end of the protocol, for a monitor and a simulation alike. It does no I/O.

Call `hear` for each line from a port, then `take_events`. Once those are safe, call `confirm`.
Call `tick` when it is due, and send what is in `lines`.
"""

import math
from collections.abc import Iterable

from iwsn.boards.state import State, parse_state
from iwsn.deployment.inventory import is_virtual
from iwsn.errors import InputError
from iwsn.events import Assignment, Event, Port, Refused, Status
from iwsn.protocol import v1, v2
from iwsn.protocol.gateways import Gateways
from iwsn.protocol.intake import Intake, is_out_of_turn
from iwsn.protocol.ledger import Boot, Ledger
from iwsn.protocol.pace import BacklogPace
from iwsn.protocol.records import Answer, Arrival, Batch, Challenge, Rejected, Reply, StatusReport
from iwsn.protocol.roster import Roster
from iwsn.protocol.serial_frames import BEAT_S, FramedLine
from iwsn.site.rhythm import expects_congestion
from iwsn_node import lines, messages

_MOST_TICKETS = 5000
_REFUSAL_EVERY_S = 60
# A request with this ticket gets no reply.
_NO_TICKET = 0
# These fields go from a report into its `status` event as they are: for any node, and for a head.
_AS_REPORTED = (
    *("reset_cause", "queued", "free_kb", "overflow", "battery", "delay_ms"),
    *("rerouted", "rescued"),
    *("retries", "radio_errors", "forged", "replayed", "foreign"),
)
_OF_A_HEAD = ("load", "peak_load", "turned_away", "going_silent")


class Station:
    """Turns the gateways' lines into events, and confirmations and requests into lines.

    The boards on `ports` are asked what they are. Those on `gateways` are known already.
    """

    def __init__(
        self,
        roster: Roster,
        ledger: Ledger,
        ports: Iterable[str] = (),
        gateways: Iterable[str] = (),
    ) -> None:
        self.lines: list[tuple[str, bytes]] = []  # each with the port that it is for
        self.replies: list[Reply] = []
        # What the board on each port last said of itself.
        self.boards: dict[str, State] = {}
        # The nodes that have shown life in ways that make no event, since this was last emptied.
        self.alive: set[str] = set()
        # The stamp of the release that each node has reported, since this was last emptied.
        self.stamps: dict[str, str] = {}
        self.gateways = Gateways()
        self.lab = False
        self._ports = list(ports)
        self._ledger = ledger
        self._codec = v2.Codec(roster, ledger.is_latest)
        self._v1 = v1.Version1(ledger, roster)
        self._intake = Intake(ledger, roster.plan.site.network.period)
        self._events: list[Event] = []
        self._confirmations: list[tuple[str, str, bytes, int]] = []
        # Each node's last status, and the port that it came from.
        self._reports: dict[str, tuple[StatusReport, str]] = {}
        self._tickets: dict[tuple[str, int], int] = {}
        self._refused: dict[str, float] = {}
        self._looked = -math.inf
        self.follow(roster)
        for port in gateways:
            self.gateways.add(port)

    def follow(self, roster: Roster) -> None:
        """Go on with the network as it is now."""
        site = roster.plan.site
        self._roster = self._v1.roster = roster
        self._codec.follow(roster)
        self._names = {address: node for node, address in roster.addresses.items()}
        self._intake.gaps.usual_period = site.network.period
        self._pace = BacklogPace(site.network.radio)
        self.gateways.congested = expects_congestion(site)

    def hear(self, port: str, line: bytes, now: float) -> None:
        word, text = lines.parse_line(line)
        if word == b"state" and (state := parse_state(text)):
            self._on_state(port, state, now)
        elif frame := self.gateways.read(port, line):
            flags, payload = frame
            self.alive.add(self.boards[port]["node"] if port in self.boards else port)
            is_old = flags & v1.FLAG
            records = self._v1.decode(payload) if is_old else self._codec.decode(payload, port, now)
            for record in records:
                self.take(record, now, port)

    def take(
        self,
        record: Batch | StatusReport | Answer | Challenge | Rejected,
        now: float,
        port: str = "",
    ) -> None:
        # A node that is not in the address book yet keeps its readings until it is.
        if (node := self._names.get(record.address)) is None:
            return
        if isinstance(record, Rejected):
            if not 0 <= now - self._refused.get(node, -math.inf) < _REFUSAL_EVERY_S:
                self._refused[node] = now
                self._events.append(Refused(node, record.reason, round(now, 3)))
        elif isinstance(record, Challenge):
            self.gateways.request(port, record.message)
        elif isinstance(record, Answer):
            self.alive.add(node)
            if ticket := self._tickets.pop((node, record.request_number), None):
                self.replies.append(Reply(ticket, record.data, record.failed))
        elif isinstance(record, Batch):
            boot = self._boot_of(node, record)
            arrival = Arrival(record, self._names.get(record.head), now)
            dated = [arrival] if record.ages else self._v1.date(boot, arrival)
            for each in dated:
                self._on_batch(port, boot, each)
        else:
            boot = self._ledger.running_boot(node, record.boot, lab=self.lab)
            self._on_report(port, boot, record, now)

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
        for port, node, message, flags in self._confirmations:
            self.gateways.confirm(port, node, message, flags)
        self._confirmations.clear()

    def withhold(self) -> None:
        """Leave whatever is unconfirmed with its sensors, which will send it again."""
        self._events.clear()
        self._confirmations.clear()

    def ask(self, ticket: int, node: str, service: int, data: bytes = b"") -> None:
        """Send a request once, if the node has been heard. Its reply bears the ticket, unless 0."""
        if session := self._codec.sessions.get(node):
            number, message = self._codec.request(session, service, data)
            self.gateways.request(session.port, message)
            self._tickets[node, number] = ticket
            if len(self._tickets) > _MOST_TICKETS:
                del self._tickets[next(iter(self._tickets))]

    def ping(self, node: str) -> bool:
        """Ask a node to show itself `alive`. False if it is unheard, or speaks version 1."""
        report, _ = self._reports.get(node, (None, ""))
        if node not in self._codec.sessions or (report and v1.is_old_record(report)):
            return False
        self.ask(_NO_TICKET, node, messages.PING)
        return True

    def silence(self, head: str, seconds: int) -> None:
        """Send the command once, if the head or gateway has been heard."""
        report, port = self._reports.get(head, (None, ""))
        if report and v1.is_old_record(report):
            self.gateways.request(port, self._v1.silence(report, seconds), v1.FLAG)
        elif report:
            command = messages.DRILL.pack(drill=report.drills, seconds=seconds)
            self.ask(_NO_TICKET, head, messages.SILENCE, command)

    def tick(self, now: float) -> float:
        """Returns the time by which to call it again."""
        if not 0 <= now - self._looked < BEAT_S:
            self._looked = now
            self.lines += [(port, lines.make_line(b"ask")) for port in self._ports_to_ask()]
            self._retire_version_1()
        self.lines += self.gateways.take_lines(now)
        return min(self._looked + BEAT_S, self.gateways.due(now))

    def leave(self, now: float) -> None:
        self.lines += self.gateways.farewell(now)

    def _ports_to_ask(self) -> list[str]:
        """Those of unknown boards; and of the first release's gateways, which answer no beat."""
        return [
            port
            for port in self._ports
            if port not in self.boards
            or (port in self.gateways and v1.is_old_board(self.boards[port]))
        ]

    def _retire_version_1(self) -> None:
        self._roster.refresh_keys()
        for gateway in self._roster.plan.site.gateways:
            report, _ = self._reports.get(gateway.id, (None, ""))
            if report and (request := self._v1.request_to_retire(report)):
                self.ask(_NO_TICKET, gateway.id, messages.TUNING, request)

    def _on_state(self, port: str, state: State, now: float) -> None:
        before = self.boards.pop(port, None)
        if state["role"] != "gateway" or state["network"] != self._roster.network:
            self.gateways.remove(port)
        if state["network"] != self._roster.network:
            raise InputError(
                f"{port}: this board is {state['node']} of another deployment than "
                f"{self._roster.title}. Name that one, or flash the board."
            )
        self.boards[port] = state
        if not before:
            self._events.append(Port(port, True, round(now, 3), state["node"]))
        if state["role"] == "gateway":
            if v1.is_old_board(state):
                self.gateways.add(port, v1.TextLine)
            else:
                self._roster.require_keys()
                self.gateways.add(port, FramedLine)
            self.lab = is_virtual(state["mac"])
            self.alive.add(state["node"])
        # A queue's length changes with every reading, and is no news.
        if {**(before or {}), "queue": 0} != {**state, "queue": 0}:
            self._events.append(Assignment(state, port, round(now, 3)))

    def _boot_of(self, node: str, batch: Batch) -> Boot:
        ledger, lab = self._ledger, self.lab
        if not batch.ended:
            return ledger.running_boot(node, batch.boot, lab=lab)
        sender = ledger.running_boot(node, batch.sent_by, lab=lab) if batch.sent_by else None
        return ledger.ended_boot(node, batch.boot, sender, lab=lab)

    def _on_batch(self, port: str, boot: Boot, arrival: Arrival) -> None:
        batch = arrival.batch
        again = is_out_of_turn(boot, batch) and not batch.ahead
        if (events := self._intake.batch(boot, arrival)) is None:
            return
        self._events += events
        if v1.is_old_record(batch):
            if boot.next_seq is not None:
                message = self._v1.confirm(batch, boot.next_seq)
                self._confirmations.append((port, boot.node, message, v1.FLAG))
        elif batch.asking or again:
            pause = self._pace.pause(batch, arrival.received)
            message = self._codec.confirm(
                boot.node, batch, boot.next_seq, sent=arrival.sent, again=again, pause=pause
            )
            self._confirmations.append((port, boot.node, message, 0))

    def _on_report(self, port: str, boot: Boot, report: StatusReport, now: float) -> None:
        self._reports[boot.node] = report, port
        self._events.append(self._status(boot, report, now))
        self._intake.gaps.hear_status(boot.node, report, now)
        self.stamps[boot.node] = report.stamp
        if report.unproven:
            self.ask(_NO_TICKET, boot.node, messages.PING)
        if boot.stamp != report.stamp:
            self._intake.first_report(boot, report, now)
            if not report.period:  # Batches of version 1 may have been waiting for their period.
                for arrival in self._v1.on_new_stamp(boot):
                    self._on_batch(port, boot, arrival)

    def _status(self, boot: Boot, report: StatusReport, now: float) -> Status:
        plan = self._roster.plan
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
        stale = self._roster.stamp(boot.node) not in (None, report.stamp)
        return Status(boot.node, boot.number, stale, received=round(now, 3), lab=boot.lab, **fields)
