"""Each head's working and redundant links: few hops first, then short links."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from iwsn.arrays import Floats
from iwsn.placement.problem import Problem
from iwsn.placement.routing.backbone import grow_backbone

# Heads are numbered as given, and the gateways after them.
Choices = Mapping[int, Sequence[int]]


def choose_routes(problem: Problem, places: Floats, previous: Choices) -> list[list[int]]:
    """The links of a head at each place. Links in `previous` stay as they are if they can."""
    links, uplinks = problem.links(places)
    count = len(places)
    wanted = problem.rules.head_links
    near = [(uplinks[head] + count).tolist() + links[head].tolist() for head in range(count)]
    if not problem.field:
        return [others[:wanted] for others in near]
    gateways = range(count, count + len(problem.gateways))

    def trees() -> Iterator[dict[int, int]]:
        if previous:
            kept = {head: old[0] for head, old in previous.items() if old and old[0] in near[head]}
            yield _shortest_tree(near, gateways, kept)
        yield _shortest_tree(near, gateways, {})
        # The shortest tree can leave a head without a backup. This one never does.
        parents = grow_backbone(links, uplinks, problem.rules.max_hops).parent.tolist()
        yield {head: near[head][0] if up < 0 else up for head, up in enumerate(parents)}

    for parents in trees():
        tree = _Tree(parents, gateways)
        deepest = max(tree.hops.values())
        if len(tree.hops) < count + len(gateways) or deepest > (problem.rules.max_hops or deepest):
            continue
        options = [
            _in_order_of_merit(tree, head, near[head], previous.get(head, ()))
            for head in range(count)
        ]
        if backups := _backups(tree, options):
            return [
                list(dict.fromkeys([parents[head], backups[head], *options[head]]))[:wanted]
                for head in range(count)
            ]
    raise AssertionError("the solver left a head without a safe route")


def _shortest_tree(near: list[list[int]], gateways: range, kept: dict[int, int]) -> dict[int, int]:
    """Each head's parent: the one in `kept`, or the nearest of those with the fewest hops."""
    parents: dict[int, int] = {}
    level = set(gateways)
    reached = list(range(len(near)))
    while level:
        joining = {}
        for head in reached:
            allowed = [kept[head]] if head in kept else near[head]
            if (parent := next((other for other in allowed if other in level), None)) is not None:
                joining[head] = parent
        parents |= joining
        level = set(joining)
        around = {other for head in level for other in near[head] if other < len(near)}
        reached = sorted(around - parents.keys())
    return parents


class _Tree:
    """The working routes, numbered depth first so that 'passes through' is two comparisons."""

    def __init__(self, parents: dict[int, int], gateways: range) -> None:
        self.parents, self.gateways = parents, gateways
        self.children: dict[int, list[int]] = defaultdict(list)
        for head, parent in parents.items():
            self.children[parent].append(head)
        self.hops = dict.fromkeys(gateways, 0)
        self._first: dict[int, int] = {}
        stack = list(gateways)
        while stack:
            node = stack.pop()
            self._first[node] = len(self._first)
            self.hops |= dict.fromkeys(self.children[node], self.hops[node] + 1)
            stack += self.children[node]
        self._size = dict.fromkeys(self._first, 1)
        for node in reversed(self._first):
            if node in parents:
                self._size[parents[node]] += self._size[node]

    def passes(self, node: int, through: int) -> bool:
        return 0 <= self._first[node] - self._first[through] < self._size[through]


def _in_order_of_merit(tree: _Tree, head: int, near: list[int], old: Sequence[int]) -> list[int]:
    others = [other for other in near if other != tree.parents[head]]
    return sorted(others, key=lambda o: (old.index(o) if o in old else len(old), tree.hops[o]))


def _backups(tree: _Tree, options: list[list[int]]) -> dict[int, int] | None:
    """A backup for every head that reaches a gateway without its parent, or None if one has none.

    A backup's route avoids the parent, or meets it through a sibling that has its own backup.
    """
    backups: dict[int, int] = {}
    for parent, children in tree.children.items():
        waiting, saved = list(children), list[int]()
        while waiting:
            for child in waiting:
                for other in options[child]:
                    if not tree.passes(other, parent) or any(tree.passes(other, s) for s in saved):
                        backups[child] = other
                        saved.append(child)
                        break
            if not any(child in backups for child in waiting):
                break
            waiting = [child for child in waiting if child not in backups]
        if waiting and parent not in tree.gateways:
            return None
        # The model does not ask a plan to survive a gateway, so any second link will do here.
        backups |= {child: options[child][0] for child in waiting}
    return backups
