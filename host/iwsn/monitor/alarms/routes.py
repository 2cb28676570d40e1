"""The way that each node's messages take to a gateway, as far as the host can know it."""

import heapq
from collections import defaultdict

from iwsn.plan.model import Plan


class Routes:
    """A node goes through the parent that it last named. If that has no way to a gateway, it is
    taken to do as its firmware does, and use its first choice that has one.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        # The parent that each node last named.
        self.named = {node: choices[0] for node, choices in plan.choices.items()}
        # When each node last got a parent that it had not named, and so had a new way to find.
        self.shifted: dict[str, float] = {}
        self._out: set[str] = set()
        self._broken: set[tuple[str, str]] = set()
        self._parents = self._grow(self._out)
        self._changed: float | None = None

    def name_parent(self, node: str, parent: str, now: float) -> None:
        if self.named.get(node, parent) != parent:
            self.named[node], self._changed = parent, now

    def set_out(self, nodes: set[str], now: float) -> None:
        """These carry nothing."""
        relays = {node for node in nodes if self._plan.roles.get(node) != "sensor"}
        if relays != self._out:
            self._out, self._changed = relays, now

    def set_broken(self, link: tuple[str, str], is_broken: bool, now: float) -> None:
        if is_broken != (link in self._broken):
            self._broken ^= {link}
            self._changed = now

    def parent(self, node: str) -> str | None:
        """None for a gateway, and for a node that has no way to one."""
        return self._parents.get(node)

    def children(self, parent: str) -> list[str]:
        return [node for node, its_parent in self._parents.items() if its_parent == parent]

    def chain(self, node: str) -> list[str]:
        """The node's parent, that one's parent, and so on to the gateway."""
        chain = []
        while node in self._parents:
            node = self._parents[node]
            chain.append(node)
        return chain

    def cut_off_by(self, node: str) -> list[str]:
        """Those that would have a way to a gateway if this node were not out, and have none."""
        if self._plan.roles[node] == "sensor":
            return []
        with_it, without = self._grow(self._out - {node}), self._grow(self._out | {node})
        return [other for other in self._plan.roles if other in with_it and other not in without]

    def refresh(self) -> None:
        """Take in the changes. On a large network, that is too much work to do for each."""
        if self._changed is not None:
            before, self._parents = self._parents, self._grow(self._out)
            for node, parent in self._parents.items():
                if node not in before or parent not in (before[node], self.named[node]):
                    self.shifted[node] = self._changed
            self._changed = None

    def _grow(self, out: set[str]) -> dict[str, str]:
        """Grow a tree from the gateways, always by the link that its node is likeliest to use."""
        links_to = defaultdict(list)
        for node, choices in self._plan.choices.items():
            for rank, parent in enumerate(dict.fromkeys((self.named[node], *choices))):
                if (node, parent) not in self._broken:
                    links_to[parent].append((rank, node, parent))
        gateways = (gateway.id for gateway in self._plan.site.gateways if gateway.id not in out)
        offers = sorted(link for gateway in gateways for link in links_to[gateway])
        parents: dict[str, str] = {}
        while offers:
            _, node, parent = heapq.heappop(offers)
            if node not in parents:
                parents[node] = parent
                for link in () if node in out else links_to[node]:
                    heapq.heappush(offers, link)
        return parents
