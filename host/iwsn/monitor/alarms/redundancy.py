"""A node that has no backup left, although the heads that it has lost are in service."""

from collections import defaultdict

from iwsn.events import Alarm, Status
from iwsn.monitor.alarms.book import AlarmBook
from iwsn.monitor.alarms.kinds import Kind
from iwsn.monitor.alarms.liveness import Liveness
from iwsn.monitor.view import View
from iwsn.site.rhythm import rhythm_of
from iwsn.text import counted, listing

# A link that is down for less than this, or for less than two of its tries, was only unlucky.
_LEAST_OUTAGE_S = 20.0
# A node tries a dead link again within this share of the time that it lets a live one idle.
_RETRY_SHARE = 0.75
_KINDS = (Kind.LOST_REDUNDANCY, Kind.LOST_LINKS)


class Redundancy:
    """Starts and ends `lost_redundancy`; or `lost_links`, if several nodes lose the same head."""

    def __init__(self, view: View, book: AlarmBook, liveness: Liveness) -> None:
        self._view, self._book, self._liveness = view, book, liveness
        # For each parent, the children that lack it for no known reason, and since when.
        self._lacking: dict[str, dict[str, float]] = defaultdict(dict)

    def hear(self, status: Status, now: float) -> None:
        node, broken = status.node, []
        for parent in self._view.plan.choices.get(node, ()):
            is_broken = self._is_broken(status, parent, now)
            self._liveness.routes.set_broken((node, parent), is_broken, now)
            broken += [parent] if is_broken else []
        if self._has_backup(node):
            self._end_those_mended()
        elif broken and not self._is_told(node, broken):
            self._start(node, broken, now)

    def _is_broken(self, status: Status, parent: str, now: float) -> bool:
        node, lacking = status.node, self._lacking[parent]
        if parent in (status.live or ()) or self._is_explained(node, parent):
            lacking.pop(node, None)
            return False
        since = max(lacking.setdefault(node, now), self._liveness.disturbed(parent))
        is_alive = self._liveness.is_heard_since(parent, lacking[node])
        return is_alive and now - since >= self._patience_s(node)

    def _is_explained(self, node: str, parent: str) -> bool:
        """A head refuses its own parent, and a sensor that it has no room for."""
        plan, status = self._view.plan, self._view.nodes[parent].status
        is_full = status is not None and (status.load or 0) >= plan.site.rules.max_load
        return (
            not self._liveness.can_serve(parent)
            or self._liveness.is_excused(node)
            or self._liveness.routes.parent(parent) == node
            or (is_full and plan.roles[node] == "sensor")
        )

    def _patience_s(self, node: str) -> float:
        rhythm = self._view.rhythm(node)
        idle_s = rhythm.status_s if rhythm.sleep else rhythm_of(self._view.plan.site).probe_s
        retry_s = _RETRY_SHARE * idle_s
        return max(_LEAST_OUTAGE_S, 2 * retry_s)

    def _has_backup(self, node: str) -> bool:
        state = self._view.nodes.get(node)
        return bool(state and state.status and set(state.status.live or ()) - {state.status.head})

    def _is_told(self, node: str, broken: list[str]) -> bool:
        return any(
            node in _left_without(alarm)
            or (alarm.condition == Kind.LOST_LINKS and alarm.node in broken)
            for alarm in self._book.of_kind(*_KINDS)
        )

    def _start(self, node: str, broken: list[str], now: float) -> None:
        for parent in broken:
            if len(children := self._deserters(parent, now)) > 1:
                self._book.start(
                    parent,
                    Kind.LOST_LINKS,
                    f"{parent} works, but {counted(len(children), 'node')} cannot reach it: "
                    f"{listing(children)}. Readings still arrive, but some have no backup.",
                    advice=f"Check the antenna of {parent}, and look for a new obstacle near it.",
                    affected=children,
                )
                return
        self._book.start(
            node,
            Kind.LOST_REDUNDANCY,
            f"{node} has no backup: it cannot reach {listing(broken)}. Readings still arrive.",
            advice=f"Check the antenna of {node}, and look for a new obstacle in between.",
            # Two heads may be each other's backups, and the link between them is one cause.
            affected=[head for head in broken if node in self._view.plan.choices.get(head, ())],
        )

    def _deserters(self, parent: str, now: float) -> list[str]:
        """The children that have lacked it for too long to have been unlucky."""
        lacking = self._lacking[parent]
        return [
            child
            for child in self._view.plan.roles
            if child in lacking and now - lacking[child] >= self._patience_s(child) / 2
        ]

    def _end_those_mended(self) -> None:
        for alarm in self._book.of_kind(*_KINDS):
            choices = self._view.plan.choices
            planned_one = (node for node in _left_without(alarm) if len(choices.get(node, ())) > 1)
            if all(map(self._has_backup, planned_one)):
                self._book.end(alarm.key, f"The links of {alarm.node} give a backup again.")


def _left_without(alarm: Alarm) -> list[str]:
    """The nodes that an alarm says have no backup."""
    is_its_own = alarm.condition == Kind.LOST_REDUNDANCY
    return [alarm.node, *alarm.affected] if is_its_own else alarm.affected
