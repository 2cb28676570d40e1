"""What a folder knows of each node: its board, whether that is current, and its last drill."""

from dataclasses import dataclass

from iwsn.deployment.drill_record import DrillRecord, Proof
from iwsn.deployment.folder import Deployment
from iwsn.deployment.inventory import BoardRecord


@dataclass(frozen=True)
class NodeStatus:
    """One row of `iwsn status`."""

    node: str
    role: str
    status: str
    mac: str
    micropython: str
    flashed: str
    drill: Proof | None

    @property
    def drill_in_words(self) -> str:
        return self.drill.words if self.drill else ""

    def as_json(self) -> dict[str, str | None]:
        fields = {name: value for name, value in vars(self).items() if name != "drill"}
        if self.drill:
            fields |= {"drill": self.drill.standing.value, "drill_time": self.drill.time}
        return fields


def node_statuses(deployment: Deployment, drills: DrillRecord) -> list[NodeStatus]:
    """The plan's nodes, and then those that have a board but have left the plan."""
    boards = {record.node: (mac, record) for mac, record in deployment.boards().items()}
    states = deployment.status()
    states |= {node: "not in the plan" for node in boards if node not in states}
    proofs = drills.proofs()
    found = []
    for node, state in states.items():
        mac, board = boards.get(node, ("", BoardRecord(node)))
        role = deployment.plan.roles.get(node, "")
        found.append(
            NodeStatus(node, role, state, mac, board.micropython, board.flashed, proofs.get(node))
        )
    return found
