"""Flashing boards as they are plugged in, one after another."""

import time
from collections.abc import Callable, Iterator

from iwsn.boards.listing import is_planned_node
from iwsn.boards.ports import PortInfo, attached
from iwsn.boards.state import identify
from iwsn.deployment.folder import Deployment
from iwsn.errors import IwsnError

_LOOK_EVERY_S = 0.2


def nodes_to_flash(deployment: Deployment) -> list[str]:
    """Gateways, then heads, then sensors: so each finds its head running when it is mounted."""
    return [node for node, status in deployment.status().items() if status != "current"]


def node_already_on(port: str, deployment: Deployment) -> str | None:
    """The node of this deployment that the board is, if it is one. It then stays that node."""
    try:
        state = identify(port, ask=True)
    except IwsnError:
        return None  # Flashing the board will say what is wrong with its port.
    return state["node"] if state and is_planned_node(state, deployment) else None


def arrivals(
    pattern: str | None = None, waiting: Callable[[], None] = lambda: None
) -> Iterator[PortInfo]:
    """Each port that is there now, then each as it is plugged in. None is opened."""
    seen: set[tuple[str, str | None]] = set()

    def key(port: PortInfo) -> tuple[str, str | None]:
        # A board that takes another name while it is flashed is still in the same socket.
        return ("", port.location) if port.location else (port.device, None)

    announced = False
    while True:
        present = attached(pattern)
        seen &= set(map(key, present))
        if new := [port for port in present if key(port) not in seen]:
            seen.add(key(new[0]))
            announced = False
            yield new[0]
            continue
        if not announced:
            announced = True
            waiting()
        time.sleep(_LOOK_EVERY_S)
