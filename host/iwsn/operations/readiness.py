"""Whether a network is as planned and has caught up, so that a drill can tell something."""

import math

from iwsn.monitor.source import Network, wait_until

# Time for a status that is due to cross the network.
_MARGIN_S = 4


def is_ready(network: Network, node: str) -> bool:
    """Whether a node is on its working head, with no backlog."""
    view = network.view
    state = view.nodes[node]
    choices = view.plan.choices.get(node)
    if view.plan.roles[node] == "sensor" and state.queued > 1:
        return False
    return (
        bool(state.status)
        and not view.is_silent(node, network.now)
        and (not choices or state.head == choices[0])
    )


def settle(network: Network) -> None:
    """Wait for every node, for as long as more are getting ready or the backlog is shrinking."""
    view, best = network.view, (math.inf, math.inf)

    longest = max(r.status_s + r.backed_off_s for r in map(view.rhythm, view.plan.roles))

    def unready() -> list[str]:
        return [node for node in view.plan.roles if not is_ready(network, node)]

    while not wait_until(network, lambda: not unready(), longest + _MARGIN_S):
        waiting = unready()
        left = (len(waiting), sum(view.nodes[node].queued for node in waiting))
        if left >= best:
            return
        best = left
