"""Which node is on each serial port, and how it stands to a deployment."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from iwsn.boards.ports import PortError, PortInfo
from iwsn.boards.state import State, identify, is_planned_node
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
        return list(pool.map(lambda port: _listed(port, deployment, ask), ports))


def _listed(port: PortInfo, deployment: Deployment | None, ask: bool) -> ListedPort:
    listed = ListedPort(port.device, port.description)
    if not port.likely_board:
        return listed._replace(remark="not opened")
    try:
        state = identify(port.device, ask=ask)
    except PortError as error:
        return listed._replace(remark=str(error))
    if state is None:
        return listed._replace(remark="no node is running")
    remark = _standing(state, deployment) if deployment else ""
    return listed._replace(node=state["node"], role=state["role"], mac=state["mac"], remark=remark)


def _standing(state: State, deployment: Deployment) -> str:
    if not is_planned_node(state, deployment):
        return "not in this deployment"
    return "current" if state["stamp"] == deployment.release(state["node"]).stamp else "stale"
