"""Whether a node would have somewhere to go if its parent died."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from iwsn.plan.model import Plan


class Uplinks(NamedTuple):
    """What a node last said: the parent that it uses, and those that answer and would take it."""

    parent: str | None
    live: list[str]


# A node's uplinks, or None if it is not in touch.
Lookup = Callable[[str], Uplinks | None]


def has_live_backup(plan: Plan, node: str, uplinks_of: Lookup) -> bool:
    """A head never calls its own child live, since that would be a loop.

    Such a child is a good backup all the same if it has one itself: when the head loses its parent,
    the child leaves by that one, and then takes the head.
    """
    waiting, seen = [node], {node}
    while waiting:
        name = waiting.pop()
        if not (uplinks := uplinks_of(name)):
            continue
        if set(uplinks.live) - {uplinks.parent}:
            return True
        for choice in set(plan.choices.get(name, ())) - seen:
            if name in _route(choice, uplinks_of):
                seen.add(choice)
                waiting.append(choice)
    return False


def _route(node: str, uplinks_of: Lookup) -> Iterator[str]:
    """The nodes that this one sends through."""
    passed = {node}
    while (uplinks := uplinks_of(node)) and uplinks.parent and uplinks.parent not in passed:
        node = uplinks.parent
        passed.add(node)
        yield node
