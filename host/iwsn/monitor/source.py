"""A running network, as the drill and the health check see it, be it live, shared or simulated."""

from collections.abc import Callable, Collection
from typing import Protocol, runtime_checkable

from iwsn.deployment.folder import Deployment
from iwsn.events import Plain, Verdict
from iwsn.monitor.alarms.kinds import Kind
from iwsn.monitor.flags import OFFLINE, Flag, as_text
from iwsn.monitor.view import TRAVEL_S, View
from iwsn.protocol.records import Reply

# Nodes that have only just reported get this long to find their backups.
_GRACE_S = 4


class Network(Protocol):
    """What an operation needs of a network. A `Monitor` and a `Simulation` both have it."""

    @property
    def view(self) -> View:
        """What the events so far say of the network."""

    @property
    def now(self) -> float:
        """Seconds, on the clock of the events."""

    def poll(self, seconds: float) -> list[Plain]:
        """Wait for at most this long, and return the events that came. They are in `view` too."""

    def silence(self, head: str, seconds: int) -> None:
        """Send the command once. The head says in a status that it has obeyed."""

    def excuse(self, nodes: Collection[str], seconds: float) -> None:
        """Raise no alarm if these nodes are off the air within so long. 0 takes that back."""

    def ask(self, ticket: int, node: str, service: int, data: bytes) -> None:
        """Send a request once. `calls.run_tasks` is the way to get an answer."""

    def take_replies(self) -> list[Reply]:
        """Those that `poll` has brought in."""


@runtime_checkable
class LiveNetwork(Network, Protocol):
    """One of boards, which has a store."""

    deployment: Deployment

    def keep(self, verdict: Verdict) -> None:
        """Store a drill's verdict, by the end of the next poll."""


def wait_until(
    network: Network,
    condition: Callable[[], object],
    seconds: float,
    observe: Callable[[Plain], None] = lambda event: None,
) -> bool:
    """Poll until the condition holds, or the time is up."""
    deadline = network.now + seconds
    while not condition():
        if (left := deadline - network.now) <= 0:
            return False
        for event in network.poll(min(left, 0.25)):
            observe(event)
    return True


def health(network: Network, seconds: float | None = None) -> dict[str, list[str]]:
    """The nodes that differ from the plan, once each has reported or has had time to.

    A monitor that has been running for that long knows already, and nothing is waited for.
    """
    view = network.view
    rhythms = {view.rhythm(node) for node in view.plan.roles}
    longest = max(2 * rhythm.status_s + rhythm.backed_off_s for rhythm in rhythms)
    all_due_s = longest + TRAVEL_S
    patience = view.started + all_due_s - network.now if seconds is None else seconds

    def have_all_reported() -> bool:
        expected = view.plan.roles.keys() - view.out_of_service()
        return all(view.nodes[node].status for node in expected)

    def is_decided() -> bool:
        return not view.drift(network.now) or bool(view.out_of_service())

    if network.now - view.started < all_due_s + _GRACE_S:
        wait_until(network, have_all_reported, patience)
        # A network that has just been switched on is still finding its backups.
        wait_until(network, is_decided, _GRACE_S)
        if seconds is None:  # A sleeper does so only when it next wakes.
            naps = [r.status_s for r in map(view.rhythm, view.drift(network.now)) if r.sleep]
            wait_until(network, is_decided, 1.1 * max(naps, default=0))
    return as_text(_with_the_dead(view, network.now))


def _with_the_dead(view: View, now: float) -> dict[str, list[Flag]]:
    """An alarm may find a node dead before it has missed enough messages to be flagged."""
    drift = view.drift(now)
    for alarm in view.alarms.values():
        if alarm.condition == Kind.DEAD and OFFLINE.isdisjoint(drift.get(alarm.node, ())):
            drift[alarm.node] = [Flag.SILENT]
    return drift
