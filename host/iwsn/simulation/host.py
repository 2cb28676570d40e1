"""The host of a simulated network. It is driven as a node is, and stores nothing."""

from iwsn.deployment.folder import Deployment
from iwsn.network.ledger import Ledger
from iwsn.network.station import Event, Station, down_lines
from iwsn.network.view import View
from iwsn_node.lines import from_text, make_line, parse_line

_BEAT_S = 1.0


class SimulatedHost:
    """Call `hear` for each line from a gateway, then `tick`, and send what is in `lines`."""

    def __init__(self, deployment: Deployment) -> None:
        self.view = View(deployment.plan, 0.0)
        self.station = Station(deployment, Ledger())
        self.lines: list[tuple[str, bytes]] = []  # each with the gateway that it is for
        self._gateways = [gateway.id for gateway in deployment.plan.site.gateways]
        self._events: list[Event] = []
        self._beat_due = 0.0

    def hear(self, gateway: str, line: bytes, now: float) -> None:
        word, text = parse_line(line)
        if word == b"up":
            events, confirmations = self.station.receive(from_text(text), now)
            for event in events:
                self.view.update(event)
            self._events += events
            self.lines += [(gateway, line) for line in down_lines(confirmations)]

    def tick(self, now: float) -> float:
        """Returns the time by which to call it again."""
        if now >= self._beat_due:
            self._beat_due = now + _BEAT_S
            self._tell_all([make_line(b"host")])
        return self._beat_due

    def silence(self, head: str, seconds: int) -> None:
        self._tell_all(down_lines(self.station.silence(head, seconds)))

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def _tell_all(self, lines: list[bytes]) -> None:
        self.lines += [(gateway, line) for gateway in self._gateways for line in lines]
