"""Which node is on each serial port, and how it stands to a deployment."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from iwsn.boards.ports import PortError, PortInfo
from iwsn.boards.state import State, identify
from iwsn.deployment.folder import Deployment

_PORTS_AT_ONCE = 32


class ListedPort(NamedTuple):
    """A port, and the node that runs there. With no node, `remark` says why there is none."""

    device: str
    description: str
    node: str = ""
    role: str = ""
    mac: str = ""
    remark: str = ""


def list_ports(
    ports: Sequence[PortInfo], deployment: Deployment | None, *, ask: bool
) -> list[ListedPort]:
    """Only ports that look like boards are opened. Without `ask`, nothing is written to them."""
    with ThreadPoolExecutor(_PORTS_AT_ONCE) as pool:
        heard = list(pool.map(lambda port: _state_or_remark(port, ask), ports))
    listed = []
    for port, state in zip(ports, heard, strict=True):
        if isinstance(state, str):
            listed.append(ListedPort(port.device, port.description, remark=state))
        else:
            node = state["node"], state["role"], state["mac"]
            remark = _standing(state, deployment) if deployment else ""
            listed.append(ListedPort(port.device, port.description, *node, remark))
    return listed


def is_planned_node(state: State, deployment: Deployment) -> bool:
    """Whether the board was flashed from this deployment, as a node that its plan still has."""
    return state["network"] == deployment.book.network and state["node"] in deployment.plan.roles


def _state_or_remark(port: PortInfo, ask: bool) -> State | str:
    if not port.likely_board:
        return "not opened"
    try:
        return identify(port.device, ask=ask) or "no node is running"
    except PortError as error:
        return str(error)


def _standing(state: State, deployment: Deployment) -> str:
    if not is_planned_node(state, deployment):
        return "not in this deployment"
    return "current" if state["stamp"] == deployment.release(state["node"]).stamp else "stale"
