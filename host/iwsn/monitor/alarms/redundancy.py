"""A node that has no backup left, although the heads that it has lost are in service."""

import math
from collections import defaultdict

from iwsn.events import Status
from iwsn.monitor.alarms.book import AlarmBook
from iwsn.monitor.alarms.kinds import Kind
from iwsn.monitor.alarms.liveness import Liveness
from iwsn.monitor.view import View
from iwsn.site.rhythm import rhythm_of
from iwsn.text import counted, listing

# A link that is down for less than this, or for less than two of its tries, was only unlucky.
_LEAST_OUTAGE_S = 20.0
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
            self._start(node, broken)

    def _is_broken(self, status: Status, parent: str, now: float) -> bool:
        node, lacking = status.node, self._lacking[parent]
        if parent in (status.live or ()) or self._is_explained(node, parent):
            lacking.pop(node, None)
            return False
        since = max(lacking.setdefault(node, now), self._liveness.disturbed(parent))
        is_alive = self._liveness.heard.get(parent, -math.inf) > lacking[node]
        return is_alive and now - since >= self._patience_s(node)

    def _is_explained(self, node: str, parent: str) -> bool:
        """A head refuses its own parent, and a sensor that it has no room for."""
        plan, status = self._view.plan, self._view.nodes[parent].status
        is_full = status is not None and (status.load or 0) >= plan.site.rules.max_load
        return (
            not self._liveness.is_in_service(parent)
            or self._liveness.is_excused(node)
            or self._liveness.routes.parent(parent) == node
            or (is_full and plan.roles[node] == "sensor")
        )

    def _patience_s(self, node: str) -> float:
        rhythm = self._view.rhythm(node)
        retry_s = rhythm.status_s if rhythm.sleep else rhythm_of(self._view.plan.site).probe_s
        return max(_LEAST_OUTAGE_S, 2 * retry_s)

    def _has_backup(self, node: str) -> bool:
        state = self._view.nodes.get(node)
        return bool(state and state.status and set(state.status.live or ()) - {state.status.head})

    def _is_told(self, node: str, broken: list[str]) -> bool:
        return self._book.stands(node, Kind.LOST_REDUNDANCY) or any(
            self._book.stands(parent, Kind.LOST_LINKS) for parent in broken
        )

    def _start(self, node: str, broken: list[str]) -> None:
        parent = max(broken, key=lambda each: len(self._lacking[each]))
        children = [child for child in self._view.plan.roles if child in self._lacking[parent]]
        if len(children) > 1:
            self._book.start(
                parent,
                Kind.LOST_LINKS,
                f"{parent} works, but {counted(len(children), 'node')} cannot reach it: "
                f"{listing(children)}. Readings still arrive, but some have no backup.",
                advice=f"Check the antenna of {parent}, and look for a new obstacle near it.",
                affected=children,
            )
        else:
            self._book.start(
                node,
                Kind.LOST_REDUNDANCY,
                f"{node} has no backup: it cannot reach {listing(broken)}. Readings still arrive.",
                advice=f"Check the antenna of {node}, and look for a new obstacle in between.",
            )

    def _end_those_mended(self) -> None:
        for alarm in self._book.of_kind(*_KINDS):
            planned = [node for node in alarm.affected if node in self._view.plan.roles]
            if alarm.condition == Kind.LOST_LINKS and all(map(self._has_backup, planned)):
                self._book.end(alarm.key, f"The nodes around {alarm.node} have backups again.")
            elif alarm.condition == Kind.LOST_REDUNDANCY and self._has_backup(alarm.node):
                self._book.end(alarm.key, f"{alarm.node} has a backup again.")
